"""The paper's table of galaxy weights, w = f_zt · M_total / M_zt, a piece at a time."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, suggestion
from ..files.fits_rows import FitsRows, native, table_hdu, write_rows
from ..files.opening import open_fits
from ..resampling.systematics import Displacement
from .nz_tables import repeat_cautions

log = logging.getLogger(__name__)

_DISPLACEMENT = ("NZ_KEPT", "NZ_GAINED")
_VALUES_PER_PIECE = 4_000_000
_NUMBERED = re.compile(r"(.*?)(\d+)")


@dataclass(frozen=True, eq=False)
class GalaxyWeights:
    """Galaxy i has the weights ``own_weight[i] * ratios[entry[i]]``, one for each realisation.

    `weighted` says whether the galaxies' own lensing weights differ from 1. `displacement` has the
    systematics, which act on each bin's n(z) and so cannot be put in the weights.
    """

    z_edges: Floats
    columns: dict[str, NDArray[Any]]
    entry: Ints
    own_weight: Floats
    ratios: Floats
    weighted: bool
    displacement: Displacement | None


def write_weight_table(path: Path, table: GalaxyWeights, notes: dict[str, Any]) -> None:
    def pieces() -> Iterator[dict[str, NDArray[Any]]]:
        step = max(_VALUES_PER_PIECE // table.ratios.shape[1], 1)
        for first in range(0, len(table.entry), step):
            rows = slice(first, first + step)
            weights = table.ratios[table.entry[rows]] * table.own_weight[rows, None]
            yield {name: c[rows] for name, c in table.columns.items()} | {"WEIGHTS": weights}

    header = {key.upper(): value for key, value in notes.items()} | {"WEIGHTED": table.weighted}
    extra = [table_hdu("Z_EDGES", Z=table.z_edges)]
    if table.displacement:
        arrays = table.displacement.kept, table.displacement.gained
        extra += [
            fits.ImageHDU(a.copy(), name=n) for a, n in zip(arrays, _DISPLACEMENT, strict=True)
        ]
        log.warning(
            "%s: the systematic errors act on each bin's n(z), so they cannot go into the weights "
            "of galaxies. They are stored beside them with any smoothing, and NzEnsemble adds "
            "them. A histogram that you make yourself has only shot noise and sample variance.",
            path.name,
        )
    write_rows(path, "WEIGHTS", len(table.entry), pieces(), header=header, extra=extra)


class WeightTable:
    """The galaxies are the rows of the first table. The weights are found by shape and name.

    They may be a vector column, an image with a row for each galaxy, or numbered columns
    spread over tables. `weights` names the column or image, or gives the columns' prefix.
    """

    def __init__(self, path: Path, weights: str | None = None) -> None:
        self.path = path
        with open_fits(path, "a weight table") as hdus:
            tables = [FitsRows(path, hdu) for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
            if not tables:
                raise InputError(f"{path} has no table of galaxies. Check the file.")
            self.galaxies = tables[0]
            self.has_galaxy_weights = hdus[1].header.get("WEIGHTED", False)
            repeat_cautions(path, hdus[1].header.get("CAUTIONS"))
            images = [
                h for h in hdus if h.is_image and len(h.shape) == 2 and h.header["BITPIX"] < 0
            ]
            holders = tables + [FitsRows(path, image) for image in images]
            self.z_edges = native(hdus["Z_EDGES"].data["Z"]) if "Z_EDGES" in hdus else None
            arrays = [native(hdus[name].data) for name in _DISPLACEMENT if name in hdus]
            self.displacement = Displacement(*arrays) if arrays else None
        self.n_rows = self.galaxies.n_rows
        self._parts = self._find_weights(holders, weights)
        self.size = sum(
            rows.n_rows if self._is_transposed(rows) else int(np.prod(rows.dtype[column].shape))
            for rows, column in self._parts
        )

    def _is_transposed(self, rows: FitsRows) -> bool:
        """An image with a row for each realisation."""
        wide = rows.columns == ["IMAGE"] and rows.dtype["IMAGE"].shape == (self.n_rows,)
        return wide and rows.n_rows != self.n_rows

    def _find_weights(
        self, holders: list[FitsRows], name: str | None
    ) -> list[tuple[FitsRows, str]]:
        groups: dict[str, list[tuple[FitsRows, str]]] = {}
        sizes: dict[str, int] = {}
        for rows in holders:
            if rows.n_rows != self.n_rows and not self._is_transposed(rows):
                continue
            for column in rows.columns:
                size = int(np.prod(rows.dtype[column].shape))
                match = _NUMBERED.fullmatch(column)
                if rows.dtype[column].base.kind == "f" and (
                    size > 1 or match or column == "WEIGHTS"
                ):
                    key = rows.name if column == "IMAGE" else match[1] if match else column
                    if key != "BIN_WEIGHTS":
                        groups.setdefault(key.upper(), []).append((rows, column))
                        sizes[key.upper()] = sizes.get(key.upper(), 0) + size
        if name is not None:
            if name.upper() not in groups:
                raise InputError(f"{self.path} has no weights '{name}'. {suggestion(name, groups)}")
            return groups[name.upper()]
        largest = [key for key in sizes if sizes[key] == max(sizes.values())]
        if len(largest) != 1:
            found = f"could be {' or '.join(largest)}" if largest else "were not found"
            raise InputError(f"{self.path}: the weights {found}. Name them with 'weights'.")
        return groups[largest[0]]

    def column(self, name: str) -> NDArray[Any]:
        """A whole column of the galaxies' table."""
        with self.galaxies.reader() as read:
            step = max(4 * _VALUES_PER_PIECE // self.galaxies.dtype.itemsize, 1)
            starts = range(0, self.n_rows, step)
            values = np.ma.concatenate([self.galaxies.values(read(s, step), name) for s in starts])
        return values.astype(float).filled(np.nan)

    def pieces(self) -> Iterator[tuple[slice, slice, Floats]]:
        """Blocks of weights that tile the table: (galaxies, realisations, values)."""
        done = 0
        for rows in dict.fromkeys(rows for rows, _ in self._parts):
            columns = [column for holder, column in self._parts if holder is rows]
            step = max(4 * _VALUES_PER_PIECE // rows.dtype.itemsize, 1)
            with rows.reader() as read:
                for start in range(0, rows.n_rows, step):
                    stored = read(start, step)
                    values = np.column_stack([rows.values(stored, column) for column in columns])
                    if self._is_transposed(rows):
                        yield slice(None), slice(done + start, done + start + len(values)), values.T
                    else:
                        yield (
                            slice(start, start + step),
                            slice(done, done + values.shape[1]),
                            values,
                        )
            done += rows.n_rows if self._is_transposed(rows) else values.shape[1]
