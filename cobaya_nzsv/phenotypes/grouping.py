"""Grouping cells by mean redshift, into superphenotypes and tomographic bins."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats, Ints, sums_by


def cell_means(cell: Ints, values: Floats, weight: Floats, n_cells: int) -> Floats:
    """The weighted mean of `values` in each cell, or NaN in an empty one."""
    total = sums_by(cell, weight, n_cells)
    sums = sums_by(cell, weight * values, n_cells)
    return np.divide(sums, total, out=np.full(n_cells, np.nan), where=total > 0)


def group_by_edges(mean_redshift: Floats, edges: Floats) -> Ints:
    """The interval of `edges` that holds each cell, or −1 if none does."""
    group = np.searchsorted(edges, mean_redshift, side="right") - 1
    return np.where(group < len(edges) - 1, group, -1)


def group_by_count(mean_redshift: Floats, weight: Floats, n_groups: int) -> Ints:
    """Groups of about equal weight, in order of redshift. A cell without one gets −1."""
    order = np.argsort(mean_redshift, kind="stable")[: np.isfinite(mean_redshift).sum()]
    middle = (np.cumsum(weight[order]) - weight[order] / 2) / weight[order].sum()
    group = np.full(len(weight), -1)
    group[order] = np.minimum((middle * n_groups).astype(int), n_groups - 1)
    return group


def overlap_metric(counts: Floats) -> float:
    """det(O)^(N_T/N_z) of (z, superphenotype) counts (the paper's eq. 4).

    O holds the cosines between the superphenotypes' p(z|T). The metric is 1 when they share
    no redshift bin, and 0 when two are alike.
    """
    counts = counts[:, counts.any(axis=0)]
    unit = counts / np.linalg.norm(counts, axis=0)
    return float(max(np.linalg.det(unit.T @ unit), 0) ** (counts.shape[1] / counts.shape[0]))


def nearest_cells(features: Floats, cells: Ints, candidates: Ints) -> Ints:
    """For each of `cells`, the candidate closest in colour, with brightness counting less."""
    brightness = features.mean(axis=0)
    points = np.vstack([features - brightness, 0.3 * brightness]).T
    return candidates[KDTree(points[candidates]).query(points[cells])[1]]


def edges_between(mean_redshift: Floats, group: Ints) -> Floats:
    """The edges in mean redshift that separate groups made by `group_by_count`."""
    members = [mean_redshift[group == i] for i in range(group.max() + 1)]
    inner = [(low.max() + high.min()) / 2 for low, high in pairwise(members)]
    return np.array([-np.inf, *inner, np.inf])
