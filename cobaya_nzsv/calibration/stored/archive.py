"""The contents of a calibration file, apart from FITS. Each kind stores its own part in them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ... import __version__
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...files.fits_rows import native, table_hdu
from ...files.opening import file_kind, open_fits, reading

FORMAT_VERSION = 4
_KIND = "calibration"


def numbered(name: str, index: int) -> str:
    """GALAXIES, GALAXIES_2, and so on."""
    return f"{name}_{index + 1}" if index else name


@dataclass
class Archive:
    """Tables, images, settings that JSON can hold, and the build's configuration.

    The rows of a column run along its last axis.
    """

    configuration: str
    settings: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    images: dict[str, Any] = field(default_factory=dict)
    version: int = FORMAT_VERSION

    def put(self, table: str, **columns: Any) -> None:
        """Add those of the columns that are not None."""
        given = {name: column for name, column in columns.items() if column is not None}
        self.tables.setdefault(table, {}).update(given)

    def vectors(self, table: str, name: str) -> Any:
        """A column of vectors as (element, row), or None if there is no such column."""
        column = self.tables.get(table, {}).get(name)
        return None if column is None else np.atleast_2d(column)


def write_archive(path: Path, archive: Archive) -> None:
    primary = fits.PrimaryHDU()
    primary.header["NZSVKIND"] = _KIND
    primary.header["NZSVFMT"] = FORMAT_VERSION, "version of the file format"
    primary.header["CREATOR"] = f"cobaya_nzsv {__version__}"
    hdus = [primary]
    for name, columns in archive.tables.items():
        hdus.append(table_hdu(name, **{key: column.T for key, column in columns.items()}))
    hdus += [fits.ImageHDU(image.copy(), name=name) for name, image in archive.images.items()]
    settings = json.dumps(archive.settings, indent=1, default=lambda array: array.tolist())
    for name, text in (("SETTINGS", settings), ("CONFIGURATION", archive.configuration)):
        hdus.append(fits.ImageHDU(np.frombuffer(text.encode(), np.uint8), name=name))
    with atomic_path(path) as partial:
        for hdu in hdus:
            hdu.add_datasum(when="checksum of the data")
        fits.HDUList(hdus).writeto(partial)


def is_calibration(path: Path) -> bool:
    if file_kind(path) != "fits":
        return False
    with reading(path, "FITS"):
        return bool(fits.getheader(path).get("NZSVKIND") == _KIND)


@contextmanager
def opened_archive(path: str | Path) -> Iterator[Archive]:
    """Whatever is found lacking inside the block is reported as damage to the file."""
    with open_fits(Path(path), "a calibration file") as hdus:
        header = hdus[0].header
        if header.get("NZSVKIND") != _KIND:
            raise InputError(f"{path} is not a calibration file. Make one with 'nzsv build'.")
        if header["NZSVFMT"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {header['NZSVFMT']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cobaya_nzsv."
            )
        if damaged := [hdu.name for hdu in hdus if hdu.verify_datasum() == 0]:
            raise ValueError(f"the checksum of {damaged[0]} is wrong")
        images = {hdu.name: native(hdu.data) for hdu in hdus[1:] if hdu.is_image}
        tables = {
            hdu.name: {name: native(hdu.data[name].T) for name in hdu.columns.names}
            for hdu in hdus
            if not hdu.is_image
        }
        configuration = images.pop("CONFIGURATION").tobytes().decode()
        settings = json.loads(images.pop("SETTINGS").tobytes())
        yield Archive(configuration, settings, tables, images, header["NZSVFMT"])
