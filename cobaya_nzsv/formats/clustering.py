"""Clustering redshifts, from yet_another_wizz's files or from a plain table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError
from ..files.opening import existing, file_kind, open_text, reading
from ..files.tables import Table
from ..settings.options import parse_covariance

_YAW_HEADER = "percentile confidence"
#: The names that each column of a plain table may have.
_COLUMNS = {
    "bin": ("bin", "tomo_bin"),
    "z_low": ("z_low", "z_min", "zmin"),
    "z_high": ("z_high", "z_max", "zmax"),
    "value": ("value", "nz"),
    "error": ("error", "nz_err", "err"),
}


@dataclass(frozen=True, eq=False)
class Points:
    """One file's. It has a `covariance`, (point, sample) `samples`, or neither.

    There is a sample for each jackknife patch, unless they `are_bootstraps`.
    """

    path: Path
    bin: Ints
    slices: Floats
    value: Floats
    error: Floats
    covariance: Floats | None = None
    samples: Floats | None = None
    from_yaw: bool = False
    are_bootstraps: bool = False

    def select(self, rows: Bools) -> "Points":
        covariance = None if self.covariance is None else self.covariance[np.ix_(rows, rows)]
        samples = None if self.samples is None else self.samples[rows]
        columns = self.bin[rows], self.slices[:, rows], self.value[rows], self.error[rows]
        return Points(self.path, *columns, covariance, samples, self.from_yaw, self.are_bootstraps)


def read_points(name: Path, own_bin: int | None, covariance: object = None) -> Points:
    """`own_bin`, from 0, is that of a file which holds one bin. `covariance` is a plain table's."""
    path = existing(name)
    if _YAW_HEADER in (title := _first_line(path)):
        if "n(z)" not in title:
            raise InputError(
                f"{path} holds a bare correlation function, which still has the bias of the "
                "references in it. Use yet_another_wizz's nz_est files."
            )
        if "histogram" in title:
            raise InputError(
                f"{path} is a histogram of known redshifts, and no estimate from clustering. Use "
                "yet_another_wizz's nz_est files."
            )
        if own_bin is None or covariance is not None:
            raise InputError(
                f"{path} holds one tomographic bin, and has its own covariance beside it. Write "
                "'{bin}' for the number in its name, and give no 'covariance'."
            )
        return _read_yaw(path, own_bin)
    return _read_table(path, own_bin, covariance)


def _first_line(path: Path) -> str:
    if file_kind(path) != "text":
        return ""
    with reading(path, "text"), open_text(path) as file:
        return file.readline(500)


def _numbers(path: Path) -> Floats:
    with reading(path, "a file of yet_another_wizz"), open_text(path) as file:
        return np.loadtxt(file, ndmin=2)


def _read_yaw(path: Path, own_bin: int) -> Points:
    table = _numbers(path)
    if table.shape[1] != 4:
        raise InputError(f"{path} must have z_low, z_high, the value and its error. Name the .dat.")
    samples = covariance = None
    are_bootstraps = False
    if (other := path.with_suffix(".smp")).is_file():
        rows = _numbers(other)
        if (
            rows.shape[1] < 4
            or len(rows) != len(table)
            or not np.allclose(rows[:, :2], table[:, :2])
        ):
            raise InputError(f"{other} has other redshifts than {path.name}. Use one run's files.")
        samples, are_bootstraps = rows[:, 2:], "bootstrap" in _first_line(other)
    elif (other := path.with_suffix(".cov")).is_file():
        covariance = _numbers(other)
        if covariance.shape != (len(table),) * 2:
            raise InputError(f"{other} has other redshifts than {path.name}. Use one run's files.")
    bins = np.full(len(table), own_bin)
    columns = bins, table.T[:2], table[:, 2], table[:, 3]
    return Points(path, *columns, covariance, samples, True, are_bootstraps)


def _read_table(path: Path, own_bin: int | None, given_covariance: object) -> Points:
    table = Table(path)
    names = {key: next(filter(table.has, options), None) for key, options in _COLUMNS.items()}
    optional = ["bin"] * (own_bin is not None) + ["error"] * (given_covariance is not None)
    if lacking := [key for key, name in names.items() if name is None and key not in optional]:
        raise InputError(
            f"{path} has no column '{lacking[0]}'. A table of clustering redshifts needs a header "
            f"with {', '.join(_COLUMNS)}."
        )
    found = table.read([name for name in names.values() if name]).numbers
    columns = {key: found[name] for key, name in names.items() if name}
    value, covariance = columns["value"], None
    bins = columns["bin"] - 1 if own_bin is None else np.full(len(value), own_bin)
    if not np.all(bins == np.round(bins)):
        raise InputError(f"{path}: '{names['bin']}' must be whole numbers, from 1. Mend them.")
    if np.any(columns.get("bin", bins + 1) != bins + 1):
        raise InputError(
            f"{path} stands for bin {bins[0] + 1}, but its column '{names['bin']}' says otherwise. "
            "Check the order of the files and the number of bins."
        )
    if given_covariance is not None:
        covariance = parse_covariance(given_covariance, f"the covariance of {path}", singular=True)
        if len(covariance) != len(value):
            raise InputError(
                f"{path} has {len(value)} rows, but its covariance has {len(covariance)}. Give a "
                "row and a column for each, in the table's order."
            )
        error = np.sqrt(np.diag(covariance))
        if np.any(np.abs(columns.get("error", error) - error) > 0.1 * error):
            raise InputError(
                f"{path}: its errors are not the roots of its covariance's diagonal. Put the "
                "covariance in the table's order."
            )
        columns["error"] = error
    slices = np.array([columns["z_low"], columns["z_high"]])
    return Points(path, bins.astype(int), slices, value, columns["error"], covariance)
