"""One way to read the columns of a table in any format, a piece at a time."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..core.errors import InputError, suggestion
from .file_sets import FileSet, paths_of
from .labels import as_labels
from .memory import MemoryTable
from .opening import existing, reading
from .table_readers import Reader, readers_of

TableSource = Path | FileSet | MemoryTable
Wanted = Callable[[int], bool]
#: The unit of an angle that was written as 2:21:02.8, which may be in hours or in degrees.
SEXAGESIMAL = "sexagesimal"
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")
_THREE_PARTS = re.compile(r"([-+−]?)(\d+)([:hd° ]) *(\d+)[:m'′ ] *(\d+[.,]?\d*)[s\"″]?")


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows of a table, by the column names that were asked for.

    A missing number is NaN. Labels are those of `as_labels`. `units` are the table's own.
    """

    index: int
    n_rows: int
    numbers: dict[str, Floats]
    labels: dict[str, NDArray[Any]]
    units: dict[str, str] = field(default_factory=dict)
    rows_before: int = 0

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        """From 1."""
        return self.rows_before + 1 + np.arange(self.n_rows)


class Table:
    """A table in a file of any format, in several files, or in memory.

    `part` names the FITS extension or HDF5 group, where a file has several tables. A column's
    name may end in ``[i]``, for the element i of a vector, from 0.
    """

    def __init__(self, path: str | TableSource, part: str | None = None) -> None:
        self.path = path if isinstance(path, MemoryTable | FileSet) else existing(path)
        sources = [self.path] if isinstance(self.path, MemoryTable) else paths_of(self.path)
        self._readers = [reader for source in sources for reader in readers_of(source, part)]
        self.columns: list[str] = self._readers[0].columns

    def find(self, name: str) -> str:
        """The column that `name` spells, in any letter case if there is no exact match."""
        return _find(self._readers[0], name)[0]

    def has(self, name: str) -> bool:
        return any(column.strip().lower() == name.lower() for column in self.columns)

    def read(self, numbers: Sequence[str], labels: Sequence[str] = ()) -> Piece:
        """All the rows as one piece."""
        pieces = list(self.pieces(numbers, labels))
        if not pieces:
            raise InputError(f"{self.path} has no rows. Check that it is the right file.")
        return Piece(
            0,
            sum(piece.n_rows for piece in pieces),
            {name: np.concatenate([piece.numbers[name] for piece in pieces]) for name in numbers},
            {name: np.concatenate([piece.labels[name] for piece in pieces]) for name in labels},
        )

    def pieces(
        self,
        numbers: Sequence[str],
        labels: Sequence[str] = (),
        wanted: Wanted = lambda _: True,
        angles: Collection[str] = (),
    ) -> Iterator[Piece]:
        """The pieces whose index is `wanted`. The numbers among `angles` may be sexagesimal."""
        index = rows_before = 0
        for reader in self._readers:
            places = {name: _find(reader, name) for name in (*numbers, *labels)}
            stored = [column for column, _ in places.values()]
            # Astropy may store a column's mask beside it.
            stored += [f"{c}.mask" for c in stored if f"{c}.mask" in reader.columns]
            with reading(reader.source, "a table"):
                for n_rows, load in reader.pieces(stored := list(dict.fromkeys(stored))):
                    if wanted(index):
                        values, lines = load()
                        raw = _Raw(reader, dict(zip(stored, values, strict=True)), lines, places)
                        read = {name: raw.numbers(name, name in angles) for name in numbers}
                        yield Piece(
                            index,
                            n_rows,
                            {name: column for name, (column, _) in read.items()},
                            {name: as_labels(raw.column(name)) for name in labels},
                            {name: unit for name, (_, unit) in read.items() if unit},
                            rows_before,
                        )
                    index, rows_before = index + 1, rows_before + n_rows


def _find(reader: Reader, name: str) -> tuple[str, int | None]:
    """The column, and the element of it."""
    matches = [column for column in reader.columns if column == name] or [
        column for column in reader.columns if column.strip().lower() == name.strip().lower()
    ]
    if len(matches) > 1:
        raise InputError(f"{reader.source} has {len(matches)} columns named '{name}'. Rename one.")
    if matches:
        return matches[0], None
    if element := _ELEMENT.fullmatch(name):
        return _find(reader, element[1])[0], int(element[2])
    raise InputError(f"{reader.source} has no column '{name}'. {suggestion(name, reader.columns)}")


@dataclass(frozen=True, eq=False)
class _Raw:
    """A piece's columns as its reader gave them."""

    reader: Reader
    stored: dict[str, Any]
    lines: Sequence[int]
    places: dict[str, tuple[str, int | None]]

    def column(self, name: str) -> Any:
        stored, element = self.places[name]
        values = self.stored[stored]
        if self.reader.text and element is None:
            return values
        if f"{stored}.mask" in self.stored:
            values = np.ma.MaskedArray(values, self.stored[f"{stored}.mask"])
        values = np.ma.asanyarray(values).reshape(len(values), -1)
        length = values.shape[1]
        if (element or 0) >= length or (element is None and length > 1):
            raise InputError(
                f"{self.reader.source}: the column '{stored}' holds {length} in each row. Name one "
                f"of them, from '{stored}[0]' to '{stored}[{length - 1}]'."
            )
        return values[:, element or 0]

    def numbers(self, name: str, is_angle: bool) -> tuple[Floats, str]:
        """With their unit."""
        values, unit = self.column(name), self.reader.units.get(self.places[name][0], "")
        if is_angle and (angles := _sexagesimal(values)):
            return angles
        if self.reader.text:
            return self.reader.text.numbers(values, self.lines, f"'{name}'"), unit
        try:
            return np.where(
                np.ma.getmaskarray(values), np.nan, values.filled(0).astype(float)
            ), unit
        except (ValueError, TypeError):
            raise InputError(
                f"{self.reader.source}: the column '{name}' must hold one number in each row. "
                "Name another column."
            ) from None


def _sexagesimal(column: Any) -> tuple[Floats, str] | None:
    """The angles and their unit, if every row that is not blank has three parts."""
    if np.asarray(column[:1]).dtype.kind not in "SUO":
        return None
    angles, unit = np.full(len(column), np.nan), ""
    for i, value in enumerate(column):
        text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
        if match := _THREE_PARTS.fullmatch(text):
            sign, first, mark, minutes, seconds = match.groups()
            size = int(first) + int(minutes) / 60 + float(seconds.replace(",", ".")) / 3600
            angles[i] = size if sign in "+" else -size
            unit = {"h": "hourangle", "d": "deg", "°": "deg"}.get(mark, SEXAGESIMAL)
        elif text not in ("", "--", "nan", "None"):
            return None
    return (angles, unit) if unit else None
