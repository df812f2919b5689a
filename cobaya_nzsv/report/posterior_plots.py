"""The figures that compare posteriors: whiskers, contours and the triangle.

The `samples` are GetDist's, of p0, p1, …, by the names of their chains.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .latex import Symbol
from .style import BLUE, COLUMN, PAGE, VERMILION, colour, new_figure, panels, plain, styled

#: So many letters fit in a row's label, and across a column's legend.
_IN_A_LABEL, _IN_A_LEGEND = 28, 50
_INCHES_A_LINE = 0.125
#: An axis spans the central part of each posterior, less this share at each end.
_TAIL = 0.001
_SMALL = 0.2  # of the first chain's area
_DASHES = ("solid", "solid", "dashed", "dotted", "dashdot")


@styled
def whiskers(rows: Mapping[str, tuple[float, float, float | None]], *, as_changes: bool) -> Figure:
    """Each row has a mean of S8, its error, and any scatter expected about the first row's."""
    labels = [textwrap.fill(plain(name), _IN_A_LABEL) for name in rows]
    heights = np.array([label.count("\n") + 1.4 for label in labels])
    places = np.cumsum(heights) - heights / 2
    figure, (axes,) = panels(1, height=0.7 + _INCHES_A_LINE * heights.sum())
    means, errors, scatters = zip(*rows.values(), strict=True)
    band = axes.axvspan(means[0] - errors[0], means[0] + errors[0], color="0.9", lw=0)
    axes.axvline(means[0], color="0.5", lw=0.6)
    legend: dict[str, Any] = {textwrap.shorten(labels[0], _IN_A_LABEL, placeholder="…"): band}
    for place, scatter in zip(places, scatters, strict=True):
        if scatter:
            box = axes.barh(
                place, 2 * scatter, 1, means[0] - scatter, color=VERMILION, alpha=0.35, lw=0
            )
            legend["expected scatter"] = box
    for part, shade in ((slice(1), BLUE), (slice(1, None), "k")):
        axes.errorbar(means[part], places[part], xerr=errors[part], fmt="o", c=shade, ms=3, lw=0.8)
    axes.use_sticky_edges = False
    axes.set_yticks(places, labels)
    axes.tick_params("y", length=0)
    axes.locator_params("x", nbins=5)
    axes.set(xlabel=_label(Symbol("S8", "S_8"), as_changes), ylim=(heights.sum(), 0))
    figure.legend(legend.values(), legend.keys(), loc="outside upper right", ncols=2)
    return figure


@styled
def contours(samples: Mapping[str, Any], symbols: Sequence[str], *, as_changes: bool) -> Figure:
    columns = 2 if max(map(len, samples)) < _IN_A_LEGEND / 2.5 else 1
    lines = -(-len(samples) // columns) * (len(samples) > 1)
    figure, (axes,) = panels(1, height=2.8 + _INCHES_A_LINE * lines)
    _regions(axes, samples, 0, 1)
    axes.set(xlabel=_label(symbols[0], as_changes), ylabel=_label(symbols[1], as_changes))
    _legend(figure, list(samples), loc="outside upper center", ncols=columns)
    return figure


@styled
def triangle(samples: Mapping[str, Any], symbols: Sequence[str], *, as_changes: bool) -> Figure:
    size = len(symbols)
    width = COLUMN if size < 3 else PAGE
    figure = new_figure(width, width * 0.9)
    grid = figure.subplots(size, size, sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        if column < row:
            _regions(axes, samples, column, row)
        else:
            for index, each in enumerate(samples.values()):
                density = each.get1DDensity(f"p{row}")
                axes.plot(density.x, density.P, color=colour(index), ls=_DASHES[index])
            axes.set(xlim=_span(samples, row), ylim=(0, 1.08), yticks=[])
        if column == 0 < row:
            axes.set_ylabel(_label(symbols[row], as_changes))
        if row == size - 1:
            axes.set_xlabel(_label(symbols[column], as_changes))
        axes.tick_params(labelleft=column == 0)
        axes.locator_params("x", nbins=3, prune="both")
    _legend(figure, list(samples), loc="upper right" if size > 2 else "outside upper center")
    return figure


def _regions(axes: Axes, samples: Mapping[str, Any], across: int, up: int) -> None:
    """The first chain's are filled, and so are those too small to hide much or to be seen."""
    areas = []
    for index, each in enumerate(samples.values()):
        density, shade = each.get2DDensity(f"p{across}", f"p{up}"), colour(index)
        levels = np.unique(density.getContourLevels([0.95, 0.68]))
        surface = density.x, density.y, density.P
        areas.append(np.mean(levels[0] < density.P) * np.ptp(density.x) * np.ptp(density.y))
        is_small = areas[-1] < _SMALL * areas[0]
        if index == 0 or is_small:
            tints = [to_rgba(shade, alpha) for alpha in ((0.6, 1) if is_small else (0.2, 0.45))]
            axes.contourf(*surface, [*levels, np.inf], colors=tints, zorder=1 + 2 * is_small)
        dashes = "solid" if is_small else _DASHES[index]
        axes.contour(*surface, levels, colors=shade, linewidths=0.9, linestyles=dashes)
    axes.set(xlim=_span(samples, across), ylim=_span(samples, up))
    axes.locator_params(nbins=5)


def _span(samples: Mapping[str, Any], index: int) -> tuple[float, float]:
    ends = [each.twoTailLimits(index, 1 - 2 * _TAIL) for each in samples.values()]
    margin = 0.05 * np.ptp(ends)
    return np.min(ends) - margin, np.max(ends) + margin


def _label(symbol: str, as_change: bool) -> str:
    text = f"${symbol.math}$" if isinstance(symbol, Symbol) else plain(symbol)
    return "Δ" * as_change + text


def _legend(figure: Figure, names: list[str], **options: Any) -> None:
    if len(names) > 1:
        handles = [Line2D([], [], color=colour(i), ls=_DASHES[i]) for i in range(len(names))]
        figure.legend(handles, [textwrap.fill(plain(n), _IN_A_LEGEND) for n in names], **options)
