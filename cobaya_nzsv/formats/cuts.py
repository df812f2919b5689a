"""Cuts such as ``"mag_i < 25.5"``, and the count of the rows that they leave out."""

import logging
import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from .tables import Piece

log = logging.getLogger(__name__)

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


@dataclass
class Ledger:
    """What became of a file's rows. A row is counted under the first reason that applies."""

    name: str
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: Counter[str] = field(default_factory=Counter)

    @property
    def kept(self) -> int:
        return self.read - self.left_out.total()

    def require(self, kept: Bools, good: Bools, reason: str) -> None:
        """Clear the rows of `kept` that are not `good`, and count them."""
        self.left_out[reason] += int(np.sum(kept & ~good))
        kept &= good

    def require_weights(self, kept: Bools, weight: Floats) -> None:
        usable = np.isfinite(weight) & (weight > 0)
        self.require(kept, usable, "have a weight that is missing, zero or negative")

    def apply_cuts(self, cuts: Sequence[Cut], piece: Piece, kept: Bools | None = None) -> Bools:
        """Count a piece's rows as read, and say which of those still `kept` pass."""
        self.read += piece.n_rows
        kept = np.ones(piece.n_rows, bool) if kept is None else kept
        for cut in cuts:
            self.require(kept, cut.passes(piece), f"fail the cut {cut.text}")
        return kept

    def report(self) -> None:
        """Log the counts, or raise if no row is left."""
        reasons = [f"{count:,} {reason}" for reason, count in self.left_out.items() if count]
        if self.kept == 0:
            raise InputError(
                f"{self.name}: none of its {self.read:,} rows is left ({'; '.join(reasons)}). "
                "Check the cuts and the columns."
            )
        log.info("%s: kept %s of %s rows.", self.name, f"{self.kept:,}", f"{self.read:,}")
        for reason in reasons:
            log.info("  left out: %s", reason)
        for remark, count in self.remarks.items():
            if count:
                log.info("  kept: %s %s", f"{count:,}", remark)
