"""The processes of an MPI launch, or just this one."""

import logging
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba

from .errors import InputError

log = logging.getLogger(__name__)

_LAUNCHER_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"
_OR_ALONE = "To run as one process, set COBAYA_NOMPI=1."


def _launched(*names: str) -> int:
    return max(int(os.environ.get(name) or 1) for name in names)


def _world_of(launched: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):  # the last two, if it finds no library
        raise InputError(
            "running under MPI needs mpi4py and an MPI library. Load your cluster's, or run "
            f"'pip install mpi4py mpich'. {_OR_ALONE}"
        ) from None
    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launched} processes were launched, but mpi4py sees one. "
            f"Use the launcher of the MPI library that mpi4py loads. {_OR_ALONE}"
        )
    return MPI.COMM_WORLD


class Ranks:
    """MPI is started only under a launcher, so mpi4py is not needed otherwise.

    With `alone`, or with Cobaya's variable COBAYA_NOMPI, it is this process even under one.
    """

    def __init__(self, *, alone: bool = False) -> None:
        self.rank, self.size = 0, 1
        self._world: Any = None
        by_mpi, by_slurm = _launched(*_LAUNCHER_SIZES), _launched("SLURM_STEP_NUM_TASKS")
        # A shell from 'srun --pty' has the step's number of tasks, though it is one process.
        launched = by_mpi if "SLURM_PTY_PORT" in os.environ else max(by_mpi, by_slurm)
        if launched == 1 or alone or os.environ.get("COBAYA_NOMPI"):
            return
        try:
            self._world = _world_of(launched)
        except InputError as reason:
            if by_mpi > 1 or os.environ.get("SLURM_PROCID", "0") != "0":
                raise
            log.warning("Working as one process, since %s", str(reason).removesuffix(_OR_ALONE))
            return
        self.rank, self.size = self._world.rank, self._world.size
        if "NUMBA_NUM_THREADS" not in os.environ:
            from mpi4py import MPI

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
