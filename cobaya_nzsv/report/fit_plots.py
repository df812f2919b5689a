"""The figures of a chain's fit: its data with their residuals, and its n(z)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..lensing.data import BAND_POWERS, CL, COSEBIS, STATISTICS, XI_MINUS, XI_PLUS, ShearData
from .style import BLUE, COLUMN, PAGE, VERMILION, new_figure, panels, styled

#: The heights of a pair's two panels, and the share of the upper one that is kept for its label.
_PANEL_HEIGHTS, _HEADROOM = (2.4, 1), 0.22
#: A range of scales that is narrower than this ratio needs ticks between the powers of ten.
_FEW_DECADES = 50
#: In inches: the most that a row of pairs takes, the most that all do, and the margins.
_ROW, _TALLEST, _LEFT, _BOTTOM = 1.5, 8.2, 0.6, 0.45
#: For each statistic: its axes, and the factor and the power of the scale that level it.
_AXES = {
    XI_PLUS: (r"$\theta$ [arcmin]", r"$10^4\,\theta\,\xi_+$ [arcmin]", 1e4, 1),
    XI_MINUS: (r"$\theta$ [arcmin]", r"$10^4\,\theta\,\xi_-$ [arcmin]", 1e4, 1),
    CL: (r"$\ell$", r"$10^7\,\ell\,C_\ell$", 1e7, 1),
    COSEBIS: ("$n$", r"$10^{10}\,E_n$", 1e10, 0),
    BAND_POWERS: (r"$\ell$", r"$10^7\,\mathcal{B}/\ell$", 1e7, -1),
}


def data_figures(uncut: ShearData, kept: ShearData, prediction: Floats) -> dict[str, Figure]:
    """One for each statistic that is fitted. The `prediction` is for the `kept` points."""
    return {
        STATISTICS[statistic]: _data_figure(
            uncut.select(uncut.statistic == statistic),
            kept.select(kept.statistic == statistic),
            prediction[kept.statistic == statistic],
        )
        for statistic in np.unique(kept.statistic)
    }


@styled
def _data_figure(uncut: ShearData, kept: ShearData, prediction: Floats) -> Figure:
    across, up, factor, power = _AXES[int(kept.statistic[0])]
    size, is_mode = kept.n_bins, kept.statistic[0] == COSEBIS
    width, height = COLUMN if size < 3 else PAGE, min(_ROW * size + _BOTTOM, _TALLEST)
    figure = new_figure(width, height, layout=None)
    margins = {"left": _LEFT / width, "bottom": _BOTTOM / height, "right": 0.99, "top": 0.99}
    grid = figure.add_gridspec(
        2 * size, size, wspace=0, hspace=0, height_ratios=_PANEL_HEIGHTS * size, **margins
    )
    level, errors = factor * uncut.scale**power, np.sqrt(np.diag(uncut.covariance))
    model = factor * kept.scale**power * prediction
    residuals = (kept.values - prediction) / np.sqrt(np.diag(kept.covariance))
    most = max(3.3, 1.15 * np.abs(residuals).max())
    fitted = {(i, j): rows[np.argsort(kept.scale[rows])] for i, j, rows in kept.points_by_pair}
    low, high = uncut.scale.min(), uncut.scale.max()
    limits = (low - 0.5, high + 0.5) if is_mode else (low / 1.3, high * 1.3)
    by_row: dict[int, list[Axes]] = {}
    for i, j, rows in uncut.points_by_pair:
        rows, own = rows[np.argsort(uncut.scale[rows])], fitted.get((i, j), rows[:0])
        scale, is_first = uncut.scale[rows], j not in by_row
        above, below = figure.add_subplot(grid[2 * j, i]), figure.add_subplot(grid[2 * j + 1, i])
        values, bars = (level[rows] * each[rows] for each in (uncut.values, errors))
        above.errorbar(scale, values, bars, fmt="k.", lw=0.6, ms=2.5)
        above.plot(kept.scale[own], model[own], color=VERMILION, zorder=3)
        above.text(0.04, 0.96, f"{i + 1}-{j + 1}", transform=above.transAxes, va="top", size=7)
        above.locator_params("y", nbins=3, prune="lower")
        below.axhspan(-1, 1, color=BLUE, alpha=0.15, lw=0)
        below.plot(kept.scale[own], residuals[own], "k.", ms=2.5)
        tick = int(most * 0.65)
        below.set(ylim=(-most, most))
        below.set_yticks([-tick, tick], [f"−{tick}σ", f"{tick}σ"])
        for axes in (above, below):
            for ends in _cut_ranges(scale, np.isin(scale, kept.scale[own]), is_mode):
                axes.axvspan(*ends, color="0.87", lw=0, zorder=0)
            axes.axhline(0, color="0.6", lw=0.5, zorder=1)
            axes.set(xscale="linear" if is_mode else "log", xlim=limits)
            axes.minorticks_off()
            if not is_mode and high < _FEW_DECADES * low:
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
                axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(direction="in", length=2, labelleft=is_first, labelbottom=False)
        below.tick_params(labelbottom=j == uncut.bins.max())
        by_row.setdefault(j, []).append(above)
    for row in by_row.values():
        _share_range(row)
    figure.supxlabel(across)
    figure.supylabel(up, x=0.005)
    return figure


def _share_range(row: list[Axes]) -> None:
    """With room at the top, so that no label lies on a point."""
    ends = [axes.get_ylim() for axes in row]
    low, high = np.min(ends), np.max(ends)
    for axes in row:
        axes.set_ylim(low, low + (high - low) / (1 - _HEADROOM))


def _cut_ranges(scale: Floats, is_kept: Any, is_mode: bool) -> list[tuple[float, float]]:
    """Each run of points that are cut, up to midway to the next point or far beyond the last."""
    middles = (scale[1:] + scale[:-1]) / 2 if is_mode else np.sqrt(scale[1:] * scale[:-1])
    edges = np.concatenate([[scale[0] / 3], middles, [scale[-1] * 3]])
    changes = np.flatnonzero(np.diff(np.pad(~is_kept, 1)))
    return list(zip(edges[changes[::2]], edges[changes[1::2]], strict=True))


@styled
def nz_figure(prior: RedshiftDistributions, posterior: RedshiftDistributions) -> Figure:
    """A panel for each tomographic bin."""
    columns = min(prior.n_bins, 2 if prior.n_bins == 4 else 3)
    rows = -(-prior.n_bins // columns)
    figure, grid = panels(columns, rows, height=1.6 + 0.2 / rows)
    below = np.cumsum(prior.average().fractions, axis=1)
    for b, axes in enumerate(grid[: prior.n_bins]):
        before, after = (
            np.percentile(nz.density[:, b], [16, 84], axis=0) for nz in (prior, posterior)
        )
        axes.plot(prior.z, before.T, color="0.25", lw=0.6)[0].set_label("prior")
        axes.fill_between(prior.z, *after, color=VERMILION, alpha=0.55, lw=0, label="posterior")
        ends = prior.z_edges[np.searchsorted(below[b], [0.002, 0.99]) + np.arange(2)]
        axes.set(xlabel="z", ylabel=f"n(z) of bin {b + 1}", xlim=ends, ylim=(0, None))
    for axes in grid[prior.n_bins :]:
        axes.set_visible(False)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
