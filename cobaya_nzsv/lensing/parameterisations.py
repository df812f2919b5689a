"""n(z) as a function of a few parameters: modes, Hyperrank and shifts."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from ..core.arrays import Floats, Ints
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from .prediction import Nuisance, ShearModel

#: The alignment amplitude at which modes are picked. Alignments see more of n(z) than lensing.
FIDUCIAL_NUISANCE = Nuisance(alignment_amplitude=0.5)
MAX_RANKED_REALISATIONS = 10_000
TOLERATED_CHI2_LOSS = 0.1


def deviations(ensemble: RedshiftDistributions) -> Floats:
    """(realisation, bin × z), scaled so that DᵀD is the covariance C_n."""
    offsets = ensemble.density - ensemble.density.mean(axis=0)
    return offsets.reshape(len(offsets), -1) / np.sqrt(len(offsets))


def _signed(rows: Floats) -> Floats:
    """Eigenvectors with a fixed sign, so that a parameter means the same on every machine."""
    return rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]


def shear_sensitivity(model: ShearModel, nz: RedshiftDistributions) -> Floats:
    """(point, bin × z): the S with F = SᵀS = JᵀC⁻¹J, at the fiducial cosmology."""
    response = model.response(fiducial_cosmology(model.nodes.z[-1]))
    jacobian = response.jacobian(nz.density, FIDUCIAL_NUISANCE)
    return model.data.whitening @ jacobian.reshape(len(jacobian), -1)


def cumulative_sensitivity(nz: RedshiftDistributions) -> Floats:
    """A stand-in for S without data: each bin's cumulative distribution, all redshifts alike."""
    widths = np.diff(nz.z_edges)
    return np.kron(np.eye(nz.n_bins), np.sqrt(widths)[:, None] * np.tri(len(widths)) * widths)


def pick_modes(ensemble: RedshiftDistributions, sensitivity: Floats) -> tuple[Floats, Floats]:
    """The eigenmodes of C_n^½ F C_n^½, strongest first (Bernstein et al. 2025).

    Returns
    -------
    encoder
        (mode, bin × z): takes a change of n(z) to amplitudes of unit variance.
    chi2
        The mean χ² that is lost without each mode.
    """
    _, singular, directions = np.linalg.svd(deviations(ensemble) @ sensitivity.T, False)
    real = singular > 1e-6 * singular[0]
    return _signed(directions[real] @ sensitivity / singular[real, None]), singular[real] ** 2


def modes_needed(chi2: Floats) -> int:
    """The fewest modes that lose no more than `TOLERATED_CHI2_LOSS`."""
    return int(np.sum(chi2.sum() - np.cumsum(chi2) > TOLERATED_CHI2_LOSS)) + 1


class Modes:
    """n = mean + Σ a_k U_k with a_k ~ N(0, 1).

    The encoder stays fixed. U comes from this ensemble, so it follows the sample variance.
    `scatter` is each realisation's own a as (mode, realisation), over the root of their number.
    """

    def __init__(self, ensemble: RedshiftDistributions, encoder: Floats) -> None:
        self._mean = ensemble.average()
        root = np.sqrt(len(ensemble.density))
        flat = ensemble.density.reshape(len(ensemble.density), -1)
        amplitudes = flat @ encoder.T / root
        amplitudes -= amplitudes.mean(axis=0)
        values, vectors = np.linalg.eigh(amplitudes.T @ amplitudes)
        self.scatter = (vectors / np.sqrt(values)) @ vectors.T @ amplitudes.T
        self.shapes = (self.scatter @ flat / root).reshape(-1, *self._mean.shape)

    def __call__(self, amplitudes: Floats) -> RedshiftDistributions:
        change = np.tensordot(amplitudes, self.shapes, 1)
        return self._mean.with_density(self._mean.density + change)


class Shifts:
    """n(z − Δz), with Δz = mean + L a, a ~ N(0, 1) and L the Cholesky factor of the covariance.

    Galaxies that would leave the grid stay in its outermost bins.
    """

    def __init__(self, nz: RedshiftDistributions, mean: Floats, covariance: Floats) -> None:
        self._nz, self._mean, self.root = nz, mean, np.linalg.cholesky(covariance)
        cumulative = np.pad(np.cumsum(nz.fractions, axis=1), ((0, 0), (1, 0)))
        self._cumulative = CubicSpline(nz.z_edges, cumulative, axis=1)

    @classmethod
    def of_ensemble(cls, ensemble: RedshiftDistributions) -> "Shifts":
        """Shifts of the mean n(z), with the covariance of the realisations' mean redshifts."""
        covariance = np.atleast_2d(np.cov(ensemble.mean_redshift.T, bias=True))
        return cls(
            ensemble.average(),
            np.zeros(len(covariance)),
            covariance + 1e-16 * np.eye(len(covariance)),
        )

    def scatter_of(self, ensemble: RedshiftDistributions) -> Floats:
        """As `Modes.scatter`."""
        shifts = ensemble.mean_redshift - self._nz.mean_redshift
        return np.linalg.solve(self.root, shifts.T) / np.sqrt(len(shifts))

    def __call__(self, amplitudes: Floats) -> RedshiftDistributions:
        edges, bins = self._nz.z_edges, np.arange(len(amplitudes))
        origins = np.clip(edges - (self._mean + self.root @ amplitudes)[:, None], *edges[[0, -1]])
        origins[:, [0, -1]] = edges[[0, -1]]
        counts = np.diff(self._cumulative(origins)[bins, bins])
        return RedshiftDistributions.from_counts(edges, counts, self._nz.z)


def rank_realisations(ensemble: RedshiftDistributions, dimensions: int) -> Ints:
    """A grid of realisations in which neighbours have like mean redshifts (Cordero et al. 2022).

    The axes are the leading principal components of the bins' mean redshifts. The grid is
    the largest near-cube that the realisations fill, and the last few may be left over.
    """
    size = len(ensemble.density)
    if dimensions > ensemble.n_bins or not 2**dimensions <= size <= MAX_RANKED_REALISATIONS:
        raise InputError(
            f"hyperrank in {dimensions} dimensions needs as many tomographic bins, and between "
            f"{2**dimensions} and {MAX_RANKED_REALISATIONS} realisations. There are "
            f"{ensemble.n_bins} and {size}: change 'n_parameters' or the ensemble."
        )
    shape: list[int] = []
    for remaining in range(dimensions, 0, -1):
        shape.insert(0, int((size // np.prod(shape)) ** (1 / remaining) + 1e-9))
    means = ensemble.mean_redshift[: np.prod(shape)]
    axes = _signed(np.linalg.svd(means - means.mean(axis=0), False)[2][:dimensions])
    ranks = (rankdata(means @ axes.T, axis=0) - 0.5) / len(means)
    centres = (np.indices(shape).reshape(dimensions, -1).T + 0.5) / shape
    return linear_sum_assignment(cdist(centres, ranks, "sqeuclidean"))[1].reshape(shape)


@dataclass(frozen=True, eq=False)
class Hyperrank:
    """The realisation whose cell of the grid holds a point of the unit cube."""

    ensemble: RedshiftDistributions
    grid: Ints

    def __call__(self, point: Floats) -> RedshiftDistributions:
        shape = np.array(self.grid.shape)
        cell = np.clip((point * shape).astype(int), 0, shape - 1)
        return self.ensemble.with_density(self.ensemble.density[self.grid[tuple(cell)]])
