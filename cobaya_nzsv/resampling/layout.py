"""Counts arranged for drawing: entries (source, z, cell) within groups (source, z, T).

Sample variance acts on whole groups. Within a group there is shot noise only.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints, sums_by
from .counts import Counts, RedshiftCounts
from .gamma import ratio


def label(*columns: Ints) -> tuple[Ints, Ints]:
    """A number for each distinct row of the columns, and the first row that has each number."""
    key = np.ravel_multi_index(columns, [int(column.max()) + 1 for column in columns])
    _, first, labels = np.unique(key, return_index=True, return_inverse=True)
    return labels, first


@dataclass(frozen=True, eq=False)
class Tally:
    """Σw and Σw² of some sets of galaxies.

    Gamma(effective) × scale has the mean Σw and the variance Σw² of a weighted Poisson count.
    """

    weight: Floats
    squared_weight: Floats

    @property
    def effective(self) -> Floats:
        """The effective number of galaxies, (Σw)²/Σw²."""
        return self.weight * ratio(self.weight, self.squared_weight)

    @property
    def scale(self) -> Floats:
        return ratio(self.squared_weight, self.weight)

    def summed(self, labels: Ints, length: int = 0) -> "Tally":
        return Tally(*(sums_by(labels, v, length) for v in (self.weight, self.squared_weight)))

    def __getitem__(self, index: slice | Ints) -> "Tally":
        return Tally(self.weight[index], self.squared_weight[index])


class Layout:
    """The entries of all redshift sources, then those of the deep sample if there is one.

    The deep sample has no redshifts. Its entries are its cells' counts spread by p(z|t).
    With `by_colour`, each class of colour has groups of its own.
    """

    def __init__(self, counts: Counts, *, by_colour: bool = False) -> None:
        samples = [*counts.sources, *([_spread_deep(counts)] if counts.deep else [])]
        self.n_z = len(counts.z_edges) - 1
        self.n_samples = len(samples)
        self.sample_field = np.array([sample.field for sample in samples])
        self.sample = np.repeat(np.arange(len(samples)), [len(s.cell) for s in samples])
        self.z_bin = np.concatenate([sample.z_bin for sample in samples])
        self.cell = np.concatenate([sample.cell for sample in samples])
        self.entries = Tally(
            np.concatenate([sample.weight for sample in samples]),
            np.concatenate([sample.squared_weight for sample in samples]),
        )
        superphenotype = counts.superphenotype[self.cell]
        colour = counts.colour_class[self.cell] * by_colour
        self.group, first = label(self.sample, superphenotype, colour, self.z_bin)
        self.groups = self.entries.summed(self.group)
        self.group_sample, self.group_z = self.sample[first], self.z_bin[first]
        self.group_superphenotype, self.group_colour = superphenotype[first], colour[first]
        #: The entries, and the groups, that belong to redshift sources.
        self.observed = slice(int(np.sum(self.sample < len(counts.sources))))
        self.observed_groups = slice(int(np.sum(self.group_sample < len(counts.sources))))

    def by_redshift(self) -> Tally:
        """(sample, z) totals."""
        shape = self.n_samples, self.n_z
        totals = self.groups.summed(
            self.group_sample * self.n_z + self.group_z, shape[0] * shape[1]
        )
        return Tally(totals.weight.reshape(shape), totals.squared_weight.reshape(shape))


def _spread_deep(counts: Counts) -> RedshiftCounts:
    assert counts.deep is not None
    z_bin, cell, weight = (
        np.concatenate([getattr(source, name) for source in counts.sources])
        for name in ("z_bin", "cell", "weight")
    )
    kept = counts.deep.weight[cell] > 0
    z_bin, cell, weight = z_bin[kept], cell[kept], weight[kept]
    entry, first = label(z_bin, cell)
    z_bin, cell, weight = z_bin[first], cell[first], sums_by(entry, weight)
    chance = weight / sums_by(cell, weight)[cell]
    deep = counts.deep
    return RedshiftCounts(
        z_bin, cell, chance * deep.weight[cell], chance * deep.squared_weight[cell], deep.field
    )
