"""The wide survey's SOM, its transfer function and its tomographic bins."""

import numpy as np
from scipy import sparse

from ...catalogues.catalogue import Catalogue, CatalogueSettings, catalogue_pieces, match_ids
from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError, named
from ...phenotypes.held_out import WideCells, held_out_change, influences
from ...phenotypes.transfer import bin_worth, relative_to_cell, transfer_function, wide_cell_means
from ..configuration import Grouping, WideSettings
from ..data import Classifier, RedshiftSample, WideSurvey, joined
from .bins import Bins, tomographic_bins, with_membership
from .cells import Cells
from .soms import FAR, Placed, place, train

_TRAINING_ROWS = 1_000_000


def wide_bins(
    settings: WideSettings,
    deep: Placed,
    cells: Cells,
    samples: tuple[RedshiftSample, ...],
    tomography: Grouping,
) -> Bins:
    """Train the wide SOM, count the wide sample on it, and carry the deep cells over."""
    classifier = train(
        _training_sample(settings), settings.catalogue, settings.som, sum(len(s.z) for s in samples)
    )
    n_cells = classifier.som.n_cells
    weight, ledger = np.zeros(n_cells), Ledger(settings.catalogue.file.name)
    for piece in catalogue_pieces(settings.catalogue, ledger):
        placed, cell = place(piece, classifier, ledger)
        weight += sums_by(cell, placed.weight, n_cells)
    ledger.report()

    galaxy, wide_cell, injected_weight, injections = _injections(
        settings.injections, classifier, deep, cells
    )
    deep_cell = cells.pool[deep.cell[galaxy]]
    transfer = transfer_function(
        deep_cell, wide_cell, injected_weight, (len(cells.abundance), n_cells)
    )
    mean_redshift = wide_cell_means(transfer, cells.abundance, cells.mean_redshift)
    bins, edges = tomographic_bins(tomography, mean_redshift, weight)
    worth = bin_worth(transfer, cells.abundance, weight, bins, tomography.count)
    by_galaxy = transfer_function(
        galaxy, wide_cell, injected_weight, (len(deep.galaxies.id), n_cells)
    )
    cell, z, own_weight = joined(samples, "z")
    pool, row = cells.pool[cell], _rows_in_deep(samples, deep, galaxy)
    membership = (transfer @ worth).T
    own = np.where(row >= 0, (by_galaxy @ worth)[row].T, np.nan)
    shares = membership[:, pool] * relative_to_cell(own, pool, own_weight)
    shares += held_out_change(
        sparse.vstack([by_galaxy, transfer], format="csr"),
        np.where(row >= 0, row, by_galaxy.shape[0] + pool),
        pool,
        *influences(pool, z, own_weight),
        WideCells(transfer, cells.abundance, mean_redshift, edges, worth),
    )
    samples, not_injected = with_membership(samples, np.maximum(shares, 0)), np.mean(row < 0)

    never = np.bincount(deep_cell, minlength=len(cells.abundance)) == 0
    lost = {
        "of the wide sample lies in cells that no injection reached. Those cells are in no "
        "tomographic bin: leave their galaxies out of the shear sample.": (
            np.average(np.isnan(mean_redshift), weights=weight)
        ),
        "of the deep sample lies in cells with no injections. They are taken to be absent "
        "from the wide sample.": np.average(never, weights=cells.abundance),
        "of the redshift galaxies have no injections under their ID, so the wide selection within "
        "their cells is ignored. That biases n(z) if the deep cells are coarse.": not_injected,
    }
    cautions = [f"{share:.2%} {fact}" for fact, share in lost.items() if share > 0]
    if np.all(wide_cell >= 0):
        cautions.append(
            f"every injection in {injections.name} was selected. If it lists detections only, "
            "faint galaxies get too much weight: give it a row for every injection."
        )
    survey = WideSurvey(classifier, weight, bins)
    return Bins(
        membership[:, cells.pool] * (cells.pool >= 0),
        samples,
        cautions,
        survey,
        (ledger, injections),
    )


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


def _injections(
    settings: CatalogueSettings, classifier: Classifier, deep: Placed, cells: Cells
) -> tuple[Ints, Ints, Floats, Ledger]:
    """Each injection's deep galaxy, its wide cell or −1 if it was not selected, and its weight."""
    ledger, parts = Ledger(settings.file.name), []
    for piece in settings.pieces(settings.weight):
        selected = ledger.apply_cuts(settings.cuts, piece)
        weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
        ledger.require_weights(selected, weight)
        wide_cell = np.full(piece.n_rows, -1)
        with named(settings.file):
            photometry = settings.photometry.fluxes(piece, selected, ledger.remarks)
        wide_cell[selected], _, far = classifier.classify(*photometry)
        ledger.remarks[FAR] += int(far.sum())
        ledger.require(selected, wide_cell >= 0, "have no usable band")
        parts.append((settings.ids(piece), wide_cell, weight))
    if ledger.kept == 0:
        ledger.report()
    ids, wide_cell, weight = map(np.concatenate, zip(*parts, strict=True))
    if len(np.unique(deep.galaxies.id)) < len(deep.galaxies.id):
        raise InputError("injections are matched by ID, so the deep IDs must not repeat.")
    row = match_ids(ids, deep.galaxies.id)
    known = (row >= 0) & (cells.pool[deep.cell[row]] >= 0)
    ledger.require(wide_cell >= 0, known, "have no galaxy with their ID in the deep sample")
    ledger.report()
    return row[known], wide_cell[known], weight[known], ledger
