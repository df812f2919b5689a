"""``nzsv results``: its numbers against a chain's own and against mocks, and its files."""

import os
import re
import shutil
import subprocess
from html import unescape
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model, run
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax

from cobaya_nzsv import InputError, load, results
from cobaya_nzsv.cobaya_bridge.models import bare_model
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.parameterisations import Shifts
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.posteriors.best_fit import best_fit
from cobaya_nzsv.posteriors.findings import Findings
from cobaya_nzsv.posteriors.stored_chain import read_chain
from cobaya_nzsv.posteriors.tables import constraints_grid, s8_errors, with_error

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"
SHIFTS = {"method": "shift", "covariance": (0.02**2 * np.eye(4)).tolist()}


@pytest.fixture
def small(chain_input, tmp_path, monkeypatch, planck):
    """Realisations with errors of 0.02 in each mean redshift, and an S8 that follows the power."""
    monkeypatch.chdir(tmp_path)
    options = {"marginalisation": "analytic", "k_max": 20, "full_sky": False}
    chain_input["likelihood"][SHEAR] |= options | {"scale_cuts": {"xi_minus": [10, 300]}}
    del chain_input["theory"]["cobaya_nzsv.SampleVariance"]
    nz_file = chain_input["likelihood"][SHEAR]["data_file"]
    realisations = {"file": nz_file, "shifts": {"error": [0.02] * 4}}
    chain_input["theory"][ENSEMBLE] = {"realisations": realisations, "n_realisations": 400}
    chain_input["params"]["S8"] = {"derived": f"lambda amplitude: {planck.s8} * amplitude ** 0.5"}
    return chain_input | {"output": "chains/a"}


def sample(info, steps, **options):
    options = {
        "max_samples": steps,
        "seed": 1,
        "measure_speeds": False,
        "Rminus1_stop": 0,
    } | options
    run(info | {"sampler": {"mcmc": {"oversample_power": 0} | options}}, force=True)
    return read_chain(info["output"])


def with_shifted_truth(info, planck, shifts):
    data = read_shear(info["likelihood"][SHEAR]["data_file"])
    truth = Shifts(data.nz, np.array(shifts), np.eye(4))(np.zeros(4))
    response = ShearModel(data, data.nz, bin_average=True).response(planck)
    data.values[:] = response.predict(truth.density, Nuisance(0.5))[:, 0]
    write_twopoint(Path("shifted.fits"), data)
    info["likelihood"][SHEAR]["data_file"] = "shifted.fits"


def on_a_grid(info):
    """A chain with no noise of its own, as a nested sampler would leave it."""
    run(info | {"sampler": {"evaluate": None}}, force=True)
    model, header = get_model(info | {"output": None}), Path("chains/a.1.txt").read_text()
    rows = []
    for point in product(np.linspace(0.6, 1.4, 31), np.linspace(-1.5, 2.5, 21)):
        found = model.logposterior(point)
        chi2, prior = -2 * found.loglike, -found.logprior
        rows.append([0, -found.logpost, *point, *found.derived, prior, prior, chi2, chi2])
    rows = np.array(rows)
    rows[:, 0] = softmax(-rows[:, 1])
    np.savetxt("chains/a.1.txt", rows, header=header[1:].splitlines()[0])
    record = Path("chains/a.updated.yaml")
    record.write_text(record.read_text().replace("  evaluate:", "  polychord:"))
    return read_chain("chains/a")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["analytic", "ensemble", "sampled"])
def test_the_posterior_of_nz_is_the_chain_s_own(small, planck, method):
    with_shifted_truth(small, planck, [0, 0, 0.04, 0])
    small["likelihood"][SHEAR]["marginalisation"] = method
    small["params"] |= {"mean_z_3": None, "mean_z_error_3": None}
    if method == "sampled":
        small["theory"]["cobaya_nzsv.NzParameters"] = {"method": "shift"}
    chain = sample(small, 3000) if method == "sampled" else on_a_grid(small)
    found = Findings.of("a", chain, blind=False)
    (fit,) = found.refit.fits
    mean, scatter = chain.mean_and_error("mean_z_3")
    error = np.hypot(scatter, chain.mean_and_error("mean_z_error_3")[0])
    ours = fit.redshifts.posterior.mean_redshift[:, 2]
    assert ours.mean() == pytest.approx(mean, abs=0.2 * error)
    assert ours.std() == pytest.approx(error, rel=0.12)
    # Without noise, an offset of 2σ pulls by 2 × the root of the share of variance that is removed.
    assert fit.redshifts.pulls[2] == pytest.approx(2 * np.sqrt(1 - (error / 0.02) ** 2), abs=0.3)
    assert fit.goodness.chi2 < 2.5 and "mean_z_3" not in found.parameters


@pytest.mark.slow
def test_the_error_of_s8_from_nz_is_how_far_wrong_shifts_move_the_peak(small, planck):
    found = Findings.of("a", on_a_grid(small), blind=False)
    errors, model, moves = s8_errors(found), bare_model(found.chain.info), []
    data = model.likelihood[SHEAR].data
    response = ShearModel(data, data.nz, bin_average=True).response(planck)
    for shifts in 0.02 * np.eye(5, 4):
        truth = Shifts(data.nz, shifts, np.eye(4))(np.zeros(4))
        data.values[:] = response.predict(truth.density, Nuisance(0.5))[:, 0]
        peak = minimize(lambda x: -model.loglike(x)[0], [1, 0.5], method="Nelder-Mead").x
        moves.append(planck.s8 * peak[0] ** 0.5)
    assert errors["n(z)"] == pytest.approx(np.linalg.norm(moves[:4] - moves[4]), rel=0.1)
    assert found.refit.best["S8"] == pytest.approx(moves[4], abs=0.1 * errors["total"])
    assert errors["total"] == pytest.approx(found.constraint("S8")[1], rel=0.05)


@pytest.mark.slow
def test_a_wrong_calibration_a_short_chain_and_a_fixed_nz_are_warned_of(small, planck):
    with_shifted_truth(small, planck, [0, 0, -0.16, 0])
    found = Findings.of("a", sample(small, 60), blind=False)
    assert "not converged" in found.warnings[0]
    assert "pulls the mean redshift of bin 3 down" in " ".join(found.warnings)
    small["likelihood"][SHEAR]["marginalisation"] = "none"
    fixed = Findings.of("a", sample(small, 60), blind=False)
    assert not s8_errors(fixed) and "n(z) is held fixed" in fixed.warnings[-1]


@pytest.mark.slow
def test_p_values_are_uniform(small, planck, mock_folder):
    """Each mock has its own noise, true n(z) and shear biases."""
    small["theory"] |= {"cobaya_nzsv.SampleVariance": {}}
    small["theory"][ENSEMBLE] = {
        "calibration": str(mock_folder / "plain.fits"),
        "method": "correlated",
    }
    small["likelihood"][SHEAR]["scale_cuts"] = {"xi_minus": False, "xi_plus": [2, 20]}
    biases = {
        f"shear_m_{i}": {"prior": {"dist": "norm", "loc": 0, "scale": 0.1}} for i in (1, 2, 3, 4)
    }
    small["params"] |= biases
    chain, rng = sample(small, 300), np.random.default_rng(1)
    model, calibration = bare_model(chain.info), load(mock_folder / "plain.fits")
    data, truths = model.likelihood[SHEAR].data, calibration.draw(100, method="correlated", seed=2)
    response, found = ShearModel(data, data.nz, bin_average=True).response(planck), []
    for density in truths.density:
        signal = response.predict(density, Nuisance(0.5, shear_bias=rng.normal(0, 0.1, 4)))[:, 0]
        data.values[:] = signal + np.linalg.solve(data.whitening, rng.standard_normal(len(signal)))
        model.loglike([1, 0, 0, 0, 0, 0], cached=False)
        found.append(best_fit(model, chain).goodness(0))
    uniform = stats.kstest([each.p_value for each in found], "uniform").pvalue
    naive = stats.kstest(
        [stats.chi2.sf(each.chi2, each.n_points) for each in found], "uniform"
    ).pvalue
    print(f"KS: {uniform:.3f}, and {naive:.2g} with a degree of freedom for each point")
    assert uniform > 0.05 and naive < 0.01


@pytest.mark.slow
def test_other_likelihoods_temperature_and_post(small):
    small["likelihood"]["other"] = "lambda amplitude: -(((amplitude - 1.05) / 0.005) ** 2) / 2"
    small["params"]["amplitude"] |= {"ref": 1.05, "proposal": 0.005}
    chain = sample(small, 800, temperature=3)
    assert chain.mean_and_error("amplitude")[1] == pytest.approx(0.005, rel=0.15)
    found = Findings.of("a", chain, blind=False)
    assert (
        found.refit.best["amplitude"] == pytest.approx(1.05, abs=0.002) and not found.refit.warnings
    )
    added = {"prior": {"high": "lambda A_IA: -(((A_IA - 0.7) / 0.1) ** 2) / 2"}}
    run({"output": "chains/a", "post": {"suffix": "high", "skip": 0.3, "add": added}})
    after = Findings.of("b", read_chain("chains/a.post.high"), blind=False)
    assert after.chain.burn_in == 0 and found.refit.best["A_IA"] > 0.75
    assert after.refit.best["A_IA"] == pytest.approx(0.7, abs=0.025)  # the new prior is far tighter


def words_of(page):
    return unescape(re.sub(r"<[^>]*>", " ", Path(page).read_text()))


def all_text_of(stem):
    tables = [path.read_text() for path in Path(f"{stem}_files").glob("*.tex")]
    return " ".join([words_of(f"{stem}.html"), *tables])


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") or os.environ.get("CI")), reason="it needs LaTeX")
def test_names_stay_text_and_the_latex_compiles(small, nzsv):
    name = r"_<b>&$x^{ 50%#~\input é漢"
    shutil.copy(small["likelihood"][SHEAR]["data_file"], f"{name}.fits")
    small["likelihood"][SHEAR]["data_file"] = f"{name}.fits"
    small["params"]["amplitude"]["latex"] = r"\input{other}"
    small["params"]["A_IA"]["latex"] = r"A_\mathrm{IA}"
    sample(small, 100)
    for path in list(Path("chains").glob("a.*")):
        shutil.copy(path, f"chains/[{name}{path.name[1:]}")
    nzsv("results", "chains/a.1.txt", f"chains/[{name}", "-o", "r.html")
    assert f"{name}.fits" in words_of("r.html") and "<b>&" not in Path("r.html").read_text()
    command = "pdflatex", "-halt-on-error", "-no-shell-escape", "results.tex"
    done = subprocess.run(command, cwd="r_files", capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert r"$A_\mathrm{IA}$" in Path("r_files/chain1-constraints.tex").read_text()
    assert "Sanchez2020" in Path("r_files/references.bib").read_text()


@pytest.mark.slow
def test_blind_and_without_the_model(small, nzsv):
    shutil.copy(small["likelihood"][SHEAR]["data_file"], "own.fits")
    small["likelihood"][SHEAR]["data_file"] = "own.fits"
    small["params"]["eta_IA"] = 0.25
    chain = sample(small, 200)
    mean, error = chain.mean_and_error("S8")
    nzsv("results", "chains/a", "-o", "open.html")
    printed = nzsv("results", "chains/a", "--blind")
    everything = " ".join([printed.out, printed.err, all_text_of("results")])
    assert f"hidden ± {error:.2g}" in printed.out
    secrets = [chain.mean_and_error(name) for name in ("S8", "amplitude")]
    for secret in (with_error(*each).partition(" ")[0] for each in secrets):
        whole_number = rf"(?<![\d.]){re.escape(secret)}(?!\d)"
        assert re.search(whole_number, all_text_of("open"))
        assert not re.search(whole_number, everything)
    for blind in (True, False):
        axes = results("chains/a", "axes.html", blind=blind).figures["triangle"].axes[0]
        low, high = axes.get_xlim()
        assert (low < mean < high, low < 0 < high) == (not blind, blind)
    assert with_error(*chain.mean_and_error("A_IA")) in words_of("results.html")
    assert "no error: eta_IA = 0.25." in everything and "a mock without noise" in everything
    assert "ξ− of own.fits, and the best fit." in everything
    assert Path("results_files/chain1-data1-xi-minus.pdf").read_bytes().startswith(b"%PDF")

    Path("own.fits").write_bytes(Path("own.fits").read_bytes() + bytes(2880))
    found = results("chains/a")
    assert found.constraints["a"]["S8"] == (mean, error) and not found.fits["a"]
    assert "has changed since this chain began" in found.warnings["a"][-1]
    assert not Path("results_files/chain1-data1-xi-minus.pdf").exists()


def test_a_tiny_parameter_is_shown_with_a_power_of_ten(small):
    small["params"]["As"] = {"derived": "lambda amplitude: 1e-9 * amplitude", "latex": "A_s"}
    grid = constraints_grid(Findings.of("a", sample(small, 60), blind=False))
    rows = {row[0]: row for row in grid.rows}
    label, *numbers = rows["As × 1e9"]
    assert label.math == r"10^{9}\,A_s" and numbers == rows["amplitude"][1:]


def test_refusals(small):
    run(small | {"sampler": {"evaluate": None}})
    Path("mine_files").mkdir()
    Path("mine_files/notes.txt").write_text("mine")
    for arguments, words in (
        (["chains/a"], "has 1 samples, from the sampler evaluate"),
        (["chains/aa"], "Did you mean 'a'"),
        (["chains/a", "mine.html"], "holds files that are not ours"),
    ):
        with pytest.raises(InputError, match=words):
            results(*arguments)


@pytest.mark.parametrize(
    "name", ["chains/a", "chains/a.minimum.txt", "chains/a.minimize.input.yaml"]
)
def test_a_minimizer_s_output_is_known(small, name):
    run(small | {"sampler": {"minimize": {"best_of": 1, "seed": 1, "method": "scipy"}}})
    with pytest.raises(InputError, match="the output of a minimizer"):
        results(name)


def test_a_post_chain_keeps_its_packages(small, shared):
    Path("packages/data").mkdir(parents=True)
    Path("packages/data/cobaya_nzsv").symlink_to(shared / "data")
    del small["theory"][ENSEMBLE], small["params"]["A_IA"]
    small["likelihood"] = {"cobaya_nzsv.KidsLegacy": {"marginalisation": "none"}}
    sample(small | {"packages_path": "packages"}, 60)
    added = {"prior": {"low": "lambda amplitude: -amplitude"}}
    run({"output": "chains/a", "post": {"suffix": "low", "add": added}})
    assert Findings.of("a", read_chain("chains/a.post.low"), blind=False).refit.fits


@pytest.mark.slow
def test_the_page_tells_all_of_the_fit(small):
    small["likelihood"]["other"] = "lambda w: -(((w + 1) / 0.1) ** 2) / 2 - 3.5"
    small["likelihood"][SHEAR]["marginalisation"] = "sampled"
    del small["theory"][ENSEMBLE]
    covariance = 0.02**2 * (np.eye(4) + 1) / 2
    prior = {"covariance": covariance.tolist(), "mean": [0.01, 0, 0, 0]}
    small["theory"]["cobaya_nzsv.NzParameters"] = SHIFTS | prior
    small["params"] |= {"w": {"prior": {"min": -2, "max": 0}}, "mean_z_2": None}
    fast = {"cobaya_nzsv.FastSampler": {"seed": 1, "processes": 1, "effective_samples": 300}}
    run(small | {"sampler": fast})
    found, chain = results("chains/a"), read_chain("chains/a")
    mean_z, error = chain.mean_and_error("mean_z_2")
    unshifted = read_shear(small["likelihood"][SHEAR]["data_file"]).nz.mean_redshift[1]
    assert found.constraints["a"]["delta_z_2"] == pytest.approx(
        (mean_z - unshifted, error), abs=5e-4
    )
    tables = {p.stem: p.read_text() for p in Path("results_files").glob("*.tex")}
    assert r"\Delta z_{2}" in tables["chain1-constraints"]
    assert "shift" not in tables["chain1-constraints"] and "nz_shift_2" in found.constraints["a"]
    assert "& w " in tables["headline"] and re.search(r"other &  & 7\.[01] ", tables["chain1-fit"])
    assert "stayed under the full model" in tables["checks"]
