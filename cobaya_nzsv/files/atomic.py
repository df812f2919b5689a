"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A hidden name beside `path` to write to, which replaces `path` once all went well.

    The name keeps the ending, for libraries that choose a format by it. A symbolic link stays,
    and the file that it points to is replaced.
    """
    ending, path = (
        Path(path).name[-40:],
        Path(os.path.realpath(path) if os.path.islink(path) else path),
    )
    partial = path.with_name(f".partial-{secrets.token_hex(4)}-{ending}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{short(path)} was not written: {cause_of(error)}. Check the folder and its free "
            "space; an earlier file of that name is unchanged."
        ) from error


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def check_ending(path: Path, *endings: str) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{path}: end the name in {' or '.join(endings)}, as befits its format.")


def check_new(path: Path, text: str | None = None, *, force: bool = False) -> None:
    """Refuse to replace a file that users edit, unless it already holds `text`."""
    check_output(path)
    if path.exists() and not (force or path.read_bytes() in (b"", (text or "").encode())):
        raise InputError(f"{path} exists, and may hold your edits. Use -o, or add --force.")
