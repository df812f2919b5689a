"""Mistakes in measuring ξ± that leave plausible numbers, found by fitting each one's own signal."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ..core.arrays import Floats
from ..cosmology.boltzmann import fiducial_cosmology
from .angular import ANGLES_ARCMIN
from .data import XI_MINUS, XI_PLUS, ShearData
from .prediction import ShearModel
from .systematics.interface import Nuisance

#: The Δχ² by which a mistake must fit better. Sound data pass it in at most 3 of 10⁵ cases.
_CONVINCING = 16.0
#: This share of each variance is added, so that the covariance of a few patches serves too.
_SHRINKAGE = 0.1
_LEAST_ANGLE_ARCMIN, _LEAST_Z_MAX = 0.3, 6.0


def about_mix_ups(data: ShearData) -> list[str]:
    """A caution, if ξ± look far more like the result of a known mistake than like lensing."""
    is_modelled = (data.scale > _LEAST_ANGLE_ARCMIN) & (data.scale < ANGLES_ARCMIN[1])
    variance = np.diag(data.covariance)
    data = data.select(np.isin(data.statistic, (XI_PLUS, XI_MINUS)) & is_modelled & (variance > 0))
    if not data.nz or not len(data.values):
        return []
    try:
        root = np.linalg.cholesky(data.covariance + _SHRINKAGE * np.diag(np.diag(data.covariance)))
    except np.linalg.LinAlgError:  # `checked_covariance` says so
        return []
    values = solve_triangular(root, data.values, lower=True)

    def misfit(signal: Floats) -> float:
        """χ² at the best amplitude that is not negative."""
        shape = solve_triangular(root, signal, lower=True)
        amplitude = max(shape @ values, 0) / (shape @ shape or 1)
        return float(np.sum((values - amplitude * shape) ** 2))

    sound = _signal(data)
    misfits = {words: misfit(signal) for words, signal in _mistakes(data, sound).items()}
    words = min(misfits, key=misfits.__getitem__)
    gain = misfit(sound) - misfits[words]
    # Where nothing fits, the errors are too small, and so is each difference.
    if gain < _CONVINCING * max(misfits[words] / len(values), 1):
        return []
    return [f"{words} (That fits better than lensing does, by Δχ² = {gain:.0f}.)"]


def _mistakes(data: ShearData, sound: Floats) -> dict[str, Floats]:
    swapped = replace(data, statistic=XI_PLUS + XI_MINUS - data.statistic)
    reversed_bins = replace(data, bins=data.n_bins - 1 - data.bins[:, ::-1])
    return {
        "ξ− is null while ξ+ is detected, as when g1 or g2 has the wrong sign. Measure them again "
        "with TreeCorr's flip_g1 or flip_g2.": sound * (data.statistic == XI_PLUS),
        "ξ+ and ξ− seem to be swapped. Check the names of the columns.": _signal(swapped),
        "the signal falls as the mean redshift rises, so the tomographic bins seem to run the "
        "other way from those of the n(z). Renumber one of them.": _signal(reversed_bins),
    }


def _signal(data: ShearData) -> Floats:
    """At the fiducial cosmology, without alignments."""
    assert data.nz
    cosmology = fiducial_cosmology(max(data.nz.z_edges[-1], _LEAST_Z_MAX))
    response = ShearModel(data, data.nz).response(cosmology)
    return response.predict(data.nz.density, Nuisance())[:, 0]
