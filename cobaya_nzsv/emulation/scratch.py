"""A folder for one run's passing files, which a later run clears if this one is killed."""

import os
import re
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from ..core.fingerprints import fingerprint


@contextmanager
def scratch_folder(parent: str | Path | None, owner: str) -> Iterator[Path]:
    """Only its user can enter it. No two live runs may have one `owner` and one `parent`."""
    own, host = (fingerprint(name)[:8] for name in (owner, socket.gethostname()))
    for folder in Path(parent or gettempdir()).glob(".nzsv-*"):
        if found := re.match(r"\.nzsv-(\w+)-(\w+)-(\d+)-", folder.name):
            is_ours = parent is not None and found[1] == own
            if is_ours or (found[2] == host and not _is_running(int(found[3]))):
                shutil.rmtree(folder, ignore_errors=True)
    with TemporaryDirectory(prefix=f".nzsv-{own}-{host}-{os.getpid()}-", dir=parent) as name:
        yield Path(name)


def _is_running(process: int) -> bool:
    try:
        os.getpgid(process)
    except ProcessLookupError:
        return False
    return True
