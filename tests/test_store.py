"""The store of a Boltzmann code's runs, and what a long run leaves in its folder and its log."""

import copy
import logging
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cobaya_nzsv.cobaya_bridge.models import model_of
from cobaya_nzsv.core import progress
from cobaya_nzsv.core.ranks import Ranks
from cobaya_nzsv.emulation.chain import Chain
from cobaya_nzsv.emulation.design import over_the_prior
from cobaya_nzsv.emulation.exact import ExactCode
from cobaya_nzsv.emulation.scratch import scratch_folder
from cobaya_nzsv.emulation.store import Store
from cobaya_nzsv.emulation.workers import started

CODE, SHEAR = "stand_in.ScaledPower", "cobaya_nzsv.CosmicShear"
POINTS = np.array([[0.9], [1.1]])


def chain_of(info):
    return Chain.of_model(model_of(info), None)


@pytest.fixture
def known_to(small, tmp_path):
    """How many runs an input finds in the folder. It then leaves two of its own."""

    def count(info=small):
        with started(Ranks(alone=True), 1, tmp_path) as workers:
            store = Store.shared(tmp_path / "runs", chain_of(info), workers)
            known = len(store.points)
            store.run_at(POINTS, workers, "")
        assert all(store.result_at(point) for point in POINTS)
        return known

    return count


def test_other_data_share_the_runs_and_another_k_max_does_not(small, known_to):
    assert known_to() == 0
    small["likelihood"][SHEAR]["scale_cuts"] = {"xi_minus": False}
    assert known_to() == 2
    small["likelihood"][SHEAR]["k_max"] = 5
    assert known_to() == 0


@pytest.mark.parametrize(("first", "second", "known"), [(20, None, 2), (None, 20, 0)])
def test_a_chosen_grid_shares_the_runs_of_a_finer_one(small, known_to, first, second, known):
    small["likelihood"][SHEAR]["k_max"] = first
    assert known_to() == 0
    small["likelihood"][SHEAR]["k_max"] = second
    assert known_to() == known


def test_a_code_is_known_by_its_files(small, known_to, tmp_path, monkeypatch):
    source = Path(shutil.copy(Path(__file__).with_name("stand_in.py"), tmp_path / "own_code.py"))
    small["theory"] = {
        "own_code.ScaledPower": small["theory"][CODE] | {"python_path": str(tmp_path)}
    }
    monkeypatch.delitem(sys.modules, "own_code", raising=False)
    assert [known_to(), known_to()] == [0, 2]
    source.write_text(source.read_text() + "# changed\n")
    assert known_to() == 0


def test_runs_that_the_code_no_longer_gives_are_not_reused(known_to, monkeypatch):
    known_to()
    call = ExactCode.__call__
    with monkeypatch.context() as changed:
        changed.setattr(ExactCode, "__call__", lambda code, _: call(code, {"amplitude": 0.7}))
        assert known_to() == 0
    assert known_to() == 2


def test_a_function_is_known_by_its_values(small, known_to):
    small["params"]["x"] = {"prior": [0.5, 2], "drop": True}
    counts = []
    for factor in (1, 1, 1 + 1e-6):
        small["params"]["amplitude"] = {"value": (lambda f: lambda x: f * x)(factor)}
        counts.append(known_to())
    assert counts == [0, 2, 0]


@pytest.mark.parametrize("name", ["point-*", "needs.npz"])
def test_a_damaged_file_is_made_again(known_to, tmp_path, name):
    known_to()
    path = next(tmp_path.glob(f"runs/*/{name}"))
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert known_to() < 2 and known_to() == 2


def test_the_first_runs_fill_what_the_prior_allows(small):
    small["prior"] = {
        "cut": "lambda amplitude, A_IA: 0 if A_IA > 4 * (amplitude - 0.8) else -np.inf"
    }
    points = over_the_prior(chain_of(copy.deepcopy(small)))
    assert 1.3 < points.max() < 1.55  # the reference point forbids all over 0.925


def test_camb_s_cheap_axes_share_its_transfer_functions(small):
    small["theory"] = {"camb": None}
    ranges = {"As": [1e-9, 3e-9], "omch2": [0.1, 0.14], "ns": [0.9, 1], "H0": [60, 70]}
    small["params"] = {name: {"prior": ends} for name, ends in ranges.items()} | {"ombh2": 0.022}
    chain = chain_of(small)
    points = over_the_prior(chain)
    assert list(chain.is_cheap) == [True, False, True, False]
    assert len(np.unique(points, axis=0)) == 3 * len(np.unique(points[:, [1, 3]], axis=0))


def test_a_killed_job_s_scratch_folder_is_cleared_and_a_live_one_s_is_not(tmp_path):
    code = (
        "import os; from cobaya_nzsv.emulation.scratch import scratch_folder\n"
        "with scratch_folder('.', 'killed'): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == 1
    with scratch_folder(tmp_path, "live") as live, scratch_folder(tmp_path, "new") as new:
        assert set(tmp_path.iterdir()) == {live, new}
    assert not list(tmp_path.iterdir())


def test_a_silent_log_is_broken(monkeypatch, caplog):
    monkeypatch.setattr(progress, "LONGEST_SILENCE", 0.01)
    with caplog.at_level(logging.INFO), progress.never_silent(logging.getLogger("a run")):
        deadline = time.monotonic() + 30
        while not caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "Still at it" in caplog.text
