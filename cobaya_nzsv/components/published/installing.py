"""Where a published likelihood's files are, and how `cobaya-install` fetches them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.log import get_logger

from ...core.errors import InputError
from ...formats.public_data import fetch, files_of
from ..base import Component


class Installable(Component):
    """Its files are those of a `_dataset`, in the folder `path` or in Cobaya's packages folder."""

    _dataset: str
    path: str | None

    @classmethod
    def get_path(cls, path: str) -> str:
        inside = Path("data", "cobaya_nzsv")
        return path if Path(path).match(str(inside)) else str(Path(path, inside).resolve())

    @classmethod
    def is_installed(cls, path: str, data: bool = True, **_: Any) -> bool:
        folder = Path(cls.get_path(path))
        return not data or all(file.is_in(folder) for file in files_of(cls._dataset))

    @classmethod
    def install(cls, path: str, data: bool = True, **_: Any) -> bool:
        try:
            for file in files_of(cls._dataset) if data else ():
                fetch(file, Path(cls.get_path(path)), os.environ.get("NZSV_MIRROR"))
        except InputError as error:
            get_logger(cls.__name__).error("%s", error)
            return False
        return True

    def located(self, value: Any) -> Any:
        """An option, with each bare name of one of its files made into a checked path."""
        if isinstance(value, Mapping):
            return {key: self.located(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.located(item) for item in value]
        file = next((file for file in files_of(self._dataset) if file.name == value), None)
        if file is None:
            return value
        folder = self.path or (self.packages_path and self.get_path(self.packages_path))
        if folder and file.is_in(Path(folder)):
            return str(Path(folder, file.name))
        is_there = folder and Path(folder, file.name).exists()
        fact = "differs from the published file" if is_there else "is not there"
        raise InputError(
            f"{Path(folder or 'the packages folder', file.name)} {fact}. Run cobaya-install on "
            f"this input. Or run 'nzsv fetch {self._dataset} -o FOLDER', and set 'path: FOLDER'."
        )
