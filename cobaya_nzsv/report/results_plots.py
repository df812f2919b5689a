"""The figures of a chain: its contours, its data and its n(z)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..lensing.data import BAND_POWERS, CL, COSEBIS, STATISTICS, XI_MINUS, XI_PLUS, ShearData
from .latex import Symbol
from .plots import panels

#: For each statistic: its axes, and the factor and the power of the scale that level it.
_AXES = {
    XI_PLUS: (r"$\theta$ [arcmin]", r"$10^4\,\theta\,\xi_+$ [arcmin]", 1e4, 1),
    XI_MINUS: (r"$\theta$ [arcmin]", r"$10^4\,\theta\,\xi_-$ [arcmin]", 1e4, 1),
    CL: (r"$\ell$", r"$10^7\,\ell\,C_\ell$", 1e7, 1),
    COSEBIS: ("$n$", r"$10^{10}\,E_n$", 1e10, 0),
    BAND_POWERS: (r"$\ell$", r"$10^7\,\mathcal{B}/\ell$", 1e7, -1),
}


def contours(
    samples: Mapping[str, Any], symbols: Sequence[str], *, triangle: bool, as_changes: bool
) -> Figure:
    """From GetDist's samples of p0, p1, … The words are put in here, so that they stay text."""
    from getdist import plots
    from matplotlib import pyplot

    chains, size = list(samples.values()), len(symbols)
    colours = [f"C{i}" for i in range(len(chains))]
    filled = [i == 0 for i in range(len(chains))]  # so that none hides another
    if triangle:
        plotter = plots.get_subplot_plotter(width_inch=max(1.6 * size, 4.5))
        names, labels = [f"p{i}" for i in range(size)], [""] * len(chains)
        options = {"contour_colors": colours, "legend_labels": labels}
        plotter.triangle_plot(chains, names, filled=filled, **options)
        across, up = list(plotter.subplots[-1]), [None, *plotter.subplots[1:, 0]]
    else:
        plotter = plots.get_single_plotter(width_inch=5.5)
        plotter.plot_2d(chains, "p0", "p1", filled=filled, colors=colours)
        across, up = [plotter.get_axes(), None], [None, plotter.get_axes()]
    for symbol, below, beside in zip(symbols, across, up, strict=True):
        is_math = isinstance(symbol, Symbol)
        text = "Δ" * as_changes + (f"${symbol.math}$" if isinstance(symbol, Symbol) else symbol)
        for axis in filter(None, [below and below.xaxis, beside and beside.yaxis]):
            axis.set_label_text(text, parse_math=is_math)
    figure = plotter.fig
    for legend in list(figure.legends):
        legend.remove()
    if len(chains) > 1:
        handles = [Patch(color=colour) for colour in colours]
        place = (
            {"loc": "upper right"}
            if triangle
            else {"loc": "lower center", "bbox_to_anchor": (0.55, 1)}
        )
        legend = figure.legend(handles, [" "] * len(chains), frameon=False, **place)
        for entry, name in zip(legend.get_texts(), samples, strict=True):
            entry.set(text=name, parse_math=False)
    pyplot.close(figure)
    return figure  # type: ignore[no-any-return]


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


def _data_figure(uncut: ShearData, kept: ShearData, prediction: Floats) -> Figure:
    across, up, factor, power = _AXES[int(kept.statistic[0])]
    size, is_mode = kept.n_bins, kept.statistic[0] == COSEBIS
    width, height = max(1.8 * size, 6), max(1.3 * size, 3.8)
    figure = Figure(figsize=(width, height), dpi=110)
    layout = {"wspace": 0, "hspace": 0, "left": 1 / width, "bottom": 0.65 / height, "top": 0.99}
    grid = figure.subplots(size, size, sharex=True, sharey="row", squeeze=False, gridspec_kw=layout)
    fitted = {(i, j): rows for i, j, rows in kept.points_by_pair}
    errors, drawn = np.sqrt(np.diag(uncut.covariance)), set()
    for i, j, rows in uncut.points_by_pair:
        axes, rows = grid[j, i], rows[np.argsort(uncut.scale[rows])]
        scale, weight = uncut.scale[rows], factor * uncut.scale[rows] ** power
        axes.errorbar(
            scale, weight * uncut.values[rows], weight * errors[rows], fmt="k.", lw=0.8, ms=4
        )
        own = fitted.get((i, j), rows[:0])
        own = own[np.argsort(kept.scale[own])]
        axes.plot(
            kept.scale[own], factor * kept.scale[own] ** power * prediction[own], "C3", zorder=3
        )
        for ends in _cut_ranges(scale, np.isin(scale, kept.scale[own]), is_mode):
            axes.axvspan(*ends, color="0.87", lw=0, zorder=0)
        axes.axhline(0, color="0.6", lw=0.5)
        axes.text(0.05, 0.93, f"{i + 1}-{j + 1}", transform=axes.transAxes, va="top")
        axes.locator_params("y", nbins=4, prune="both")
        drawn.add(axes)
    low, high = uncut.scale.min(), uncut.scale.max()
    limits = (low - 0.5, high + 0.5) if is_mode else (low / 1.3, high * 1.3)
    grid[0, 0].set(xscale="linear" if is_mode else "log", xlim=limits)
    for axes in set(grid.ravel()) - drawn:
        axes.set_visible(False)
    figure.supxlabel(across)
    figure.supylabel(up)
    return figure


def _cut_ranges(scale: Floats, is_kept: Any, is_mode: bool) -> list[tuple[float, float]]:
    """Each run of points that are cut, up to midway to the next point or far beyond the last."""
    middles = (scale[1:] + scale[:-1]) / 2 if is_mode else np.sqrt(scale[1:] * scale[:-1])
    edges = np.concatenate([[scale[0] / 3], middles, [scale[-1] * 3]])
    changes = np.flatnonzero(np.diff(np.pad(~is_kept, 1)))
    return list(zip(edges[changes[::2]], edges[changes[1::2]], strict=True))


def nz_figure(prior: RedshiftDistributions, posterior: RedshiftDistributions) -> Figure:
    """A panel for each tomographic bin."""
    columns = min(prior.n_bins, 2 if prior.n_bins == 4 else 3)
    rows = -(-prior.n_bins // columns)
    figure, grid = panels(columns, rows, width=9 / max(columns, 2))
    figure.set_figheight(0.4 + 2.3 * rows)
    below = np.cumsum(prior.average().fractions, axis=1)
    for b, axes in enumerate(grid[: prior.n_bins]):
        before, after = (
            np.percentile(nz.density[:, b], [16, 84], axis=0) for nz in (prior, posterior)
        )
        axes.plot(prior.z, before.T, color="0.25", lw=0.6)[0].set_label("prior")
        axes.fill_between(prior.z, *after, color="C3", alpha=0.55, lw=0, label="posterior")
        ends = prior.z_edges[np.searchsorted(below[b], [0.002, 0.99]) + np.arange(2)]
        axes.set(xlabel="z", ylabel=f"n(z) of bin {b + 1}", xlim=ends, ylim=(0, None))
    for axes in grid[prior.n_bins :]:
        axes.set_visible(False)
    grid[0].legend(frameon=False)
    return figure
