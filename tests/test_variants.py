"""``nzsv variants``: what each one changes, its expected ΔS8, and how they are run."""

import signal
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cobaya.yaml import yaml_dump, yaml_load, yaml_load_file
from scipy.special import softmax

from cobaya_nzsv import InputError, load, results
from cobaya_nzsv.cobaya_bridge.interfaces import shear_terms
from cobaya_nzsv.cobaya_bridge.models import bare_model
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.posteriors.best_fit import best_fit
from cobaya_nzsv.posteriors.shift_scatter import (
    LinearEstimate,
    _points,
    expected_scatter,
    with_samples,
)
from cobaya_nzsv.posteriors.stored_chain import StoredChain
from cobaya_nzsv.workflows.analyses import ANALYSES, analysis_text
from cobaya_nzsv.workflows.variants.whole import Variants

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"
FAST = {"cobaya_nzsv.FastSampler": {"seed": 1, "processes": 1, "effective_samples": 500}}


@pytest.fixture
def fiducial(chain_input, tmp_path, monkeypatch, planck):
    monkeypatch.chdir(tmp_path)
    cuts = {"xi_minus": {"default": [10, 300], "1-2": False, "3-3": [30, 300]}}
    options = {"marginalisation": "analytic", "k_max": 20, "full_sky": False, "scale_cuts": cuts}
    chain_input["likelihood"][SHEAR] |= options
    chain_input["theory"][ENSEMBLE]["method"] = "correlated"
    chain_input["params"]["S8"] = {"derived": f"lambda amplitude: {planck.s8} * amplitude ** 0.5"}
    return chain_input | {"sampler": FAST, "output": "chains/a"}


def inputs_of(info, changes=None):
    Path("a.yaml").write_text(yaml_dump(info))
    if changes:
        Path("changes.yaml").write_text(changes)
    found = Variants(Path("a.yaml"), changes and Path("changes.yaml"), None)
    return {each.stem: found.job_of(each).info for each in found.chosen}


def points_of(info):
    return set(_points(term.data for term in shear_terms(bare_model(info))))


def test_each_cut_keeps_the_input_s_own_cuts(fiducial):
    inputs, whole = inputs_of(fiducial), points_of(fiducial)
    assert list(inputs)[8:] == ["tatt", "nz_fixed", "nz_shot_noise"]
    assert points_of(inputs["without_bin_3"]) == {p for p in whole if 2 not in p[1:3]}
    assert points_of(inputs["xi_minus"]) == {p for p in whole if p[0] == 1}
    small, large = points_of(inputs["small_scales"]), points_of(inputs["large_scales"])
    assert small | large == whole and not small & large
    cuts = inputs["small_scales"]["likelihood"][SHEAR]["scale_cuts"]
    assert cuts["xi_plus"]["1-1"][1] < 50


@pytest.mark.slow
@pytest.mark.parametrize("method", ["none", "ensemble", "modes", "hyperrank", "shift"])
def test_the_variants_of_the_model_evaluate_with_each_marginalisation(fiducial, method):
    is_sampled = method not in ("none", "ensemble")
    fiducial["likelihood"][SHEAR]["marginalisation"] = "sampled" if is_sampled else method
    if is_sampled:
        fiducial["theory"]["cobaya_nzsv.NzParameters"] = {"method": method}
    fiducial["params"] |= {"mean_z_2": None, "mean_z_error_2": None}
    fiducial["params"] |= {"nz_ess": None} if method == "ensemble" else {}
    inputs, errors = {"fiducial": fiducial} | inputs_of(fiducial), {}
    for stem in inputs.keys() & {"fiducial", "tatt", "nz_fixed", "nz_shot_noise", "nz_in_full"}:
        model = bare_model(inputs[stem])
        draws = model.prior.sample(40, random_state=1)
        draws[:, :2] = 1, 0.5
        derived = [model.logposterior(row, as_dict=True)["derived"] for row in draws]
        means, widths = (
            [each[name] for each in derived] for name in ("mean_z_2", "mean_z_error_2")
        )
        errors[stem] = np.hypot(np.std(means), np.mean(widths))
    fixed, full = ("fiducial", "nz_in_full") if method == "none" else ("nz_fixed", "fiducial")
    assert errors[fixed] < 1e-9 < errors["nz_shot_noise"] < errors[full] and "tatt" in errors


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ANALYSES if name != "decade_sgc"])
def test_the_variants_of_a_named_survey(name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("b.yaml").write_text(analysis_text(name, Path("b.yaml"), None, shared / "data"))
    info = yaml_load_file("b.yaml")
    ((likelihood, options),) = info["likelihood"].items()
    fast = {"k_max": 20}
    info["likelihood"][likelihood] = options | (
        {"des": fast, "kids": fast} if "des_" in name else fast
    )
    inputs, whole = inputs_of(info), points_of(info)
    assert len(inputs) >= 10 and ("no_baryons" in inputs) == (name != "decade_ngc")
    stem = next(stem for stem in inputs if stem.startswith("without_bin_2"))
    left_out = whole - (kept := points_of(inputs[stem]))
    assert kept < whole and all(1 in point[1:3] for point in left_out)
    for stem in inputs.keys() & {"nla", "tatt", "no_baryons", "nz_fixed"}:
        model = bare_model(inputs[stem])
        sampled = " ".join(model.parameterization.sampled_params())
        has_tatt = "tatt" in str([term.alignments for term in shear_terms(model)])
        assert "A_IA" in sampled and ("A2_IA" in sampled) == has_tatt
        assert has_tatt == (stem == "tatt") or stem not in ("nla", "tatt")
        assert ("nz_shift" in sampled) == (stem != "nz_fixed")
        assert stem != "no_baryons" or "HMCode" not in sampled


def test_a_user_s_changes(fiducial):
    changes = f"""
    Bin 1-1 cut: {{likelihood: {{{SHEAR}: {{scale_cuts: {{xi_minus: {{1-1: false}}}}}}}}}}
    No IA: {{params: {{A_IA: remove, amplitude: {{prior: {{min: 0.7, max: 2}}}}}}}}
    """
    inputs = inputs_of(fiducial, changes)
    assert points_of(inputs["bin_1_1_cut"]) == {
        p for p in points_of(fiducial) if p[:3] != (1, 0, 0)
    }
    assert list(inputs["no_ia"]["params"]) == ["amplitude", "S8"]
    for changes, words in (
        ("a: {param: {A_IA: 0}}", "Did you mean 'params'"),
        ("a: {params: {A_ia: remove}}", "no 'A_ia' to remove"),
        ("a: {likelihood: {CosmicShear: {k_max: 5}}}", f"Name its own likelihood: {SHEAR}"),
        ("a: {params: {}}", "changes nothing"),
        ("a b: {params: {A_IA: 0}}\nA-B: {params: {A_IA: 1}}", "Rename it"),
    ):
        with pytest.raises(InputError, match=words):
            inputs_of(fiducial, changes)


def test_the_manual_s_changes_suit_kids_legacy(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    info = yaml_load(analysis_text("kids_legacy", Path("a.yaml"), None, shared / "data"))
    manual = (Path(__file__).parents[1] / "docs/variants.md").read_text()
    changes = manual.partition("```yaml")[2].partition("```")[0]
    assert [len(points_of(each)) for each in inputs_of(info, changes).values()] == [105, 126, 126]
    with pytest.raises(InputError, match="Write kids_eta_IA"):
        inputs_of(info, changes.replace("kids_eta", "eta"))


def test_the_chains_own_variances_count_only_where_they_are_measured():
    effective, of_sampling = np.array([2000, 2000]), 0.02 / 1000**0.5
    assert with_samples(0.014, np.array([0.026, 0.019]), effective) == pytest.approx(
        0.0178, abs=1e-4
    )
    assert with_samples(0, np.array([0.0203, 0.0197]), effective) == pytest.approx(
        of_sampling, rel=0.01
    )


def on_a_grid(info, grid):
    """The model, its chain, and the whitened prediction and scatter of n(z) at each point."""
    model, predictions = bare_model(info), []
    (term,) = shear_terms(model)
    for point in grid:
        model.loglike(point)
        predictions.append(term.residuals() + term.data.whitening @ term.data.values)
    model.loglike([1, 0.5])
    scatter = term.whitened_scatter()
    root = np.linalg.cholesky(np.eye(len(scatter)) + scatter @ scatter.T)
    predictions = np.linalg.solve(root, np.transpose(predictions)).T

    def weights(values):
        seen = np.linalg.solve(root, term.data.whitening @ values)
        return softmax(predictions @ seen - (predictions**2).sum(axis=1) / 2)

    columns = {"amplitude": grid[:, 0], "A_IA": grid[:, 1], "weight": weights(term.data.values)}
    columns |= {"minuslogpost": -columns["weight"], "minuslogprior": 0 * grid[:, 0]}
    return model, StoredChain(Path(), info, [], columns, [len(grid)], False, 0), weights


@pytest.mark.slow
def test_on_noisy_mocks_the_shifts_have_their_expected_scatter(fiducial, planck, mock_folder):
    """Each mock has its own noise, true n(z) and parameters. Each S8 is a posterior's mean."""
    grid = np.array(list(product(np.linspace(0.5, 1.7, 61), np.linspace(-3, 3, 31))))
    inputs, rng = {"fiducial": fiducial} | inputs_of(fiducial), np.random.default_rng(1)
    del inputs["tatt"], inputs["without_bin_2"], inputs["without_bin_3"]
    data = shear_terms(bare_model(fiducial))[0].data
    truths = load(mock_folder / "plain.fits").draw(200, method="correlated", seed=2)
    model = ShearModel(data, truths._nz.average(), bin_average=True).response(planck)
    mocks = [
        model.predict(density, Nuisance(rng.uniform(0, 1)))[:, 0]
        + np.linalg.solve(data.whitening, rng.standard_normal(len(data.values)))
        for density in truths.density
    ]
    s8, estimates, anchor = {}, {}, {"amplitude": 1.0, "A_IA": 0.5}
    for stem, info in inputs.items():
        model, chain, weights = on_a_grid(info, grid)
        estimates[stem] = LinearEstimate.of(best_fit(model, chain, anchor), model, anchor)
        rows = [estimates["fiducial"].points.index(point) for point in estimates[stem].points]
        s8[stem] = np.array([weights(mock[rows]) @ grid[:, 0] ** 0.5 for mock in mocks]) * planck.s8
    rms = {
        stem: np.sqrt(np.mean((s8[stem] - s8["fiducial"]) ** 2))
        / expected_scatter(estimates[stem], estimates["fiducial"])
        for stem in list(inputs)[1:]
    }
    print({stem: f"{value:.2f}" for stem, value in rms.items()})
    assert all(0.8 < value < 1.25 for value in rms.values())
    assert expected_scatter(estimates["xi_plus"], estimates["xi_minus"]) is None


@pytest.mark.slow
def test_a_killed_job_goes_on_and_a_failure_stops_no_other(fiducial, nzsv):
    Path("a.yaml").write_text(yaml_dump(fiducial))
    Path("changes.yaml").write_text(
        f"broken: {{likelihood: {{{SHEAR}: {{alignments: none of them}}}}}}\n"
        "crashing: {likelihood: {other: 'lambda A_IA: __import__(\"os\")._exit(1)'}}\n"
        f"plus: {{likelihood: {{{SHEAR}: {{scale_cuts: {{xi_minus: false}}}}}}}}\n"
        "biased: {params: {shear_m_3: 0.05, shear_m_4: 0.05}}\n"
    )
    command = "variants", "a.yaml", "--changes", "changes.yaml"
    with subprocess.Popen([sys.executable, "-m", "cobaya_nzsv", *command, "--only", "plus"]) as job:
        while not Path("chains/a.variant.plus.updated.yaml").exists():
            assert job.poll() is None
            time.sleep(0.05)
        job.send_signal(signal.SIGKILL)
    ended = Path("chains/a.1.txt").stat().st_mtime_ns
    printed = nzsv(*command, "--blind", status=2)
    assert Path("chains/a.1.txt").stat().st_mtime_ns == ended
    assert (
        "broken failed" in printed.err
        and "crashing failed, and is not shown: it crashed" in printed.err
    )
    assert "biased: Its S8 differs" in printed.err and "plus: Its S8" not in printed.err
    assert "Reusing" in Path("chains/a.variant.biased.log").read_text()
    assert len(list(Path("chains/nzsv_runs").iterdir())) == 1

    found = results(["chains/a", "chains/a.variant.biased"])
    shift = found.differences["a.variant.biased"].shift
    assert shift < -0.01 and f"{shift:+.3f}"[:-1] in printed.out and not found.tensions
    page = Path("variants.html").read_text()
    assert "broken failed" in page and f"{found.constraints['a']['S8'][0]:.3f} ±" not in page

    Path("changes.yaml").write_text("biased: {params: {shear_m_4: -0.05}}\n")
    assert "so it starts again" in nzsv(*command).err
    assert (
        results(["chains/a", "chains/a.variant.biased"]).differences["a.variant.biased"].shift > 0
    )
