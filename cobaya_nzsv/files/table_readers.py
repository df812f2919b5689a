"""A reader for each format of table. The large formats are read a piece at a time."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from astropy.io import fits

from ..core.errors import InputError, suggestion
from .fits_rows import FitsRows
from .memory import MemoryTable, from_column
from .opening import file_kind, open_bytes, open_fits, open_text, reading
from .text_table import TextTable

log = logging.getLogger(__name__)

ROWS_PER_PIECE = 20_000
_BYTES_PER_READ = 1 << 24
#: A piece's number of rows, and a function that gives its columns and, for text, its lines.
RawPiece = tuple[int, Callable[[], tuple[list[Any], Sequence[int]]]]


class Reader:
    """`units` has the unit of each column that names one. `text` is there if it is text."""

    source: object
    columns: list[str]
    units: dict[str, str]
    text: TextTable | None = None

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        raise NotImplementedError


def readers_of(source: Path | MemoryTable, part: str | None) -> list[Reader]:
    """One for each stretch of the table. `part` names it, where a file holds several."""
    if isinstance(source, MemoryTable):
        return [_Memory(source)]
    kind = file_kind(source)
    if kind == "zip":
        raise InputError(f"{source} is a zip archive or a workbook. Unpack it, or save it as CSV.")
    with reading(source, f"a table in {kind}"):
        tables = {"fits": _fits, "hdf5": _hdf5, "parquet": _parquet, "text": _text}[kind](source)
        return _choose(
            source, tables, part if kind in ("fits", "hdf5") or len(tables) > 1 else None
        )


def _choose(path: Path, tables: list[tuple[str, Reader]], part: str | None) -> list[Reader]:
    """The first table or the named one, with any others that have its name and its columns."""
    if not tables:
        raise InputError(f"{path} holds no table with rows. Check that it is the right file.")
    labels = [name or str(i + 1) for i, (name, _) in enumerate(tables)]
    spelt = [i for i, label in enumerate(labels) if _plain(label) == _plain(part or labels[0])]
    if not spelt:
        raise InputError(f"{path} has no table '{part}'. {suggestion(part, labels)}")
    name, first = tables[spelt[0]]
    if part and not name:
        return [first]
    alike = [(other, reader) for other, reader in tables if reader.columns == first.columns]
    chosen = [reader for other, reader in alike if other == name]
    if len(chosen) > 1:
        log.info("%s: reading all of its %d tables as one.", path.name, len(chosen))
    if part is None and len(alike) > len(chosen):
        log.warning(
            "%s has the tables %s, with the same columns. Only %s is read. Name one with 'table'.",
            path.name,
            ", ".join(other for other, _ in alike),
            name,
        )
    return chosen


def _plain(name: str) -> str:
    return name.lower().strip("/")


def _spans(n_rows: int) -> Iterator[tuple[int, slice]]:
    for start in range(0, n_rows, ROWS_PER_PIECE):
        stop = min(start + ROWS_PER_PIECE, n_rows)
        yield stop - start, slice(start, stop)


class _Memory(Reader):
    def __init__(self, table: MemoryTable) -> None:
        self.source, self._table, self.columns = table, table, table.columns
        self.units = {name: table.unit(name) for name in self.columns}
        if table.arrow_schema is not None:
            self.units = _arrow_units(table.arrow_schema)

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        values = [self._table.column(name) for name in columns]
        for name, column in zip(columns, values, strict=True):
            if len(column) != len(values[0]):
                raise InputError(
                    f"{self.source}: '{name}' has {len(column):,} rows and '{columns[0]}' has "
                    f"{len(values[0]):,}. Give columns of one length."
                )

        def load(span: slice) -> tuple[list[Any], Sequence[int]]:
            return [column[span] for column in values], ()

        return ((size, partial(load, span)) for size, span in _spans(len(values[0])))


def _fits(path: Path) -> list[tuple[str, Reader]]:
    from astropy.table import Table

    tables: list[tuple[str, Reader]] = []
    with open_fits(path, "a FITS table") as hdus:
        for hdu in hdus:
            if isinstance(hdu, fits.TableHDU):
                table = Table.read(hdu, unit_parse_strict="silent")
                tables.append((hdu.name, _Memory(MemoryTable(table, str(path)))))
            elif hdu.header.get("XTENSION") == "BINTABLE" and hdu.name != "LDAC_IMHEAD":
                tables.append((hdu.name, _Fits(FitsRows(path, hdu))))
    return tables


class _Fits(Reader):
    def __init__(self, rows: FitsRows) -> None:
        self.source, self._rows, self.columns, self.units = (
            rows.path,
            rows,
            rows.columns,
            rows.units,
        )

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        def load(span: slice) -> tuple[list[Any], Sequence[int]]:
            step = max(_BYTES_PER_READ // self._rows.dtype.itemsize, 1)
            blocks = (read(i, min(step, span.stop - i)) for i in range(span.start, span.stop, step))
            values = [[self._rows.values(rows, c) for c in columns] for rows in blocks]
            return [np.ma.concatenate(parts) for parts in zip(*values, strict=True)], ()

        with self._rows.reader() as read:
            yield from ((size, partial(load, span)) for size, span in _spans(self._rows.n_rows))


def _hdf5(path: Path) -> list[tuple[str, Reader]]:
    """Each group of columns and each compound dataset, the widest first."""
    import h5py

    found: dict[str, dict[str, str]] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim in (1, 2) and "__table" not in name:
            group, _, column = name.rpartition("/")
            if item.dtype.names:
                found[name] = dict.fromkeys(item.dtype.names, "")
                if (meta := f"{item.name}.__table_column_meta__") in item.file:
                    found[name] |= _described_units(item.file[meta][:])
            else:
                unit = item.attrs.get("unit", item.attrs.get("units", ""))
                found.setdefault(group or "/", {})[column] = str(np.asarray(unit).astype(str))

    with h5py.File(path, "r") as file:
        for name, item in _items(file, "", set()):
            visit(name, item)
    widest_first = sorted(found.items(), key=lambda entry: -len(entry[1]))
    return [(name, _Hdf5(path, name, units)) for name, units in widest_first]


def _items(group: Any, prefix: str, above: set[Any]) -> Iterator[tuple[str, Any]]:
    """All that lies below an HDF5 group, through its links too, which h5py's visitors skip."""
    import h5py

    for key in group:
        item, link = group.get(key), group.get(key, getlink=True)
        if item is None:
            target = getattr(link, "filename", link.path)
            log.warning("%s: its link '%s' to %s is broken.", group.file.filename, key, target)
        elif isinstance(item, h5py.Group) and item not in above:
            yield from _items(item, f"{prefix}{key}/", above | {group, item})
        else:
            yield prefix + key, item


def _arrow_units(schema: Any) -> dict[str, str]:
    units = {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}
    described = (schema.metadata or {}).get(b"table_meta_yaml")
    return units | (_described_units(described.splitlines()) if described else {})


def _described_units(lines: Any) -> dict[str, str]:
    """From the YAML in which astropy describes a table's columns."""
    from astropy.table.meta import get_header_from_yaml

    text = [line.decode() if isinstance(line, bytes) else line for line in lines]
    return {
        c["name"]: str(c["unit"]) for c in get_header_from_yaml(text)["datatype"] if "unit" in c
    }


class _Hdf5(Reader):
    def __init__(self, path: Path, name: str, units: dict[str, str]) -> None:
        self.source, self._name, self.columns, self.units = path, name, list(units), units

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        import h5py

        def load(span: slice) -> tuple[list[Any], Sequence[int]]:
            rows = table[span] if compound else {c: table[c][span] for c in columns}
            return [rows[column] for column in columns], ()

        with h5py.File(self.source, "r") as file:
            table = file[self._name]
            compound = hasattr(table, "dtype")
            lengths = {len(table if compound else table[column]) for column in columns}
            if len(lengths) > 1:
                raise ValueError("its columns differ in length")
            yield from ((size, partial(load, span)) for size, span in _spans(lengths.pop()))


def _parquet(path: Path) -> list[tuple[str, Reader]]:
    return [("", _Parquet(path))]


class _Parquet(Reader):
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        schema = parquet.read_schema(path)
        self._partition = {k: v for k, v in _partition(path).items() if k not in schema.names}
        self.source, self.columns = path, [*schema.names, *self._partition]
        self.units = _arrow_units(schema)

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        from pyarrow import chunked_array, parquet

        def column_of(batch: Any, name: str) -> Any:
            if name not in self._partition:
                return from_column(chunked_array([batch[name]]))
            return np.ma.repeat(self._partition[name], len(batch))

        def load(batch: Any) -> tuple[list[Any], Sequence[int]]:
            return [column_of(batch, name) for name in columns], ()

        stored = list(set(columns) - self._partition.keys()) or self.columns[:1]
        with parquet.ParquetFile(self.source) as file:
            for batch in file.iter_batches(ROWS_PER_PIECE, columns=stored):
                yield len(batch), partial(load, batch)


def _partition(path: Path) -> dict[str, Any]:
    """The columns that a partitioned dataset keeps in its folders' names, as in ``field=3``."""
    found = {}
    for folder in takewhile(lambda folder: "=" in folder.name, path.parents):
        name, _, text = unquote(folder.name).partition("=")
        is_null = text == "__HIVE_DEFAULT_PARTITION__"
        value = 0 if is_null else int(text) if re.fullmatch(r"-?\d+", text) else text
        found[name] = np.ma.MaskedArray([value], is_null)
    return found


def _text(path: Path) -> list[tuple[str, Reader]]:
    """Astropy reads the formats that describe their own columns, whole. The rest is streamed."""
    with open_text(path) as file:
        start = file.read(1 << 16)
    if re.search(r"<(\w+:)?VOTABLE", start):
        return _votable(path)
    form = _described_format(start)
    if form is None:
        return [("", _Text(path, start))]
    from astropy.io import ascii

    with open_text(path) as file, warnings.catch_warnings(action="ignore"):
        table = ascii.read(file.read().splitlines(), format=form, guess=False)
    return [("", _Memory(MemoryTable(table, str(path))))]


def _described_format(start: str) -> str | None:
    lines = [line for line in start.splitlines() if line.strip() and line[0] != "\\"]
    if "Byte-by-byte Description" in start:
        return "cds"
    if len(lines) > 1 and lines[0].startswith("|") and not lines[-1].startswith("|"):
        return "ipac"
    numbered = [re.match(r"#\s*(\d+)\s+[A-Za-z]\w*", line) for line in lines[:2]]
    return "sextractor" if len(lines) > 2 and all(numbered) and "1 " in lines[0][:7] else None


def _votable(path: Path) -> list[tuple[str, Reader]]:
    from astropy.io import votable

    with open_bytes(path) as file:
        if re.search(rb"<(\w+:)?STREAM[^>]*href", file.read()):
            raise InputError(f"{path} links to its rows, and does not hold them. Save it whole.")
    with open_bytes(path) as file, warnings.catch_warnings(action="ignore"):
        found = [
            (t.name or "", t.to_table(use_names_over_ids=True))
            for t in votable.parse(file).iter_tables()
        ]
    return [(name, _Memory(MemoryTable(table, str(path)))) for name, table in found]


class _Text(Reader):
    text: TextTable

    def __init__(self, path: Path, start: str) -> None:
        self.source, self.text = path, TextTable(path)
        self.columns, self.units = self.text.columns, self.text.units
        if not self.columns:
            raise InputError(
                f"{path} has no line that names its {self.text.width} columns. "
                "Add one above the data."
            )
        if start.startswith("# %ECSV"):
            with open_text(path) as file:
                header = [line[2:].rstrip() for line in takewhile(lambda s: s[0] == "#", file)]
            if any("unit:" in line for line in header):
                self.units = _described_units(header[2:])
        self._places = {name: self.columns.index(name) for name in self.columns}
        other_names = {n: i for i, n in enumerate(self.text.other_names) if n not in self._places}
        self.columns, self._places = [*self.columns, *other_names], self._places | other_names

    def pieces(self, columns: list[str]) -> Iterator[RawPiece]:
        def load(piece: list[Any]) -> tuple[list[Any], Sequence[int]]:
            lines, *values = zip(*piece, strict=True)
            return values, lines

        places = [self._places[column] for column in columns]
        rows = ((line, *[row[place] for place in places]) for line, row in self.text.rows())
        while piece := list(islice(rows, ROWS_PER_PIECE)):
            yield len(piece), partial(load, piece)
