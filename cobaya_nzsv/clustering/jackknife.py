"""Correlations between the points, from too few patches to estimate them all."""

import numpy as np

from ..core.arrays import Floats

_LEAST_EIGENVALUE = 0.02
_FEW_PATCHES = 24


def is_usable(correlation: Floats) -> bool:
    return bool(np.linalg.eigvalsh(correlation)[0] > _LEAST_EIGENVALUE / 10)


def within_slices(correlation: Floats, slices: Floats) -> Floats:
    """Only points that share redshifts see the same structure, so only theirs are kept."""
    return _away_from_singular(correlation * _overlap(slices))


def from_samples(samples: Floats, slices: Floats, *, are_bootstraps: bool = False) -> Floats:
    """The covariance over the product of the errors, from (point, patch) jackknife samples.

    Correlations between slices are kept by the share of their mean square that is not noise.
    Hartlap's factor, for the points of one slice, allows for the noise in the rest.

    Any number of bootstraps know only as much as their patches, whose number no file records. It
    is found by taking all the correlations between slices to be noise.
    """
    overlap = _overlap(slices)
    correlation = np.atleast_2d(np.corrcoef(samples))
    apart = correlation[overlap == 0]
    n_patches: float = samples.shape[1]
    if are_bootstraps:
        n_patches = min(1 + 1 / np.mean(apart**2) if len(apart) else _FEW_PATCHES, n_patches)
    real = max(1 - 1 / (n_patches - 1) / np.mean(apart**2), 0) if len(apart) else 0.0
    real *= min(n_patches / (2 * len(samples)), 1)
    together = float(np.mean(overlap.sum(axis=1)))
    if n_patches < 2 * together + 6:
        return np.eye(len(samples)) * (n_patches - 1) / max(n_patches - 3, 1)
    hartlap = (n_patches - 1) / (n_patches - together - 2)
    return hartlap * _away_from_singular(correlation * (real + (1 - real) * overlap))


def _overlap(slices: Floats) -> Floats:
    """1 for equal slices and 0 for separate ones. It keeps a covariance positive."""
    low, high = slices
    shared = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    overlap = shared / np.sqrt(np.outer(high - low, high - low))
    return np.where(overlap > 1e-6, overlap, 0)


def _away_from_singular(correlation: Floats) -> Floats:
    lacking = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(correlation)[0], 0)
    return (correlation + lacking * np.eye(len(correlation))) / (1 + lacking)
