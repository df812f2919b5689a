"""The rows that n(z) needs so that codes which interpolate it find its mean redshifts."""

import logging
from pathlib import Path

import numpy as np
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

from ..core.arrays import Floats, middles
from ..core.distributions import RedshiftDistributions

log = logging.getLogger(__name__)

_TOLERATED_OFFSET = 0.0005
#: With three equal rows for each bin, Akima's spline is flat at each of them.
_PARTS = 3
_SMOOTH_STEP = 0.005


def padded(nz: RedshiftDistributions, parts: int = 1) -> RedshiftDistributions:
    """The same histogram with each row in an odd number of parts, and as many empty rows at each
    end. Where z = 0 leaves no room for them there is one. Zero parts leave it as it is."""
    if not parts:
        return nz
    widths = np.repeat(np.diff(nz.z_edges) / parts, parts)
    within, first, last = np.tile(np.arange(parts), len(nz.z)), *nz.z_edges[[0, -1]]
    edges = np.append(np.repeat(nz.z_edges[:-1], parts) + within * widths, last)
    z = np.repeat(nz.z, parts) + (within - parts // 2) * widths
    below = first - widths[0] * np.arange(parts if first >= parts * widths[0] else 1, 0, -1)
    above = last + widths[-1] * np.arange(1, parts + 1)
    ends = [(0, 0)] * (nz.density.ndim - 1) + [(len(below), parts)]
    return RedshiftDistributions(
        np.maximum(np.concatenate([below, edges, above]), 0),
        np.maximum(np.concatenate([below + widths[0] / 2, z, above - widths[-1] / 2]), 0),
        np.pad(np.repeat(nz.density, parts, -1), ends),
    )


def unpadded(parts: int, n_rows: int) -> tuple[slice, slice]:
    """The rows and the edges that undo `padded`. Zero parts stand for a table that never was."""
    if not parts:
        return slice(None), slice(None)
    first = n_rows % parts or parts
    return slice(first + parts // 2, -parts, parts), slice(first, -parts, parts)


def smooth_parts(nz: RedshiftDistributions) -> int:
    """Into how many rows `smoothed` cuts each one."""
    return int(np.ceil(np.diff(nz.z_edges).max() / _SMOOTH_STEP - 1e-6))


def smoothed(nz: RedshiftDistributions) -> RedshiftDistributions:
    """A continuous curve with the same galaxies in each bin, for codes that shift n(z).

    They move a spline through the rows, and a spline through steps moves too little.
    """
    parts = smooth_parts(nz)
    if parts == 1:
        return nz
    edges = np.interp(
        np.arange(parts * len(nz.z) + 1) / parts, np.arange(len(nz.z_edges)), nz.z_edges
    )
    below = np.pad(np.cumsum(nz.fractions, axis=1), ((0, 0), (1, 0)))
    counts = np.maximum(np.diff(PchipInterpolator(nz.z_edges, below, axis=1)(edges)), 0)
    by_bin = counts.reshape(nz.n_bins, -1, parts)
    tilted = _with_means(by_bin, middles(edges).reshape(-1, parts), nz.mean_redshift)
    return RedshiftDistributions.from_counts(edges, tilted.reshape(nz.n_bins, -1))


def _with_means(counts: Floats, z: Floats, means: Floats) -> Floats:
    """Counts of (tomographic bin, row, part), tilted within each row to have these means."""
    totals = np.maximum(counts.sum(axis=2, keepdims=True), 1e-300)
    offset = z - (counts * z).sum(axis=2, keepdims=True) / totals
    lacking = means - (counts * z).sum(axis=(1, 2))
    slope = lacking / (counts * offset**2).sum(axis=(1, 2))
    steepest = 1 / np.ptp(z, axis=1).max()  # which leaves no count negative
    return counts * (1 + np.clip(slope, -steepest, steepest)[:, None, None] * offset)


def is_curve_from_zero(nz: RedshiftDistributions) -> bool:
    """Whether it is a curve's values from z = 0, or nearly, which interpolate as they are."""
    midway = np.allclose(nz.z_edges[1:-1], middles(nz.z), rtol=1e-5)
    return midway and nz.z[0] < 0.99 * (nz.z_edges[1] - nz.z[0])


def parts_needed(ensemble: RedshiftDistributions) -> int:
    if is_curve_from_zero(ensemble):
        return 0
    return 1 if _offset(padded(ensemble.average())) < _TOLERATED_OFFSET / 2 else _PARTS


def check_interpolation(path: Path, ensemble: RedshiftDistributions) -> None:
    """Warn where there is no room for the empty row, because the galaxies reach z = 0."""
    if (offset := _offset(padded(ensemble.average(), parts_needed(ensemble)))) > _TOLERATED_OFFSET:
        log.warning(
            "%s: a code that interpolates this n(z) will find mean redshifts that differ by up to "
            "%.4f, as the lowest redshift bin is not nearly empty. Build with narrower bins.",
            path.name,
            offset,
        )


def _offset(table: RedshiftDistributions) -> float:
    """The largest error in a mean redshift from Akima's spline, which CCL uses."""
    z = np.linspace(table.z[0], table.z[-1], 20 * len(table.z))
    curve = Akima1DInterpolator(table.z, table.density, axis=-1)(z)
    return float(np.abs(curve @ z / curve.sum(axis=-1) - table.mean_redshift).max())
