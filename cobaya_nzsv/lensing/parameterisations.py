"""n(z) as a function of a few parameters: modes, Hyperrank, shifts and stretches."""

from collections.abc import Sequence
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
_LEAST_STRETCH = 0.1
_TOLERATED_ROUNDING = 0.03  # of a width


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
        self._nz, self.mean, self.root = nz, mean, np.linalg.cholesky(covariance)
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
        origins = self._nz.z_edges - (self.mean + self.root @ amplitudes)[:, None]
        return _from_origins(self._nz, self._cumulative, origins)


class ShiftsAndStretches(Shifts):
    """n((z − z̄ − Δz)/w + z̄): the mean moves by Δz, and the width grows by the factor w.

    The Δz of all bins and then their w are mean + L a, as in `Shifts`.
    """

    @classmethod
    def of_ensemble(cls, ensemble: RedshiftDistributions) -> "ShiftsAndStretches":
        values = shifts_and_stretches(ensemble).reshape(len(ensemble.density), -1)
        covariance = np.cov(values.T, bias=True) + 1e-16 * np.eye(values.shape[1])
        return cls(ensemble.average(), values.mean(axis=0), covariance)

    def scatter_of(self, ensemble: RedshiftDistributions) -> Floats:
        """As `Modes.scatter`."""
        values = shifts_and_stretches(ensemble).reshape(len(ensemble.density), -1)
        return np.linalg.solve(self.root, (values - self.mean).T) / np.sqrt(len(values))

    def __call__(self, amplitudes: Floats) -> RedshiftDistributions:
        shift, stretch = (self.mean + self.root @ amplitudes).reshape(2, -1, 1)
        centre, stretch = self._nz.mean_redshift[:, None], np.maximum(stretch, _LEAST_STRETCH)
        origins = (self._nz.z_edges - centre - shift) / stretch + centre
        return _from_origins(self._nz, self._cumulative, origins)


def shifts_and_stretches(ensemble: RedshiftDistributions) -> Floats:
    """(realisation, shift or stretch, bin): what gives the mean n(z) each one's mean and width."""
    mean = ensemble.average()
    shifts, width = ensemble.mean_redshift - mean.mean_redshift, np.maximum(mean.width, 1e-9)
    return np.stack([shifts, np.maximum(ensemble.width, 1e-9) / width], axis=1)


def joint_prior(ensembles: Sequence[RedshiftDistributions]) -> tuple[Floats, Floats]:
    """The mean and covariance of each bin's shift and then its stretch, sample after sample."""
    each = (shifts_and_stretches(ensemble).swapaxes(1, 2) for ensemble in ensembles)
    values = np.hstack([own.reshape(len(own), -1) for own in each])
    return values.mean(axis=0), np.cov(values.T, bias=True) + 1e-16 * np.eye(values.shape[1])


def about_coarse_bins(nz: RedshiftDistributions) -> list[str]:
    """Rounding to redshift bins of Δz adds Δz²/12 to a variance, which no stretch can move."""
    nz = nz.average() if nz.density.ndim > 2 else nz
    excess = nz.fractions @ np.diff(nz.z_edges) ** 2 / 24 / np.maximum(nz.width, 1e-9) ** 2
    b = excess.argmax()
    if excess[b] <= _TOLERATED_ROUNDING:
        return []
    return [
        f"bin {b + 1} has a width of {nz.width[b]:.3f}, which its redshift bins do not resolve, so "
        f"that width and its error are wrong. Use redshift bins of {nz.width[b] / 2:.2g} or less."
    ]


def _from_origins(
    nz: RedshiftDistributions, cumulative: CubicSpline, origins: Floats
) -> RedshiftDistributions:
    """From the (bin, edge) redshifts that move to the edges. The end bins keep any overflow."""
    ends, bins = nz.z_edges[[0, -1]], np.arange(len(origins))
    origins = np.clip(origins, *ends)
    origins[:, [0, -1]] = ends
    counts = np.diff(cumulative(origins)[bins, bins])
    return RedshiftDistributions.from_counts(nz.z_edges, counts, nz.z)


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
