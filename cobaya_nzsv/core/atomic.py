"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError, cause_of, short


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
