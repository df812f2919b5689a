"""Shifts of the bins' mean redshifts that were measured elsewhere, as in image simulations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_keys
from .options import parse_covariance, parse_vector

_LARGEST = 0.3


@dataclass(frozen=True, eq=False)
class Shift:
    """Of z_true − z_estimated."""

    name: str
    mean: Floats
    covariance: Floats


def parse_shifts(
    settings: object, n_bins: int, folder: Path, taken: tuple[str, ...]
) -> tuple[Shift, ...]:
    """No shift may have a name that is `taken`, or that of another."""
    listed = [] if settings is None else settings if isinstance(settings, list) else [settings]
    shifts = tuple(_shift(one, f"shifts {i + 1}", n_bins, folder) for i, one in enumerate(listed))
    names = [*taken, *(shift.name for shift in shifts)]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"shifts: the budget already has a source '{name}'. Choose another name.")
    return shifts


def _shift(settings: object, what: str, n_bins: int, folder: Path) -> Shift:
    given = check_keys(settings, what, optional=("name", "mean", "error", "covariance"))
    name = str(given.pop("name", what))
    given = {k: folder / v if isinstance(v, str) else v for k, v in given.items() if v is not None}
    if ("error" in given) == ("covariance" in given):
        raise InputError(f"{what}: give either each bin's 'error', or their 'covariance'.")
    if "error" in given:
        covariance = np.diag(parse_vector(given["error"], f"{what}: error", n_bins) ** 2)
    else:
        covariance = parse_covariance(given["covariance"], f"{what}: covariance", singular=True)
    if len(covariance) != n_bins:
        raise InputError(
            f"{what}: the covariance must be {n_bins} × {n_bins}, as there are that many bins."
        )
    mean = parse_vector(given.get("mean", [0] * n_bins), f"{what}: mean", n_bins)
    if max(np.abs(mean).max(), np.sqrt(covariance.max())) > _LARGEST:
        raise InputError(
            f"{what}: a shift or its error is over {_LARGEST}. Give them in units of z."
        )
    return Shift(name, mean, covariance)
