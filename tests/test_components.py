import copy
import logging
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.doc import doc_script
from cobaya.yaml import yaml_load_file

from cobaya_nzsv.cosmology.resolution import Resolution
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.variance.covariance import MatterCovariance
from cobaya_nzsv.variance.field import circle

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"
PARAMETERS, VARIANCE = "cobaya_nzsv.NzParameters", "cobaya_nzsv.SampleVariance"
TRUTH = {"amplitude": 1.0, "A_IA": 0.5}


def model_of(info, marginalisation="ensemble", **nz_parameters):
    info = copy.deepcopy(info)
    info["likelihood"][SHEAR]["marginalisation"] = marginalisation
    if nz_parameters:
        info["theory"][PARAMETERS] = nz_parameters
    return get_model(info)


def at(model, **changes):
    """The log likelihood and derived parameters at the truth."""
    point = dict.fromkeys(model.parameterization.sampled_params(), 0.0) | TRUTH | changes
    return model.loglikes(point, as_dict=True)


def loglike(model, **changes):
    return at(model, **changes)[0][SHEAR]


def test_kids_chi2(shared, monkeypatch):
    monkeypatch.chdir(shared / "data")
    info = yaml_load_file(str(shared / "examples/kids1000.yaml"))
    info["theory"] = {"camb": info["theory"]["camb"]}
    info["likelihood"][SHEAR] |= {"data_file": "kids1000_xipm.fits", "marginalisation": "none"}
    model = get_model(info)
    chi2 = -2 * model.loglike({"logA": np.log(21), "A_IA": 0})[0]
    assert chi2 == pytest.approx(272.8, abs=1)
    assert -2 * model.likelihood[SHEAR].logp(A_IA=0) == pytest.approx(chi2)


def test_none_is_zero_at_the_truth(chain_input):
    assert loglike(model_of(chain_input, "none")) == pytest.approx(0, abs=1e-8)
    del chain_input["theory"][ENSEMBLE], chain_input["theory"][VARIANCE]
    chain_input["params"] |= {f"shear_m_{i}": 0.1 for i in range(1, 5)}
    assert loglike(model_of(chain_input, "none"), amplitude=1 / 1.21) == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
def test_ensemble_is_smooth_and_repeatable(chain_input):
    model, amplitudes = model_of(chain_input), np.linspace(0.99, 1.01, 21)
    values = np.array([loglike(model, amplitude=a) for a in amplitudes])
    assert (
        np.abs(values - np.polynomial.Polynomial.fit(amplitudes, values, 6)(amplitudes)).max()
        < 1e-4
    )
    assert loglike(model_of(chain_input), amplitude=amplitudes[3]) == values[3]
    assert loglike(model, amplitude=amplitudes[-2]) == values[-2]  # from the cache


@pytest.mark.slow
def test_methods_agree(chain_input):
    chain_input["params"] |= {"mean_z_2": None, "mean_z_error_2": None}
    chain_input["theory"][ENSEMBLE]["n_realisations"] = 2000
    exact, derived = at(model_of(chain_input), amplitude=1.04)
    gaussian, approximate = at(model_of(chain_input, "analytic"), amplitude=1.04)
    assert gaussian[SHEAR] == pytest.approx(exact[SHEAR], abs=0.1)
    assert approximate["mean_z_2"] == pytest.approx(
        derived["mean_z_2"], abs=0.2 * derived["mean_z_error_2"]
    )
    assert 100 < derived["nz_ess"] < 2000
    modes = model_of(chain_input, "sampled", method="modes")
    names = [f"nz_mode_{i}" for i in range(1, 9)]
    draws = np.random.default_rng(1).standard_normal((1500, 8))
    values = [loglike(modes, amplitude=1.04, **dict(zip(names, a, strict=True))) for a in draws]
    assert np.log(np.mean(np.exp(values))) == pytest.approx(exact[SHEAR], abs=0.15)


@pytest.mark.parametrize(
    ("options", "name"),
    [({"method": "modes"}, "nz_mode_1"), ({"method": "shift"}, "nz_shift_4"),
     ({"method": "hyperrank"}, "nz_rank_1")],
)  # fmt: skip
def test_amplitudes_follow_the_sample_variance(chain_input, options, name):
    model = model_of(chain_input, "sampled", **options)

    def move(amplitude):
        means = []
        for value in (0.0, 0.99):
            at(model, amplitude=amplitude, **{name: value})
            means.append(model.provider.get_source_nz().mean_redshift)
        return np.linalg.norm(means[1] - means[0])

    assert 1.1 < move(2.0) / move(0.5) < 2


def test_published_shifts(chain_input):
    del chain_input["theory"][ENSEMBLE], chain_input["theory"][VARIANCE]
    chain_input["params"]["mean_z_3"] = None
    prior = {"covariance": (4e-4 * np.eye(4)).tolist(), "mean": [0, 0, 0.01, 0]}
    model = model_of(chain_input, "sampled", method="shift", **prior)
    assert loglike(model, nz_shift_3=-0.5) == pytest.approx(0, abs=1e-8)
    change = at(model, nz_shift_3=1)[1]["mean_z_3"] - at(model, nz_shift_3=-0.5)[1]["mean_z_3"]
    assert change == pytest.approx(0.03, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "file", "options"),
    [("realisations", "r.fits", []), ("realisations", "r.npz", []), ("realisations", "r.hdf5", []),
     ("weight_table", "w.fits", ["--weights"])],
)  # fmt: skip
def test_stored_ensembles_give_the_same_likelihood(
    chain_input, nzsv, tmp_path, source, file, options
):
    nzsv(
        "draw",
        chain_input["theory"][ENSEMBLE]["calibration"],
        "-n",
        300,
        "-o",
        tmp_path / file,
        *options,
    )
    expected = loglike(model_of(chain_input))
    del chain_input["theory"][VARIANCE]
    chain_input["theory"][ENSEMBLE] = {source: str(tmp_path / file)}
    assert loglike(model_of(chain_input)) == pytest.approx(expected, abs=1e-4)


def test_modes_from_the_command(chain_input, nzsv, shear_file, tmp_path):
    calibration, modes = chain_input["theory"][ENSEMBLE]["calibration"], tmp_path / "modes.npz"
    printed = nzsv("modes", shear_file, calibration, "-n", 300, "--bin-average", "-o", modes).out
    lost = [float(line.split()[1]) for line in printed.splitlines()[1:8]]
    assert lost == sorted(lost, reverse=True)
    stored = model_of(chain_input, "sampled", method="modes", modes_file=str(modes))
    picked = model_of(chain_input, "sampled", method="modes")
    assert loglike(stored, nz_mode_2=1) == pytest.approx(loglike(picked, nz_mode_2=1))


def test_histograms(chain_input, shear_file):
    def scatter(area):
        histograms = {"file": str(shear_file), "area_deg2": area, "n_galaxies": 1e6}
        chain_input["theory"][ENSEMBLE] = {"histograms": histograms, "n_realisations": 200}
        chain_input["theory"][VARIANCE] = {"bias": 1}
        model = model_of(chain_input)
        at(model)
        ensemble = model.provider.get_nz_ensemble()
        assert np.asarray(ensemble).shape == (200, 4, 99)
        return ensemble.mean_redshift.std(axis=0)

    assert np.all(scatter(0.1) > 2 * scatter(20))


def test_sample_variance_for_any_requester(chain_input, planck):
    chain_input["theory"][VARIANCE] = {"bias": [[0, 2], [9, 2]], "k_max": 20}
    model, edges = model_of(chain_input), np.array([0.5, 0.6, 0.7])
    model.add_requirements({"sample_variance": {"z_edges": edges, "area_deg2": 3}})
    at(model, amplitude=1.5)
    expected = 1.5 * 4 * MatterCovariance(edges, circle(3))(Resolution(0.7).thinned(planck))
    np.testing.assert_allclose(model.provider.get_sample_variance(), expected, rtol=1e-6)


def test_low_sample_size_warns_once(chain_input, caplog):
    chain_input["theory"][VARIANCE] = {"bias": 10}
    chain_input["theory"][ENSEMBLE]["method"] = "correlated"
    model = model_of(chain_input)
    for amplitude in (1, 1.01, 1.02):
        assert at(model, amplitude=amplitude)[1]["nz_ess"] < 30
    assert caplog.text.count("marginalisation: analytic") == 1


def test_flat_sky_warns_when_it_matters(chain_input, tmp_path, caplog):
    at(model_of(chain_input, "none"))
    assert "flat sky" not in caplog.text
    data = read_shear(chain_input["likelihood"][SHEAR]["data_file"])
    write_twopoint(tmp_path / "precise.fits", replace(data, covariance=data.covariance / 100))
    chain_input["likelihood"][SHEAR]["data_file"] = str(tmp_path / "precise.fits")
    at(model_of(chain_input, "none"))
    stated = float(re.search(r"Δχ² = (\S+) here", caplog.text)[1])
    chain_input["likelihood"][SHEAR] |= {"full_sky": True, "limber": True}
    assert -2 * loglike(model_of(chain_input, "none")) == pytest.approx(stated, rel=0.2)


def test_a_far_start_does_not_warn(chain_input, caplog):
    assert at(model_of(chain_input), amplitude=1.9)[1]["nz_ess"] < 30
    assert "effective sample size" not in caplog.text


def test_non_finite_power_is_rejected_with_a_reason(chain_input, caplog):
    chain_input["theory"]["stand_in.ScaledPower"]["broken_above"] = 1.5
    model = model_of(chain_input)
    with caplog.at_level(logging.WARNING):
        assert loglike(model, amplitude=1.6) == -np.inf
    assert "power is not finite" in caplog.text
    assert np.isfinite(loglike(model))


@pytest.mark.parametrize(
    ("component", "options", "message"),
    [
        (SHEAR, {"marginalisation": "analitic"}, "Did you mean 'analytic'"),
        (SHEAR, {"data_file": "absent.fits"}, "absent.fits: no such file"),
        (SHEAR, {"bin_average": "maybe"}, "true or false"),
        (ENSEMBLE, {"method": "4sdir"}, "Did you mean '3sdir'"),
        (ENSEMBLE, {"realisations": "r.fits"}, "exactly one of"),
        (ENSEMBLE, {"n_realisations": 10**9}, "at most"),
        (VARIANCE, {"bias": -1}, "at least 0"),
        (VARIANCE, {"bias": [[0, 1], [1, 2]]}, "Extend the table"),
        (PARAMETERS, {"method": "shift", "n_parameters": 3}, "must be 4"),
        (PARAMETERS, {"mean": [0, 0, 0, 0]}, "needs 'covariance'"),
    ],
)
def test_mistakes_stop_at_start_up(chain_input, component, options, message):
    chain_input["likelihood" if component == SHEAR else "theory"].setdefault(component, {}).update(
        options
    )
    with pytest.raises(LoggedError, match=message):
        get_model(chain_input)


@pytest.mark.parametrize("marginalisation", ["ensemble", "none", "sampled"])
def test_mismatched_bins_stop_at_start_up(chain_input, tmp_path, marginalisation):
    np.savez(tmp_path / "r.npz", z=[0.5, 1.0, 1.5], nz=np.ones((10, 3, 3)))
    chain_input["theory"][ENSEMBLE] = {"realisations": str(tmp_path / "r.npz")}
    with pytest.raises(LoggedError, match=r"has 3 tomographic bins, but .* have 4"):
        model_of(chain_input, marginalisation, method="modes")


@pytest.mark.parametrize(
    ("component", "option"),
    [
        (SHEAR, "scale_cuts"),
        (ENSEMBLE, "weight_table"),
        (PARAMETERS, "modes_file"),
        (VARIANCE, "bias"),
    ],
)
def test_cobaya_doc(component, option, capsys):
    doc_script([component])
    assert option in capsys.readouterr().out


def test_cobaya_bib():
    names = [SHEAR, ENSEMBLE, PARAMETERS, VARIANCE]
    printed = subprocess.run(
        ["cobaya-bib", *names], capture_output=True, text=True, check=True
    ).stdout
    assert printed.count("@article{Sanchez2020") == 3 and "@article{Bernstein2025" in printed
