"""The edges of the angular bins, where a data file gives only a nominal scale for each."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_integer, check_keys, check_number
from .data import CL, STATISTICS, ShearData

log = logging.getLogger(__name__)

_SAME_BIN = 0.03  # in ln θ: the mean angle of a bin differs a little between pairs of bins
_EXACT = 2e-4


def with_bin_edges(data: ShearData, given: object = None) -> ShearData:
    """Edges that are `given` replace the file's. Those that are still missing are inferred."""
    edges = data.scale_range.copy()
    unwindowed = np.array([window is None for window in data.windows])
    by_statistic = isinstance(given, Mapping) and not given.keys() & {"min", "max", "count"}
    chosen = check_keys(given, "bin_edges", optional=STATISTICS) if by_statistic else {}
    for statistic in np.unique(data.statistic[unwindowed]):
        name, rows = STATISTICS[statistic], unwindowed & (data.statistic == statistic)
        if (own := chosen.get(name) if by_statistic else given) is not None:
            edges[rows] = _placed(data, name, data.scale[rows], parse_bin_edges(own))
        elif (lacking := rows & np.isnan(edges).any(axis=1)).any():
            edges[lacking] = _inferred(data, name, data.scale[lacking], statistic == CL)
    return replace(data, scale_range=edges)


def parse_bin_edges(given: Any) -> Floats:
    if isinstance(given, Mapping):
        check_keys(given, "bin_edges", required=("min", "max", "count"))
        low, high = (
            check_number(given[k], f"bin_edges: {k}", positive=True) for k in ("min", "max")
        )
        given = np.geomspace(
            low,
            high,
            check_integer(given["count"], "bin_edges: count", minimum=1, maximum=10_000) + 1,
        ).tolist()
    listed = given if isinstance(given, list | tuple) else []
    edges = np.array([check_number(edge, "bin_edges", minimum=0) for edge in listed])
    if len(edges) < 2 or np.any(np.diff(edges) <= 0):
        raise InputError("bin_edges must be an ascending list, or {min, max, count} for log bins.")
    return edges


def nominal_scales(low: Floats, high: Floats) -> Floats:
    """Each bin's geometric centre. One that starts at 0 has the mean angle of its pairs."""
    return np.where(low > 0, np.sqrt(low * high), 2 / 3 * high)


def _placed(data: ShearData, name: str, scales: Floats, edges: Floats) -> Floats:
    index = np.digitize(scales, edges) - 1
    ordered = np.unique(np.column_stack([scales, index]), axis=0)
    crowded = (np.diff(ordered[:, 1]) == 0) & (np.diff(np.log(ordered[:, 0])) > _SAME_BIN)
    if index.min() < 0 or index.max() > len(edges) - 2 or crowded.any():
        raise InputError(
            f"bin_edges do not put each scale of {name} in {data.name} in a bin of its own. Those "
            f"run from {scales.min():.4g} to {scales.max():.4g}, and angles are in arcmin."
        )
    return np.column_stack([edges[index], edges[index + 1]])


def _inferred(data: ShearData, name: str, scales: Floats, is_multipole: bool) -> Floats:
    """Bins of one width in the logarithm, each placed so that it has its nominal scale."""
    ordered = np.sort(np.log(scales))
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > _SAME_BIN) + 1)
    centres = np.array([group.mean() for group in groups])
    gaps = np.diff(centres)
    counts = np.round(gaps / gaps.min(initial=np.inf))  # a scale cut may have left holes
    step = gaps.sum() / max(counts.sum(), 1)
    if not len(gaps) or np.ptp(gaps / counts) > 0.05 * step or max(map(np.ptp, groups)) > step / 4:
        raise InputError(
            f"{data.name} gives no bin edges for {name}, and its scales are not evenly spaced in "
            "the logarithm. Give 'bin_edges', or set 'bin_average: false'."
        )
    ratio = np.exp(step)
    # The nominal scale over the lower edge, for each way that surveys define it.
    places = {
        "geometric centres": np.sqrt(ratio),
        "mean angles of the pairs": 2 / 3 * (ratio**3 - 1) / (ratio**2 - 1),
        "mean logarithms of the pairs' angles": np.exp(step * ratio**2 / (ratio**2 - 1) - 0.5),
    }
    geometric, weighted, _ = places
    computed = np.ptp(gaps / counts) < _EXACT and max(map(np.ptp, groups)) < _EXACT
    ends = {k: np.array([scales.min(), scales.max() * ratio]) / v for k, v in places.items()}
    kind = max(ends, key=lambda k: _round_ones(ends[k])) if computed else weighted
    kind = geometric if is_multipole else kind
    is_sure = not computed or is_multipole or _round_ones(ends[kind]) > 0
    log.log(
        logging.INFO if is_sure else logging.WARNING,
        "%s has no bin edges for %s. Its scales are taken as the %s, in bins from %.4g to %.4g. "
        "'bin_edges' sets others.",
        Path(data.name).name, name, kind, *ends[kind],
    )  # fmt: skip
    return np.outer(scales / places[kind], [1, ratio])


def _round_ones(values: Floats) -> int:
    """How many have only two significant digits, as the edges that people choose do."""
    return sum(abs(float(f"{value:.2g}") / value - 1) < _EXACT for value in values)
