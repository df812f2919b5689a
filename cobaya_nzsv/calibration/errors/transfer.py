"""The shot noise in how a binning shares the calibrators among the bins, as injections have."""

from ...resampling.systematics import ErrorTerm
from .built import Built

NAME, KEY = "transfer function", None


def terms(built: Built) -> list[ErrorTerm]:
    modes = list(built.weighting.shares.noise_modes(built.weighting))
    return [built.term(NAME, modes)] if modes else []
