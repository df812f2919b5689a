"""Which Boltzmann code a process has loaded. It must be the one that the chain's input names."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from cobaya.theories.camb import CAMB
from cobaya.tools import PythonPath

from ..core.errors import InputError


def _folder_asked_for(path: object, packages_path: str | None) -> Path | None:
    """None if any CAMB will do."""
    if isinstance(path, str):
        return None if path.lower() == "global" else Path(path).resolve()
    with suppress(FileNotFoundError):
        if packages_path:
            return Path(CAMB.get_import_path(CAMB.get_path(packages_path))).resolve()
    return None


def import_own_camb(code: Mapping[str, Any], packages_path: str | None) -> None:
    """Before anything else imports another. `code` is an entry under `theory`."""
    options = code.get("camb") or {}
    folder = _folder_asked_for(options.get("path"), packages_path) if "camb" in code else None
    if folder and (folder / "camb").is_dir():
        with PythonPath(str(folder)):
            import_module("camb")


def check_own_camb(theories: Iterable[Any]) -> None:
    """Cobaya takes a CAMB that is already imported, and says so only in passing."""
    for theory in theories:
        if not isinstance(theory, CAMB):
            continue
        asked = _folder_asked_for(theory.path, theory.packages_path)
        loaded = Path(theory.camb.__file__).resolve().parent
        if asked and not loaded.is_relative_to(asked):
            raise InputError(
                f"the input asks for the CAMB in {asked}, but that in {loaded} was imported first. "
                "Make the model before anything else uses CAMB, or in a new process. To take "
                "this one, give camb 'path: global'."
            )


def files_of_theory(theory: Any) -> list[Path]:
    """Those that define its class, and those of the CAMB or the CLASS that it has loaded."""
    files = []
    for kind in type(theory).__mro__:
        with suppress(TypeError, OSError):  # it is built in, or was typed at a prompt
            files.append(Path(inspect.getfile(kind)))
    if module := getattr(theory, "camb", None) or getattr(theory, "classy_module", None):
        loaded = Path(module.__file__)
        files += sorted(loaded.parent.iterdir()) if loaded.stem == "__init__" else [loaded]
    return [path for path in files if path.is_file()]
