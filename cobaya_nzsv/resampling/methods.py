"""The methods: each gives the weight of every group (source, z, T) in every realisation.

`ln_noisy` is the ln weight of the redshift sources' groups with shot noise alone, as
(group, realisation).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from .gamma import label_sums, shares
from .layout import label
from .plan import STRUCTURE, Plan
from .structure import DirichletSteps, LognormalStructure, white_noise


@dataclass(frozen=True, eq=False)
class Drawn:
    """The `weights` of the redshift sources' groups, and the density of the deep sample's.

    `field` is the (sample, class of colour, z, realisation) density, where a method has one.
    """

    weights: Floats
    deep_density: Floats
    field: Floats | None = None


class Dirichlet:
    """Shot noise alone, from Gamma variates. The other methods each change a part of it."""

    multinomial = False
    by_colour = False
    #: Whether the deep density from `weights` has the deep sample's shot noise in it.
    draws_deep_shot_noise = False
    #: Whether its weights are the shot noise times any `field`.
    has_factors = True

    def __init__(self, plan: Plan) -> None:
        self._layout = plan.layout
        self._noise: Floats | None = None

    def weights(self, covariances: Sequence[Floats], ln_noisy: Floats) -> Drawn:
        if self._noise is None:
            self._noise = shares(ln_noisy, np.zeros(len(ln_noisy), int))
        return self.under(self._field(covariances))

    def under(self, field: Floats | None) -> Drawn:
        """The shot noise of the last `weights`, under any field."""
        layout, noise = self._layout, self._noise
        assert noise is not None
        if field is None:
            density = np.ones((len(layout.group_z), noise.shape[1]))
        else:
            density = field[layout.group_sample, layout.group_colour, layout.group_z]
        density[: len(noise)] *= noise
        return Drawn(density[: len(noise)], density[len(noise) :], field)

    def finish(self, weights: Floats, ln_noisy: Floats) -> Floats:
        """The last step, after a deep sample has reweighted the groups."""
        return weights

    def _field(self, covariances: Sequence[Floats]) -> Floats | None:
        return None


class Bootstrap(Dirichlet):
    """Shot noise alone, from multinomial counts."""

    multinomial = True


class Correlated(Dirichlet):
    """Shot noise times a lognormal density that has the whole covariance SV(z, z′)."""

    by_colour = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        seed, colours = [plan.seed, STRUCTURE], plan.counts.colours
        amplitude = colours.amplitude if colours else None
        shared = {
            field: white_noise(plan.counts.z_edges, plan.size, [own, STRUCTURE], plan.ties.grids)
            for field, own in plan.ties.field_seeds.items()
        }
        self._structure = LognormalStructure(plan.layout, plan.size, seed, amplitude, shared)

    def _field(self, covariances: Sequence[Floats]) -> Floats:
        return self._structure.density(covariances)


class ThreeSteps(Dirichlet):
    """The paper's 3sDir. In the form `paper`, its third step pools the superphenotypes."""

    has_factors = False

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        seed, minimum = [plan.seed, STRUCTURE], plan.counts.minimum_variance
        self._steps = DirichletSteps(plan.layout, plan.size, seed, minimum)
        self.draws_deep_shot_noise = not plan.by_cell
        self._pools = plan.form == "paper"
        observed = plan.layout.observed_groups
        self._redshift = label(plan.layout.group_sample[observed], plan.layout.group_z[observed])[0]
        self._third_step: Floats | None = None

    def weights(self, covariances: Sequence[Floats], ln_noisy: Floats) -> Drawn:
        shot_noise, observed = np.ones(self._layout.n_samples), len(ln_noisy)
        shot_noise[-1] = self.draws_deep_shot_noise
        drawn = self._steps.weights(covariances, shot_noise)
        deep_density = drawn[observed:] / self._layout.groups.weight[observed:, None]
        return Drawn(drawn[:observed], deep_density)

    def finish(self, weights: Floats, ln_noisy: Floats) -> Floats:
        if not self._pools:
            return weights
        if self._third_step is None:  # Dir(M_zt) in each redshift bin, summed within T
            self._third_step = shares(ln_noisy, self._redshift)
        return label_sums(weights, self._redshift)[self._redshift] * self._third_step


METHODS = {"bootstrap": Bootstrap, "dir": Dirichlet, "3sdir": ThreeSteps, "correlated": Correlated}
