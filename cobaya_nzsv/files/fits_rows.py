"""Reading and writing FITS tables a piece at a time.

Astropy interprets the headers. The rows go through plain reads and writes, because a memory
map would keep all that was ever touched in the process's resident memory.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import NDArray

from ..core.atomic import atomic_path
from .opening import open_bytes, reading

_BLOCK = 2880
_BITS = re.compile(r"(\d*)X")
_VARIABLE_LENGTH = re.compile(r"1?[PQ](\w)(?:\((\d*)\))?")
_NUMBER_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}


def table_hdu(name: str, **columns: Any) -> fits.BinTableHDU:
    """A table whose name keeps its letter case."""
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header["EXTNAME"] = name
    return hdu


def native(values: Any) -> Any:
    """A FITS column or image as a plain array in this machine's byte order."""
    values = np.asarray(values)
    if values.dtype.kind in "SU":
        return np.char.rstrip(values.astype(bytes))
    return np.ascontiguousarray(values, values.dtype.newbyteorder("="))


class FitsRows:
    """The rows of a binary table, or of a two-dimensional image."""

    def __init__(self, path: Path, hdu: Any) -> None:
        self.path, self.name = path, hdu.name
        self.n_rows: int = hdu.header["NAXIS2"]
        self._offset = hdu.fileinfo()["datLoc"]
        self._heap = self._offset + hdu.header.get("THEAP", self.n_rows * hdu.header["NAXIS1"])
        if hdu.is_image:
            kind = {-64: ">f8", -32: ">f4"}[hdu.header["BITPIX"]]
            self.dtype = np.dtype([("IMAGE", kind, (hdu.header["NAXIS1"],))])
            self._scaling = {
                "IMAGE": ("E", hdu.header.get("BSCALE"), hdu.header.get("BZERO"), None)
            }
        else:
            self.dtype = hdu.columns.dtype.newbyteorder(">")
            self._scaling = {c.name: (c.format, c.bscale, c.bzero, c.null) for c in hdu.columns}
        if self.dtype.itemsize != hdu.header["NAXIS1"] and not hdu.is_image:
            raise ValueError(f"the table {hdu.name} has a kind of column that is not supported")
        self.columns = list(self._scaling)
        self.units = {} if hdu.is_image else {c.name: c.unit for c in hdu.columns if c.unit}

    @contextmanager
    def reader(self) -> Iterator[Any]:
        """A function of (first row, number of rows) that returns those rows as stored."""

        def read(start: int, count: int) -> NDArray[Any]:
            count = min(count, self.n_rows - start)
            with reading(self.path, "a FITS table"):
                file.seek(self._offset + start * self.dtype.itemsize)
                data = file.read(count * self.dtype.itemsize)
                if len(data) < count * self.dtype.itemsize:
                    raise EOFError("it ends before its last row")
            return np.frombuffer(data, self.dtype)

        with open_bytes(self.path) as file:
            yield read

    def values(self, rows: NDArray[Any], column: str) -> NDArray[Any]:
        """A column of stored rows, scaled, and masked where it has its null value."""
        form, scale, zero, null = self._scaling[column]
        stored = rows[column]
        if str(form).endswith("L"):
            return stored == ord("T")
        if bits := _BITS.fullmatch(str(form)):
            return np.unpackbits(stored.reshape(len(rows), -1), axis=1, count=int(bits[1] or 1)) > 0
        absent: Any = False
        if variable := _VARIABLE_LENGTH.fullmatch(str(form)):
            stored, absent = self._from_heap(column, stored, variable[1], int(variable[2] or 1))
        values = stored.astype(stored.dtype.newbyteorder("="))
        if zero == 2**63:
            values = values.view(np.uint64) + np.uint64(zero)
        elif scale not in (None, 1) or zero:
            whole = stored.dtype.kind in "iu" and scale in (None, 1) and float(zero).is_integer()
            values = (
                values.astype(np.int64) + int(zero)
                if whole
                else values * float(scale or 1) + (zero or 0)
            )
        if null is not None and stored.dtype.kind in "iu":
            # The standard's null is a stored value. Astropy's is scaled, in an unsigned column.
            most = np.iinfo(stored.dtype).max
            is_scaled = zero == most + 1 and null >= 0 and null != most
            absent = absent | ((values if is_scaled else stored) == null)
        return np.ma.MaskedArray(values, absent) if np.any(absent) else values

    def _from_heap(
        self, column: str, descriptors: NDArray[Any], kind: str, longest: int
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """A variable-length column as (row, element), and where a row has no such element."""
        if kind not in _NUMBER_TYPES:
            raise ValueError(f"'{column}' is a variable-length column that holds no numbers")
        dtype, (lengths, starts) = np.dtype(_NUMBER_TYPES[kind]), descriptors.T.tolist()
        values = np.zeros((len(lengths), max(longest, *lengths)), dtype)
        with open_bytes(self.path) as file:
            for row, length, start in zip(values, lengths, starts, strict=True):
                if length:
                    file.seek(self._heap + start)
                    row[:length] = np.frombuffer(file.read(length * dtype.itemsize), dtype)
        return values, np.arange(values.shape[1]) >= np.array(lengths)[:, None]


def write_rows(
    path: Path,
    name: str,
    n_rows: int,
    pieces: Iterable[dict[str, NDArray[Any]]],
    *,
    header: dict[str, Any],
    extra: Sequence[fits.BinTableHDU] = (),
) -> None:
    """Write a table from pieces whose columns keep the same types. `extra` HDUs follow it."""
    with atomic_path(path) as partial:
        with partial.open("wb") as file:
            file.write(fits.PrimaryHDU().header.tostring().encode())
            for number, piece in enumerate(pieces):
                rows = np.empty(
                    len(next(iter(piece.values()))),
                    [(key, c.dtype.newbyteorder(">"), c.shape[1:]) for key, c in piece.items()],
                )
                if number == 0:
                    description = fits.BinTableHDU(rows[:0].copy(), name=name).header
                    description.update({**header, "NAXIS2": n_rows})
                    file.write(description.tostring().encode())
                for key, column in piece.items():
                    rows[key] = column
                file.write(rows.data)
            file.write(bytes(-file.tell() % _BLOCK))
        with fits.open(partial, mode="append") as hdus:
            for hdu in extra:
                hdus.append(hdu)
