"""The deep sample's weight in each cell or superphenotype, realisation by realisation."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from .methods import Dirichlet
from .plan import DEEP, Plan
from .shot_noise import noisy_weights


@dataclass(frozen=True, eq=False)
class Abundance:
    """(spread @ density) × noise, kept as its factors because the product can be large."""

    spread: sparse.csr_array
    density: Floats
    noise: Floats

    def whole(self, batch: slice = slice(None)) -> Floats:
        """(unit, realisation)."""
        return (self.spread @ self.density[:, batch]) * self.noise[:, batch]


class DeepAbundance:
    """Held shot noise, times the density at the redshifts of each unit's galaxies.

    `unit` says which unit each cell belongs to.
    """

    def __init__(self, plan: Plan, unit: Ints, method: Dirichlet) -> None:
        layout, n_units = plan.layout, unit.max() + 1
        rows = slice(layout.observed.stop, None)
        unit = unit[layout.cell[rows]]
        tally = layout.entries[rows].summed(unit, n_units)
        group = layout.group[rows] - layout.observed_groups.stop
        chance = layout.entries.weight[rows] / tally.weight[unit]
        self._spread = sparse.csr_array((chance, (unit, group)), shape=(n_units, group.max() + 1))
        self._weight = np.broadcast_to(tally.weight[:, None], (n_units, plan.size))
        if not method.draws_deep_shot_noise:
            self._weight, filled = np.zeros((n_units, plan.size)), np.flatnonzero(tally.weight)
            for batch, values, _ in noisy_weights(
                tally[filled],
                np.zeros(len(filled), int),
                plan.size,
                [plan.seed, DEEP],
                bootstrap=method.multinomial,
            ):
                self._weight[filled, batch] = values

    def __call__(self, density: Floats) -> Abundance:
        """From the relative density of the deep sample's groups."""
        return Abundance(self._spread, density, self._weight)
