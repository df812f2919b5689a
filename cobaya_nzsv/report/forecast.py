"""The tables and the figure of a forecast."""

from collections.abc import Mapping, Sequence
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.uses.needs import FIELD_COUNTS, SpectraNeeded
from ..core.arrays import Floats
from .style import legend_above, line, panels, styled
from .text import Grid

FISHER_LIMIT = (
    "These are Fisher errors, which fail where the posterior is far from Gaussian, as it often is "
    "in w and wa."
)
_SHOWN_COUNTS = (1, 4, 16, 64)


def bins_grid(mean: Floats, error: Floats, allowed: Floats) -> Grid:
    rows = [
        [str(b), f"{z:.3f}", f"{own:.4f}", f"{most:.4f}", "yes" if own <= most else "no"]
        for b, (z, own, most) in enumerate(zip(mean, error, allowed, strict=True), 1)
    ]
    return Grid(["bin", "mean z", "error", "requirement", "met"], rows)


def errors_grid(errors: Mapping[str, Sequence[float]], merits: Sequence[float | None]) -> Grid:
    rows = [[f"error of {name}", *(f"{v:#.3g}" for v in both)] for name, both in errors.items()]
    if all(merits):
        rows.append(["figure of merit", *(f"{merit:#.3g}" for merit in merits)])
    return Grid(["", "n(z) known", "as calibrated"], rows)


def costs_grid(costs: Mapping[str, Mapping[str, float]], names: Sequence[str]) -> Grid:
    rows = [[term, *(f"{shares[name]:.1%}" for name in names)] for term, shares in costs.items()]
    return Grid(["share of the variance of", *names], rows)


@styled
def needs_figure(needs: SpectraNeeded, spectra: float, error: float, axes: Axes | None) -> Figure:
    """The point is the programme of the forecast itself."""
    axes = axes or panels(1, height=3.2)[1][0]
    least = needs.least
    for count, errors in zip(FIELD_COUNTS, needs.errors, strict=True):
        if count in _SHOWN_COUNTS or (least and count == least[1]):
            label = f"{count} such areas, far apart" if count > 1 else "this area"
            axes.loglog(needs.spectra, errors, label=label, **line(len(axes.lines)))
    axes.plot(spectra, error, "ko", label="this programme")
    if least:
        axes.plot(least[0], needs.requirement, "k*", ms=11, label="the least that passes")
    axes.axhline(needs.requirement, color="k", ls="--", lw=1, label="requirement")
    lowest = min(needs.errors.min(), needs.requirement) / 1.5
    if needs.floor > lowest / 3:
        lowest = min(lowest, needs.floor / 1.5)
        axes.axhspan(lowest, needs.floor, color="0.85", label="floor of the other terms")
    axes.set(
        xlabel="spectra", ylabel=r"worst bin's $\sigma(\bar z)/(1 + \bar z)$", ylim=(lowest, None)
    )
    axes.margins(x=0)
    legend_above(axes, 2)
    return cast(Figure, axes.figure)
