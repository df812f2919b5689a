"""Two surveys in one chain, and surveys that share a calibration field."""

import copy
import logging
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_load_file
from scipy import stats

from cobaya_nzsv import sample_variance
from cobaya_nzsv.lensing.joint import Linear, joint_correction
from cobaya_nzsv.resampling.structure import white_noise
from validation.joint import COSMOSIS_POINT, COSMOSIS_S8

ROOT = Path(__file__).parents[1]
FILES = {"des": "des_y3_xipm.fits", "decade": "decade_sgc_xipm.fits", "kids": "kids1000_xipm.fits"}
CUTS = {"xi_plus": [20, 100], "xi_minus": False}


@pytest.fixture
def joint(chain_input, shared):
    """The input for some surveys. `method` is a marginalisation, or a method of NzParameters."""

    def make(surveys, method, named=True, field=False):
        theory = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]}
        likelihood, sampled = {}, method in ("modes", "shift", "hyperrank")
        for name in surveys:
            path, survey = str(shared / "data" / FILES[name]), {"survey": name} if named else {}
            likelihood[name] = survey | {
                "class": "cobaya_nzsv.CosmicShear",
                "data_file": path,
                "scale_cuts": CUTS,
                "bin_average": False,
                "full_sky": False,
                "marginalisation": "sampled" if sampled else method,
            }
            if method != "none":
                theory["cobaya_nzsv.SampleVariance"] = {"bias": 1}
                theory[f"{name}_ensemble"] = survey | {
                    "class": "cobaya_nzsv.NzEnsemble",
                    "histograms": {"file": path, "area_deg2": 1, "n_galaxies": 50_000},
                    "method": "correlated",
                    "n_realisations": 2000 if field else 200,
                }
            if sampled:
                theory[f"{name}_nz"] = survey | {"class": "cobaya_nzsv.NzParameters"}
                theory[f"{name}_nz"] |= {"method": method, "n_parameters": 4}
        if field:
            likelihood["cosmos"] = {"class": "cobaya_nzsv.SharedField", "surveys": list(surveys)}
        params = {"amplitude": chain_input["params"]["amplitude"]}
        return copy.deepcopy({"theory": theory, "likelihood": likelihood, "params": params})

    return make


def loglikes(model, value=0.3):
    point = dict.fromkeys(model.parameterization.sampled_params(), value) | {"amplitude": 0.8}
    return model.loglikes(point, as_dict=True)[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["none", "ensemble", "analytic", "modes", "shift", "hyperrank"])
def test_each_survey_s_chi2_is_what_it_is_alone(joint, method):
    nuisance = {"des": {"A_IA": 1, "shear_m_2": 0.05}, "decade": {"A_IA_3": -1, "eta_IA": 1}}
    alone = {}
    for name, params in nuisance.items():
        info = joint([name], method, named=False)
        info["params"] |= params
        alone |= loglikes(get_model(info))
    for order in (["des", "decade"], ["decade", "des"]):
        info = joint(order, method)
        info["params"] |= {f"{s}_{k}": v for s in order for k, v in nuisance[s].items()}
        info["params"]["des_mean_z_1"] = None
        assert loglikes(get_model(info)) == pytest.approx(alone, abs=1e-8)


def test_alignments_can_be_tied(joint):
    tied, given = joint(["des", "kids"], "none"), joint(["des", "kids"], "none")
    tied["params"]["des_A_IA"] = {"prior": {"min": 0, "max": 1}}
    tied["params"]["kids_A_IA"] = "lambda des_A_IA: des_A_IA"
    given["params"] |= {"des_A_IA": 0.3, "kids_A_IA": 0.3}
    assert loglikes(get_model(tied)) == loglikes(get_model(given))


def test_ambiguous_inputs_are_refused(joint, caplog):
    shifts = {"method": "shift", "covariance": (1e-4 * np.eye(4)).tolist()}
    inputs = [joint(["des", "decade"], m, named=False) for m in ("ensemble", "none", "none")]
    inputs[1]["params"]["shear_m_1"] = 0.01
    inputs[2]["theory"]["cobaya_nzsv.NzParameters"] = shifts
    for options in inputs[2]["likelihood"].values():
        options["marginalisation"] = "sampled"
    for info in inputs:
        with pytest.raises(LoggedError, match="as in 'survey: des'"):
            get_model(info)
    with caplog.at_level(logging.WARNING):
        get_model(joint(["des", "decade"], "none", named=False))
    assert "share their alignments" in caplog.text


def test_des_with_kids_is_cosmosis_s(downloads):
    model = get_model(yaml_load_file(str(ROOT / "yaml/des_y3_and_kids.yaml")))
    given = COSMOSIS_POINT | {"S8": COSMOSIS_S8}
    point = {name: given.get(name, 0.0) for name in model.parameterization.sampled_params()}
    found = model.loglikes(point, as_dict=True)[0]
    assert -2 * found["kids"] == pytest.approx(95.2, abs=0.7)
    assert sum(found.values()) == pytest.approx(-199.4, abs=0.5)


@pytest.mark.parametrize("are_known", [False, True])
def test_white_noise_is_one_field_on_any_grid(are_known):
    grids = [np.arange(11) / 20, np.arange(2, 7) / 10]
    fine, coarse = (white_noise(z, 3000, [1], grids * are_known) for z in grids)
    np.testing.assert_allclose(coarse[:3], (fine[4::2] + fine[5::2]) / 2**0.5, atol=1e-12)
    np.testing.assert_allclose(np.cov(fine), np.eye(10), atol=0.1)


def test_joint_correction_against_a_closed_form():
    """Two measurements of one unit normal, each with unit noise."""
    nodes = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    values, scatter = np.array([[0.7], [1.5]]), nodes[None] / np.linalg.norm(nodes)
    expected = stats.multivariate_normal.logpdf(values[:, 0], cov=[[2, 1], [1, 2]])
    expected -= stats.norm.logpdf(values, scale=2**0.5).sum()
    assert joint_correction([Linear(v, scatter, 1) for v in values])[0] == pytest.approx(expected)
    assert joint_correction(-((values - nodes) ** 2) / 2)[0] == pytest.approx(expected, abs=1e-3)


def linear_correlation(ensembles):
    """Of all bins' mean redshifts, from one covariance on a grid that holds both surveys'."""
    edges = np.append(np.arange(300) / 100, np.arange(60, 120) / 20)
    z, slopes, shot = (edges[1:] + edges[:-1]) / 2, [], []
    for nz in (ensemble.average() for ensemble in ensembles):
        row = np.minimum(np.digitize(z, nz.z_edges) - 1, len(nz.z) - 1)
        shares = nz.density[:, row] * np.diff(edges) * (z < nz.z_edges[-1])
        slopes += list(shares * (nz.z[row] - nz.mean_redshift[:, None]))
        shot += list(nz.width**2 * nz.n_bins / 50_000)
    variance = sample_variance(edges, area_deg2=1, bias=1)
    covariance = np.array(slopes) @ variance @ np.transpose(slopes) + np.diag(shot)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.slow
def test_a_shared_field_gives_one_joint_likelihood_by_each_method(joint):
    surveys, found = ["des", "kids"], {}
    for method in ("ensemble", "analytic"):
        model = get_model(joint(surveys, method, field=True))
        found[method] = loglikes(model)
    ensembles = [model.provider.get_result(f"{s}_nz_ensemble") for s in surveys]
    drawn = np.corrcoef(np.hstack([ensemble.mean_redshift for ensemble in ensembles]).T)
    assert np.abs(drawn - linear_correlation(ensembles)).max() < 0.1 < drawn[:4, 4:].max() - 0.5
    assert abs(found["analytic"]["cosmos"]) > 0.1
    assert found["ensemble"]["cosmos"] == pytest.approx(found["analytic"]["cosmos"], abs=0.04)

    info = joint(surveys, "shift", field=True)
    del info["theory"]["kids_nz"]["n_parameters"]
    model = get_model(info)
    term = loglikes(model)["cosmos"]
    means = np.hstack(
        [model.provider.get_result(f"{s}_nz_ensemble").mean_redshift for s in surveys]
    )
    shifts = np.hstack([model.provider.get_result(f"{s}_source_nz").mean_redshift for s in surveys])
    shifts, covariance = shifts - means.mean(axis=0), np.cov(means.T, bias=True)
    each = [
        stats.multivariate_normal.logpdf(shifts[rows], cov=covariance[rows, rows])
        for rows in (slice(None), slice(4), slice(4, None))
    ]
    assert term == pytest.approx(each[0] - each[1] - each[2], abs=0.05)
    assert np.isfinite(loglikes(get_model(joint(surveys, "modes", field=True)))["cosmos"])


@pytest.mark.parametrize(
    ("block", "name", "options", "message"),
    [
        ("theory", "des_ensemble", {"method": "3sdir"}, "needs 'method: correlated'"),
        ("theory", "des_ensemble", {"seed": 2}, "one 'seed'"),
        ("likelihood", "des", {"marginalisation": "ensemble"}, "for all its surveys"),
        ("likelihood", "des", {"survey": "des y3"}, "letters, digits"),
        ("likelihood", "cosmos", {"surveys": ["des"]}, "two or more"),
    ],
)
def test_mistakes_with_a_shared_field(joint, block, name, options, message):
    info = joint(["des", "kids"], "analytic", field=True)
    info[block][name] |= options
    with pytest.raises(LoggedError, match=message):
        get_model(info)


@pytest.mark.slow
def test_a_shared_field_with_hyperrank_or_a_fixed_nz(joint):
    surveys = ["des", "kids"]
    model = get_model(joint(surveys, "hyperrank", field=True))
    term = loglikes(model)["cosmos"]
    means, chosen = (
        np.hstack([model.provider.get_result(f"{s}_{product}").mean_redshift for s in surveys])
        for product in ("nz_ensemble", "source_nz")
    )
    shifts, covariance = chosen - means.mean(axis=0), np.cov(means.T, bias=True)
    each = [
        stats.multivariate_normal.logpdf(shifts[rows], cov=covariance[rows, rows])
        for rows in (slice(None), slice(4), slice(4, None))
    ]
    assert term == pytest.approx(each[0] - each[1] - each[2], abs=0.05)
    for method in ("analytic", "ensemble", "none"):
        info = joint(surveys, "analytic", field=True)
        info["likelihood"]["des"]["marginalisation"] = "none"
        info["likelihood"]["kids"]["marginalisation"] = method
        assert loglikes(get_model(info))["cosmos"] == pytest.approx(0, abs=1e-9)
