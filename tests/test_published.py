"""The named likelihoods, and the whole analyses that `nzsv chain --survey` writes."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.bib import get_bib_info
from cobaya.install import install
from cobaya.yaml import yaml_load_file

from cobaya_nzsv.formats.shear import read_nz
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
    text = read_nz({"file": shared / "data/hsc_y3_desi_nz.txt", "z_column": "middle"})[0]
    np.testing.assert_allclose(shear.data.nz.mean_redshift, text.mean_redshift, atol=3e-4)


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
