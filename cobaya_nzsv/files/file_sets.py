"""A table that is split over several files."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from .opening import existing


@dataclass(frozen=True)
class FileSet:
    """`name` is what messages call it."""

    name: str
    paths: tuple[Path, ...]

    def __str__(self) -> str:
        return self.name


def in_natural_order(name: object) -> str:
    """A key by which part10 follows part9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), str(name))


def file_or_set(given: str | Path | list[str], folder: Path = Path()) -> Path | FileSet:
    """From a file, a folder, a pattern such as ``tile*.fits``, or a list of those."""
    if isinstance(given, list):
        paths = [path for name in given for path in paths_of(file_or_set(name, folder))]
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError(f"the list {given} names a file twice. Name each once.")
        return FileSet(f"{paths[0].name} and {len(paths) - 1} more", tuple(map(existing, paths)))
    path = folder / given
    if path.is_dir():
        found = [p for p in path.rglob("*") if not _is_hidden(p.relative_to(path))]
    elif glob.has_magic(str(given)) and not path.exists():
        found = [folder / name for name in glob.glob(str(given), root_dir=folder)]
    else:
        return path
    if not (paths := sorted(filter(Path.is_file, found), key=in_natural_order)):
        raise InputError(f"{path} has no files. Check the path, {path.absolute()}.")
    return FileSet(str(given), tuple(paths))


def paths_of(source: object) -> tuple[Path, ...]:
    """The files behind a table: none for one in memory."""
    return source.paths if isinstance(source, FileSet) else (source,) * isinstance(source, Path)  # type: ignore[return-value]


def _is_hidden(path: Path) -> bool:
    """Names such as _SUCCESS and .part0.crc are the bookkeeping of Parquet's writers."""
    return any(part[0] in "._" for part in path.parts)
