"""What can be told of shear data by themselves: faults that would give a wrong χ² in silence."""

import logging
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..lensing.data import XI_MINUS, XI_PLUS, ShearData

log = logging.getLogger(__name__)

_TOLERATED_ASYMMETRY = 0.05
_LEAST_EIGENVALUE = 1e-11  # of a matrix of correlations
_TOLERATED_WINDOW_SUM = 0.1
#: No survey measures from below the first angle without reaching the second, in arcmin.
_SMALL_ANGLE, _MODEST_ANGLE = 0.25, 15.0


def checked_covariance(data: ShearData) -> Floats:
    """The symmetric part. The published KiDS-1000 matrix is asymmetric by up to 0.017 σσ′."""
    advice = "Check that it belongs to this data vector and is complete."
    if not (np.isfinite(data.covariance).all() and np.isfinite(data.values).all()):
        raise InputError(f"{data.name}: the data or their covariance are not finite. {advice}")
    variance = np.diag(data.covariance)
    sigma = np.sqrt(np.where(variance > 0, variance, 1))
    correlation = data.covariance / np.outer(sigma, sigma)
    eigenvalues = np.linalg.eigvalsh((correlation + correlation.T) / 2)
    if variance.min() <= 0 or eigenvalues[0] < -1e-4:
        raise InputError(f"{data.name}: the covariance is not positive definite. {advice}")
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        # Rounding makes as many of the null eigenvalues positive as negative.
        rank = np.sum(eigenvalues > max(_LEAST_EIGENVALUE, -3 * eigenvalues[0]))
        raise InputError(
            f"{data.name}: the covariance is not positive definite, as it has rank {rank} for "
            f"{len(sigma)} points. It may be from too few patches or simulations. Use more of "
            "those, or cut points."
        )
    asymmetry = np.abs(correlation - correlation.T).max()
    if asymmetry > _TOLERATED_ASYMMETRY:
        raise InputError(f"{data.name}: the covariance is not symmetric. {advice}")
    if asymmetry > 1e-4:
        log.info(
            "%s: its correlations differ from their transpose by up to %.2g. Using their mean.",
            Path(data.name).name,
            asymmetry,
        )
    return (data.covariance + data.covariance.T) / 2


def warn_of_suspicious(data: ShearData) -> None:
    for caution in (*_about_repeats(data), *_about_angles(data), *_about_windows(data)):
        log.warning("%s: %s", Path(data.name).name, caution)


def _about_repeats(data: ShearData) -> list[str]:
    points = np.column_stack([data.statistic, np.sort(data.bins, axis=1), data.scale])
    if not (repeats := len(points) - len(np.unique(points, axis=0))):
        return []
    return [
        f"{repeats} of its {len(points)} points repeat the statistic, bins and scale of another, "
        "so they count twice. Remove them, unless they are separate measurements."
    ]


def _about_angles(data: ShearData) -> list[str]:
    angles = data.scale[np.isin(data.statistic, (XI_PLUS, XI_MINUS))]
    if not len(angles) or angles.min() > _SMALL_ANGLE or angles.max() > _MODEST_ANGLE:
        return []
    unit = "radians" if angles.max() < np.radians(_MODEST_ANGLE) else "degrees"
    return [
        f"its angles run from {angles.min():.2g} to {angles.max():.2g} and are read as arcmin, but "
        f"they look like {unit}. If so, convert them to arcmin."
    ]


def _about_windows(data: ShearData) -> list[str]:
    sums = np.array([window[1].sum() for window in data.windows if window is not None])
    if not np.any(np.abs(sums - 1) > _TOLERATED_WINDOW_SUM):
        return []
    return [
        f"the weights of its band-power windows add up to between {sums.min():.3g} and "
        f"{sums.max():.3g}, not to 1. They are used as they are. If its values are averages of "
        "C_ℓ, normalise each window."
    ]
