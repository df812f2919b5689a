"""Running a Boltzmann code at many points: on all cores or ranks, with a file for each result."""

import hashlib
import logging
import os
import re
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from itertools import pairwise, starmap
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.mpi import set_mpi_disabled
from loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.ranks import Ranks
from ..cosmology.emulator import EmulatorTable, Products
from ..files.opening import reading
from .chain import Chain
from .exact import ExactCode

Inputs = Mapping[str, float]
_code: list[ExactCode] = []  # that of a worker


class Runs:
    """Results wait in `folder`, so none is computed twice."""

    def __init__(self, code: ExactCode, folder: Path, ranks: Ranks, pool: Any, count: int) -> None:
        self._count, self._is_led = count, False
        self._told: set[tuple[str, str]] = set()
        self._code, self._folder, self._ranks, self._pool = code, folder, ranks, pool

    def compute(self, points: Sequence[Inputs], title: str) -> None:
        """All ranks call this, unless they are `led`."""
        self._on_all_ranks("_compute", points, title)

    def spread(self, work: Callable[[Any], list[Any]], items: Any) -> list[Any]:
        """`work` takes some of the items, and gives a result for each. Each worker gets a part."""
        parts = self._on_all_ranks("_spread", work, items)
        return [result for part in self._ranks.gathered(parts) for result in part]

    @contextmanager
    def led(self) -> Iterator[bool]:
        """True on the first rank. The others share its calls until it leaves, then get False."""
        if self._ranks.rank > 0:
            while call := self._ranks.gathered(None)[0]:
                with suppress(InputError):  # the first rank has it too
                    getattr(self, call[0].removeprefix("_"))(*call[1])
            yield False
            return
        self._is_led = True
        try:
            yield True
        finally:
            self._is_led = False
            self._ranks.gathered(None)

    def _on_all_ranks(self, method: str, *arguments: Any) -> Any:
        if self._is_led:
            self._ranks.gathered((method, arguments))
        with self._ranks.together():
            return getattr(self, method)(*arguments)

    def _spread(self, work: Callable[[Any], list[Any]], items: Any) -> list[Any]:
        parts = _parts(items, self._ranks.size * self._count)
        if not self._pool:
            return [result for part in parts[self._ranks.rank :][:1] for result in work(part)]
        results = []
        for part, records in self._pool.map(partial(_with_records, work), parts):
            results += part
            self._tell(records)
        return results

    def _tell(self, records: list[logging.LogRecord]) -> None:
        """What one worker has logged, less what has been told with other numbers."""
        for record in records:
            logger = logging.getLogger(record.name)
            gist = record.name, re.sub(r"[-\d.]+", "", record.getMessage())
            if gist not in self._told and logger.isEnabledFor(record.levelno):
                self._told.add(gist)
                logger.handle(record)

    def _compute(self, points: Sequence[Inputs], title: str) -> None:
        own = points[self._ranks.rank :: self._ranks.size]
        todo = [(point, path) for point in own if not (path := self._path(point)).exists()]
        done: Any = starmap(partial(_save, self._code), todo)
        if self._pool:
            futures = [self._pool.submit(_work, *job) for job in todo]
            done = (future.result() for future in as_completed(futures))
        hidden, start = self._ranks.rank > 0 or None, len(own) - len(todo)
        for _ in tqdm(done, title, len(own), unit=" points", initial=start, disable=hidden):
            pass

    def compute_at(self, chain: Chain, points: Floats, title: str) -> None:
        """At those of some points of the chain's box that its prior allows."""
        self.compute([chain.inputs_at(point) for point in filter(chain.allows, points)], title)

    def result_at(self, chain: Chain, point: Floats) -> Products | None:
        """A point that the prior forbids counts as failed, so a table does not cover it."""
        if not chain.allows(point):
            return None
        path = self._path(chain.inputs_at(point))
        with reading(path, "a finished point"), np.load(path) as file:
            return Products(**file) if len(file) else None

    def _path(self, point: Inputs) -> Path:
        digest = hashlib.sha256(np.array(list(point.values()), float).tobytes()).hexdigest()
        return self._folder / f"point-{digest[:20]}.npz"


def _parts(items: Any, count: int) -> list[Any]:
    ends = np.linspace(0, len(items), min(count, len(items)) + 1).astype(int)
    return [items[start:stop] for start, stop in pairwise(ends)]


def table_of(chain: Chain, runs: Runs, points: Floats, *, least: float) -> EmulatorTable:
    """From the finished runs at these points, of which `least` must have worked."""
    points = points[[chain.box.holds(point) for point in points]]
    results = [runs.result_at(chain, point) for point in points]
    ran = np.array([result is not None for result in results])
    if ran.sum() < least:
        raise InputError(
            f"{chain.path}: the Boltzmann code failed at {(~ran).sum()} of {len(ran)} points. "
            "Narrow the priors, or set 'stop_at_error: true' and run the chain to see why."
        )
    k = max((result.k for result in results if result), key=len)
    values = np.array([result.vector(k) for result in results if result])
    return EmulatorTable(
        chain.box, chain.code.needs, k, points[ran], values, points[~ran], chain.settings
    )


@contextmanager
def started(code: ExactCode, folder: Path, ranks: Ranks, processes: int | None) -> Iterator[Runs]:
    """Under MPI each rank works alone. Otherwise there is a process for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = 1 if ranks.size > 1 else processes or cores or 1
    if count == 1:
        yield Runs(code, folder, ranks, None, 1)
        return
    # Unlike the standard pool, it does not run the user's script again in each worker.
    pool = ProcessPoolExecutor(
        count, initializer=_start, initargs=(code,), env={"OMP_NUM_THREADS": "1"}
    )
    try:
        yield Runs(code, folder, ranks, pool, count)
        pool.shutdown()  # workers that are killed leave their semaphores behind
    except BrokenProcessPool:
        raise InputError(
            "the Boltzmann code crashed, or ran out of memory. Narrow the priors to where it runs, "
            "or lower --processes. The finished points are kept."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _start(code: ExactCode) -> None:
    parent = os.getppid()

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threadpool_limits(1)
    set_mpi_disabled()
    logging.basicConfig(handlers=[logging.NullHandler()], level=logging.INFO, force=True)
    _code.append(code)


def _with_records(work: Callable[[Any], Any], items: Any) -> tuple[Any, list[logging.LogRecord]]:
    """A model gives some of its warnings only when it is evaluated, which the workers do."""
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.root.handlers = [QueueHandler(records)]
    try:
        results = work(items)
    except LoggedError as error:  # which would reach the parent without its message
        raise InputError(str(error)) from None
    return results, [records.get() for _ in range(records.qsize())]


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
