"""Opening users' files: what kind each is, its text encoding, and errors that name it."""

import codecs
import gzip
import io
import stat
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast
from zipfile import BadZipFile

from astropy.io import fits

from ..core.errors import InputError, cause_of, short, suggestion

_SIGNATURES = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet", b"PK\x03\x04": "zip"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, RuntimeError)


def existing(name: object) -> Path:
    """The path of a file that is there."""
    if not isinstance(name, str | Path):
        raise InputError(f"{name!r} is not a file name. Give a path.")
    path = Path(name)
    try:
        mode = path.stat().st_mode  # since Python 3.14, `is_file` hides the cause of any failure
    except (FileNotFoundError, NotADirectoryError, ValueError):
        mode = 0
    except OSError as error:
        raise InputError(
            f"{short(path)} cannot be opened: {cause_of(error)}. Check the path."
        ) from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{path} is a folder. Name a file.")
    if not stat.S_ISREG(mode):
        siblings = [file.name for file in path.parent.glob("*")]
        hint = suggestion(path.name, siblings)
        mend = hint if hint.startswith("Did") else f"Check the path, {path.absolute()}."
        raise InputError(f"{path}: no such file. {mend}")
    return path


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or foreign file into one line."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, zlib.error, BadZipFile, fits.VerifyError, Warning) as error:
        cause = " ".join(str(error).split())[:160].rstrip(".")
        raise InputError(
            f"{path} cannot be read as {kind}: {cause}. "
            "Check that it is the right file, and that it is complete."
        ) from error


def open_bytes(path: Path) -> IO[bytes]:
    """The file's bytes, decompressed if it is gzipped."""
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if gzipped else path.open("rb")


def _start(path: Path) -> bytes:
    with reading(existing(path), "a file"), open_bytes(path) as file:
        return file.read(1 << 16)


def file_kind(path: Path) -> str:
    """`fits`, `hdf5`, `parquet`, `zip` or `text`, by content and not by name."""
    start = _start(path)
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")


def open_text(path: Path) -> IO[str]:
    """Text in UTF-8, UTF-16 or UTF-32, or else in the Western code page."""
    start = _start(path)
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if encoding is None and b"\0" in start:
        even, odd = (start[i::2].count(0) / len(start[::2]) for i in (0, 1))
        if max(even, odd) < 0.8 or min(even, odd) > 0.1:
            raise InputError(f"{path} is not text, nor in a format read here. Check the file.")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
            encoding = "utf-8-sig"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return io.TextIOWrapper(open_bytes(path), encoding, errors="backslashreplace")


@contextmanager
def open_fits(path: Path, kind: str) -> Iterator[fits.HDUList]:
    """All the HDUs of a whole FITS file. Errors while it is open are reported as `reading` does."""
    if file_kind(path) != "fits":
        raise InputError(f"{path} is not a FITS file, so it is not {kind}. Check the path.")
    with reading(path, kind), warnings.catch_warnings():
        warnings.filterwarnings("error", message="(?s).*(truncated|Error validating header)")
        with open_bytes(path) as file:
            file.seek(0, io.SEEK_END)  # fails on a cut gzip stream, which astropy lets pass
        with fits.open(path, memmap=False) as hdus:
            hdus.readall()
            yield hdus
