"""n(z) realisations from a weight table, with the user's own cuts and tomographic bins."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..catalogues.catalogue import match_ids, redshift_bins
from ..catalogues.cuts import cut_columns, parse_cuts
from ..catalogues.ledger import Ledger
from ..core.arrays import Bools, Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_keys, named
from ..core.limits import MAX_ENSEMBLE_VALUES, MAX_TOMOGRAPHIC_BINS
from ..files.opening import existing
from ..files.tables import Piece, Table
from ..settings.options import parse_edges, parse_redshift_bins
from .weight_table import WeightTable

log = logging.getLogger(__name__)

_CHANGES_OF_SAMPLE = ("catalogue", "cuts", "bins", "galaxy_weight", "redshift_bins")
_KEYS = ("id", "redshift", "weights", *_CHANGES_OF_SAMPLE)
_USUAL_NAMES = {
    "id": ("ID", "NUMBER", "COSMOS_ID", "ID_COSMOS", "COSMOS2015_ID"),
    "redshift": ("Z", "ZMINCHI2", "REDSHIFT"),
}
_PAPER_BINS = {"min": 0.06, "max": 5.01, "width": 0.05}


def read_weighted_nz(settings: object) -> RedshiftDistributions:
    """`settings` is a file name, or a mapping with the keys of `_KEYS`."""
    settings = settings if isinstance(settings, dict) else {"file": settings}
    settings = check_keys(settings, "weight_table", required=["file"], optional=_KEYS)
    path = existing(settings["file"])
    weights, table = WeightTable(path, settings.get("weights")), Table(path)
    z_edges = weights.z_edges
    if z_edges is None or "redshift_bins" in settings:
        grid = settings.get("redshift_bins", _PAPER_BINS)
        z_edges = parse_redshift_bins(grid, "weight_table: redshift_bins")
    z_bin, membership = _selection(settings, table, weights, z_edges)

    n_bins, n_z = membership.shape[1], len(z_edges) - 1
    if weights.size * n_bins * n_z > MAX_ENSEMBLE_VALUES:
        raise InputError(f"{path}: its n(z) would need too much memory. Use fewer or wider bins.")
    galaxy, bins = np.nonzero(membership)
    binning = sparse.csc_array(
        (membership[galaxy, bins], (bins * n_z + z_bin[galaxy], galaxy)),
        shape=(n_bins * n_z, weights.n_rows),
    )
    counts = np.zeros((n_bins * n_z, weights.size))
    for galaxies, realisations, values in weights.pieces():
        counts[:, realisations] += binning[:, galaxies] @ values
    if not np.all(counts >= 0):
        raise InputError(f"{path} has weights that are negative or not finite. Check 'weights'.")
    histograms: Floats = counts.reshape(n_bins, n_z, -1)
    changes = [key for key in _CHANGES_OF_SAMPLE if settings.get(key)]
    if weights.displacement and changes:
        log.warning(
            "%s: its systematic errors were found for its own sample and bins. With '%s' they are "
            "left out, so n(z) has only shot noise and sample variance.",
            path.name,
            changes[0],
        )
    elif weights.displacement:
        histograms = weights.displacement(histograms)
    with named(path):
        return RedshiftDistributions.from_counts(z_edges, histograms.transpose(2, 0, 1))


def _named_column(settings: dict[str, Any], table: Table, role: str) -> str:
    if settings.get(role):
        return str(settings[role])
    for name in _USUAL_NAMES[role]:
        if table.has(name):
            return name
    raise InputError(
        f"{table.path}: name its {role} column with '{role}'. "
        f"It has {', '.join(table.columns[:8])}."
    )


def _selection(
    settings: dict[str, Any], table: Table, weights: WeightTable, z_edges: Floats
) -> tuple[NDArray[Any], Floats]:
    """Each galaxy's redshift bin, and its (galaxy, tomographic bin) weight: 0 if it is left out."""
    cuts, bins = parse_cuts(settings.get("cuts")), settings.get("bins")
    if bins is not None:
        bins = check_keys(bins, "weight_table: bins", required=["column"], optional=["edges"])
    numbers, labels = cut_columns(cuts)
    numbers += filter(None, [bins["column"] if bins else None, settings.get("galaxy_weight")])
    if settings.get("catalogue") is not None:
        columns, matched = _joined_columns(settings, table, numbers, labels)
    else:
        columns = (
            table.read(numbers, labels) if numbers or labels else Piece(0, weights.n_rows, {}, {})
        )
        matched = np.ones(weights.n_rows, bool)

    ledger = Ledger(table.path.name)
    kept = np.ones(weights.n_rows, bool)
    ledger.require(kept, matched, "are not in the catalogue")
    ledger.apply_cuts(cuts, columns, kept)
    redshift = table.find(_named_column(settings, table, "redshift"))
    z_bin = redshift_bins(weights.column(redshift), z_edges)
    ledger.require(kept, z_bin >= 0, f"have a redshift outside {z_edges[0]:g} to {z_edges[-1]:g}")
    if bins is not None:
        membership = _membership(columns.numbers[bins["column"]], bins)
    elif table.has("BIN_WEIGHTS"):
        membership = weights.column("BIN_WEIGHTS").reshape(weights.n_rows, -1)
    elif table.has("TOMO_BIN"):
        membership = _membership(weights.column(table.find("TOMO_BIN")), {"column": "TOMO_BIN"})
    else:
        membership = np.ones((weights.n_rows, 1))
    ledger.require(kept, membership.sum(axis=1) > 0, "are in no tomographic bin")
    if settings.get("galaxy_weight"):
        if weights.has_galaxy_weights:
            log.warning(
                "%s already has each galaxy's weight in it. 'galaxy_weight' multiplies that.",
                table.path,
            )
        weight = columns.numbers[settings["galaxy_weight"]]
        ledger.require_weights(kept, weight)
        membership = membership * weight[:, None]
    ledger.report()
    return z_bin, np.where(kept[:, None], membership, 0)


def _membership(values: Floats, bins: dict[str, Any]) -> Floats:
    if "edges" in bins:
        edges = parse_edges(bins["edges"], "weight_table: bins: edges", most=MAX_TOMOGRAPHIC_BINS)
        return (redshift_bins(values, edges)[:, None] == np.arange(len(edges) - 1)).astype(float)
    known = values[np.isfinite(values)]
    if np.any(known % 1) or not 1 <= known.max(initial=0) <= MAX_TOMOGRAPHIC_BINS:
        raise InputError(
            f"weight_table: bins: '{bins['column']}' does not hold bin numbers from 1. Add 'edges'."
        )
    return (values[:, None] == np.arange(1, known.max() + 1)).astype(float)


def _joined_columns(
    settings: dict[str, Any], table: Table, numbers: list[str], labels: list[str]
) -> tuple[Piece, Bools]:
    """The named columns for each row of the table. The user's catalogue is looked in first."""
    what = "weight_table: catalogue"
    given = (
        settings["catalogue"]
        if isinstance(settings["catalogue"], dict)
        else {"file": settings["catalogue"]}
    )
    given = check_keys(given, what, required=["file"], optional=("id", "table"))
    catalogue = Table(given["file"], given.get("table"))
    table_id, catalogue_id = (
        _named_column(settings, table, "id"),
        _named_column(given, catalogue, "id"),
    )
    theirs = {name for name in (*numbers, *labels) if catalogue.has(name) or not table.has(name)}
    for name in filter(table.has, sorted(theirs)):
        log.info("Both files have a column %s: using that of %s.", name, catalogue.path.name)
    own = table.read(
        [n for n in numbers if n not in theirs],
        [table_id, *(n for n in labels if n not in theirs)],
    )
    other = catalogue.read(
        [n for n in numbers if n in theirs], [catalogue_id, *(n for n in labels if n in theirs)]
    )
    ids = other.labels[catalogue_id]
    if len(np.unique(ids)) < len(ids):
        raise InputError(
            f"{catalogue.path}: IDs repeat in '{catalogue_id}'. Keep one row for each."
        )
    row = match_ids(own.labels[table_id], ids)
    joined = Piece(
        0,
        own.n_rows,
        own.numbers | {name: column[row] for name, column in other.numbers.items()},
        own.labels | {name: column[row] for name, column in other.labels.items()},
    )
    return joined, row >= 0
