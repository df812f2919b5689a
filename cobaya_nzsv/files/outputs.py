"""Refusing an output that cannot be written, or that would replace a user's work."""

import os
from pathlib import Path

from ..core.errors import InputError, cause_of, short


def check_output(path: str | Path, *inputs: str | Path | None) -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file to write.")
        if path.exists() and any(p and os.path.exists(p) and path.samefile(p) for p in inputs):
            raise InputError(f"{path} is also an input. Choose another name for the output.")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{short(path)} cannot be written: {cause_of(error)}. Choose another name."
        ) from None
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot write in {folder}. Choose another folder.")


def check_ending(path: Path, *endings: str) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{path}: end the name in {' or '.join(endings)}, as befits its format.")


def check_new(path: Path, text: str | None = None, *, force: bool = False) -> None:
    """Refuse to replace a file that users edit, unless it already holds `text`."""
    check_output(path)
    if path.exists() and not (force or path.read_bytes() in (b"", (text or "").encode())):
        raise InputError(f"{path} exists, and may hold your edits. Use -o, or add --force.")
