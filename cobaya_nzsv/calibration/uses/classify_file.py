"""Putting a catalogue of any size on a stored map: in pieces, over ranks, and resumably.

Each finished piece is a file in a folder beside the output. The pieces are the same however
many ranks there are, so the output is too.
"""

import logging
import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ...core.atomic import atomic_path, write_text
from ...core.errors import InputError
from ...core.fingerprints import fingerprint
from ...core.ranks import Ranks
from ...files.file_sets import paths_of
from ...files.fits_rows import write_rows
from ...files.opening import existing, reading
from ..stored.archive import Archive
from .classify import Classification, tally

log = logging.getLogger(__name__)


def classify_to_file(job: Classification, output: Path, ranks: Ranks) -> Counter[str]:
    """Write a row for every row of the catalogue. Rank 0 gets back the totals."""
    folder = output.with_name(output.name + ".parts")
    with ranks.together():
        if ranks.rank == 0:
            _prepare(folder, _fingerprint_of(job))

    def wanted(index: int) -> bool:
        return index % ranks.size == ranks.rank and not _part(folder, index).exists()

    with ranks.together():
        pieces = job.pieces(wanted=wanted)
        for piece in tqdm(pieces, "Classifying", unit=" pieces", disable=ranks.rank > 0 or None):
            placed: dict[str, Any] = job.place(piece)
            with atomic_path(_part(folder, piece.index)) as partial:
                np.savez(partial, **placed)

    totals: Counter[str] = Counter()
    with ranks.together():
        if ranks.rank == 0:
            totals = _merge(job, folder, output)
            shutil.rmtree(folder)
    return totals


def _part(folder: Path, index: int) -> Path:
    return folder / f"piece-{index:08d}.npz"


def _fingerprint_of(job: Classification) -> str:
    settings, sorting = job.settings, job.sorting
    stats = [existing(path).stat() for path in paths_of(settings.file)]
    files = [(stat.st_size, stat.st_mtime_ns) for stat in stats]
    archive = Archive("")
    archive.put("CELLS", BIN=sorting.bin_of_phenotype)
    sorting.cells.store(archive)
    job.target.store(archive)
    columns = [column for table in archive.tables.values() for column in table.values()]
    columns += [sorting.classifier.slopes] if sorting.classifier else []
    return fingerprint(repr((files, replace(settings, file=Path()))), *columns)


def _prepare(folder: Path, fingerprint: str) -> None:
    mark = folder / "fingerprint"
    done = len(list(folder.glob("piece-*")))
    foreign = folder.is_dir() and not mark.exists() and any(folder.glob("[!.]*"))
    if foreign or (done and mark.read_text() != fingerprint):
        raise InputError(
            f"{folder} is left from a run with another catalogue, SOM or columns. "
            "Delete it, or choose another output."
        )
    if done:
        log.info("Going on from %d finished pieces in %s.", done, folder)
    write_text(mark, fingerprint)


def _load(paths: list[Path]) -> Iterator[dict[str, NDArray[Any]]]:
    for path in paths:
        with reading(path, "a finished piece"), np.load(path) as part:
            yield dict(part)


def _merge(job: Classification, folder: Path, output: Path) -> Counter[str]:
    paths = sorted(folder.glob("piece-*"))
    totals: Counter[str] = Counter()
    id_types = set()
    for part in _load(paths):
        id_types.add(part["id"].dtype)
        totals += tally(part)
    job.check_totals(totals)
    id_type = np.result_type(*id_types)
    pieces = (job.output(part | {"id": part["id"].astype(id_type)}) for part in _load(paths))
    write_rows(output, "GALAXIES", totals["rows"], pieces, header={})
    return totals
