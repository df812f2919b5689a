"""Identifiers and words, in a form that does not depend on the format they were stored in."""

import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: What stands for a whole-number label that is null or blank.
NO_LABEL = -1


def as_labels(column: Any) -> NDArray[Any]:
    """64-bit integers if all are whole, or else ASCII bytes with other letters escaped."""
    values, masked = np.asarray(np.ma.getdata(column)), np.ma.getmaskarray(column)
    if values.dtype.kind in "iub" and values.max(initial=0) < 2**63:
        return np.where(masked, NO_LABEL, values.astype(np.int64))
    if values.dtype.kind == "f":
        masked = masked | np.isnan(values)
    values = ungrouped = np.where(masked, b"", np.char.strip(_escaped(values)))
    for space in (rb"\xa0", rb"\u202f"):  # a spreadsheet's thousands separators
        ungrouped = np.char.replace(ungrouped, space, b"")
    whole, _, decimals = np.char.partition(ungrouped, b".").T
    is_whole = np.char.isdigit(np.char.lstrip(whole, b"+-")) & (
        np.char.strip(decimals, b"0") == b""
    )
    if is_whole.any() and np.all(is_whole | (values == b"")):
        try:
            return np.where(is_whole, whole, str(NO_LABEL).encode()).astype(np.int64)
        except (OverflowError, ValueError):
            pass
    return values


def _escaped(values: NDArray[Any]) -> NDArray[np.bytes_]:
    if values.dtype.kind != "O":
        try:
            return values.astype(str).astype(bytes)
        except UnicodeError:
            pass
    return np.array([_escaped_word(value) for value in values.tolist()], bytes)


def _escaped_word(value: object) -> bytes:
    try:
        text = value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError as error:
        text = error.object.decode("cp1252", "backslashreplace")
    return unicodedata.normalize("NFC", text).encode("ascii", "backslashreplace")
