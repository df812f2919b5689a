"""What is kept on disk is what would be computed, and is never that of other code."""

from dataclasses import asdict
from pathlib import Path

import camb
import numpy as np
import pytest

from cobaya_nzsv.core import cache
from cobaya_nzsv.cosmology import boltzmann

CODE, OTHER_CODE = Path(np.__file__), Path(pytest.__file__)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    return tmp_path / "cobaya_nzsv"


@pytest.fixture
def call_number(home):
    """Says which of the computations gave the result."""
    numbers = iter(range(1, 100))

    def call(inputs="a", code=CODE):
        return int(cache.cached(lambda: {"n": next(numbers)}, inputs=inputs, code=[code])["n"])

    return call


def test_other_inputs_or_code_are_computed_again(call_number):
    assert [call_number(), call_number("b"), call_number(code=OTHER_CODE)] == [1, 2, 3]
    assert [call_number(), call_number("b"), call_number(code=OTHER_CODE)] == [1, 2, 3]


def test_code_that_changed_under_a_running_process_is_not_cached(call_number, tmp_path, home):
    (tmp_path / "rebuilt.so").write_text("new")
    assert [call_number(code=tmp_path / "rebuilt.so") for _ in range(2)] == [1, 2]
    assert not home.exists()


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped"])
def test_a_damaged_file_is_replaced(call_number, home, damage):
    call_number()
    (path,) = home.iterdir()
    whole, one = path.read_bytes(), b"\n" + np.int64(1).tobytes()
    flipped = whole.replace(one, b"\n" + np.int64(9).tobytes())
    path.write_bytes({"empty": b"", "cut": whole[:150], "flipped": flipped}[damage])
    assert [call_number(), call_number()] == [2, 2]


def test_a_folder_that_cannot_be_written_is_no_error(call_number, home):
    home.write_text("not a folder")
    assert [call_number(), call_number()] == [1, 2]


def test_planck_comes_back_whole_and_follows_camb_s_settings(planck, home, monkeypatch):
    runs = []
    monkeypatch.setattr(boltzmann, "camb_cosmology", lambda *_, z_max: runs.append(z_max) or planck)
    from_disk = boltzmann.standard_cosmology.__wrapped__
    from_disk(7.0)
    np.testing.assert_equal(asdict(from_disk(7.0)), asdict(planck))
    assert len(runs) == 1
    from_disk(8.0), from_disk(7.0, ns=1.0)
    monkeypatch.setattr(camb.config, "DebugParam", 1.0)
    from_disk(7.0)
    assert len(runs) == 4
