"""Tables of text, for a terminal or a web page."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Self

from ..core.arrays import Floats


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def by_bin(cls, columns: Mapping[str, Floats], *, whole_sample: bool, digits: int = 4) -> Self:
        """A row for each tomographic bin. With `whole_sample`, the last is for all together."""
        count = len(next(iter(columns.values())))
        names = bin_names(count) if whole_sample else bin_names(count + 1)[:-1]
        rows = zip(names, *columns.values(), strict=True)
        return cls(
            ["bin", *columns], [[name, *(f"{v:.{digits}f}" for v in row)] for name, *row in rows]
        )

    def __str__(self) -> str:
        """Columns aligned to the right."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        return "\n".join(
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
            for row in (self.header, *self.rows)
        )

    def html(self) -> str:
        lines = ["".join(f"<th>{escape(cell)}</th>" for cell in self.header)]
        lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self.rows]
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def digits_for(error: float) -> str:
    """What follows the point in a format that shows two digits of this error."""
    places = 1 - math.floor(math.log10(error)) if error > 0 else 4
    return f"{max(places, 0)}f" if places < 8 else "4g"


def bin_names(count: int) -> list[str]:
    """Names for tomographic bins followed by the whole sample."""
    return [*map(str, range(1, count)), "all"]
