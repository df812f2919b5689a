"""A table that the user holds in memory, in place of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError


class MemoryTable:
    """An astropy, pandas or Arrow table, a structured array, or a mapping of columns.

    It is read and never changed. `name` stands where a file's name would in messages.
    """

    def __init__(self, table: Any, name: str) -> None:
        self.name, self._table = name, table
        keys = _column_keys(table)
        if keys is None:
            raise InputError(
                f"{name} is of type {type(table).__name__}. Give a file's name, an astropy or "
                "pandas table, or a dict of columns."
            )
        self._keys = {str(key): key for key in keys}
        self.columns = [str(key) for key in keys]

    def __str__(self) -> str:
        return self.name

    def unit(self, name: str) -> str:
        return str(getattr(self._table[self._keys[name]], "unit", None) or "")

    @property
    def arrow_schema(self) -> Any:
        """None for any other kind of table."""
        return self._table.schema if hasattr(type(self._table), "column_names") else None

    def column(self, name: str) -> NDArray[Any]:
        """Its values, as a masked array if some are masked or null."""
        column = self._table[self._keys[name]]
        try:
            is_one_value, values = np.ndim(column) == 0, from_column(column)
        except ValueError:
            raise InputError(
                f"{self.name}: the rows of '{name}' differ in length. Give each the same number "
                "of values, with NaN for those that are missing."
            ) from None
        if is_one_value:
            raise InputError(f"{self.name}: '{name}' is one value, not a column. Give an array.")
        return values


def _column_keys(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    for attribute in ("colnames", "column_names", "columns"):
        if hasattr(table, attribute):
            return list(getattr(table, attribute))
    return None


def from_column(column: Any) -> NDArray[Any]:
    """pandas and Arrow would turn whole numbers with a null among them into rounded floats."""
    if hasattr(column, "is_null"):  # Arrow
        masked, kind = np.asarray(column.is_null()), str(column.type)
        if kind.startswith(("list", "fixed_size_list", "large_list")):
            return _from_lists(column)
        values = np.asarray(column.fill_null(0) if "int" in kind[:4] else column)
    elif hasattr(column, "isna"):  # pandas
        masked = np.asarray(column.isna())
        values = np.asarray(column.fillna(0) if column.dtype.kind in "iuf" else column)
    else:
        masked, values = (
            np.asarray(np.ma.getmask(column)),
            np.asarray(getattr(column, "unmasked", column)),
        )
    return np.ma.MaskedArray(values, masked) if masked.any() else values


def _from_lists(column: Any) -> NDArray[Any]:
    """Arrow's lists as (row, element). A null one, or the rest of a short one, is masked."""
    from pyarrow import compute

    lengths = np.asarray(compute.list_value_length(column).fill_null(0))
    elements = from_column(compute.list_flatten(column))
    # The type knows a fixed length, even where all the rows of a piece are null.
    width = getattr(column.type, "list_size", max(lengths.max(initial=0), 1))
    values = np.ma.masked_all((len(lengths), width), elements.dtype)
    values[np.arange(width) < lengths[:, None]] = elements
    return values
