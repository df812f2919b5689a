"""Figures in a journal's sizes. They are made without pyplot, so they leave no state behind."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: In inches: one column of a journal, and both.
COLUMN, PAGE = 3.4, 7.0
#: The palette of Okabe & Ito (2008), which the colour-blind can tell apart. Yellow is the palest.
BLUE, VERMILION, *_ = _COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000", "#F0E442",
)  # fmt: skip
_LINES = ("-", "--", ":", "-.")
#: Each function that draws has this, as text takes its size when it is made.
styled = rc_context(
    {
        "font.size": 8,
        "axes.titlesize": 8,
        "figure.labelsize": 8,
        "legend.fontsize": 7,
        "legend.frameon": False,
        "legend.handlelength": 1.6,
        "legend.columnspacing": 1.2,
        "lines.linewidth": 1.1,
        "axes.linewidth": 0.6,
        "xtick.labelsize": 7,
        "ytick.labelsize": 7,
        "pdf.fonttype": 42,  # journals refuse Type 3, which is Matplotlib's default
        "ps.fonttype": 42,
    }
)


class PaperFigure(Figure):
    """It keeps our fonts whoever saves it, and a notebook shows it without pyplot."""

    @styled
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def new_figure(width: float, height: float, layout: str | None = "constrained") -> Figure:
    return PaperFigure(figsize=(width, height), dpi=160, layout=layout)  # type: ignore[arg-type]


@styled
def panels(columns: int, rows: int = 1, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """Each row has this height. Panels side by side take the width of a page."""
    figure = new_figure(COLUMN if columns == 1 else PAGE, height * rows)
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> dict[str, Any]:
    """A colour, and dashes once the colours repeat."""
    return {"color": colour(index), "ls": _LINES[index // len(_COLOURS) % len(_LINES)]}


def plain(text: str) -> str:
    """A user's words, which Matplotlib would take for mathematics, or drop from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def legend_above(axes: Axes, columns: int = 3, **options: Any) -> None:
    """Where it covers no data."""
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1, **options
    )
