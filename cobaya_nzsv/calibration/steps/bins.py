"""Grouping cells by their mean redshift, into tomographic bins and superphenotypes."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError
from ...phenotypes.grouping import cell_means, edges_between, group_by_count, group_by_edges
from ...phenotypes.held_out import held_out_shares, influences
from ..configuration import Grouping
from ..data import Direct, RedshiftSample, WideSurvey, joined
from .cells import Cells
from .injections import WideLink

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Bins:
    """Each cell's membership of the bins, and the redshift samples with their own."""

    membership: Floats
    samples: tuple[RedshiftSample, ...]
    cautions: list[str]
    wide: WideSurvey | None = None
    ledgers: tuple[Ledger, ...] = ()
    link: WideLink | None = None
    direct: Direct | None = None


def deep_bins(tomography: Grouping, cells: Cells, samples: tuple[RedshiftSample, ...]) -> Bins:
    """Tomographic bins made of the deep SOM's own pools."""
    bins, edges = tomographic_bins(tomography, cells.mean_redshift, cells.abundance)
    if tomography.edges is not None:
        outside = cells.abundance[bins < 0].sum() / cells.abundance.sum()
        log.info(
            "%.1f%% of the galaxies lie in cells outside the tomographic edges.", 100 * outside
        )
    if np.isfinite(edges).any():
        cell, z, weight = joined(samples, "z")
        pool = cells.pool[cell]
        residual, influence = influences(pool, z, weight)
        variance = sums_by(pool, influence**2)[pool]
        shares = held_out_shares(cells.mean_redshift[pool], residual, influence, variance, edges)
        samples = with_membership(samples, shares)
    membership = cells.spread(bins) == np.arange(tomography.count)[:, None]
    return Bins(membership.astype(float), samples, [])


def with_membership(
    samples: tuple[RedshiftSample, ...], membership: Floats
) -> tuple[RedshiftSample, ...]:
    """Share out a (bin, galaxy) array that runs through all the samples."""
    ends = np.cumsum([len(sample.cell) for sample in samples])
    parts = np.split(membership, ends[:-1], axis=1)
    return tuple(replace(s, membership=part) for s, part in zip(samples, parts, strict=True))


def superphenotypes(grouping: Grouping, cells: Cells, samples: tuple[RedshiftSample, ...]) -> Ints:
    """Groups of pools with a deep sample, and otherwise of single cells, as in the paper.

    Those beyond the outer edges join the outer superphenotypes.
    """
    mean_redshift, weight = cells.mean_redshift, cells.abundance
    if cells.deep is None:
        cell, z, own = joined(samples, "z")
        mean_redshift, weight = (
            cell_means(cell, z, own, len(weight)),
            sums_by(cell, own, len(weight)),
        )
    if (edges := grouping.edges) is not None:
        mean_redshift = np.clip(mean_redshift, edges[0], np.nextafter(edges[-1], 0))
    groups = group_cells(grouping, mean_redshift, weight)
    return cells.spread(groups) if cells.deep else groups


def group_cells(grouping: Grouping, mean_redshift: Floats, weight: Floats) -> Ints:
    """Each cell's group, or −1."""
    if grouping.edges is None:
        return group_by_count(mean_redshift, weight, grouping.count)
    return group_by_edges(mean_redshift, grouping.edges)


def tomographic_bins(
    grouping: Grouping, mean_redshift: Floats, weight: Floats
) -> tuple[Ints, Floats]:
    """Each cell's tomographic bin or −1, and the edges in mean redshift. No bin may be empty."""
    bins = group_cells(grouping, mean_redshift, weight)
    filled = sums_by(bins, weight, grouping.count) > 0
    if not filled.all():
        raise InputError(
            f"tomography: bin {filled.argmin() + 1} holds no galaxies. The cells' mean redshifts "
            f"run from {np.nanmin(mean_redshift):.2f} to {np.nanmax(mean_redshift):.2f}. "
            "Use fewer bins, other edges or a larger SOM."
        )
    return bins, edges_between(mean_redshift, bins) if grouping.edges is None else grouping.edges
