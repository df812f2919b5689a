"""FastSampler against brute force, and as a sampler of Cobaya's."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_dump, yaml_load_file
from getdist import loadMCSamples
from scipy.special import logsumexp, softmax

from cobaya_nzsv import predict
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.sampling import posterior
from validation.battery import TOLERANCES
from validation.grid import Summary, on_a_grid

FAST, SHEAR, CODE = "cobaya_nzsv.FastSampler", "cobaya_nzsv.CosmicShear", "stand_in.ScaledPower"


def offsets_of(products, true):
    sample = products["sample"]
    rows, weights = sample[list(sample.sampled_params)].to_numpy(float), sample["weight"].to_numpy()
    return Summary.of(rows, weights, products["logZ"]).offsets_from(true)


def without_sampler(info):
    return get_model({key: info[key] for key in info.keys() - {"sampler", "output"}})


@pytest.mark.slow
def test_the_posterior_and_the_evidence_are_those_of_a_grid(small):
    small["prior"] = {"tilt": "lambda A_IA: -A_IA"}
    small["likelihood"]["outside"] = "lambda amplitude: -(((amplitude - 1.02) / 0.03) ** 2) / 2"
    products, model = run(small)[1].products(), without_sampler(small)
    sample, names = products["sample"], ["amplitude", "A_IA", "shear_m_4"]
    mean, covariance = sample.mean()[:3], sample.cov()[:3, :3]
    root, axis = np.linalg.cholesky(covariance), np.linspace(-5, 5, 13)
    grid = mean + np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3) @ root.T
    ln_posterior = np.array([model.logposterior(point).logpost for point in grid])
    ln_evidence = logsumexp(ln_posterior) + np.log(np.linalg.det(root * (axis[1] - axis[0])))
    true_mean = softmax(ln_posterior) @ grid
    true_error = np.sqrt(softmax(ln_posterior) @ (grid - true_mean) ** 2)
    assert np.all(np.abs(mean - true_mean) < 0.13 * true_error)  # 3σ of 600 samples
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), true_error, rtol=0.09)
    assert products["logZ"] == pytest.approx(ln_evidence, abs=0.1) and products["logZstd"] < 0.1
    assert products["effective_samples"] >= 600 and products["share_under_boltzmann_code"] > 0.98
    row = sample.data.iloc[0]
    assert row["minuslogpost"] == pytest.approx(-model.logposterior(row[names]).logpost, abs=0.01)


@pytest.mark.slow
def test_two_modes_that_lie_far_apart_have_a_grid_s_weights(small):
    """One precise point is quadratic in the tidal torquing, and so has two solutions."""
    options = small["likelihood"][SHEAR] | {"data_file": "torqued.fits", "alignments": "tatt"}
    data = read_shear(small["likelihood"][SHEAR]["data_file"])
    torqued = {"bin_average": True, "alignments": "tatt", "k_max": 20, "nuisance": {"A2_IA": 3}}
    data.values[:] = predict(data.name, **torqued)["prediction"]
    scale = np.where(data.bins.max(axis=1) == 0, 0.05, 1)
    data.covariance[:] *= np.outer(scale, scale)
    write_twopoint(Path("torqued.fits"), data)
    options["scale_cuts"] = {
        "xi_minus": False,
        "xi_plus": {"default": False, "1-1": [1, 6], "4-4": [1, 300]},
    }
    small["likelihood"][SHEAR] = options
    small["params"] |= {"A_IA": 0, "shear_m_4": 0, "A2_IA": {"prior": [-6, 6]}}
    small["params"]["amplitude"]["prior"] = {"min": 0.8, "max": 1.2}
    sample, model = run(small)[1].products()["sample"], without_sampler(small)
    torquing = np.arange(-5.95, 6, 0.1)
    grid = [[model.loglike([a, t])[0] for t in torquing] for a in np.linspace(0.81, 1.19, 20)]
    shares = softmax(grid).sum(axis=0)
    negative = np.average(sample["A2_IA"] < 0, weights=sample["weight"])
    assert shares[np.abs(torquing) < 0.5].sum() < 1e-3 and 0.1 < shares[torquing < 0].sum() < 0.9
    assert negative == pytest.approx(shares[torquing < 0].sum(), abs=0.06)


@pytest.mark.slow
def test_its_output_is_cobaya_s_and_it_repeats_and_reuses(small, caplog):
    run(small)
    first = np.loadtxt("chains/a.1.txt")
    assert loadMCSamples("chains/a").mean("amplitude") == pytest.approx(1, abs=0.03)
    assert np.isfinite(yaml_load_file("chains/a.logZ")["logZ"])
    assert len(run(small, resume=True)[1].products()["sample"]) == len(first)
    added = {"prior": {"positive": "lambda A_IA: 0 if A_IA > 0.5 else -np.inf"}}
    kept = run({"output": "chains/a", "post": {"suffix": "cut", "add": added}})[1].products()
    assert 0 < len(kept["sample"]) < len(first)

    runs = len(list(Path("chains/nzsv_runs").rglob("point-*")))
    Path("chains/a.logZ").unlink()  # as after a kill
    run(small, resume=True)
    np.testing.assert_array_equal(np.loadtxt("chains/a.1.txt"), first)
    assert (
        len(list(Path("chains/nzsv_runs").rglob("point-*"))) == runs
        and "Reusing" not in caplog.text
    )
    small["likelihood"][SHEAR]["scale_cuts"] = {"xi_minus": False}
    run(small | {"output": "chains/b"})
    assert f"Reusing {runs} runs" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("method", ["analytic", "ensemble", "sampled"])
def test_it_marginalises_over_nz(small, method):
    """The error must be that of a grid over the marginalised likelihood, which is far wider."""
    shifts = {"covariance": (0.02**2 * (0.8 + 0.2 * np.eye(4))).tolist()}
    ensemble = {"realisations": {"file": small["likelihood"][SHEAR]["data_file"], "shifts": shifts}}
    small["params"] |= {"shear_m_4": 0, "A_IA": 0.5}
    axis = np.linspace(0.7, 1.4, 141)
    fixed = without_sampler(small)
    small["theory"]["cobaya_nzsv.NzEnsemble"] = ensemble
    small["likelihood"][SHEAR]["marginalisation"] = "ensemble" if method == "sampled" else method
    errors = []
    for model in (fixed, without_sampler(small)):
        weights = softmax([model.loglike([amplitude])[0] for amplitude in axis])
        errors.append(np.sqrt(weights @ (axis - weights @ axis) ** 2))
    if method == "sampled":
        small["likelihood"][SHEAR]["marginalisation"] = method
        small["theory"]["cobaya_nzsv.NzParameters"] = {"method": "shift"}
    sample = run(small)[1].products()["sample"]
    assert errors[1] > 1.4 * errors[0]
    assert np.sqrt(sample.cov()[0, 0]) == pytest.approx(errors[1], rel=0.12)
    assert sample.mean()[0] == pytest.approx(1, abs=0.3 * errors[1])


def test_what_it_cannot_follow_is_refused_by_name(small, mock_folder):
    def refused(words, **changes):
        info = small | {key: small[key] | value for key, value in changes.items()}
        with pytest.raises(LoggedError, match=f"(?s){words}.*mcmc"):
            run(info, force=True)

    refused("0 sampled parameters reach", params={"amplitude": 1})
    ranked = {
        "cobaya_nzsv.NzEnsemble": {"calibration": str(mock_folder / "plain.fits"), "method": "dir"},
        "cobaya_nzsv.NzParameters": {"method": "hyperrank"},
    }
    sampled = {SHEAR: small["likelihood"][SHEAR] | {"marginalisation": "sampled"}}
    refused("hyperrank", theory=ranked, likelihood=sampled)
    ranked["cobaya_nzsv.NzParameters"] = {"method": "shift"}
    other = {"external": "lambda _self: 0", "requires": {"source_nz": None}}
    refused("other depends on the shear's n", theory=ranked, likelihood=sampled | {"other": other})


@pytest.mark.slow
def test_runs_that_crowd_on_one_axis_do_not_amplify_the_code_s_noise(small, caplog):
    small["theory"] = {"stand_in.NoisyPower": small["theory"][CODE]}
    small["sampler"][FAST]["effective_samples"] = 100
    run(small)
    errors = [float(error) for error in re.findall(r"Δχ² is (\S+)", caplog.text)]
    assert len(errors) == 1 and max(errors) < 0.05


@pytest.mark.slow
def test_a_wrong_derived_parameter_gives_no_samples(small, monkeypatch):
    monkeypatch.setattr(posterior, "_GOAL", replace(posterior._GOAL, most_runs=40))
    small["theory"] = {"stand_in.RoughlyDerived": small["theory"][CODE]}
    small["params"]["sigma8"] = None
    with pytest.raises(LoggedError, match="sigma8 is not accurate"):
        run(small)
    assert not Path("chains/a.1.txt").exists()


@pytest.mark.slow
def test_a_mistake_that_a_worker_finds_keeps_its_message(small):
    small["sampler"][FAST]["processes"] = 2
    small["theory"]["cobaya_nzsv.NzEnsemble"] = {"realisations": "deep.npz"}
    np.savez("deep.npz", nz=np.ones((100, 4, 70)), z_edges=np.linspace(0, 7, 71))
    with pytest.raises(LoggedError, match="Set 'z_max: 7' among the options of the shear"):
        run(small)


@pytest.mark.slow
@pytest.mark.parametrize(("launcher", "processes"), [([], 2), (["mpirun", "-n", "2"], None)])
def test_processes_and_ranks(small, launcher, processes):
    small["sampler"][FAST]["processes"] = processes
    small["theory"]["cobaya_nzsv.NzEnsemble"] = {"realisations": "far.npz"}
    nz = read_shear(small["likelihood"][SHEAR]["data_file"]).nz
    np.savez("far.npz", nz=np.tile(nz.density, (100, 1, 1)), z_edges=nz.z_edges + 0.004)
    Path("run.yaml").write_text(yaml_dump(small))
    command = [*launcher, "cobaya-run", "run.yaml"]
    printed = subprocess.check_output(command, text=True, timeout=600)
    assert printed.count("Check that they describe the same galaxies") == 1  # from the first step
    assert loadMCSamples("chains/a").mean("amplitude") == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_products_take_cobaya_s_keywords(small):
    small["sampler"][FAST]["effective_samples"] = 100
    sampler = run(small)[1]
    whole = sampler.products(combined=True, skip_samples=0.3)["sample"]
    for_getdist = sampler.products(to_getdist=True)["sample"]
    assert len(whole) == for_getdist.numrows == len(sampler.samples(combined=True))
    assert for_getdist.mean("amplitude") == pytest.approx(whole.mean()[0])


@pytest.mark.slow
def test_python_functions_give_the_samples_of_their_strings(small):
    small["sampler"][FAST] |= {"effective_samples": 100, "processes": 2}
    small["params"]["x"] = {"prior": [-0.5, 0.5], "drop": True}
    found = []
    for formula in ("lambda x: 1 + np.sin(x)", lambda x: 1 + np.sin(x)):
        small["params"]["amplitude"] = {"value": formula}
        found.append(run(small | {"output": None})[1].products()["sample"]["x"].to_numpy())
    np.testing.assert_allclose(*found)


@pytest.mark.slow
def test_a_nuisance_parameter_may_be_a_formula_of_the_cosmology(small):
    small["params"] = {
        "amplitude": small["params"]["amplitude"],
        "x": {"prior": [-3, 3], "drop": True},
    }
    small["params"]["A_IA"] = "lambda x, amplitude: x / amplitude**3"
    products = run(small)[1].products()
    assert products["share_under_full_model"] > 0.98
    assert np.all(offsets_of(products, on_a_grid(without_sampler(small), 30)) < TOLERANCES)


@pytest.mark.slow
def test_a_posterior_beside_failures_of_the_code_reaches_them(small):
    small["theory"][CODE]["broken_above"] = 1.005
    small["params"]["shear_m_4"] = 0
    products = run(small)[1].products()
    small["prior"] = {"same": "lambda amplitude: 0 if amplitude < 1.005 else -np.inf"}
    assert np.all(offsets_of(products, on_a_grid(without_sampler(small), 60)) < TOLERANCES)


@pytest.mark.slow
def test_data_that_pull_beyond_the_emulator_s_range_are_refused(small):
    small["params"]["amplitude"] = {"prior": {"dist": "norm", "loc": 0.7, "scale": 0.02}}
    with pytest.raises(LoggedError, match=r"the data pull amplitude to 0\.79"):
        run(small)


@pytest.mark.slow
def test_a_noisy_code_is_judged_on_three_rounds_and_a_far_noisier_one_is_refused(
    small, caplog, monkeypatch
):
    monkeypatch.setattr(posterior, "_GOAL", replace(posterior._GOAL, most_runs=90))
    # This gives an rms of 0.6 in χ², well between the tolerance of 0.25 and the limit of 1.
    small["theory"] = {"stand_in.NoisyPower": small["theory"][CODE] | {"noise": 0.008}}
    small["sampler"][FAST]["effective_samples"] = 100
    assert run(small)[1].products()["logZstd"] > 0.03
    assert re.search("own noise.* at 36 fresh points", caplog.text)
    small["theory"]["stand_in.NoisyPower"]["noise"] = 0.05
    with pytest.raises(LoggedError, match="raise the code's accuracy"):
        run(small, force=True)
