"""Arrays that are slow to compute, kept in the user's cache folder for later processes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from .atomic import atomic_path
from .errors import InputError
from .fingerprints import file_digest, fingerprint


def cached(
    compute: Callable[[], Mapping[str, Any]], *, inputs: str, code: Sequence[Path]
) -> Mapping[str, Any]:
    """The arrays of `compute`, which must depend only on the `inputs` and the files of its `code`.

    A cache that is damaged, or cannot be written, is no error: they are then computed again.
    """
    try:
        path = _path(inputs, code)
    except (OSError, RuntimeError):  # the code has changed, or there is no home folder
        return compute()
    with suppress(Exception), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))  # this checks each array's CRC
    arrays = compute()
    with suppress(InputError), atomic_path(path) as partial:
        np.savez(partial, **arrays)
    return arrays


def _path(inputs: str, code: Sequence[Path]) -> Path:
    started = _start_of_process()
    for file in sorted(code):
        if file.stat().st_ctime > started:
            raise RuntimeError(f"this process may be running an earlier {file}")
    name = fingerprint(inputs, *map(file_digest, sorted(code)))[:32]
    return platformdirs.user_cache_path("cobaya_nzsv") / f"{name}.npz"


def _start_of_process() -> float:
    """When `logging` was imported, which is the earliest time that Python records."""
    record = logging.makeLogRecord({})
    return record.created - record.relativeCreated / 1000
