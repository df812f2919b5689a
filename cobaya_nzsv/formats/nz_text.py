"""n(z) as columns of text."""

import logging
import re
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.text_table import read_numbers
from .nz_tables import joined_edges, tabulated_nz

log = logging.getLogger(__name__)

Z_COLUMNS = {
    "left": r"z_?(lo|low|min|left)|bin_?(start|lo|low|min)",
    "middle": r"z_?(mid|cent(re|er))|bin_?(mid|cent(re|er))|z|redshift",
    "right": r"z_?(hi|high|max|right)|bin_?(end|hi|high|max)",
}
_NOT_A_DENSITY = re.compile(r".*(err|sigma|std).*")


def read_text_nz(path: Path, z_column: str | None = None) -> RedshiftDistributions:
    """Columns of redshifts, then of each bin's density.

    `z_column` says where in each row's interval a single column of redshifts lies.
    """
    names, rows = read_numbers(path)
    names = [name.lower().strip(",;") for name in names]
    columns = dict(zip(names or map(str, range(rows.shape[1])), rows.T, strict=True))
    if len(columns) < rows.shape[1]:
        raise InputError(f"{path}: two columns have the same name. Rename one.")
    first, *others = columns
    if len(others) > 1 and _counts_rows(columns[first]) and _is_in_order(rows[:, 1]):
        log.info("%s: the first column only counts the rows.", path.name)
        del columns[first]
    redshifts = {
        kind: columns.pop(name)
        for kind, pattern in Z_COLUMNS.items()
        for name in [name for name in columns if re.fullmatch(pattern, name)][:1]
    }
    if not redshifts:
        redshifts = {"middle": columns.pop(next(iter(columns)))}
        if z_column is None:
            log.warning(
                "%s does not say where in each interval its redshifts lie, so they are taken as "
                "the middles. KiDS's and Cocoa's are left edges. "
                "Set 'z_column' to 'left' or 'middle'.",
                path.name,
            )
    if z_column and len(redshifts) == 1:
        redshifts = {z_column: redshifts.popitem()[1]}
    if np.all(np.diff(next(iter(redshifts.values()))) < 0):
        redshifts, columns = (
            {k: v[::-1] for k, v in each.items()} for each in (redshifts, columns)
        )
    z, edges = _grid(redshifts)
    for name, column in columns.items():
        if _NOT_A_DENSITY.fullmatch(name):
            raise InputError(f"{path}: the column '{name}' is not a bin's density. Remove it.")
        if len(z) > 3 and np.allclose(np.diff(column), np.diff(z), rtol=1e-3):
            raise InputError(
                f"{path} seems to have several columns of redshifts. "
                "Name them Z_LOW, Z_MID and Z_HIGH in a header line."
            )
    numbered = all(re.fullmatch(r"bin\d+", name) for name in columns)
    order = sorted(columns, key=lambda name: int(name[3:])) if numbered else columns
    return tabulated_nz(
        path, z, np.array([columns[name] for name in order]).reshape(-1, len(z)), edges
    )


def _is_in_order(column: Floats) -> bool:
    return bool(np.all(np.diff(column) > 0) or np.all(np.diff(column) < 0))


def _counts_rows(column: Floats) -> bool:
    return len(column) > 3 and column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def _grid(redshifts: dict[str, Floats]) -> tuple[Floats, Floats | None]:
    left, middle, right = (redshifts.get(kind) for kind in Z_COLUMNS)
    if left is not None and right is not None:
        return (left + right) / 2 if middle is None else middle, joined_edges(left, right)
    given = next(iter(redshifts.values()))
    if middle is not None or len(given) < 2:
        return given if middle is None else middle, None
    edges = (
        np.append(given, 2 * given[-1] - given[-2])
        if right is None
        else np.append(2 * given[0] - given[1], given)
    )
    return (edges[1:] + edges[:-1]) / 2, edges
