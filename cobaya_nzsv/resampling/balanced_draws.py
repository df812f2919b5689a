"""Realisations that scatter as the balanced estimate does.

What the target knows is the same in every realisation, so only what its photometry does not
predict of the redshifts is uncertain. Balancing each draw anew would take too long for a chain.
To first order, its effect on a bin's mean and width is a sum over the groups' fluctuations. So a
realisation takes its shape from the pools, and those two moments from that sum.

Shot noise and structure each have a sum of their own. Their product would grow as the redshift bins
get thinner, and the estimate's true scatter does not.
"""

import numpy as np

from ..core.arrays import Floats, Ints, matrix_root, sums_by
from .gamma import ratio
from .methods import Drawn
from .moments import set_moments
from .plan import BALANCE, Plan

_NARROWEST = 0.25  # of the estimated width


class BalancedDraws:
    """`weights` are the estimate's, as (bin, entry). The others are the sampler's."""

    def __init__(self, plan: Plan, weights: Floats, has_factors: bool, averaging: Floats) -> None:
        layout, balance, z = plan.layout, plan.counts.balance, plan.counts.z_middles
        assert balance is not None
        self._z, self._n_bins = z, balance.influence.shape[1]
        weights = weights[: self._n_bins]
        weights = ratio(weights, weights.sum(axis=1, keepdims=True))
        entry_z = z[layout.z_bin[layout.observed]]
        self._mean = weights @ entry_z
        self._variance = (weights * (entry_z - self._mean[:, None]) ** 2).sum(axis=1)

        group, tally = layout.group[layout.observed], layout.groups[layout.observed_groups]
        self._group_weight = tally.weight[:, None]
        self._of_target = None
        if plan.counts.deep:
            n_deep = len(layout.group_z) - len(tally.weight)
            self._of_target = _by_group([*balance.response, weights], _deep_group(plan), n_deep)
        self._of_calibrators = _by_group([*balance.influence, weights], group, len(tally.weight))

        # The groups bring a part of the shot noise. The rest is within them, or the target's.
        effects = self._of_calibrators[:2].reshape(2 * self._n_bins, -1)
        of_groups = (effects / tally.effective) @ effects.T
        rest = matrix_root(balance.covariance - of_groups)
        normals = np.random.default_rng([plan.seed, BALANCE]).normal(size=(plan.size, len(rest)))
        self._held = (rest @ normals.T).reshape(2, self._n_bins, -1)

        self._sums_apart = has_factors and plan.counts.grid_independent
        self._shot_noise: Floats | None = None
        if self._sums_apart:
            # Uneven weights can make the groups' part larger than the whole.
            drawn = matrix_root(of_groups + rest @ rest.T)
            self._rescaling = matrix_root(balance.covariance) @ np.linalg.pinv(drawn, 1e-9)
            parts = [(self._of_calibrators, layout.observed_groups)]
            if self._of_target is not None:
                parts.append((self._of_target, slice(layout.observed_groups.stop, None)))
            self._of_field = [_by_slice(plan, averaging, *part) for part in parts]

    def change(self, drawn: Drawn, ln_noisy: Floats) -> Floats:
        """(moment, bin, realisation)."""
        if not self._sums_apart:
            change = self._held + _effect(self._of_calibrators, drawn.weights / self._group_weight)
            if self._of_target is not None:
                change += _effect(self._of_target, drawn.deep_density)
            return change
        if self._shot_noise is None:
            noise = np.exp(ln_noisy) / self._group_weight
            change = self._held + _effect(self._of_calibrators, noise)
            flat = change.reshape(len(self._rescaling), -1)
            self._shot_noise = (self._rescaling @ flat).reshape(change.shape)
        if drawn.field is None:
            return self._shot_noise
        density = drawn.field.reshape(-1, drawn.field.shape[-1])
        effects = (_effect(part, density[rows]) for part, rows in self._of_field)
        return sum(effects, self._shot_noise)

    def apply(self, histograms: Floats, drawn: Drawn, ln_noisy: Floats) -> None:
        """Change the (bin, z, realisation) histograms, from the draws that made them."""
        change = self.change(drawn, ln_noisy)
        variance = self._variance[:, None] + change[1] - change[0] ** 2
        width = np.sqrt(np.maximum(variance, _NARROWEST**2 * self._variance[:, None]))
        bins, whole_sample = histograms[: self._n_bins], histograms[self._n_bins :]
        set_moments(bins, self._z, bins.sum(axis=1), self._mean[:, None] + change[0], width)
        if len(whole_sample):
            whole_sample[0] = bins.sum(axis=0)


def _by_group(arrays: list[Floats], group: Ints, n_groups: int) -> Floats:
    """(array, bin, group) sums of (bin, entry) arrays."""
    return np.array([[sums_by(group, row, n_groups) for row in array] for array in arrays])


def _by_slice(
    plan: Plan, averaging: Floats, of_groups: Floats, groups: slice
) -> tuple[Floats, slice]:
    """Values of some groups, on the flattened axes of a `Drawn.field`, and the rows they take."""
    layout = plan.layout
    n_classes = len(plan.counts.colours.amplitude) if plan.counts.colours else 1
    sample = layout.group_sample[groups]
    kind = (sample - sample.min()) * n_classes + layout.group_colour[groups]
    size = int(np.ptp(sample) + 1) * n_classes * layout.n_z
    dense = _by_group(list(of_groups), kind * layout.n_z + layout.group_z[groups], size)
    averaged = dense.reshape(-1, layout.n_z) @ averaging
    start = sample.min() * n_classes * layout.n_z
    return averaged.reshape(dense.shape), slice(start, start + size)


def _deep_group(plan: Plan) -> Ints:
    """For each entry of the redshift sources, the deep sample's group that is like it, or −1."""
    layout = plan.layout
    keys = layout.z_bin * len(plan.counts.superphenotype) + layout.cell
    own, deep = np.split(keys, [layout.observed.stop])
    entry = np.minimum(np.searchsorted(deep, own), len(deep) - 1)
    group = layout.group[layout.observed.stop + entry] - layout.observed_groups.stop
    return np.where(deep[entry] == own, group, -1)


def _effect(of_groups: Floats, density: Floats) -> Floats:
    """(moment, bin, realisation). The density counts relative to its mean in each bin."""
    sums = np.tensordot(of_groups, density, 1)
    return ratio(sums[:2], sums[2]) - of_groups[:2].sum(axis=2, keepdims=True)
