"""A covariance of ξ± in a file of its own, and the order of its rows.

Such a file has no labels. But shape noise differs between pairs of bins, so the measurements' own
errors show which row is which.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, check_choice
from ..files.opening import existing, file_kind, open_bytes, open_fits, reading
from ..files.text_table import read_numbers

log = logging.getLogger(__name__)

_MINUS_FIRST = "-minus-first"
_PLUS_FIRST = {
    "cosmosis": "all ξ+ and then all ξ−, for the pairs 1-1, 1-2, 1-3, …",
    "treecorr": "ξ+ and then ξ− within each of the pairs 1-1, 1-2, 1-3, …",
    "cosmosis-by-column": "all ξ+ and then all ξ−, for the pairs 1-1, 1-2, 2-2, 1-3, …",
    "treecorr-by-column": "ξ+ and then ξ− within each of the pairs 1-1, 1-2, 2-2, 1-3, …",
}
ORDERS = _PLUS_FIRST | {
    order + _MINUS_FIRST: f"as '{order}', with ξ− before ξ+." for order in _PLUS_FIRST
}
#: In ln variance: at large angles, ξ+ has more cosmic variance than ξ− by this much or more.
_MORE_COSMIC_VARIANCE, _SIGNIFICANT = 0.25, 4.0
_COSMOCOV_S_COLUMNS = 10
#: Misfits are in ln variance. Cosmic variance can only add to shape noise, so excess counts less.
_WEIGHT_OF_EXCESS, _WORST_MISFIT = 0.4, 0.2
_CLEARLY_WORSE, _MARGIN = 1.3, 0.02
_TOLERATED_RATIO = 1.6
_FLAG = "--order (order in Python)"


def read_covariance(given: Any, size: int) -> tuple[str, Floats]:
    """Its name and the matrix, from an array, a text, npy or FITS file, or CosmoCov's list."""
    is_file = isinstance(given, str | Path)
    name = str(given) if is_file else "the covariance"
    with reading(name, "a covariance"):
        matrix = np.array(_read(existing(given)) if is_file else given, float)
    if matrix.shape != (size, size) and _is_cosmocov_s(matrix):
        matrix = _from_elements(name, matrix)
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} has the shape {matrix.shape}, but there are {size} values of ξ+ and ξ−. Give "
            "the square matrix of all those, before any scale cuts."
        )
    variance = np.diag(matrix)
    if not np.isfinite(matrix).all() or variance.min() < 0:
        raise InputError(f"{name} has a negative variance or a value that is not finite. Mend it.")
    if np.any(np.abs(matrix - matrix.T) > 0.05 * np.sqrt(np.outer(variance, variance))):
        raise InputError(f"{name} is not symmetric. Give both of its halves.")
    return name, matrix


def _read(path: Path) -> Any:
    with open_bytes(path) as file:
        if file.read(6) == b"\x93NUMPY":
            return np.load(path, allow_pickle=False)
    if file_kind(path) != "fits":
        return read_numbers(path)[1]
    with open_fits(path, "a covariance") as hdus:
        return next((hdu.data for hdu in hdus if hdu.is_image and hdu.data is not None), [])


def _is_cosmocov_s(table: Floats) -> bool:
    if table.ndim != 2 or table.shape[1] != _COSMOCOV_S_COLUMNS:
        return False
    indices = table[:, :2]
    return bool(np.all((indices == np.round(indices)) & (indices >= 0) & (indices <= len(table))))


def _from_elements(name: str, table: Floats) -> Floats:
    """A row has an element's two indices first, and its Gaussian part and the rest last."""
    rows, columns = (table[:, :2] - min(table[:, :2].min(), 1)).astype(int).T
    size = max(rows.max(), columns.max()) + 1
    listed = len(np.unique(np.sort([rows, columns], axis=0), axis=1).T)
    if lacking := size * (size + 1) // 2 - listed:
        raise InputError(
            f"{name} lacks {lacking} of the elements of {size} points. Join all of CosmoCov's "
            "blocks into one file."
        )
    matrix = np.empty((size, size))
    matrix[columns, rows] = matrix[rows, columns] = table[:, -2:].sum(axis=1)
    return matrix


def rows_in(order: str, pairs: Ints, n_angles: int) -> Ints:
    """Each point's row, as (ξ+ or ξ−, pair, angle). The `pairs` are sorted, with i ≤ j."""
    rank = np.arange(len(pairs))
    if "by-column" in order:
        rank = np.argsort(np.lexsort(pairs.T))
    statistic = np.array([[1], [0]] if order.endswith(_MINUS_FIRST) else [[0], [1]])
    block = 2 * rank + statistic if order.startswith("treecorr") else statistic * len(pairs) + rank
    return block[..., None] * n_angles + np.arange(n_angles)


def chosen_rows(
    name: str, variance: Floats, pairs: Ints, errors: Floats | None, order: str | None
) -> Ints:
    """`rows_in` the `order`, or in the one that fits the `errors`, which have that shape."""
    n_angles = len(variance) // (2 * len(pairs))
    rows = {each: rows_in(each, pairs, n_angles) for each in ORDERS}
    order = order and check_choice(order, ORDERS, "order")
    if errors is None:
        if not order and len(pairs) > 1:
            raise InputError(
                f"{name}: the measurements have no sigma_xip, so the order of its "
                f"rows cannot be checked. Name it with {_FLAG}. {_listed()}"
            )
        return rows[order or "cosmosis"]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = {each: np.log(variance[rows[each]] / errors**2) for each in ORDERS}
    candidates = [_with_first_statistic(each, excess, order) for each in _PLUS_FIRST]
    misfits = {each: _misfit(excess[each]) for each in candidates}
    best = min(misfits, key=misfits.__getitem__)
    fitting = [each for each in misfits if misfits[each] < _CLEARLY_WORSE * misfits[best] + _MARGIN]
    if order and order not in fitting:
        raise InputError(
            f"{name} is not in the order {order}. By the measurements' own errors it is in the "
            f"order {best}: {ORDERS[best]} Name that one, or none."
        )
    is_clear = all(np.array_equal(rows[each], rows[best]) for each in fitting)
    fits_none = misfits[best] > _WORST_MISFIT
    if not order and (fits_none or not is_clear):
        fact = "no known order" if fits_none else f"{' and '.join(fitting)} alike"
        raise InputError(
            f"{name}: against the measurements' own errors, its diagonal fits {fact}. Check that "
            f"it is theirs, and name the order of its rows with {_FLAG}. {_listed()}"
        )
    order = order or best
    log.info("%s is in the order %s: %s", name, order, ORDERS[order])
    _warn_of_misfit(name, excess[order])
    return rows[order]


def _with_first_statistic(order: str, excess: dict[str, Floats], named: str | None) -> str:
    """`order` or its twin with ξ− first: as the cosmic variance says, or else as is `named`."""
    twins = order, order + _MINUS_FIRST
    for wrong, right in (twins, twins[::-1]):
        gap = _gap_at_large_angles(excess[wrong])
        is_significant = gap.size > 2 and gap.mean() > _SIGNIFICANT * stats.sem(gap)
        if is_significant and np.median(gap) > _MORE_COSMIC_VARIANCE:
            return right
    return twins[bool(named and named.endswith(_MINUS_FIRST))]


def _gap_at_large_angles(excess: Floats) -> Floats:
    """How much more ξ− has than ξ+."""
    with np.errstate(invalid="ignore"):
        gap = (excess[1] - excess[0])[:, 2 * excess.shape[-1] // 3 :]
    return np.nan_to_num(gap, posinf=0, neginf=0).ravel()


def _listed() -> str:
    meanings = " ".join(f"'{order}' is {meaning}" for order, meaning in _PLUS_FIRST.items())
    return f"{meanings} Add '{_MINUS_FIRST}' to a name if ξ− comes before ξ+."


def _at_small_angles(excess: Floats) -> Floats:
    """Where shape noise is most of the variance. An empty bin is NaN."""
    inner = excess[..., : -(-excess.shape[-1] // 2)]
    return np.where(np.isfinite(inner), inner, np.nan)


def _misfit(excess: Floats) -> float:
    inner = _at_small_angles(excess)
    if np.isnan(inner[1]).all():
        return 0.0
    offsets = inner - np.nanmedian(inner[1])  # ξ− has the least cosmic variance
    return float(np.nanmean(np.where(offsets < 0, -offsets, _WEIGHT_OF_EXCESS * offsets)))


def _warn_of_misfit(name: str, excess: Floats) -> None:
    if not np.isfinite(excess[1]).any():
        return
    ratio = np.exp(np.nanmedian(_at_small_angles(excess)[1]))
    for is_wrong, fact in (
        (
            not 1 / _TOLERATED_RATIO < ratio < _TOLERATED_RATIO,
            f"its variances of ξ− at small angles are {ratio:.3g} times the measurements' own. "
            "Check the shape noise, the response and the number of galaxies.",
        ),
        (
            _misfit(excess) > _WORST_MISFIT,
            "its diagonal does not follow the measurements' own errors. Check its order.",
        ),
        (
            np.median(_gap_at_large_angles(excess)) > _MORE_COSMIC_VARIANCE,
            "it gives ξ− more cosmic variance than ξ+. Check which of them comes first in it.",
        ),
    ):
        if is_wrong:
            log.warning("%s: %s", name, fact)
