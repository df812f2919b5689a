"""Rows that a catalogue holds twice, as when a tile was joined in again, in bounded memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ledger import Ledger

REPEATED = "repeat earlier rows"
_MOST_HELD = 200_000
Marks = NDArray[np.uint64]


def marks_of(columns: Iterable[NDArray[Any]]) -> Marks:
    """A hash of each row of some columns, which is the same in every process."""
    marks: Any = np.uint64(0)
    for column in columns:
        if column.dtype.kind == "S":
            width = -(-column.itemsize // 8)
            words = column.astype(f"S{8 * width}").view(np.uint64).reshape(-1, width)
            for word in words.T:  # the padding must not count, as pieces differ in it
                marks = np.where(word > 0, _mixed(marks ^ word), marks)
        else:
            wide = np.int64 if column.dtype.kind in "iu" else np.float64
            marks = _mixed(marks ^ column.astype(wide).view(np.uint64))
    return marks


def _mixed(values: Marks) -> Marks:
    """Each bit of the result depends on all the bits."""
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        values = (values ^ (values >> np.uint64(32))) * np.uint64(factor)
    return values ^ (values >> np.uint64(32))


class Repeats:
    """Counts equal marks. It holds only the lowest, so a row and its repeat stay or go together."""

    def __init__(self) -> None:
        self._held, self._halvings = np.empty(0, np.uint64), 0

    def add(self, marks: Marks) -> None:
        self._held = np.concatenate([self._held, self._lowest(marks)])
        while len(self._held) > _MOST_HELD and self._halvings < 32:
            self._halvings += 1
            self._held = self._lowest(self._held)

    def _lowest(self, marks: Marks) -> Marks:
        return marks[marks <= np.uint64((2**64 - 1) >> self._halvings)]

    @property
    def count(self) -> int:
        """Exact for a small catalogue, and an estimate for a large one."""
        return (len(self._held) - len(np.unique(self._held))) << self._halvings


class RepeatWatch:
    """Takes the `Catalogue.marks` of each piece: those of its values, and those of its IDs."""

    def __init__(self) -> None:
        self._kinds = Repeats(), Repeats()

    def add(self, marks: tuple[Marks, Marks]) -> None:
        for repeats, own in zip(self._kinds, marks, strict=True):
            repeats.add(own)

    def note(self, ledger: Ledger) -> None:
        if count := max(repeats.count for repeats in self._kinds):
            ledger.remarks[REPEATED] = count
