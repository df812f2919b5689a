"""Text and tables in LaTeX. All text goes in escaped, so a user's words stay words."""

import re
from typing import Self

from matplotlib.mathtext import MathTextParser
from pylatexenc.latexencode import unicode_to_latex

from .text import Grid

_USUAL = {"S8": "S_8", "omegam": r"\Omega_\mathrm{m}", "sigma8": r"\sigma_8"}


class Symbol(str):
    """Text that has a form in `math` too."""

    math: str

    def __new__(cls, text: str, math: str) -> Self:
        symbol = super().__new__(cls, text)
        symbol.math = math
        return symbol


def symbol_for(name: str, latex: object) -> str:
    """A parameter's `latex` is used if it is plain mathematics, which Matplotlib can draw."""
    math = str(latex or _USUAL.get(name, ""))
    if not re.fullmatch(r"[ -~]+", math) or re.search(r"[$%#&]|\^\^", math):
        return name
    try:
        MathTextParser("path").parse(f"${math}$")
    except ValueError:
        return name
    return Symbol(name, math)


def escaped(text: str) -> str:
    if isinstance(text, Symbol):
        return f"${text.math}$"
    written = unicode_to_latex(" ".join(text.split()), unknown_char_policy="unihex")
    written = re.sub(r"(?<!\S)-(?=\d)", r"\\ensuremath{-}", written)
    # A row of a table must not start with [ or *, and -- would be a dash.
    return re.sub(r"^[\[*]|-(?=-)", r"{\g<0>}", written)


def tabular(grid: Grid) -> str:
    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (grid.header, *grid.rows))
    start = rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}"
    return "\n".join([start, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])
