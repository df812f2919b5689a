"""nzsv emulate, on a stand-in whose results are known, and on CAMB itself."""

import copy
import json
import logging
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_dump, yaml_load_file
from scipy.interpolate import CubicSpline

from cobaya_nzsv.cosmology.emulator import Box, EmulatorTable, Needs, Products
from cobaya_nzsv.cosmology.splines import spline_rows
from cobaya_nzsv.formats.emulator_table import read_table

EMULATOR, SHEAR, CODE = "cobaya_nzsv.Emulator", "cobaya_nzsv.CosmicShear", "stand_in.ScaledPower"
NZSV = [sys.executable, "-m", "cobaya_nzsv"]


@pytest.fixture
def slow_input(chain_input, tmp_path, monkeypatch):
    """The code's amplitude follows from a parameter that it never sees."""
    monkeypatch.chdir(tmp_path)
    chain_input["likelihood"][SHEAR] |= {"marginalisation": "none", "k_max": 20}
    chain_input["theory"] = {CODE: chain_input["theory"][CODE]}
    chain_input["params"] |= {
        "x": {"prior": [-0.5, 0.5], "ref": 0, "proposal": 0.02, "drop": True},
        "amplitude": {"value": "lambda x: 1 + np.sin(x)"},
        "omegam": None,
    }
    return chain_input


@pytest.fixture
def emulate(nzsv):
    def train(info, *options, status=0):
        Path("slow.yaml").write_text(yaml_dump(info))
        printed = nzsv("emulate", "slow.yaml", "--processes", 1, *options, status=status)
        return printed.err if status else yaml_load_file("fast.yaml")

    return train


def chi2(info, **point):
    return -2 * get_model(info).loglike(point)[0]


def test_splines_are_scipy_s():
    rng = np.random.default_rng(1)
    x, values = np.sort(rng.uniform(0, 9, 12)), rng.normal(size=(3, 12))
    wanted = rng.uniform(x[0], x[-1], (3, 40))
    expected = [CubicSpline(x, y)(at) for y, at in zip(values, wanted, strict=True)]
    np.testing.assert_allclose(spline_rows(x, values, wanted), expected, atol=1e-9)
    lines = spline_rows(x, np.array([2 * x]), np.array([[-3.0, 20.0]]))
    np.testing.assert_allclose(lines, [[-6, 40]])


@pytest.mark.parametrize("with_kernels", [False, True])
def test_a_table_interpolates_and_keeps_away_from_failures(with_kernels):
    box, k = Box(("a", "b"), np.array([1.0, -1]), np.array([4.0, 1])), np.geomspace(0.01, 5, 9)

    def code(a, b):
        power = a * k ** np.sin(b) * np.array([[[1.0]], [[2.0]]])
        return Products(k, power, np.array([[0.0], [0], [a]]), np.array([a * b]))

    points = box.from_unit(np.random.default_rng(1).random((150, 2)))
    values = np.array([code(*point).vector(k) for point in points])
    needs = Needs(np.zeros(1), 5, np.zeros(1), ("ab",))
    table = EmulatorTable(box, needs, k, points, values, np.array([[3.9, 0.9]]), {})
    table = table.with_kernels() if with_kernels else table
    found, true = table(np.array([2.2, 0.3])), code(2.2, 0.3)
    for name in ("power", "background", "derived"):
        np.testing.assert_allclose(getattr(found, name), getattr(true, name), 1e-4, 1e-12)
    covered = [table.covers(np.array(p)) for p in ([2.2, 0.3], [4.01, 0], [3.89, 0.89])]
    assert covered == [True, False, False]


@pytest.mark.slow
def test_it_follows_the_code_inside_and_runs_it_outside(slow_input, emulate, caplog):
    fast = emulate(slow_input)
    assert (
        not Path("fast.npz.parts").exists() and "Δχ²" in read_table("fast.npz").settings["accuracy"]
    )
    assert chi2(fast, x=0.03, A_IA=0.4) == pytest.approx(
        chi2(slow_input, x=0.03, A_IA=0.4), abs=0.01
    )
    for info in (fast, slow_input):
        info["params"]["x"]["prior"] = [-1, 1]
    assert "does not cover" not in caplog.text
    assert chi2(fast, x=0.9, A_IA=0) == pytest.approx(chi2(slow_input, x=0.9, A_IA=0), rel=1e-5)
    assert "does not cover" in caplog.text
    fast["theory"][EMULATOR]["outside"] = "stop"
    with pytest.raises(LoggedError, match="does not cover"):
        chi2(fast, x=0.9, A_IA=0)


@pytest.mark.slow
def test_where_the_code_fails_the_point_is_rejected_as_by_the_code(slow_input, emulate):
    slow_input["theory"][CODE]["broken_above"] = 1.3
    model = get_model(emulate(slow_input))
    assert [np.isfinite(model.loglike({"x": x, "A_IA": 0})[0]) for x in (0.3, 0.31)] == [
        True,
        False,
    ]


@pytest.mark.slow
def test_other_settings_are_refused(slow_input, emulate, caplog):
    fast = emulate(slow_input)

    def changed(*keys, to):
        part = info = copy.deepcopy(fast)
        for key in keys[:-1]:
            part = part[key]
        part[keys[-1]] = to
        return info

    for info, words in (
        (changed("theory", EMULATOR, "code", CODE, "broken_above", to=9), "broken_above was not"),
        (changed("params", "amplitude", to="lambda x: 1 + x"), "amplitude was lambda"),
        (changed("params", "w", to=-0.9), "anything to use"),
        (changed("likelihood", SHEAR, "k_max", to=30), "k_max was"),
        (changed("likelihood", SHEAR, "z_max", to=9), "lacks z"),
        (
            changed(
                "likelihood", "cmb", to={"external": "lambda A_IA, _self: 0", "requires": "Cl"}
            ),
            "needs Cl",
        ),
    ):
        with pytest.raises(LoggedError, match=words):
            get_model(info)
    assert "other data" not in caplog.text
    get_model(changed("likelihood", SHEAR, "scale_cuts", to={"xi_minus": False}))
    assert "other data" in caplog.text


@pytest.mark.slow
def test_mistakes_get_one_line(slow_input, emulate):
    assert "raise --max-points" in emulate(
        slow_input, "--tolerance", 1e-12, "--max-points", 20, status=2
    )
    slow_input["params"]["x"]["prior"] = [-0.4, 0.4]
    assert "other settings" in emulate(slow_input, status=2)
    slow_input["params"]["x"] = {"value": 0, "drop": True}
    assert "0 sampled parameters" in emulate(slow_input, status=2)
    assert "no 'likelihood'" in emulate({"a": 1}, status=2)
    slow_input["likelihood"][SHEAR]["data_file"] = "absent.fits"
    assert "absent.fits: no such file" in emulate(slow_input, status=2)
    Path("fast.yaml").write_text("mine")
    assert "may hold your edits" in emulate(slow_input, status=2)
    assert logging.root.manager.disable == logging.NOTSET


@pytest.mark.slow
def test_ranks_make_the_same_table(slow_input, emulate):
    emulate(slow_input)
    subprocess.run(
        ["mpirun", "-n", "2", *NZSV, "emulate", "slow.yaml", "-o", "two.yaml"], check=True
    )
    np.testing.assert_allclose(read_table("two.npz").values, read_table("fast.npz").values)


def on_camb(chain_input):
    chain_input["theory"] = {"camb": {"extra_args": {"halofit_version": "takahashi"}}} | {
        name: options for name, options in chain_input["theory"].items() if name != CODE
    }
    chain_input["likelihood"][SHEAR]["marginalisation"] = "analytic"
    chain_input["params"] = {"H0": 67.66, "ombh2": 0.02242, "omch2": 0.11933, "A_IA": 0.5}
    chain_input["params"] |= {"sigma8": None, "rdrag": None}
    chain_input["params"]["As"] = {"prior": [1e-9, 4e-9], "ref": 2.1e-9, "proposal": 5e-11}
    return chain_input


def test_a_likelihood_of_the_cmb_is_refused(chain_input, emulate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cmb = {"external": "lambda A_IA, _self: 0", "requires": {"Cl": {"tt": 100}}}
    chain_input["likelihood"]["cmb"] = cmb
    assert "needs Cl" in emulate(on_camb(chain_input), status=2)


@pytest.mark.slow
def test_on_camb_through_a_kill_a_chain_and_its_check(chain_input, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, name in (("likelihood", SHEAR), ("theory", "cobaya_nzsv.SampleVariance")):
        chain_input[block][name]["k_max"] = 5
    slow = on_camb(chain_input) | {"sampler": {"mcmc": {"max_samples": 600, "seed": 1}}}
    Path("slow.yaml").write_text(yaml_dump(slow))
    command = [*NZSV, "emulate", "slow.yaml", "--processes", "2"]
    with subprocess.Popen(command) as process:
        while not list(Path().glob("fast.npz.parts/point-*")) and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert (
        "Going on from" in subprocess.run(command, check=True, capture_output=True).stderr.decode()
    )

    models = [get_model(info) for info in (slow, "fast.yaml")]
    (exact, derived), (emulated, own) = (model.loglike([2.2e-9]) for model in models)
    assert emulated == pytest.approx(exact, abs=0.01)
    np.testing.assert_allclose(own, derived, rtol=1e-4)
    variances = [model.provider.get_sample_variance() for model in models]
    np.testing.assert_allclose(*map(np.diag, variances), rtol=1e-3)
    run("fast.yaml")
    weights = run("fast_check.yaml")[1].products()["stats"]
    assert weights["points"] > 5 and 0.98 < weights["min_importance_weight"] <= 1.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theory", "free", "point"),
    [
        (
            {"camb": {"extra_args": {"dark_energy_model": "ppf", "halofit_version": "takahashi"}}},
            {"w": (-1.2, -0.8), "wa": (-0.4, 0.4), "mnu": (0.06, 0.3)},
            {"w": -0.95, "wa": -0.1, "mnu": 0.08},
        ),
        (
            {"classy": {"extra_args": {"non_linear": "halofit"}}},
            {"A_s": (1.5e-9, 3e-9)},
            {"A_s": 2e-9},
        ),
    ],
    ids=["dark energy and neutrinos", "CLASS"],
)
def test_other_physics_and_codes(slow_input, nzsv, theory, free, point):
    slow_input["likelihood"][SHEAR]["k_max"] = None
    params = {
        name: {"prior": list(ends), "ref": point[name], "proposal": (ends[1] - ends[0]) / 20}
        for name, ends in free.items()
    }
    fixed = {"As": 2.1e-9, "H0": 67.66, "ombh2": 0.0224, "omch2": 0.119} if "camb" in theory else {}
    slow = slow_input | {"theory": theory, "params": params | fixed}
    Path("slow.yaml").write_text(yaml_dump(slow))
    nzsv("emulate", "slow.yaml")
    assert chi2("fast.yaml", **point) == pytest.approx(chi2(slow, **point), abs=0.1)


def test_a_plane_of_failures_leaves_the_rest_covered():
    rng, box = np.random.default_rng(1), Box(tuple("abcdefgh"), np.zeros(8), np.ones(8))
    points, fresh = rng.random((2, 200, 8))
    fails, k = points[:, :2].sum(axis=1) > 1.3, np.ones(1)
    table = EmulatorTable(box, None, k, points[~fails], None, points[fails], {})
    covered, height = np.array([table.covers(point) for point in fresh]), fresh[:, :2].sum(axis=1)
    assert covered[height < 1.2].all() and not covered[height > 1.35].any()


@pytest.mark.slow
def test_points_that_a_prior_forbids_are_not_run(slow_input, emulate):
    slow_input["prior"] = {"limit": "lambda x: 0 if x < 0.2 else -np.inf"}
    emulate(slow_input)
    table = read_table("fast.npz")
    assert table.points.max() < 0.2 and not len(table.failed) and table.covers(np.array([0.1999]))


@pytest.mark.slow
def test_it_knows_where_its_error_was_checked(slow_input, emulate, caplog):
    fast = emulate(slow_input)
    chi2(fast, x=0.01, A_IA=0.5)
    assert "not checked" not in caplog.text
    chi2(fast, x=0.45, A_IA=0.5)
    assert "1 of 1 points so far lie where its error was not checked" in caplog.text
    fast["params"]["x"] |= {"prior": [0.4, 0.5], "ref": 0.45}
    assert chi2(fast, x=0.45, A_IA=0) == pytest.approx(chi2(slow_input, x=0.45, A_IA=0), rel=1e-5)
    assert (
        "not checked where these priors are" in caplog.text and "code itself is run" in caplog.text
    )

    # A table of release 0.2 does not list them, and they are found again.
    stored = dict(np.load("fast.npz"))
    checked = stored.pop("checked")
    np.savez("old.npz", **stored)
    np.testing.assert_array_equal(np.unique(read_table("old.npz").checked), np.unique(checked))


def test_slips_in_the_yaml_get_one_line(slow_input, emulate, nzsv):
    Path("merged.yaml").write_text("a: &x {b: 1}\nlikelihood: {<<: *x}\n")
    assert "merge key" in nzsv("emulate", "merged.yaml", status=2).err
    slow_input["params"]["amplitude"] = {"value": "lambda x: 1 + np.sine(x)"}
    assert "sine" in emulate(slow_input, status=2)
    slow_input["params"]["amplitude"] = {"value": "lambda x: 1 + y"}
    assert "Unknown variable 'y'" in emulate(slow_input, status=2)
    slow_input["params"]["amplitude"] = {"value": "lambda x 1 + x"}
    assert "lambda" in emulate(slow_input, status=2)


@pytest.mark.slow
def test_training_s_short_chains_never_run_the_code(slow_input, emulate, monkeypatch):
    """Beside a wall of failures, such as w₀ + wₐ = 0, they would do so unseen and unsaved."""
    from cobaya_nzsv.emulation.exact import ExactCode

    runs, call = [], ExactCode.__call__
    monkeypatch.setattr(ExactCode, "__call__", lambda *given: runs.append(1) or call(*given))
    slow_input["theory"][CODE]["broken_above"] = 1.05
    slow_input["params"]["x"]["ref"] = 0.2
    emulate(slow_input)
    table = read_table("fast.npz")
    assert len(runs) == len(table.points) + len(table.failed)


@pytest.mark.slow
def test_a_chain_on_a_bare_camb_resumes(chain_input, emulate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The stand-in's table serves, under CAMB's name: only Cobaya's record is at issue.
    chain_input["theory"] = {CODE: chain_input["theory"][CODE]}
    chain_input["likelihood"][SHEAR] |= {"marginalisation": "none", "k_max": 20}
    fast = emulate(chain_input) | {"sampler": {"mcmc": {"max_samples": 3, "seed": 1}}}
    stored = dict(np.load("fast.npz"))
    settings = json.loads(str(stored["settings"])) | {"code": {"the code": "camb"}}
    np.savez("fast.npz", **stored | {"settings": json.dumps(settings)})
    fast["theory"][EMULATOR]["code"] = {"camb": {}}
    run(fast)
    fast["sampler"]["mcmc"]["max_samples"] = 6
    run(fast, resume=True)
    assert len(np.loadtxt(f"{fast['output']}.1.txt")) == 6
