"""Sharing work among the cores of one machine, or among MPI ranks."""

import logging
import os
import re
import secrets
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np
from cobaya.log import LoggedError
from cobaya.mpi import set_mpi_disabled
from loky import ProcessPoolExecutor, cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..core.errors import InputError
from ..core.ranks import Ranks

Made = TypeVar("Made")
Result = TypeVar("Result")
_SECONDS_BETWEEN_LOOKS_AT_PARENT = 0.2
#: loky would take a large model for a leak, and start its worker again.
_OF_A_WORKER = {"OMP_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_made_here: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class OncePerProcess(Generic[Made]):
    """An object that is slow to make and cannot be sent. Each process makes its own, once."""

    make: Callable[[], Made]
    key: str = field(default_factory=secrets.token_hex)

    def __call__(self) -> Made:
        if self.key not in _made_here:
            _made_here[self.key] = self.make()
        return _made_here[self.key]


class Workers:
    """The processes that run jobs: a `pool` of them, the MPI `ranks`, or this one alone.

    `scratch` is a folder of this run's own that they can all read.
    """

    def __init__(
        self, ranks: Ranks, pool: ProcessPoolExecutor | None, count: int, scratch: Path
    ) -> None:
        self.count, self.scratch, self._ranks, self._pool = count, scratch, ranks, pool
        self._told: set[tuple[str, str]] = set()

    def map(
        self, work: Callable[[Any], Result], jobs: Sequence[Any], title: str | None = None
    ) -> list[Result]:
        """The result of each job, in order. With a `title`, a terminal shows a progress bar."""
        if self._ranks.size > 1:
            self._ranks.gathered(cloudpickle.dumps((work, jobs)))
            return self._share_of(work, jobs)
        results = self._in_pool(work, jobs) if self._pool else map(work, jobs)
        return list(
            tqdm(results, title, len(jobs), leave=False, disable=None) if title else results
        )

    def spread(self, work: Callable[[Any], list[Result]], items: Any) -> list[Result]:
        """The result of each item. `work` takes a run of them, and each worker gets one run."""
        return [result for part in self.map(work, self.parts_of(items)) for result in part]

    def parts_of(self, items: Any) -> list[Any]:
        """A run of them for each worker."""
        ends = np.linspace(0, len(items), min(self.count, len(items)) + 1).astype(int)
        return [items[start:stop] for start, stop in pairwise(ends)]

    def shared(self, large: Made) -> OncePerProcess[Made]:
        """An object that many jobs need. Each worker reads it once, and no job carries it."""
        path = self.scratch / f"shared-{secrets.token_hex(4)}"
        path.write_bytes(cloudpickle.dumps(large))
        return OncePerProcess(lambda: cloudpickle.loads(path.read_bytes()))

    @contextmanager
    def led(self) -> Iterator[bool]:
        """True on the first rank. The others do its jobs until it leaves, and then get False."""
        if self._ranks.rank == 0:
            try:
                yield True
            finally:
                self._ranks.gathered(None)
            return
        while sent := self._ranks.gathered(None)[0]:
            with suppress(InputError):  # the first rank has it too
                self._share_of(*cloudpickle.loads(sent))
        yield False

    def _share_of(self, work: Callable[[Any], Result], jobs: Sequence[Any]) -> list[Result]:
        rank, size = self._ranks.rank, self._ranks.size
        with self._ranks.together():
            own = [work(job) for job in jobs[rank::size]]
        by_rank = self._ranks.gathered(own)
        return [by_rank[index % size][index // size] for index in range(len(jobs))]

    def _in_pool(self, work: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        assert self._pool
        for result, records in self._pool.map(partial(_with_records, work), jobs):
            self._tell(records)
            yield result

    def _tell(self, records: list[logging.LogRecord]) -> None:
        """Log what a worker has logged, unless it has been told with other numbers."""
        for record in records:
            logger = logging.getLogger(record.name)
            gist = record.name, re.sub(r"[-\d.]+", "", record.getMessage())
            if gist not in self._told and logger.isEnabledFor(record.levelno):
                self._told.add(gist)
                logger.handle(record)


@contextmanager
def started(ranks: Ranks, processes: int | None, scratch: Path) -> Iterator[Workers]:
    """Under MPI each rank is one worker. Otherwise there is one for each core of our quota."""
    pool, count = None, ranks.size
    if ranks.size == 1 and (count := processes or cpu_count()) > 1:
        pool = new_pool(count)
    try:
        yield Workers(ranks, pool, count, scratch)
        if pool:
            pool.shutdown()  # workers that are killed leave their semaphores behind
    except BrokenProcessPool:
        raise InputError(
            "the Boltzmann code crashed, or ran out of memory. Narrow the priors to where it runs, "
            "or lower --processes. The finished points are kept."
        ) from None
    finally:
        _made_here.clear()
        if pool:
            pool.shutdown(kill_workers=True)


def new_pool(count: int) -> ProcessPoolExecutor:
    """Its workers have one thread each, and end with this process.

    Unlike the standard pool, it does not run the user's script again in each of them.
    """
    return ProcessPoolExecutor(count, initializer=_start, env=_OF_A_WORKER)


def _start() -> None:
    parent = os.getppid()

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_PARENT)
        os._exit(1)

    Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threadpool_limits(1)
    set_mpi_disabled()
    logging.basicConfig(handlers=[logging.NullHandler()], level=logging.INFO, force=True)


def _with_records(work: Callable[[Any], Any], job: Any) -> tuple[Any, list[logging.LogRecord]]:
    """A job's result and its log. A model gives some warnings only when it is evaluated."""
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.root.handlers = [QueueHandler(records)]
    try:
        result = work(job)
    except LoggedError as error:  # which would reach the parent without its message
        raise InputError(str(error)) from None
    return result, [records.get() for _ in range(records.qsize())]
