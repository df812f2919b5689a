"""One process that finds a launcher's variables around it."""

import subprocess
import sys

import pytest

from cobaya_nzsv import InputError
from cobaya_nzsv.core.ranks import Ranks


@pytest.fixture
def ranks_with(monkeypatch, tmp_path):
    """With an mpi4py whose library is absent. It then raises as the real one does."""
    (tmp_path / "mpi4py").mkdir()
    (tmp_path / "mpi4py/__init__.py").touch()
    (tmp_path / "mpi4py/MPI.py").write_text("raise RuntimeError('cannot load MPI library')")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("mpi4py", "mpi4py.MPI"):
        monkeypatch.delitem(sys.modules, name, raising=False)

    def start(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        try:
            return Ranks()
        finally:
            sys.modules.pop("mpi4py", None)

    return start


def test_a_shell_from_srun(ranks_with, caplog):
    assert ranks_with(SLURM_STEP_NUM_TASKS=4, SLURM_PTY_PORT=1234).size == 1 and not caplog.text


def test_only_slurm_s_first_task_works_alone(ranks_with, caplog):
    assert ranks_with(SLURM_STEP_NUM_TASKS=4).size == 1 and "as one process" in caplog.text
    with pytest.raises(InputError, match="needs mpi4py and an MPI library"):
        ranks_with(SLURM_PROCID=1)


def test_cobaya_nompi(ranks_with):
    with pytest.raises(InputError, match="set COBAYA_NOMPI=1"):
        ranks_with(PMI_SIZE=4)
    assert ranks_with(COBAYA_NOMPI=1).size == 1


@pytest.mark.slow
def test_the_demo_s_chains_need_no_mpi_library(ranks_with, tmp_path):
    code = (
        "from cobaya_nzsv.workflows import demo; import cobaya.mpi, pathlib\n"
        "def stop(folder): raise SystemExit(cobaya.mpi.get_mpi_size())\n"
        "demo._write_inputs = stop; demo.run_demo(pathlib.Path('demo'))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
