"""The named likelihoods, and the whole analyses that `nzsv chain --survey` writes."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.bib import get_bib_info
from cobaya.install import install
from cobaya.yaml import yaml_load_file

from cobaya_nzsv.cobaya_bridge.interfaces import shear_terms
from cobaya_nzsv.lensing.data import STATISTICS
from cobaya_nzsv.workflows.analyses import ANALYSES
from validation.joint import COSMOSIS_POINT, COSMOSIS_S8

KIDS, HSC, JOINT = (f"cobaya_nzsv.{name}" for name in ("KidsLegacy", "HscY3", "DesY3Kids1000"))


@pytest.fixture
def written(nzsv, shared, tmp_path, monkeypatch):
    """A survey's input, without its sampler."""
    monkeypatch.chdir(tmp_path)

    def write(survey, *more):
        nzsv("chain", "--survey", survey, "--data", shared / "data", "--force", *more)
        info = yaml_load_file("chain.yaml")
        return {key: info[key] for key in ("theory", "likelihood", "params")}

    return write


@pytest.fixture
def with_stand_in(chain_input, shared):
    def info(*likelihoods, **theories):
        theory = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]} | theories
        likelihood = {name: {"path": str(shared / "data")} for name in likelihoods}
        amplitude = {"prior": [0.5, 2], "ref": 0.9, "proposal": 0.02}
        return {"theory": theory, "likelihood": likelihood, "params": {"amplitude": amplitude}}

    return info


def at_zero(model, **point):
    return dict.fromkeys(model.parameterization.sampled_params(), 0.0) | point


def test_kids_legacy_has_pyccl_s_chi2(written):
    model = get_model(written("kids_legacy"))
    point = {"omch2": 0.1157, "ombh2": 0.02233, "H0": 68.98, "ns": 0.969, "HMCode_logT_AGN": 8}
    chi2 = [-2 * model.loglike(at_zero(model, S8=s8, **point))[0] for s8 in (0.777, 0.815)]
    np.testing.assert_allclose(chi2, [163.6, 143.3], atol=0.3)


def test_des_with_kids_has_cosmosis_s_chi2(written):
    model = get_model(written("des_y3_kids1000"))
    point = at_zero(model, S8=COSMOSIS_S8)
    point |= {name: COSMOSIS_POINT[name] for name in point.keys() & COSMOSIS_POINT.keys()}
    assert -2 * model.loglike(point)[0] == pytest.approx(398.8, abs=0.3)


def test_hsc_s_psf_terms_and_nz(with_stand_in, shared):
    model, normals = get_model(with_stand_in(HSC)), np.array([1.0, -2, 0.5, 1])
    shear, residuals = model.likelihood[HSC], []
    for u in (normals, 0 * normals):
        model.loglike(
            at_zero(model, amplitude=1, **{f"hsc_psf_{i + 1}_normal": u[i] for i in range(4)})
        )
        residuals.append(np.linalg.solve(shear.data.whitening, shear.residuals()))
    prior, table = (
        np.load(shared / f"data/hsc_y3_psf_{name}.npz") for name in ("prior", "templates")
    )
    p = [np.append(prior["jacobian"] @ u + prior["center"], 0) for u in (normals, 0 * normals)]
    moved, central = (
        np.einsum("a,abr,b->r", each, table["sys1"] + table["sys2"], each) for each in p
    )
    expected = np.interp(np.log(shear.data.scale), np.log(table["r"]), moved - central)
    np.testing.assert_allclose(
        np.subtract(*residuals), expected * (shear.data.statistic == 0), atol=1e-14
    )
    team_s = [0.4235, 0.7691, 1.1199, 1.3782]
    np.testing.assert_allclose(shear.data.nz.mean_redshift, team_s, atol=3e-4)


def test_two_surveys_share_a_chain_with_another_likelihood(with_stand_in):
    alone = {}
    for name in (KIDS, HSC):
        model = get_model(with_stand_in(name))
        alone |= model.loglikes(at_zero(model, amplitude=0.9), as_dict=True)[0]
    info = with_stand_in(KIDS, HSC)
    info["likelihood"]["planck"] = "lambda amplitude: -((amplitude - 1) / 0.1) ** 2 / 2"
    model = get_model(info)
    together = model.loglikes(at_zero(model, amplitude=0.9), as_dict=True)[0]
    assert together == pytest.approx(alone | {"planck": -0.5})


def test_both_releases_of_kids_are_refused_together(with_stand_in):
    info = with_stand_in(KIDS, JOINT)
    info["likelihood"][KIDS]["survey"] = "legacy"
    with pytest.raises(LoggedError, match="shares galaxies"):
        get_model(info)


def test_a_change_keeps_the_rest_of_the_team_s_option(with_stand_in):
    def changed(name, **options):
        info = with_stand_in(name)
        info["likelihood"][name] |= options
        model = get_model(info)
        chi2 = -2 * model.loglike(at_zero(model, amplitude=0.9))[0]
        return chi2, model.likelihood[name].data, set(model.parameterization.sampled_params())

    team = changed(KIDS)[0]
    assert changed(KIDS, priors=[{"parameters": ["shear_m_1"], "error": [0.01]}])[0] == team
    assert changed(KIDS, shifts={"error": [0.01] * 6})[0] == pytest.approx(team)
    assert changed(KIDS, marginalisation="none")[0] == pytest.approx(team, abs=0.01)
    _, data, sampled = changed(HSC, scale_cuts={"xi_plus": [20, 56.52]}, alignments="nla")
    assert np.bincount(data.statistic).tolist() == [40, 70]
    assert "hsc_A_IA" in sampled and "hsc_A2_IA" not in sampled


def test_an_ensemble_is_never_passed_over(with_stand_in, shared, tmp_path):
    published = {"file": str(shared / "data/hsc_y3_desi_nz.npz"), "shifts": {"error": [0.01] * 4}}
    ensemble = {"realisations": published, "n_realisations": 100}
    info = with_stand_in(HSC, **{"cobaya_nzsv.NzEnsemble": ensemble})
    with pytest.raises(LoggedError, match="'survey: hsc'"):
        get_model(info)
    ensemble["survey"], output = "hsc", f"{tmp_path}/chain"
    run(info | {"output": output, "sampler": {"mcmc": {"max_samples": 3, "seed": 1}}})
    changes = {"remove": {"likelihood": [HSC]}, "add": {"likelihood": info["likelihood"]}}
    run({"output": output, "post": {"suffix": "again", **changes}})
    before, after = (np.genfromtxt(f"{output}{s}.1.txt", names=True) for s in ("", ".post.again"))
    np.testing.assert_allclose(after["chi2"], before["chi2"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [KIDS, JOINT])
def test_a_chain_resumes_and_is_reweighted(with_stand_in, tmp_path, name):
    info = with_stand_in(name) | {"output": f"{tmp_path}/chain"}
    info["params"]["kids_mean_z_2"] = None
    names = list(get_model(info | {"output": None}).parameterization.sampled_params())
    for samples in (3, 6):
        # In one block, every step moves every parameter, however fast each component is today.
        options = {"max_samples": samples, "seed": 1, "blocking": [[1, names]]}
        run(info | {"sampler": {"mcmc": options}}, resume=True)
    changes = {"remove": {"likelihood": [name]}, "add": {"likelihood": info["likelihood"]}}
    run({"output": info["output"], "post": {"suffix": "again", **changes}})
    before, after = (
        np.genfromtxt(tmp_path / f"chain{s}.1.txt", names=True) for s in ("", ".post.again")
    )
    assert len(before) == 6 and np.ptp(before["kids_mean_z_2"]) > 0
    for column in ("chi2", "kids_mean_z_2"):
        np.testing.assert_allclose(after[column], before[column], rtol=1e-5)


@pytest.mark.parametrize("survey", ["decade_sgc", "des_y3_kids1000"])
def test_a_calibration_replaces_the_team_s_shifts(
    written, with_stand_in, mock_folder, survey, caplog
):
    info, stand_in = written(survey, mock_folder / "plain.fits"), with_stand_in()
    del info["theory"]["camb"]
    model = get_model(
        info | {"theory": stand_in["theory"] | info["theory"], "params": stand_in["params"]}
    )
    sampled, own = model.parameterization.sampled_params(), survey[-3:].replace("000", "des")
    assert f"{own}_nz_shift_1" not in sampled and ("kids_nz_shift_1" in sampled) == (own == "des")
    assert np.isfinite(model.loglike(at_zero(model, amplitude=1))[0])
    assert "the same galaxies" in caplog.text  # the mock's are not the survey's


@pytest.mark.parametrize("survey", ANALYSES)
def test_each_installs_from_a_server(shared, serve, tmp_path, monkeypatch, with_stand_in, survey):
    monkeypatch.setenv("NZSV_MIRROR", serve(shared / "data"))
    name = f"cobaya_nzsv.{ANALYSES[survey].likelihood}"
    info = with_stand_in() | {"likelihood": {name: None}, "packages_path": str(tmp_path)}
    with pytest.raises(LoggedError, match="Run cobaya-install"):
        get_model(info)
    install({"likelihood": {name: None}}, path=str(tmp_path), no_set_global=True)
    model = get_model(info)
    assert -2 * model.loglike(at_zero(model, amplitude=0.9))[0] < 600
    assert "eprint" in get_bib_info({"likelihood": {name: None}})[1]["likelihood"][name]
    next(tmp_path.rglob("*.fits")).write_text("damaged")
    with pytest.raises(LoggedError, match="differs from the published file"):
        get_model(info)


def test_mistakes_get_one_line(nzsv, mock_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments, words in (
        (["--survey", "hsc"], "hsc_y3"),
        (["--survey", "hsc_y3", "--data", "."], "nzsv fetch hsc_y3"),
        (["--survey", "hsc_y3", "--quick"], "brings its own"),
        (["--survey", "kids_legacy", mock_folder / "plain.fits"], "has 4 tomographic bins"),
        ([mock_folder / "plain.fits"], "name a CALIBRATION and a DATA_FILE"),
    ):
        assert words in nzsv("chain", *arguments, status=2).err
    assert not Path("chain.yaml").exists()


def changed_model(with_stand_in, name, part=None, **options):
    info = with_stand_in(name)
    info["likelihood"][name] |= {part: options} if part else options
    return get_model(info)


def facts_of(model, survey):
    """All that a survey's likelihood declares, in pieces that one change can each move."""
    term = next(each for each in shear_terms(model) if each.survey == survey)
    data, analysis, facts = term.data, term._analysis, {}
    for statistic, i, j in np.unique(np.column_stack([data.statistic, data.bins + 1]), axis=0):
        rows = (data.statistic == statistic) & (data.bins + 1 == (i, j)).all(axis=1)
        facts["points", STATISTICS[statistic], f"{i}-{j}"] = data.scale[rows].tolist()
    for name, given in model.info()["params"].items():
        if name.startswith(survey) and isinstance(prior := given.get("prior"), dict):
            own = name.removeprefix(f"{survey}_")
            facts["mean", own], facts["covariance", own, own] = prior.get("loc"), str(prior)
    for prior in analysis.priors:
        covariance = (prior.root @ prior.root.T).round(12)
        for a, first in enumerate(prior.names):
            facts["mean", first] = prior.mean[a]
            facts |= {("covariance", first, b): covariance[a, n] for n, b in enumerate(prior.names)}
    shifts = term._team_prior()
    facts["shifts", "mean"], facts["shifts", "error"] = str(shifts.mean), str(shifts.covariance)
    facts["alignments",] = repr(analysis.systematics[0])
    return {key: value for key, value in facts.items() if "_normal" not in key[-1]}


def random_changes(facts, rng):
    """Options that change one part each, with a test of the facts that they may move."""
    _, statistic, pair = rng.choice([key for key in facts if key[0] == "points"]).tolist()
    spelt = str(rng.choice([pair, pair[::-1], pair.replace("-", "")]))
    cut = {statistic: {spelt: [facts["points", statistic, pair][1] * 0.99, None]}}
    yield {"scale_cuts": cut}, lambda key: key == ("points", statistic, pair)
    gaussian = [key[1] for key, value in facts.items() if key[0] == "mean" and value is not None]
    if gaussian := [name for name in gaussian if "nz_shift" not in name]:
        name = str(rng.choice(gaussian))
        mean = {"mean": [facts["mean", name].item()]} if name.startswith("psf") else {}
        priors = [{"parameters": [name], "error": [0.123], **mean}]
        yield {"priors": priors}, lambda key: key[0] == "covariance" and name in key
    n_bins = max(int(key[2][-1]) for key in facts if key[0] == "points")
    which = str(rng.choice(["mean", "error"]))
    shifts = {which: rng.uniform(0.01, 0.02, n_bins).tolist()}
    yield {"shifts": shifts}, lambda key: key == ("shifts", which)
    if "b_modes" in facts["alignments",]:
        b_modes = "b_modes=False" in facts["alignments",]
        yield {"alignments": {"b_modes": b_modes}}, lambda key: key == ("alignments",)
    if statistic == "cosebis":
        yield {"cosebis": {"modes": 4}}, lambda key: key[0] == "points"


@pytest.mark.parametrize(
    ("name", "part", "survey"),
    [
        (KIDS, None, "kids"),
        (HSC, None, "hsc"),
        pytest.param("cobaya_nzsv.DecadeNGC", None, "ngc", marks=pytest.mark.slow),
        pytest.param("cobaya_nzsv.DecadeSGC", None, "sgc", marks=pytest.mark.slow),
        pytest.param(JOINT, "des", "des", marks=pytest.mark.slow),
        pytest.param(JOINT, "kids", "kids", marks=pytest.mark.slow),
    ],
)
def test_a_random_change_moves_nothing_else(with_stand_in, name, part, survey, caplog):
    team = facts_of(changed_model(with_stand_in, name), survey)
    assert not [each.message for each in caplog.records if each.levelname == "WARNING"]
    for change, may_move in random_changes(team, np.random.default_rng(list(survey.encode()))):
        now = facts_of(changed_model(with_stand_in, name, part, **change), survey)
        moved = [key for key in team.keys() | now.keys() if team.get(key) != now.get(key)]
        assert moved and all(map(may_move, moved)), (change, moved)


def test_another_range_of_cosebis_is_refused(with_stand_in):
    with pytest.raises(LoggedError, match=r"only those of the angles \[2, 300\]"):
        changed_model(with_stand_in, KIDS, cosebis={"theta": [4, 300]})


def test_another_model_of_alignments_is_sampled_or_warned_of(with_stand_in, caplog):
    sampled = changed_model(
        with_stand_in, KIDS, alignments="tatt"
    ).parameterization.sampled_params()
    of_alignments = {name for name in sampled if "nz_shift" not in name} - {"amplitude"}
    assert of_alignments == {f"kids_{n}" for n in ("A_IA", "eta_IA", "A2_IA", "eta2_IA", "b_TA")}
    assert "The model has no" not in caplog.text
    priors = [{"parameters": ["A_IA"], "error": [1]}]
    own = changed_model(with_stand_in, KIDS, alignments="nla", priors=priors)
    assert "kids_eta_IA" not in own.parameterization.sampled_params()
    changed_model(with_stand_in, KIDS, alignments="tatt", priors=False)
    assert "no tidal alignment, as nothing sets kids_A_IA." in caplog.text
    changed_model(with_stand_in, JOINT, "des", alignments="tatt")
    assert "nothing sets des_A2_IA or des_b_TA." in caplog.text


def test_the_log_says_that_a_fixed_nz_has_the_mean_shifts(with_stand_in, caplog):
    caplog.set_level("INFO")
    changed_model(with_stand_in, KIDS, marginalisation="none")
    assert "the data file, moved by the mean shifts [0.0258, " in caplog.text


def test_kids_legacy_has_all_the_credit_that_it_asks_for():
    text = get_bib_info({"likelihood": {KIDS: None}})[1]["likelihood"][KIDS]
    assert all(words in text for words in ("2503.19439", "2503.19440", "179.A-2004"))
