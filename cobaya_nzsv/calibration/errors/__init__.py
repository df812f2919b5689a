"""The errors of the calibration itself, as terms that every draw can add.

A source of error is a module here, listed in `_SOURCES`. It has a `NAME` for the budget, the `KEY`
that declares it (None if a build finds it by itself), and `terms(built)`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...resampling.systematics import Systematics
from . import many_band, outliers, redshift_bias, shifts, transfer, zero_points
from .built import Built

#: Their order is that of the terms' random numbers.
_SOURCES: tuple[Any, ...] = (zero_points, redshift_bias, transfer, shifts, outliers, many_band)
#: Those that two calibrations can have in common.
SHAREABLE = (zero_points.NAME, redshift_bias.NAME)
#: The other lines of a budget.
SHOT_NOISE, SAMPLE_VARIANCE = "shot noise", "sample variance"
SHEAR_DATA, TOTAL = "shear data", "total"
#: Those that a user cannot give to a shift.
RESERVED_NAMES = (
    *(source.NAME for source in _SOURCES if source is not shifts),
    *(SHOT_NOISE, SAMPLE_VARIANCE, SHEAR_DATA, TOTAL),
)


def find_systematics(built: Built) -> Systematics | None:
    """A term for each source of error that the build has, or None if there is none."""
    terms = tuple(term for source in _SOURCES for term in source.terms(built))
    if not terms:
        return None
    histograms = built.weighting.histograms()
    known_shift = sum((shift.mean for shift in built.shifts), np.zeros(len(histograms)))
    return Systematics(terms, histograms.sum(axis=1) / histograms.sum(), known_shift)


def undeclared(systematics: Systematics | None, expected: Collection[str]) -> dict[str, str]:
    """The sources that a calibration lacks, and what would add each.

    `expected` names those that need no key, and that its kind has.
    """
    names = [term.name for term in systematics.terms] if systematics else []
    present = {name if name in RESERVED_NAMES else shifts.NAME for name in names}
    return {
        source.NAME: source.KEY or "build again"
        for source in _SOURCES
        if source.NAME not in present and (source.KEY or source.NAME in expected)
    }
