"""Cuts such as ``"mag_i < 25.5"``."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools
from ..core.errors import InputError
from ..files.tables import Piece

_OPERATORS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_CUT = re.compile(r"""\s*([^<>=!]+?)\s*(<=|>=|==|!=|<|>)\s*(?:(['"])([^'"]*)\3|(\S+))\s*""")


@dataclass(frozen=True)
class Cut:
    """A column compared with a number, or with a quoted word. A missing number fails."""

    text: str
    column: str
    comparison: str
    value: float | str

    def passes(self, piece: Piece) -> Bools:
        compare = _OPERATORS[self.comparison]
        if isinstance(self.value, str):
            return compare(piece.labels[self.column].astype(str), self.value)
        values = piece.numbers[self.column]
        # A value stored in single precision equals the decimal that it was rounded from.
        with np.errstate(over="ignore"):
            values = np.where(values == float(np.float32(self.value)), self.value, values)
        return compare(values, self.value) & ~np.isnan(values)


def parse_cuts(texts: object, bands: Sequence[str] = ()) -> tuple[Cut, ...]:
    """A cut that has ``{band}`` is repeated for each band."""
    if not isinstance(texts, list | tuple | str | None):
        raise InputError(f"cuts must be a list such as ['z > 0.01'], not {texts!r}.")
    listed = [texts] if isinstance(texts, str) else [str(text) for text in texts or ()]
    spelt = [text.replace("{band}", band) for text in listed for band in bands or ["{band}"]]
    return tuple(_parse(text) for text in dict.fromkeys(spelt))


def _parse(text: str) -> Cut:
    if match := _CUT.fullmatch(text):
        column, comparison, quote, word, number = match.groups()
        if quote and comparison in ("==", "!="):
            return Cut(text, column, comparison, word)
        try:
            value = float({"true": 1, "false": 0}.get(str(number).lower(), number))
            return Cut(text, column, comparison, value)
        except (ValueError, TypeError):
            pass
    raise InputError(
        f"the cut '{text}' is not understood. Write a column, one of < <= > >= == !=, and a "
        "number or a quoted word. Give each condition as its own cut."
    )


def cut_columns(cuts: Sequence[Cut]) -> tuple[list[str], list[str]]:
    """The columns that the cuts read as numbers, and as labels."""
    words = [cut.column for cut in cuts if isinstance(cut.value, str)]
    return [cut.column for cut in cuts if not isinstance(cut.value, str)], words
