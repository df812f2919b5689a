"""The public route from a dense table of counts to realisations of f_zt."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.errors import InputError
from .counts import Counts, RedshiftCounts
from .sampler import METHODS_WITH_SAMPLE_VARIANCE, Sampler


def draw_fractions(
    counts: ArrayLike,
    superphenotypes: ArrayLike,
    sample_variance: ArrayLike | None,
    *,
    method: str = "3sdir",
    size: int,
    rng: np.random.Generator,
    sparse: bool = False,
) -> Floats:
    """Draw the fractions f_zt of galaxies in each redshift bin and phenotype.

    Parameters
    ----------
    counts
        M_zt as (z, t). They need not be whole. Empty entries stay empty.
    superphenotypes
        A label for each t.
    sample_variance
        SV(z, z′). `bootstrap` and `dir` ignore it, and take None too.
    method
        `bootstrap`, `dir`, `3sdir` or `correlated`.
    sparse
        Return the occupied entries only, in the order of ``numpy.nonzero(counts)``.

    Returns
    -------
    f_zt as (size, z, t), or (size, entry) if `sparse`. Each realisation sums to 1.
    """
    table, labels = np.asarray(counts, float), np.asarray(superphenotypes)
    if table.ndim != 2 or not np.all(np.isfinite(table) & (table >= 0)) or not table.any():
        raise InputError("counts must be a (z, t) array, finite, not negative and not all zero.")
    if labels.shape != table.shape[1:]:
        raise InputError(f"superphenotypes must hold {table.shape[1]} labels, one for each t.")
    source = RedshiftCounts.from_table(table)
    labels = np.unique(labels, return_inverse=True)[1]
    layout = Counts(np.arange(len(table) + 1.0), (source,), labels, np.ones((1, len(labels))))
    sampler = Sampler(layout, method=method, size=size, seed=int(rng.integers(2**53)))
    covariances = []
    if sampler.method in METHODS_WITH_SAMPLE_VARIANCE:
        covariances = [_checked_covariance(sample_variance, len(table))]
    sampler.check_size(len(source.cell) if sparse else table.size)
    result = np.zeros((sampler.size, len(source.cell)) if sparse else (sampler.size, *table.shape))
    for batch, fractions in sampler.fractions(covariances):
        result[(batch,) if sparse else (batch, source.z_bin, source.cell)] = fractions.T
    return result


def _checked_covariance(sample_variance: ArrayLike | None, n_z: int) -> Floats:
    covariance = np.asarray(sample_variance, float)
    if covariance.shape != (n_z, n_z) or not np.isfinite(covariance).all():
        raise InputError(f"sample_variance must be a finite {n_z} × {n_z} matrix.")
    tolerance = 1e-6 * np.abs(covariance).max()
    if np.abs(covariance - covariance.T).max() > tolerance or (
        np.linalg.eigvalsh(covariance)[0] < -1e3 * tolerance
    ):
        raise InputError("sample_variance must be symmetric and positive semi-definite.")
    return covariance
