"""Reading and writing FITS tables a piece at a time.

Astropy interprets the headers. The rows go through plain reads and writes, because a memory
map would keep all that was ever touched in the process's resident memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import NDArray

from .atomic import atomic_path
from .opening import open_bytes, reading

_BLOCK = 2880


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
        if null is not None and stored.dtype.kind in "iu" and (stored == null).any():
            values = np.ma.MaskedArray(values, stored == null)
        return values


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
