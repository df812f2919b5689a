"""Cuts such as ``"mag_i < 25.5"``."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from ..core.arrays import Bools
from ..core.errors import InputError
from ..files.labels import NO_LABEL, as_labels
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
    value: int | float | str

    @property
    def is_exact(self) -> bool:
        """Whether it reads labels: a long ID would be rounded as a floating-point number."""
        return isinstance(self.value, str | int)

    def passes(self, piece: Piece) -> Bools:
        compare = _OPERATORS[self.comparison]
        if isinstance(self.value, str):
            labels, word = piece.labels[self.column], as_labels([self.value])
            if labels.dtype.kind != word.dtype.kind:
                labels, word = labels.astype(bytes), as_labels([self.value, "?"])[:1]
            return compare(labels, word)
        if isinstance(self.value, int):
            labels = piece.labels[self.column]
            if labels.dtype.kind == "i":
                return compare(labels, self.value) & (labels != NO_LABEL)
            return np.array([_passes_exactly(compare, label, self.value) for label in labels], bool)
        values = piece.numbers[self.column]
        if not self.value.is_integer():
            # A value stored in single precision equals the decimal that it was rounded from.
            with np.errstate(over="ignore"):
                values = np.where(values == float(np.float32(self.value)), self.value, values)
        return compare(values, self.value) & ~np.isnan(values)


@dataclass(frozen=True)
class Selection:
    """What makes a row one of a lensing sample's sources: cuts as text, and a column of weights."""

    cuts: tuple[str, ...] = ()
    weight_column: str | None = None

    @property
    def columns(self) -> set[str]:
        return {cut.column for cut in parse_cuts(self.cuts)} | {*filter(None, [self.weight_column])}


EVERY_ROW = Selection()


def _passes_exactly(compare: Callable[[Any, Any], Any], label: bytes, value: int) -> bool:
    try:
        number = Decimal(label.decode())
    except InvalidOperation:
        return False
    return not number.is_nan() and compare(number, value)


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
            is_long = abs(value) >= 2**53 and number.lstrip("+-").isdigit()
            return Cut(text, column, comparison, int(number) if is_long else value)
        except (ValueError, TypeError):
            pass
    raise InputError(
        f"the cut '{text}' is not understood. Write a column, one of < <= > >= == !=, and a "
        "number or a quoted word. Give each condition as its own cut."
    )


def cut_columns(cuts: Sequence[Cut]) -> tuple[list[str], list[str]]:
    """The columns that the cuts read as numbers, and as labels."""
    labels = [cut.column for cut in cuts if cut.is_exact]
    return [cut.column for cut in cuts if not cut.is_exact], labels
