"""Running a Boltzmann code at many points: on all cores or ranks, with a file for each result."""

import hashlib
import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from itertools import starmap
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
from cobaya.mpi import set_mpi_disabled
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...core.errors import InputError
from ...core.ranks import Ranks
from ...cosmology.emulator import Products
from ...files.atomic import atomic_path
from ...files.opening import reading
from .exact import ExactCode

Inputs = Mapping[str, float]
_code: list[ExactCode] = []  # that of a worker


class Runs:
    """Results wait in `folder`, so none is computed twice."""

    def __init__(self, code: ExactCode, folder: Path, ranks: Ranks, pool: Any) -> None:
        self._code, self._folder, self._ranks, self._pool = code, folder, ranks, pool

    def compute(self, points: Sequence[Inputs], title: str) -> None:
        """All ranks call this."""
        own = points[self._ranks.rank :: self._ranks.size]
        todo = [(point, path) for point in own if not (path := self._path(point)).exists()]
        done: Any = starmap(partial(_save, self._code), todo)
        if self._pool:
            futures = [self._pool.submit(_work, *job) for job in todo]
            done = (future.result() for future in as_completed(futures))
        hidden, start = self._ranks.rank > 0 or None, len(own) - len(todo)
        for _ in tqdm(done, title, len(own), unit=" points", initial=start, disable=hidden):
            pass

    def result(self, point: Inputs) -> Products | None:
        with reading(self._path(point), "a finished point"), np.load(self._path(point)) as file:
            return Products(**file) if len(file) else None

    def _path(self, point: Inputs) -> Path:
        digest = hashlib.sha256(np.array(list(point.values()), float).tobytes()).hexdigest()
        return self._folder / f"point-{digest[:20]}.npz"


@contextmanager
def started(code: ExactCode, folder: Path, ranks: Ranks, processes: int | None) -> Iterator[Runs]:
    """Under MPI each rank works alone. Otherwise there is a process for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = 1 if ranks.size > 1 else processes or cores or 1
    if count == 1:
        yield Runs(code, folder, ranks, None)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start, (code,))
    try:
        yield Runs(code, folder, ranks, pool)
    except BrokenProcessPool:
        raise InputError(
            "the Boltzmann code crashed, or ran out of memory. Narrow the priors to where it runs, "
            "or lower --processes. The finished points are kept."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(code: ExactCode) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    set_mpi_disabled()
    logging.disable()
    _code.append(code)


def _work(point: Inputs, path: Path) -> None:
    _save(_code[0], point, path)


def _save(code: ExactCode, point: Inputs, path: Path) -> None:
    try:
        products = code(point)
    except Exception as error:  # with 'stop_at_error', or if its settings are wrong
        cause = " ".join(str(error).split())
        raise InputError(f"the Boltzmann code stopped at {point}: {cause}") from None
    with atomic_path(path) as hidden:
        np.savez(hidden, **(asdict(products) if products else {}))
