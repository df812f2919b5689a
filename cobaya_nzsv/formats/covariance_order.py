"""A covariance of ξ± in a file of its own, and the order of its rows.

Such a file has no labels. But shape noise differs between pairs of bins, so the measurements' own
errors show which row is which.
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, check_choice
from ..files.opening import existing, file_kind, open_bytes, open_fits, reading
from ..files.text_table import read_numbers

log = logging.getLogger(__name__)

ORDERS = {
    "cosmosis": "all ξ+ and then all ξ−, for the pairs 1-1, 1-2, 1-3, …",
    "treecorr": "ξ+ and then ξ− within each of the pairs 1-1, 1-2, 1-3, …",
    "cosmosis-by-column": "all ξ+ and then all ξ−, for the pairs 1-1, 1-2, 2-2, 1-3, …",
    "treecorr-by-column": "ξ+ and then ξ− within each of the pairs 1-1, 1-2, 2-2, 1-3, …",
}
#: Misfits are in ln variance. Cosmic variance can only add to shape noise, so excess counts less.
_WEIGHT_OF_EXCESS, _WORST_MISFIT = 0.4, 0.2
_CLEARLY_WORSE, _MARGIN = 1.3, 0.02
_TOLERATED_RATIO = 1.6
_FLAG = "--order (order in Python)"


def read_covariance(given: Any, size: int) -> tuple[str, Floats]:
    """Its name and the matrix, from an array or a text, npy or FITS file."""
    is_file = isinstance(given, str | Path)
    name = str(given) if is_file else "the covariance"
    with reading(name, "a covariance"):
        matrix = np.array(_read(existing(given)) if is_file else given, float)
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


def rows_in(order: str, pairs: Ints, n_angles: int) -> Ints:
    """Each point's row, as (ξ+ or ξ−, pair, angle). The `pairs` are sorted, with i ≤ j."""
    rank = np.arange(len(pairs))
    if order.endswith("by-column"):
        rank = np.argsort(np.lexsort(pairs.T))
    statistic = np.arange(2)[:, None]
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
                f"{name}: the measurements have no sigma_xip and sigma_xim, so the order of its "
                f"rows cannot be checked. Name it with {_FLAG}. {_listed()}"
            )
        return rows[order or "cosmosis"]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = {each: np.log(variance[rows[each]] / errors**2) for each in ORDERS}
    misfits = {each: _misfit(excess[each]) for each in ORDERS}
    best = min(misfits, key=misfits.__getitem__)
    fitting = [each for each in ORDERS if misfits[each] < _CLEARLY_WORSE * misfits[best] + _MARGIN]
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


def _listed() -> str:
    return " ".join(f"'{order}' is {meaning}" for order, meaning in ORDERS.items())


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
    outer = (excess[1] - excess[0])[:, 2 * excess.shape[-1] // 3 :]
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
            np.median(np.nan_to_num(outer)) > 0.25,
            "it gives ξ− more cosmic variance than ξ+. Check that ξ+ comes first in it.",
        ),
    ):
        if is_wrong:
            log.warning("%s: %s", name, fact)
