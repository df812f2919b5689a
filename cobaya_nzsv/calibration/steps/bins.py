"""Grouping cells by their mean redshift, into tomographic bins and superphenotypes."""

import logging
from dataclasses import dataclass

import numpy as np

from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError
from ...phenotypes.grouping import edges_between, group_by_count, group_by_edges
from ..configuration import Grouping
from ..data import RedshiftSample, WideSurvey, pooled
from .cautions import about_thin_cells
from .cells import Cells

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Bins:
    """Each cell's membership of the bins, and the redshift samples with their bin factors."""

    membership: Floats
    samples: tuple[RedshiftSample, ...]
    cautions: list[str]
    wide: WideSurvey | None = None
    ledgers: tuple[Ledger, ...] = ()


def deep_bins(tomography: Grouping, cells: Cells, samples: tuple[RedshiftSample, ...]) -> Bins:
    """Tomographic bins made of the deep SOM's own cells."""
    bins, edges = (
        tomographic_bins(tomography, cells.mean_redshift, cells.abundance),
        tomography.edges,
    )
    if edges is None:
        edges = edges_between(cells.mean_redshift, bins)
    else:
        outside = cells.abundance[bins < 0].sum() / cells.abundance.sum()
        log.info(
            "%.1f%% of the galaxies lie in cells outside the tomographic edges.", 100 * outside
        )
    cautions = about_thin_cells(*pooled(samples, "z"), cells.abundance, bins, edges)
    bins = np.where(cells.stand_in >= 0, bins[cells.stand_in], -1)
    return Bins((bins == np.arange(tomography.count)[:, None]).astype(float), samples, cautions)


def superphenotypes(grouping: Grouping, cells: Cells) -> Ints:
    """Cells beyond the outer edges join the outer superphenotypes."""
    mean_redshift, edges = cells.mean_redshift, grouping.edges
    if edges is not None:
        mean_redshift = np.clip(mean_redshift, edges[0], np.nextafter(edges[-1], 0))
    return group_cells(grouping, mean_redshift, cells.abundance)


def group_cells(grouping: Grouping, mean_redshift: Floats, weight: Floats) -> Ints:
    """Each cell's group, or −1."""
    if grouping.edges is None:
        return group_by_count(mean_redshift, weight, grouping.count)
    return group_by_edges(mean_redshift, grouping.edges)


def tomographic_bins(grouping: Grouping, mean_redshift: Floats, weight: Floats) -> Ints:
    """Each cell's tomographic bin, or −1. No bin may be empty."""
    bins = group_cells(grouping, mean_redshift, weight)
    filled = sums_by(bins, weight, grouping.count) > 0
    if not filled.all():
        raise InputError(
            f"tomography: bin {filled.argmin() + 1} holds no galaxies. The cells' mean redshifts "
            f"run from {np.nanmin(mean_redshift):.2f} to {np.nanmax(mean_redshift):.2f}. "
            "Use fewer bins, other edges or a larger SOM."
        )
    return bins
