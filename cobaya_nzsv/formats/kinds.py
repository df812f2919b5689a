"""Telling our own outputs apart, so that a command replaces only a file of the kind it writes."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..core.errors import InputError
from ..files.opening import file_kind, reading
from ..files.outputs import check_output

CALIBRATION, REALISATIONS, MODES = "calibration", "file of realisations", "file of modes"
MOCK, MOCK_SHEAR, CLASSIFIED = "mock catalogue", "mock shear", "classified catalogue"
MOCK_CLUSTERING, SHEAR = "mock table of clustering redshifts", "shear data file"
REPORT, PLOT, EMULATOR = "report", "plot", "table of an emulator"
#: By this, a page is known to be ours.
SIGNATURE = "Made by cobaya_nzsv"
#: A column that only such a table has, and its number of columns.
_TABLES = {
    ("ip_IMAFLAGS_ISO", 51): MOCK,
    ("ip_IMAFLAGS_ISO", 53): MOCK,
    ("SELECTED", 12): MOCK,
    ("SELECTED", 11): MOCK,
    ("MOCK_BIN", 5): MOCK,
    ("true_nz", 6): MOCK_CLUSTERING,
    ("FAR", 5): CLASSIFIED,
    ("FAR", 7): CLASSIFIED,
}
_PLOT_MARKS = (b"Matplotlib", b"matplotlib")


def check_replaceable(path: str | Path, kind: str, *inputs: str | Path | None, force: bool) -> None:
    """As `check_output`. A file that is already there must be empty or of this kind."""
    check_output(path, *inputs)
    path = Path(path)
    if path.exists() and path.stat().st_size and not force and kind_of(path) != kind:
        raise InputError(
            f"{path} exists, and is not a {kind} of ours. Choose another name, or replace it "
            "with --force (force=True in Python)."
        )


def kind_of(path: Path) -> str | None:
    try:
        with reading(path, "a file"), warnings.catch_warnings(action="ignore"):
            sniff = {"fits": _of_fits, "hdf5": _of_hdf5, "zip": _of_npz}.get(file_kind(path))
            return (sniff or _of_other)(path)
    except InputError:
        return None


def _of_table(names: list[str]) -> str | None:
    return next((_TABLES[n, len(names)] for n in names if (n, len(names)) in _TABLES), None)


def _of_fits(path: Path) -> str | None:
    with fits.open(path) as hdus:
        first = hdus[1].header
        if kind := hdus[0].header.get("NZSVKIND"):
            return str(kind)
        if any({"METHOD", "FORM", "SEED"} <= set(header) for header in (hdus[0].header, first)):
            return REALISATIONS
        if "SACCTYPE" in first or first.get("EXTNAME") == "META":
            return _of_parts(
                [
                    f"{hdu.name} {[*hdu.header['TTYPE*'].values()]} {hdu.header.get('SACCNAME')}"
                    for hdu in hdus
                ]
            )
        return _of_table(list(first["TTYPE*"].values()))


def _of_hdf5(path: Path) -> str | None:
    import h5py

    names: list[str] = []
    with h5py.File(path, "r") as file:
        file.visit(names.append)
    return _of_parts(names)


def _of_parts(names: list[str]) -> str | None:
    """A qp file with our ancillary column, or a SACC file with our uncertainty and no data."""
    text = " ".join(names).lower()
    is_sacc = "nz_linear" in text and "nz_shift" in text and "covariance" not in text
    return REALISATIONS if is_sacc or ("ancil" in text and "realisation" in text) else None


def _of_npz(path: Path) -> str | None:
    with np.load(path, allow_pickle=False) as file:
        names = set(file)
    if "emulator_format" in names:
        return EMULATOR
    if {"nz", "method"} <= names:
        return REALISATIONS
    return MODES if {"encoder", "chi2"} <= names or "nzsv_padding" in names else None


def _of_other(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(4096)
        file.seek(max(path.stat().st_size - 8192, 0))
        ends = start + file.read()
    if SIGNATURE.encode() in ends:
        return REPORT
    if any(mark in ends for mark in _PLOT_MARKS) and start.startswith(
        (b"\x89PNG", b"%PDF", b"<?xml")
    ):
        return PLOT
    return _of_table(start.partition(b"\n")[0].decode("latin-1").strip().split(","))
