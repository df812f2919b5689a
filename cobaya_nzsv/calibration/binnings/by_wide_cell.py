"""Bins that are made of a wide survey's cells, which the deep galaxies reach by injection."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...catalogues.catalogue import CATALOGUE_KEYS, CatalogueSettings, match_ids
from ...catalogues.spelling import about_spelling
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError, check_keys
from ...phenotypes.held_out import WideCells, held_out_change, held_out_injections, influences
from ...phenotypes.transfer import bin_worth, transfer_function, wide_cell_means
from ...resampling.gamma import ratio
from ..balancing.members import TargetRows, WideMembers
from ..cells import Cells
from ..cells.som import SomCells, SomSettings, train
from ..errors import transfer
from ..steps.grouping import Grouping
from ..steps.inputs import Placed, inherit
from ..stored.archive import Archive
from ..stored.samples import Calibrators, RedshiftSample, Samples, shared_out
from ..targets import Weighed
from . import Binned, Binning, BinningSettings, CellMap, HeldOutBins, Sorting
from .injections import Arrivals, Transfer, WidePhotometry, made_injections, read_injections
from .wide_sample import count_wide_sample, training_sample

_STORED_AS = "wide_map", "WIDE_CELLS"
_LEAST_INJECTED = 5  # deep galaxies in a wide cell
_LARGE_SHARE_THIN = 0.1


@dataclass(frozen=True, eq=False)
class WideBinning(Binning):
    """The SOM in the wide bands, and each of its cells' weight and tomographic bin (or −1).

    `arrivals` are the main sample's, which formats 1 and 2 lack.
    """

    cells: SomCells
    weight: Floats
    bin_of_cell: Ints
    arrivals: Arrivals | None

    own_errors = (transfer.NAME,)

    def bin_again(
        self, weighed: Weighed, tomography: Grouping, kept: Bools, held_out: RedshiftSample
    ) -> tuple[Binned, HeldOutBins]:
        """The kept galaxies are the injected ones, and the held-out ones make the wide sample."""
        if self.arrivals is None:
            raise InputError("this file lacks its galaxies' injections. Build it again")
        own, others = self.arrivals.of(kept), self.arrivals.of(~kept)
        pool, rows = weighed.weighting.pool, np.arange(own.shape[0])
        weighting = replace(weighed.weighting, target_pool=pool)
        injected = TargetRows(pool, np.ones(len(pool)))
        weighed = replace(weighed, weighting=weighting, rows=injected)
        by_pool = transfer_function(
            pool, rows, np.ones(len(rows)), (len(weighed.pools.pool), len(rows))
        )
        weight = held_out.weight @ others
        wide, bins = _wide_cells(by_pool @ own, weighed, weight, tomography)
        in_bin = 1.0 * (bins[:, None] == np.arange(tomography.count))
        by_galaxy = Transfer(own, np.ones(len(rows)), rows, weight[:, None] * in_bin)
        binned = _binned(weighed, by_galaxy, wide, self.cells, weight, bins)[0]

        pairs = others.tocoo()
        brought = pairs.data * held_out.weight[pairs.row]
        residual, influence = influences(pairs.col, held_out.z[pairs.row], brought)
        # Halfway, in the logarithm, between the residuals from the mean with and without each.
        unbiased = np.sign(residual) * np.sqrt(residual * (residual + influence))
        residuals = sparse.csr_array((pairs.data * unbiased, (pairs.row, pairs.col)), others.shape)
        return binned, HeldOutBins((others @ in_bin).T, (residuals @ in_bin).T)

    def sorting(self, cells: Cells) -> Sorting:
        caution = (
            "the tomographic bins are made of wide cells, so TOMO_BIN is 0. For the wide sample, "
            "add --wide, or wide=True in Python."
        )
        return Sorting(cells, np.full(cells.som.n_cells, -1), caution=caution)

    def wide_sorting(self) -> Sorting:
        return Sorting(self.cells, self.bin_of_cell)

    def lensing_sorting(self, cells: Cells) -> Sorting:
        return self.wide_sorting()

    def columns_for(self, phenotype: Ints) -> dict[str, Any]:
        return {}

    def maps(self) -> dict[str, list[CellMap]]:
        bins = np.where(self.bin_of_cell >= 0, self.bin_of_cell + 1, np.nan)
        shape = self.cells.som.shape
        maps = [
            CellMap("tomographic bin", bins, shape),
            CellMap("weight", self.weight, shape, True),
        ]
        return {"The wide survey's SOM.": maps}

    def store(self, archive: Archive) -> None:
        self.cells.store(archive, *_STORED_AS)
        archive.put("WIDE_CELLS", WEIGHT=self.weight, BIN=self.bin_of_cell)
        if self.arrivals:
            self.arrivals.store(archive)

    @classmethod
    def load(cls, archive: Archive) -> Self:
        table, cells = archive.tables["WIDE_CELLS"], SomCells.load(archive, *_STORED_AS)
        membership, arrivals = archive.vectors("CELLS", "MEMBERSHIP"), Arrivals.load(archive)
        return cls(membership, cells, table["WEIGHT"], table["BIN"], arrivals)


@dataclass(frozen=True)
class WideSettings(BinningSettings):
    """The wide sample, and deep galaxies injected into its images, whose ID is the deep one.

    Without those, the build makes its own.
    """

    survey: CatalogueSettings
    injected: CatalogueSettings | None
    som: SomSettings

    @classmethod
    def parse(
        cls, given: object, deep: CatalogueSettings, folder: Path, tomography: Grouping
    ) -> Self:
        settings = check_keys(given, "wide", required=["catalogue"], optional=["injections", "som"])
        own = check_keys(settings["catalogue"], "wide: catalogue", optional=CATALOGUE_KEYS)
        survey = CatalogueSettings.from_settings(own, folder, "wide: catalogue")
        injected = None
        if "injections" in settings:
            injected = _injected(settings["injections"], own, survey, deep, folder)
        elif not set(survey.photometry.bands) <= set(deep.photometry.bands):
            raise InputError(
                f"wide: without 'injections', its bands must be among those of {deep.file.name}, "
                "under the same names. Rename them, or add injections."
            )
        both = [survey, *filter(None, [injected])]
        som = SomSettings.parse(settings.get("som"), survey, folder, "wide: som")
        if any(each.cell for each in both) or som.count > 1:
            raise InputError(
                "wide: its one SOM is trained on fluxes. Remove 'cell' and 'count' there."
            )
        if any(each.duplicates == "first" for each in both):
            raise InputError(
                "wide: its catalogues are streamed, so they cannot drop their 'duplicates'. "
                "Remove those from the file, and the key from here."
            )
        return cls(tomography, survey, injected, som)

    @property
    def catalogues(self) -> tuple[CatalogueSettings, ...]:
        return self.survey, *filter(None, [self.injected])

    @property
    def som_file(self) -> Path | None:
        return self.som.file

    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        """Train the wide SOM, count the wide sample on it, and carry the deep pools over."""
        cells, pools = self._cells(weighed.samples), weighed.pools
        weight, zone_weight, ledger = count_wide_sample(self.survey, cells)
        if self.injected:
            movable = bool(self.survey.zero_points or self.injected.zero_points)
            injections, account = read_injections(
                self.injected, cells, parent, pools.pool, photometry=movable
            )
        else:
            sample = training_sample(self.survey, self.som.seed)
            injections, account = made_injections(sample, cells, parent, pools.pool)
        landed, n_deep = (injections.cell, injections.weight), len(parent.cell)
        injected_pool = pools.pool[parent.cell[injections.galaxy]]
        by_pool = transfer_function(injected_pool, *landed, (len(pools.pool), len(weight)))
        wide, bins = _wide_cells(by_pool, weighed, weight, self.tomography)
        by_galaxy = Transfer(
            arrivals=transfer_function(injections.galaxy, *landed, (n_deep, len(weight))),
            injections=np.bincount(injections.galaxy, minlength=n_deep).astype(float),
            row=_rows_in_deep(weighed.samples, parent, injections.galaxy),
            wanted=weight[:, None] * (bins[:, None] == np.arange(self.tomography.count)),
            photometry=WidePhotometry(cells, self.survey, zone_weight, self.injected, injections),
        )
        binned, reached_by = _binned(weighed, by_galaxy, wide, cells, weight, bins)
        never_injected = np.bincount(injected_pool, minlength=len(pools.pool)) == 0
        cautions = self._about_weights(parent) + _about_injections(
            account.name,
            unreached=np.average(reached_by == 0, weights=weight),
            thin=np.average((reached_by > 0) & (reached_by < _LEAST_INJECTED), weights=weight),
            never=np.average(never_injected, weights=pools.abundance),
            not_injected=float(np.mean(by_galaxy.row < 0)),
            all_selected=bool(self.injected and np.all(injections.cell >= 0)),
        )
        cautions += tuple(about_spelling(zone_weight, "zero_point_field", ledger.name))
        return replace(binned, cautions=cautions, ledgers=(ledger, account))

    def _cells(self, samples: Samples) -> SomCells:
        if self.som.file:
            return self.som.kept(self.survey, *_STORED_AS)
        # Wide cells are not pooled, so by default each gets ten times a deep one's redshifts.
        n_redshifts = sum(len(sample.z) for sample in samples) // 10
        galaxies = training_sample(self.survey, self.som.seed)
        return train(galaxies, self.survey, self.som, n_redshifts)

    def _about_weights(self, parent: Placed) -> list[str]:
        if not (parent.settings.catalogue.weight and self.injected and self.injected.weight):
            return []
        return [
            f"the weights of {parent.ledger.name} multiply those of the injections. If they are "
            "the same shear weights, remove its 'weight'."
        ]


def _injected(
    given: object,
    own: dict[str, Any],
    survey: CatalogueSettings,
    deep: CatalogueSettings,
    folder: Path,
) -> CatalogueSettings:
    """They are selected and weighted as the `survey` is by its `own` keys, unless they differ."""
    what = "wide: injections"
    keys = check_keys(given, what, required=["id"], optional=CATALOGUE_KEYS)
    alike = {key: own[key] for key in ("cuts", "weight") if key in own}
    injected = CatalogueSettings.from_settings(alike | inherit(keys, own), folder, what)
    if not deep.id or injected.photometry.bands != survey.photometry.bands:
        raise InputError(
            f"{what} must have the wide catalogue's bands, and are matched by ID: "
            f"name the 'id' column of {deep.file.name}."
        )
    return injected


def _wide_cells(
    by_pool: sparse.csr_array, weighed: Weighed, weight: Floats, tomography: Grouping
) -> tuple[WideCells, Ints]:
    """The wide cells as the deep pools see them, and the bin of each."""
    pools = weighed.pools
    mean_redshift = wide_cell_means(by_pool, pools.abundance, pools.mean_redshift)
    bins, edges = tomography.tomographic_bins(mean_redshift, weight)
    worth = bin_worth(by_pool, pools.abundance, weight, bins, tomography.count)
    return WideCells(by_pool, pools.abundance, mean_redshift, edges, worth), bins


def _binned(
    weighed: Weighed,
    by_galaxy: Transfer,
    wide: WideCells,
    cells: SomCells,
    weight: Floats,
    bins: Ints,
) -> tuple[Binned, Floats]:
    """The bins, and the effective number of deep galaxies in each wide cell.

    The injections and the redshifts both chose the bins, and each is held out in turn.
    """
    pools, weighting, arrivals = weighed.pools, weighed.weighting, by_galaxy.arrivals
    deep_pool, pool = weighting.target_pool, weighting.pool
    deep_weight = pools.abundance[deep_pool] * by_galaxy.share_of_pool(deep_pool, len(pools.pool))
    deep_redshift = pools.mean_redshift[deep_pool]
    change, reached_by = held_out_injections(arrivals, deep_weight, deep_redshift, wide)
    of_deep = (arrivals @ wide.worth).T + change
    shares = by_galaxy.for_calibrators(of_deep, weighting)

    own_or_pool = sparse.vstack([arrivals, wide.transfer], format="csr")
    row = np.where(by_galaxy.row >= 0, by_galaxy.row, len(deep_pool) + pool)
    residual, influence = influences(pool, Calibrators(weighed.samples).z, weighting.weight)
    shares += held_out_change(own_or_pool, row, pool, residual, influence, wide)
    samples = shared_out(weighed.samples, membership=np.maximum(shares, 0))

    membership = (wide.transfer @ wide.worth).T[:, pools.pool] * (pools.pool >= 0)
    of_main = Arrivals.distinct(own_or_pool, row[: len(samples[0].z)])
    binning = WideBinning(membership, cells, weight, bins, of_main)

    # Within its pool, a deep galaxy counts by its own weight as well as by its injections.
    own = weighed.rows.weight * deep_weight
    own *= ratio(sums_by(deep_pool, deep_weight), sums_by(deep_pool, own))[deep_pool]
    brought = sparse.csr_array(arrivals * own[:, None])
    in_bins = np.maximum(of_deep, 0) * own
    members = WideMembers(weighed.rows, in_bins, brought, own_or_pool[row], bins)
    return Binned(binning, samples, by_galaxy, members=members), reached_by


def _rows_in_deep(samples: Samples, deep: Placed, injected: Ints) -> Ints:
    """Each redshift galaxy's row in the deep sample, or −1 if it has no injections there."""
    rows = []
    for sample in samples:
        row = match_ids(sample.id, deep.galaxies.id)
        same = (row >= 0) & (deep.cell[row] == sample.cell)
        # Where most equal IDs lie in other cells, the catalogues number different galaxies.
        same &= same.sum() > np.sum(row >= 0) / 2
        rows.append(np.where(same & np.isin(row, injected), row, -1))
    return np.concatenate(rows)


def _about_injections(
    name: str,
    *,
    unreached: float,
    thin: float,
    never: float,
    not_injected: float,
    all_selected: bool,
) -> list[str]:
    """Each number is the share of a sample that the injections serve poorly."""
    shares = {
        "of the wide sample lies in cells that no injection reached. Those cells are in no "
        "tomographic bin: leave their galaxies out of the shear sample.": unreached,
        f"of the wide sample lies in cells that under {_LEAST_INJECTED} deep galaxies reached, so "
        "the bins look sharper than they are. Use a smaller wide SOM, or more injections.": (
            thin * (thin > _LARGE_SHARE_THIN)
        ),
        "of the deep sample lies in cells with no injections. They are taken to be absent "
        "from the wide sample.": never,
        "of the redshift galaxies have no injections under their ID, so the wide selection within "
        "their cells is ignored. That biases n(z) if the deep cells are coarse.": not_injected,
    }
    found = [f"{share:.2%} {fact}" for fact, share in shares.items() if share > 0]
    if all_selected:
        found.append(
            f"every injection in {name} was selected. If it lists detections only, "
            "faint galaxies get too much weight: give it a row for every injection."
        )
    return found
