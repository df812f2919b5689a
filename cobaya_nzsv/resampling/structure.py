"""Sample variance: how large-scale structure moves the groups (sample, z, T).

Each class holds its random numbers, so its result is a smooth function of the covariances.
Samples in one field share their random numbers, as they share their structure.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.arrays import Bools, Floats, Ints, matrix_root, middles, sums_by
from .gamma import ln_gamma_quantiles, ratio, scale_rows, shares
from .layout import Layout, Tally, label

_SHELL = 0.0005  # in redshift

#: For a mean or a width, the density is averaged over this range of redshift. The galaxies in a
#: thinner slice are so few that their own shot noise would count as sample variance.
THINNEST_SLICE = 0.05
_OF_A_NARROW_BIN = 0.5  # of its interquartile range, which takes 3% off the error of its mean


def _lognormal_root(covariance: Floats) -> Floats:
    """The symmetric square root of ln(1 + SV), which unlike others is continuous in SV.

    Negative eigenvalues count as zero.
    """
    return matrix_root(np.log1p(np.maximum(covariance, -0.99)))


def slice_means(z_edges: Floats, histograms: Floats) -> Floats:
    """(z, z′): what averages a density over a slice about each redshift bin.

    The slice is thinner if one of the (bin, z) histograms is so narrow that it would blur that.
    """
    z, below = middles(z_edges)[:, None], np.pad(np.cumsum(histograms, axis=1), ((0, 0), (1, 0)))
    quartiles = [np.interp([0.25 * row[-1], 0.75 * row[-1]], row, z_edges) for row in below]
    half = np.clip(_OF_A_NARROW_BIN * np.diff(quartiles).min(), 1e-4, THINNEST_SLICE) / 2
    overlap = np.diff(np.clip(z_edges, z - half, z + half), axis=1)
    return overlap / overlap.sum(axis=1, keepdims=True)


def has_thin_bins(z_edges: Floats) -> bool:
    return bool(np.diff(z_edges).min() < 0.9 * THINNEST_SLICE)


def lognormal_field(covariance: Floats, deviates: Floats) -> Floats:
    """g from (z, realisation) normal deviates: exp(g) has mean 1 and this covariance."""
    root = _lognormal_root(covariance)
    field = root @ deviates
    field -= (root**2).sum(axis=1, keepdims=True) / 2
    return field


def _normals(labels: Ints, size: int, seed: list[int]) -> Floats:
    """(row, realisation) deviates, equal for rows with equal labels."""
    normals = np.random.default_rng(seed).standard_normal((size, labels.max() + 1))
    return np.ascontiguousarray(normals.T[labels])


def white_noise(
    z_edges: Floats, size: int, seed: list[int], grids: Sequence[Floats] = ()
) -> Floats:
    """(z, realisation) deviates, as sums over thin shells that are the same for any edges.

    Given all the `grids` that will see this noise, shells that none of them parts are drawn as one.
    """
    rng, ends = np.random.default_rng(seed), _in_shells(z_edges)
    cuts = np.arange(ends[-1] + 1)
    if grids:
        cuts = np.unique(np.concatenate([_in_shells(grid) for grid in grids]))
    sums = np.zeros((len(ends) + 1, size))
    for row, thickness in zip(np.digitize(cuts[:-1], ends), np.diff(cuts), strict=True):
        sums[row] += np.sqrt(thickness) * rng.standard_normal(size)
    return sums[1:-1] / np.sqrt(np.diff(ends))[:, None]


def _in_shells(z_edges: Floats) -> Ints:
    """Each bin has one shell at least."""
    ends = np.round(z_edges / _SHELL).astype(int)
    return np.maximum.accumulate(ends - np.arange(len(ends))) + np.arange(len(ends))


class LognormalStructure:
    """exp(g_z), with g Gaussian of covariance ln(1 + SV), and exp(g) of mean 1.

    A class of colour with the `amplitude` a has a power of the same field, with the variance a² SV.
    `shared` has the deviates of each field that other surveys see too. As the root
    of the covariance is symmetric, and so local in z, they give one density on any grid.
    """

    def __init__(
        self,
        layout: Layout,
        size: int,
        seed: list[int],
        amplitude: Floats | None = None,
        shared: Mapping[int, Floats] | None = None,
    ) -> None:
        self._amplitude = amplitude
        keys = layout.sample_field[:, None] * layout.n_z + np.arange(layout.n_z)
        self._deviates = _normals(keys.ravel(), size, seed).reshape(*keys.shape, size)
        for field, deviates in (shared or {}).items():
            self._deviates[layout.sample_field == field] = deviates

    def density(self, covariances: Sequence[Floats]) -> Floats:
        """exp(g) as (sample, class of colour, z, realisation)."""
        n_samples, *shape = self._deviates.shape
        n_classes = 1 if self._amplitude is None else len(self._amplitude)
        density = np.empty((n_samples, n_classes, *shape))
        for index, covariance in enumerate(covariances):
            field = lognormal_field(covariance, self._deviates[index])
            if self._amplitude is not None:
                field = amplified(field, np.diag(covariance)[:, None], self._amplitude[..., None])
            np.exp(field, out=density[index])
        return density


def amplified(ln_density: Floats, variance: Floats, amplitude: Floats) -> Floats:
    """From a lognormal density of mean 1 and this variance, one with `amplitude`² times it."""
    own, wanted = np.log1p(variance), np.log1p(amplitude**2 * variance)
    power = np.sqrt(ratio(wanted, own))
    return power * ln_density + (power * own - wanted) / 2


class DirichletSteps:
    """The first two steps of 3sDir (the paper's §5.3), for each sample:

    f_T ← Dir(M_T/λ̄),  then  f_zT ← Dir(M_zT/λ_T) f_T,

    with λ_z = 1 + N_z SV(z, z), λ_T = Σ_z λ_z p(z|T), and λ̄ the count-weighted mean of λ_z.
    """

    def __init__(
        self, layout: Layout, size: int, seed: list[int], minimum_variance: Bools | None
    ) -> None:
        self._layout = layout
        self._block, first = label(layout.group_sample, layout.group_superphenotype)
        self._blocks = layout.groups.summed(self._block)
        self._block_sample = layout.group_sample[first]
        self._sample_weight = sums_by(self._block_sample, self._blocks.weight)
        self._effective_by_z = layout.by_redshift().effective
        field, superphenotype = (
            layout.sample_field[layout.group_sample],
            layout.group_superphenotype,
        )
        self._first = _normals(label(field[first], superphenotype[first])[0], size, [*seed, 1])
        self._second = _normals(label(field, superphenotype, layout.group_z)[0], size, [*seed, 2])
        self._minimum = False if minimum_variance is None else minimum_variance[superphenotype]

    def weights(self, covariances: Sequence[Floats], shot_noise: Floats) -> Floats:
        """f_zT × the sample's total weight, as (group, realisation).

        `shot_noise` is the 1 in λ_z, for each sample: 0 where shot noise is drawn elsewhere.
        """
        layout = self._layout
        sample, z = layout.group_sample, layout.group_z
        variance = np.array([np.diag(covariance) for covariance in covariances])

        def mean_excess(group_variance: Floats, labels: Ints) -> Floats:
            excess = shot_noise[sample] + self._effective_by_z[sample, z] * group_variance
            weight = layout.groups.weight
            mean = ratio(sums_by(labels, weight * excess), sums_by(labels, weight))
            return np.maximum(mean, 1e-9)

        overall = mean_excess(variance[sample, z], sample)[self._block_sample]
        second_variance = np.where(self._minimum, variance.min(axis=1)[sample], variance[sample, z])
        within = mean_excess(second_variance, self._block)[self._block]
        first = _dirichlet(self._blocks, overall, self._first, self._block_sample)
        first *= self._sample_weight[self._block_sample, None]
        second = _dirichlet(layout.groups, within, self._second, self._block)
        scale_rows(second, first, self._block)
        return second


def _dirichlet(tally: Tally, excess: Floats, deviates: Floats, labels: Ints) -> Floats:
    return shares(ln_gamma_quantiles(tally.effective / excess, deviates, tally.scale), labels)
