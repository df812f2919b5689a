"""The second choice: the sample that the calibrators' weights must match."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints, sums_by
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...resampling.counts import DeepCounts
from ...resampling.gamma import ratio
from ...resampling.layout import Tally
from ..balancing.members import TargetRows
from ..cells import Cells
from ..steps.grouping import Grouping
from ..steps.inputs import Placed, SampleSettings
from ..steps.pools import Pools, spread
from ..steps.weighting import PoolShares, Weighting
from ..stored.archive import Archive
from ..stored.samples import Calibrators, RedshiftSample, Samples

#: What is left of the variance of abundances that are known exactly. A draw needs some.
NO_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Regions:
    """Each phenotype's `pool` or −1, each pool's `abundance`, and each phenotype's `weight`.

    The last is the target's, and is 0 where that is not known.
    """

    pool: Ints
    abundance: Tally
    weight: Floats


class Target(ABC):
    """What a calibration keeps of its target.

    Attributes
    ----------
    unit
        The phenotype that stands for each one in the draws, or −1 if it is left out.
    abundance
        The weight that each unit must have. None leaves the calibrators their own.
    """

    unit: Ints
    abundance: DeepCounts | None
    #: Whether `classify` gives a bin only to rows that pass the target's cuts.
    selects_sources = False

    @abstractmethod
    def weigh_again(
        self, own: RedshiftSample, held_out: RedshiftSample, cells: Cells, n_bins: int
    ) -> "Weighed":
        """Weigh some of the calibrators, with the `held_out` ones in the target's place.

        The n(z) is then that of those very galaxies, so their abundances have `NO_NOISE`.
        """

    @abstractmethod
    def store(self, archive: Archive) -> None: ...

    @classmethod
    @abstractmethod
    def load(cls, archive: Archive) -> Self: ...

    @abstractmethod
    def regions(self, samples: Samples, cells: Cells, n_bins: int) -> Regions:
        """Those of colour space in which new spectra could be taken."""

    def unexplained(self, effect: Floats, held_out: RedshiftSample) -> Floats:
        """The part of each held-out galaxy's (bin, galaxy) effect that its weight cannot convey.

        The target passes on the mean effect of each unit.
        """
        unit = self.unit[held_out.cell]
        share = held_out.weight / sums_by(unit + 1, held_out.weight)[unit + 1]
        of_unit = np.array([sums_by(unit + 1, row)[unit + 1] for row in effect])
        return ratio(effect - share * of_unit, np.sqrt(np.maximum(1 - share, 0)))

    @property
    def fields(self) -> tuple[int, ...]:
        """Those whose sample variance the abundances have."""
        return (self.abundance.field,) if self.abundance else ()

    def gold_share(self, layer: Ints, cell_on_each_som: Iterable[Ints]) -> Floats:
        """The share of each new galaxy's weight that is in the n(z)."""
        return np.ones(len(layer))

    def gold_columns(self, share: Floats) -> dict[str, Any]:
        """What `classify` says of that."""
        return {}

    def by_bin(self, n_bins: int) -> dict[str, Floats]:
        """Any figures that a summary should give for each tomographic bin."""
        return {}


@dataclass(frozen=True, eq=False)
class Copies:
    """Further observations of the calibrators: each one's `owner`, phenotype and gold share."""

    owner: Ints
    cell: Ints
    gold: Floats
    flux: Floats


@dataclass(frozen=True, eq=False)
class Weighed:
    """What weighing the calibrators gives. The `weighting` has one bin until a binning sets it.

    `census_samples` are those whose redshifts describe the galaxies that `pools.number` counts.
    `first_weight` is each calibrator's, before any that the target gave it within its pool.
    """

    target: Target
    samples: Samples
    census_samples: Samples
    pools: Pools
    weighting: Weighting
    rows: TargetRows
    first_weight: Floats
    cautions: Sequence[str] = ()
    ledgers: tuple[Ledger, ...] = ()
    copies: Copies | None = None

    def superphenotypes(self, grouping: Grouping) -> Ints:
        """Each phenotype's. They are groups of the target's units."""
        galaxies, unit = Calibrators(self.samples), self.target.unit
        own_unit = unit[galaxies.cell]
        mean_redshift = cell_means(own_unit, galaxies.z, galaxies.weight, len(unit))
        weight = sums_by(own_unit, self.weighting.galaxy_weights()[0], len(unit))
        return spread(grouping.superphenotypes(mean_redshift, weight), unit)


class TargetSettings(ABC):
    @property
    @abstractmethod
    def samples(self) -> tuple[SampleSettings, ...]:
        """The target's catalogue, unless it has none of its own."""

    @property
    def obstacle_to_matching(self) -> str | None:
        """Why the calibrators cannot be observed again at its depth, and what to do instead."""
        return "If it is the lensing sample, name it under 'lensing', which matches the depth."

    @abstractmethod
    def weigh(
        self, spectra: Sequence[Placed], parent: Placed, cells: Cells, n_bins: int, ranks: Ranks
    ) -> Weighed:
        """`parent` is the target's catalogue, or else the first of the `spectra`."""


def pool_weighting(
    samples: Samples,
    pool: Ints,
    target_cell: Ints,
    target_weight: Floats,
    kind: type[Weighting] = Weighting,
) -> Weighting:
    """With every galaxy in one tomographic bin."""
    galaxies = Calibrators(samples)
    return kind(
        n_pools=len(pool),
        z_bin=galaxies.z_bin,
        weight=galaxies.weight,
        pool=pool[galaxies.cell],
        target_pool=pool[target_cell],
        target_weight=target_weight,
        shares=PoolShares(np.ones((1, len(pool)))),
    )


def store_abundance(archive: Archive, unit: Ints, abundance: DeepCounts, weight: Floats) -> None:
    archive.put(
        "CELLS",
        DEEP_WEIGHT=abundance.weight,
        DEEP_SQUARED_WEIGHT=abundance.squared_weight,
        POOL=unit if abundance.pooled else None,
        TARGET_WEIGHT=weight,
    )
    archive.settings["deep_field"] = abundance.field


def load_abundance(archive: Archive) -> tuple[Ints, DeepCounts, Floats]:
    """Format 1 has no pools, and format 2 has only the pools' weights."""
    table = archive.tables["CELLS"]
    weights = table["DEEP_WEIGHT"], table["DEEP_SQUARED_WEIGHT"]
    abundance = DeepCounts(*weights, archive.settings["deep_field"], pooled="POOL" in table)
    unit = table.get("POOL", np.arange(len(abundance.weight)))
    return unit, abundance, table.get("TARGET_WEIGHT", np.zeros(len(unit)))
