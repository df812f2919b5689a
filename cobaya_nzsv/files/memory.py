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

    def column(self, name: str) -> NDArray[Any]:
        """Its values, with NaN where a number is masked or null."""
        column = self._table[self._keys[name]]
        if np.ndim(column) == 0:
            raise InputError(f"{self.name}: '{name}' is one value, not a column. Give an array.")
        masked = np.asarray(column.isna() if hasattr(column, "isna") else np.ma.getmask(column))
        values = np.asarray(getattr(column, "unmasked", column))
        if not masked.any():
            return values
        if values.dtype.kind in "SU":
            return np.where(masked, values.dtype.type(), values)
        return np.where(masked, np.nan, values)


def _column_keys(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    for attribute in ("colnames", "column_names", "columns"):
        if hasattr(table, attribute):
            return list(getattr(table, attribute))
    return None
