"""One way to read the columns of a table in any format, a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..core.errors import InputError, suggestion
from .fits_rows import FitsRows
from .memory import MemoryTable
from .opening import existing, file_kind, open_fits, reading
from .text_table import TextTable

ROWS_PER_PIECE = 20_000
_BYTES_PER_READ = 1 << 24
Wanted = Callable[[int], bool]
#: The piece's number, its columns, and for text the line of each row.
_RawPieces = Iterator[tuple[int, list[Any], Sequence[int]]]


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows of a table, by the column names that were asked for.

    A missing number is NaN. Labels are 64-bit integers if they all are whole, or else bytes.
    """

    index: int
    n_rows: int
    numbers: dict[str, Floats]
    labels: dict[str, NDArray[Any]]

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        """From 1."""
        return self.index * ROWS_PER_PIECE + 1 + np.arange(self.n_rows)


class Table:
    """A table in FITS, HDF5, Parquet or text, gzipped or not, or one in memory.

    `part` names the FITS extension or HDF5 group, where a file has several tables.
    """

    def __init__(self, path: str | Path | MemoryTable, part: str | None = None) -> None:
        self.path = path if isinstance(path, MemoryTable) else existing(path)
        self._source = _opened(self.path, part)
        self.columns: list[str] = self._source.columns

    def find(self, name: str) -> str:
        """The column that `name` spells, in any letter case if there is no exact match."""
        matches = [column for column in self.columns if column == name] or [
            column for column in self.columns if column.strip().lower() == name.strip().lower()
        ]
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns named '{name}'. Rename one.")
        if not matches:
            raise InputError(
                f"{self.path} has no column '{name}'. {suggestion(name, self.columns)}"
            )
        return matches[0]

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
        self, numbers: Sequence[str], labels: Sequence[str] = (), wanted: Wanted = lambda _: True
    ) -> Iterator[Piece]:
        """The pieces whose index is `wanted`."""
        columns = [self.find(name) for name in (*numbers, *labels)]
        # Astropy may store a column's mask beside it.
        masks = {n: f"{c}.mask" for n, c in zip(numbers, columns, strict=False)}
        masks = {name: mask for name, mask in masks.items() if mask in self.columns}
        with reading(self.path, "a table"):
            for index, values, lines in self._source.pieces([*columns, *masks.values()], wanted):
                stored = iter(values)
                numeric = {name: self._numbers(next(stored), lines, name) for name in numbers}
                labelled = {name: as_labels(next(stored)) for name in labels}
                for name, mask in masks.items():
                    masked = self._numbers(next(stored), lines, mask) > 0
                    numeric[name] = np.where(masked, np.nan, numeric[name])
                yield Piece(index, len(values[0]), numeric, labelled)

    def _numbers(self, column: Any, lines: Sequence[int], name: str) -> Floats:
        if isinstance(self._source, _Text):
            return self._source.table.numbers(column, lines, f"'{name}'")
        try:
            return np.asarray(column, float).reshape(len(column))
        except (ValueError, TypeError):
            raise InputError(
                f"{self.path}: the column '{name}' must hold one number in each row. "
                "Name another column."
            ) from None


def _opened(path: Path | MemoryTable, part: str | None) -> Any:
    if isinstance(path, MemoryTable):
        return _Memory(path)
    kind = file_kind(path)
    if kind == "zip":
        raise InputError(f"{path} is a zip archive or a workbook. Unpack it, or save it as CSV.")
    opened = {"fits": _Fits, "hdf5": _Hdf5, "parquet": _Parquet, "text": _Text}[kind]
    with reading(path, f"a table in {kind}"):
        return opened(path, part)


def as_labels(column: Any) -> NDArray[Any]:
    """Identifiers in a form that does not depend on the format they were stored in."""
    values = np.asarray(column)
    if values.dtype.kind in "iub" and values.max(initial=0) < 2**63:
        return values.astype(np.int64)
    if values.dtype.kind == "O":
        values = np.array([v.decode() if isinstance(v, bytes) else str(v) for v in values])
    if values.dtype.kind != "S":
        values = np.char.encode(values.astype(str), "ascii", "backslashreplace")
    values = ungrouped = np.char.strip(values)
    for space in (rb"\xa0", rb"\u202f"):  # a spreadsheet's thousands separators
        ungrouped = np.char.replace(ungrouped, space, b"")
    whole, _, decimals = np.char.partition(ungrouped, b".").T
    digits = np.char.lstrip(whole, b"+-")
    if np.all(np.char.isdigit(digits) & (np.char.strip(decimals, b"0") == b"")):
        try:
            return whole.astype(np.int64)
        except (OverflowError, ValueError):
            pass
    return values


def _choose(path: Path, parts: dict[str, Any], part: str | None) -> Any:
    if not parts:
        raise InputError(f"{path} holds no table with rows. Check that it is the right file.")
    if part is None:
        return next(iter(parts.values()))
    for name, found in parts.items():
        if name.lower().strip("/") == part.lower().strip("/"):
            return found
    raise InputError(f"{path} has no table '{part}'. {suggestion(part, parts)}")


def _spans(n_rows: int, wanted: Wanted) -> Iterator[tuple[int, int]]:
    return ((i, start) for i, start in enumerate(range(0, n_rows, ROWS_PER_PIECE)) if wanted(i))


class _Fits:
    def __init__(self, path: Path, part: str | None) -> None:
        with open_fits(path, "a FITS table") as hdus:
            tables = {
                hdu.name or str(i): hdu
                for i, hdu in enumerate(hdus)
                if hdu.header.get("XTENSION") == "BINTABLE" and hdu.name != "LDAC_IMHEAD"
            }
            self._rows = FitsRows(path, _choose(path, tables, part))
        self.columns = self._rows.columns

    def pieces(self, columns: list[str], wanted: Wanted) -> _RawPieces:
        with self._rows.reader() as read:
            for index, start in _spans(self._rows.n_rows, wanted):
                stop = min(start + ROWS_PER_PIECE, self._rows.n_rows)
                step = max(_BYTES_PER_READ // self._rows.dtype.itemsize, 1)
                blocks = (
                    read(first, min(step, stop - first)) for first in range(start, stop, step)
                )
                values = [[self._rows.values(rows, c) for c in columns] for rows in blocks]
                yield index, [np.concatenate(parts) for parts in zip(*values, strict=True)], ()


class _Hdf5:
    """A group with a dataset for each column, or one compound dataset."""

    def __init__(self, path: Path, part: str | None) -> None:
        import h5py

        self._open = lambda: h5py.File(path, "r")
        tables: dict[str, tuple[str, list[str]]] = {}

        def visit(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.ndim == 1 and "__table" not in name:
                group, _, column = name.rpartition("/")
                if item.dtype.names:
                    tables[name] = name, list(item.dtype.names)
                else:
                    tables.setdefault(group or "/", (group or "/", []))[1].append(column)

        with self._open() as file:
            file.visititems(visit)
        widest_first = dict(sorted(tables.items(), key=lambda entry: -len(entry[1][1])))
        self._name, self.columns = _choose(path, widest_first, part)

    def pieces(self, columns: list[str], wanted: Wanted) -> _RawPieces:
        with self._open() as file:
            table = file[self._name]
            compound = hasattr(table, "dtype")
            lengths = {len(table if compound else table[column]) for column in columns}
            if len(lengths) > 1:
                raise ValueError("its columns differ in length")
            for index, start in _spans(lengths.pop(), wanted):
                span = slice(start, start + ROWS_PER_PIECE)
                rows = table[span] if compound else {c: table[c][span] for c in columns}
                yield index, [rows[column] for column in columns], ()


class _Parquet:
    def __init__(self, path: Path, part: str | None) -> None:
        from pyarrow import parquet

        self._file = parquet.ParquetFile(path)
        self.columns = self._file.schema_arrow.names

    def pieces(self, columns: list[str], wanted: Wanted) -> _RawPieces:
        batches = self._file.iter_batches(ROWS_PER_PIECE, columns=list(set(columns)))
        for index, batch in enumerate(batches):
            if wanted(index):
                yield index, [batch[c].to_numpy(zero_copy_only=False) for c in columns], ()


class _Memory:
    def __init__(self, table: MemoryTable) -> None:
        self._table, self.columns = table, table.columns

    def pieces(self, columns: list[str], wanted: Wanted) -> _RawPieces:
        values = [self._table.column(name) for name in columns]
        for name, column in zip(columns, values, strict=True):
            if len(column) != len(values[0]):
                raise InputError(
                    f"{self._table}: '{name}' has {len(column):,} rows and '{columns[0]}' has "
                    f"{len(values[0]):,}. Give columns of one length."
                )
        for index, start in _spans(len(values[0]), wanted):
            yield index, [column[start : start + ROWS_PER_PIECE] for column in values], ()


class _Text:
    def __init__(self, path: Path, part: str | None) -> None:
        self.table = TextTable(path)
        self.columns = self.table.columns
        if not self.columns:
            raise InputError(
                f"{path} has no line that names its {self.table.width} columns. "
                "Add one above the data."
            )

    def pieces(self, columns: list[str], wanted: Wanted) -> _RawPieces:
        places = [self.columns.index(column) for column in columns]
        rows = ((line, *[row[place] for place in places]) for line, row in self.table.rows())
        for index in count():
            piece = list(islice(rows, ROWS_PER_PIECE))
            if not piece:
                return
            if wanted(index):
                lines, *values = zip(*piece, strict=True)
                yield index, values, lines
