"""Settings that were given as Python objects, made like those of a YAML file."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from ..files.file_sets import file_or_set
from ..files.memory import MemoryTable
from ..files.tables import TableSource
from .yaml_file import read_settings


def file_or_table(given: Any, name: str) -> TableSource:
    """`name` is what messages will call a table in memory."""
    return file_or_set(plain(given)) if _names_files(given) else MemoryTable(given, name)


def _names_files(given: object) -> bool:
    listed = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(name, str | PathLike) for name in listed)


def plain(value: Any, place: str = "") -> Any:
    """A copy in lists, dicts, numbers and text, with each table under `file` as a MemoryTable."""
    if isinstance(value, Mapping):
        return {
            key: MemoryTable(item, f"the table under '{place}'")
            if key == "file" and item is not None and not _names_files(item)
            else plain(item, f"{place}: {key}" if place else str(key))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [plain(item, f"{place} {i + 1}") for i, item in enumerate(value)]
    if isinstance(value, PathLike):
        return fspath(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return value


def file_or_mapping(given: Mapping[str, Any] | str | Path) -> dict[str, Any]:
    return plain(given) if isinstance(given, Mapping) else read_settings(Path(given))
