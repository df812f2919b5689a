"""KiDS's weights: each group of cells shares its sources' lensing weight among its calibrators.

Groups with no calibrator are not gold, and are left out. Averaged over several SOMs, the weights
give the n(z) of the sources when each is weighted by its share of gold SOMs. All is done apart in
each layer, which is a bin of photo-z, or else the whole sample.

Each group of cells gets the weight of its sources, as in KiDS. But spectra favour the brighter
galaxies within a group too. So the weights are also tilted, by exp(λ·x), until the calibrators have
the sources' mean of some traits x (entropy balancing; Hainmueller 2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...catalogues.catalogue import Catalogue, CatalogueSettings, Measured
from ...catalogues.ledger import Ledger
from ...catalogues.streaming import stream
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.ranks import Ranks
from ...phenotypes.pooling import gold_groups
from ...phenotypes.som import Som
from ..cells import Cells

#: The rule `nearest`, where it is the default. The reach of the spectra then gives any caution.
KEEP_ALL = "keep all"


@dataclass(frozen=True, eq=False)
class SourceCounts:
    """Σw and then Σwx for each trait, as (SOM, layer, sum, cell); and (n, layer) totals of wⁿ."""

    sums: Floats
    totals: Floats


def traits_of(galaxies: Measured, som: Som) -> Floats:
    """(trait, galaxy): what the calibrators must match the sources in. The first is the photo-z."""
    typical = np.median(som.features, axis=1) * (som.reference_band is None)
    bright = brightness(galaxies.flux, galaxies.error, typical)
    return np.array([np.nan_to_num(galaxies.photo_z), bright, bright**2])


def count_sources(
    settings: CatalogueSettings, cells: Cells, ranks: Ranks
) -> tuple[SourceCounts, Ledger]:
    n_layers, n_cells = settings.n_layers, cells.som.n_cells

    def counted(_: int, galaxies: Catalogue, ledger: Ledger) -> SourceCounts:
        totals = [sums_by(galaxies.layer, galaxies.weight**n, n_layers) for n in range(3)]
        galaxies, phenotype = cells.place_counted(galaxies, ledger)
        layer, first_cell = np.divmod(phenotype, n_cells)
        traits = traits_of(galaxies.measured, cells.som)
        sums = [
            cell_sums(layer * n_cells + cell, galaxies.weight, traits, n_layers, n_cells)
            for cell in cells.on_each_som(first_cell, galaxies.flux, galaxies.error)
        ]
        return SourceCounts(np.array(sums), np.array(totals))

    ledger, sums, totals = Ledger(settings.file.name), np.zeros(1), np.zeros(1)
    for piece in stream(settings, ledger, ranks, "Counting", counted):
        sums, totals = sums + piece.sums, totals + piece.totals
    ledger.report()
    return SourceCounts(sums, totals), ledger


def cell_sums(
    phenotype: Ints, weight: Floats, traits: Floats, n_layers: int, n_cells: int
) -> Floats:
    """One SOM's part of `SourceCounts.sums`."""
    sums = [sums_by(phenotype, row, n_layers * n_cells) for row in (weight, *(weight * traits))]
    return np.reshape(sums, (len(sums), n_layers, n_cells)).swapaxes(0, 1)


def gold_weights(
    points: Floats, sums: Floats, cell: Ints, weight: Floats, traits: Floats, rule: str | None
) -> tuple[Bools, Floats]:
    """For one layer on one SOM: the gold cells, and the factor for each calibrator's weight."""
    calibrators, sources = np.bincount(cell, minlength=len(points)).astype(float), sums[0]
    used, group = np.flatnonzero(sources + calibrators), np.full(len(points), -1)
    if rule == "drop":
        group[used] = np.arange(len(used))
    else:
        keep_all = rule in ("nearest", KEEP_ALL)
        group[used] = gold_groups(points[used], calibrators[used], sources[used], keep_all=keep_all)
    gold = np.isin(group, group[cell])
    total, *moments = sums[:, gold].sum(axis=1)
    if not total:
        return gold, 0 * weight
    return gold, balanced(weight, group[cell], sums_by(group, sources), traits, moments / total)


_STIFFNESS = 3e-3  # keeps λ finite where no weights could match


def brightness(flux: Floats, error: Floats, typical: Floats) -> Floats:
    """The mean over a galaxy's bands of ln(flux), less each band's `typical` value."""
    excess = np.log(np.fmax(flux, error) + 1e-300) - typical
    known = np.isfinite(excess) & (excess > -100)
    return np.where(known, excess, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)


def balanced(weight: Floats, group: Ints, wanted: Floats, traits: Floats, means: Floats) -> Floats:
    """The factor for each calibrator's weight.

    `wanted` is each group's total, `traits` is (trait, calibrator), and `means` are their aims.
    """
    scaled = (traits - means[:, None]) / (traits.std(axis=1, keepdims=True) + 1e-9)
    share = (wanted / wanted[np.unique(group)].sum())[group]

    def tilted(slopes: Floats) -> tuple[Floats, Floats]:
        tilt = np.exp(np.clip(slopes @ scaled, -30, 30))
        return tilt, sums_by(group, weight * tilt)[group]

    def dual(slopes: Floats) -> tuple[float, Floats]:
        tilt, total = tilted(slopes)
        new = share * weight * tilt / total
        value = new @ np.log(total) + _STIFFNESS * slopes @ slopes / 2
        return float(value), scaled @ new + _STIFFNESS * slopes

    tilt, total = tilted(minimize(dual, np.zeros(len(traits)), jac=True, tol=1e-9).x)
    return wanted[group] * tilt / total
