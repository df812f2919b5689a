"""SHA-256 digests of values and of files. Stored chains hold some, so none may change."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np


def fingerprint(*parts: Any) -> str:
    """The digest of some bytes, strings, arrays, or lists and mappings of plain values."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(_as_bytes(part))
    return digest.hexdigest()


def file_digest(path: str | Path) -> bytes:
    """The digest of a file's contents, which `sha256sum` prints in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _as_bytes(part: Any) -> bytes:
    if isinstance(part, bytes):
        return part
    if isinstance(part, np.ndarray):
        return part.tobytes()
    text = part if isinstance(part, str) else json.dumps(part, sort_keys=True, default=_listed)
    return text.encode()


def _listed(value: Any) -> list[str]:
    return np.ravel(value).astype(str).tolist()
