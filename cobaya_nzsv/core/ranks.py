"""The processes of an MPI launch, or just this one."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba

from .errors import InputError

_LAUNCHER_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


class Ranks:
    """MPI is started only under a launcher, so mpi4py is not needed otherwise.

    With `alone`, it is this process even under one.
    """

    def __init__(self, *, alone: bool = False) -> None:
        self.rank, self.size = 0, 1
        self._world: Any = None
        launched = max(int(os.environ.get(name) or 1) for name in _LAUNCHER_SIZES)
        if launched == 1 or alone:
            return
        try:
            from mpi4py import MPI
        except ImportError:
            raise InputError("running under MPI needs mpi4py. Run 'pip install mpi4py'.") from None
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        if self.size == 1:
            raise InputError(
                f"{launched} processes were launched, but mpi4py sees one. "
                "Use the launcher of the MPI library that mpi4py loads."
            )
        if "NUMBA_NUM_THREADS" not in os.environ:
            neighbours = self._world.Split_type(MPI.COMM_TYPE_SHARED).size
            fair_share = max((os.cpu_count() or 1) // neighbours, 1)
            numba.set_num_threads(min(numba.get_num_threads(), fair_share))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Wait for all ranks at the end. If one of them fails, all do, and none hangs."""
        if self._world is None:
            yield
            return
        message = None
        try:
            yield
        except InputError as error:
            message = str(error)
        except BaseException:
            traceback.print_exc()
            self._world.Abort(1)
        if messages := [text for text in self._world.allgather(message) if text]:
            raise InputError(messages[0])

    def gathered(self, value: Any) -> list[Any]:
        """Every rank's, in order."""
        return [value] if self._world is None else self._world.allgather(value)
