"""The wide survey's SOM, its transfer function and its tomographic bins."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from ...catalogues.calibration_errors import zones_of
from ...catalogues.catalogue import Catalogue, CatalogueSettings, catalogue_pieces, match_ids
from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints, sums_by
from ...phenotypes.held_out import WideCells, held_out_change, held_out_injections, influences
from ...phenotypes.transfer import bin_worth, relative_to_cell, transfer_function, wide_cell_means
from ...resampling.gamma import ratio
from ..configuration import Grouping, WideSettings
from ..data import Classifier, RedshiftSample, WideSurvey, joined
from .bins import Bins, tomographic_bins, with_membership
from .cautions import LEAST_INJECTED, about_injections
from .cells import Cells
from .classifiers import stored_classifiers
from .estimator import Transfer
from .injections import WideLink, read_injections
from .soms import Placed, place, train

_TRAINING_ROWS = 1_000_000


def wide_bins(
    settings: WideSettings,
    deep: Placed,
    cells: Cells,
    samples: tuple[RedshiftSample, ...],
    tomography: Grouping,
) -> Bins:
    """Train the wide SOM, count the wide sample on it, and carry the deep pools over."""
    # Wide cells are not pooled, so by default each gets ten times a deep one's redshifts.
    n_redshifts = sum(len(sample.z) for sample in samples) // 10
    if settings.som.file:
        (classifier,) = stored_classifiers(settings.som.file, settings.catalogue, wide=True)
    else:
        classifier = train(
            _training_sample(settings), settings.catalogue, settings.som, n_redshifts
        )
    weight, zone_weight, ledger = _count(settings.catalogue, classifier)
    movable = bool(settings.catalogue.zero_points or settings.injections.zero_points)
    injections, account = read_injections(settings.injections, classifier, deep, cells, movable)

    deep_pool, landed = cells.pool[deep.cell], (injections.cell, injections.weight)
    injected_pool, n_pools = deep_pool[injections.galaxy], len(cells.abundance)
    transfer = transfer_function(injected_pool, *landed, (n_pools, len(weight)))
    mean_redshift = wide_cell_means(transfer, cells.abundance, cells.mean_redshift)
    bins, edges = tomographic_bins(tomography, mean_redshift, weight)
    worth = bin_worth(transfer, cells.abundance, weight, bins, tomography.count)
    wide = WideCells(transfer, cells.abundance, mean_redshift, edges, worth)

    by_galaxy = Transfer(
        transfer_function(injections.galaxy, *landed, (len(deep_pool), len(weight))),
        np.bincount(injections.galaxy, minlength=len(deep_pool)).astype(float),
        weight[:, None] * (bins[:, None] == np.arange(tomography.count)),
        _rows_in_deep(samples, deep, injections.galaxy),
    )
    shares, reached_by = _memberships(samples, cells, deep_pool, by_galaxy, wide)
    never = np.bincount(injected_pool, minlength=n_pools) == 0
    cautions = about_injections(
        account.name,
        unreached=np.average(reached_by == 0, weights=weight),
        thin=np.average((reached_by > 0) & (reached_by < LEAST_INJECTED), weights=weight),
        never=np.average(never, weights=cells.abundance),
        not_injected=float(np.mean(by_galaxy.row < 0)),
        all_selected=bool(np.all(injections.cell >= 0)),
    )
    return Bins(
        (transfer @ worth).T[:, cells.pool] * (cells.pool >= 0),
        with_membership(samples, shares),
        cautions,
        WideSurvey(classifier, weight, bins),
        (ledger, account),
        WideLink(by_galaxy, injections, zone_weight),
    )


def _count(
    settings: CatalogueSettings, classifier: Classifier
) -> tuple[Floats, dict[str, float], Ledger]:
    """The wide sample's weight in each cell, and in each field of zero points."""
    weight, ledger = np.zeros(classifier.som.n_cells), Ledger(settings.file.name)
    zone_weight: dict[str, float] = defaultdict(float)
    for piece in catalogue_pieces(settings, ledger):
        placed, cell = place(piece, classifier, ledger)
        weight += sums_by(cell, placed.weight, len(weight))
        for zone, rows in zones_of(placed.zone):
            zone_weight[zone] += placed.weight[rows].sum()
    ledger.report()
    return weight, dict(zone_weight), ledger


def _memberships(
    samples: tuple[RedshiftSample, ...],
    cells: Cells,
    deep_pool: Ints,
    by_galaxy: Transfer,
    wide: WideCells,
) -> tuple[Floats, Floats]:
    """(bin, redshift galaxy), and the effective number of deep galaxies in each wide cell."""
    arrivals, row = by_galaxy.arrivals, by_galaxy.row
    cell, z, weight = joined(samples, "z")
    pool, n_pools = cells.pool[cell], len(cells.abundance)
    of_pool = ratio(
        by_galaxy.injections, sums_by(deep_pool, by_galaxy.injections, n_pools)[deep_pool]
    )
    change, reached_by = held_out_injections(
        arrivals, cells.abundance[deep_pool] * of_pool, cells.mean_redshift[deep_pool], wide
    )
    each = (arrivals @ wide.worth).T + change
    membership = np.array([sums_by(deep_pool, of_pool * values, n_pools) for values in each])
    own = np.where(row >= 0, each[:, row], np.nan)
    shares = membership[:, pool] * relative_to_cell(own, pool, weight)
    shares += held_out_change(
        sparse.vstack([arrivals, wide.transfer], format="csr"),
        np.where(row >= 0, row, len(deep_pool) + pool),
        pool,
        *influences(pool, z, weight),
        wide,
    )
    return np.maximum(shares, 0), reached_by


def _rows_in_deep(samples: tuple[RedshiftSample, ...], deep: Placed, injected: Ints) -> Ints:
    """Each redshift galaxy's row in the deep sample, or −1 if it has no injections there."""
    rows = []
    for sample in samples:
        row = match_ids(sample.id, deep.galaxies.id)
        same = (row >= 0) & (deep.cell[row] == sample.cell)
        # Where most equal IDs lie in other cells, the catalogues number different galaxies.
        same &= same.sum() > np.sum(row >= 0) / 2
        rows.append(np.where(same & np.isin(row, injected), row, -1))
    return np.concatenate(rows)


def _training_sample(settings: WideSettings) -> Catalogue:
    """A random sample of bounded size: whenever it grows too large, half of it is dropped."""
    rng, chance = np.random.default_rng(settings.som.seed), 1.0
    ledger = Ledger(settings.catalogue.file.name)
    parts: list[Catalogue] = []
    for piece in catalogue_pieces(settings.catalogue, ledger):
        parts.append(piece.select(rng.random(len(piece)) < chance))
        if sum(map(len, parts)) > _TRAINING_ROWS:
            parts = [part.select(rng.random(len(part)) < 0.5) for part in parts]
            chance /= 2
    if ledger.kept == 0:
        ledger.report()
    return Catalogue.joined(parts)
