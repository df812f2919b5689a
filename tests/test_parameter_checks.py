"""What a chain says at its start about its parameters, and at its end about its fit."""

from dataclasses import replace

import numpy as np
import pytest
from cobaya import run

from cobaya_nzsv.cobaya_bridge.models import model_of
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.goodness import poor_fit

SHEAR, FREE = "cobaya_nzsv.CosmicShear", {"prior": [-1, 1]}


def warnings_of(caplog):
    return " ".join(each.message for each in caplog.records if each.levelname == "WARNING")


@pytest.mark.parametrize(
    ("options", "params", "words"),
    [
        ({}, {"eta_IA": FREE}, None),
        ({}, {"A_IA": 0}, None),
        ({"alignments": "tatt"}, {"A2_IA": FREE, "eta2_IA": FREE}, None),
        ({}, {"A_IA": 0, "eta_IA": FREE}, "Sampling eta_IA has no effect"),
        ({}, {f"A_IA_{b}": FREE for b in (1, 2, 3, 4)}, "Sampling A_IA has no effect"),
        ({"alignments": "tatt"}, {"b_TA": 1, "eta2_IA": FREE}, "Sampling eta2_IA has no effect"),
        ({"alignments": "tatt"}, {}, "nothing sets A2_IA or b_TA"),
        ({"alignments": {"model": "halo_mass", "red_fractions": [0.2] * 4}}, {}, "no halo masses"),
        ({"templates": {"name": "psf", "file": "psf.txt"}}, {}, "no template 'psf'"),
        (
            {"scale_cuts": {"xi_minus": False, "xi_plus": {"default": False, "1-2": None}}},
            {},
            "Sampling shear_m_4 has no effect",
        ),
    ],
)
def test_nuisance_parameters(small, caplog, options, params, words):
    np.savetxt("psf.txt", [[1, 1e-7], [300, 1e-7]])
    small["likelihood"][SHEAR] |= options
    model_of(small | {"params": small["params"] | params})
    said = warnings_of(caplog)
    assert words in said if words else not said, said


@pytest.mark.parametrize(
    ("version", "name", "words"),
    [
        ("mead2020_feedback", "HMCode_logT_AGN", None),
        ("mead2016", "HMCode_A_baryon", None),
        ("mead2020", "HMCode_logT_AGN", "HMCode_logT_AGN has no effect"),
        ("mead2020_feedback", "HMCode_A_baryon", "HMCode_A_baryon has no effect"),
        ("mead2020_feedback", "ns", "nothing sets HMCode_logT_AGN"),
    ],
)
def test_baryons_of_another_model(small, caplog, version, name, words):
    theory = {"camb": {"extra_args": {"halofit_version": version}}}
    model_of(small | {"theory": theory, "params": {"H0": 70, name: {"prior": [1, 8]}}})
    said = warnings_of(caplog)
    assert words in said if words else not said, said


@pytest.mark.parametrize("sampler", ["mcmc", "cobaya_nzsv.FastSampler"])
@pytest.mark.parametrize("noise", [1, 2])
def test_a_chain_that_ends_with_a_poor_fit_says_so(small, caplog, sampler, noise):
    data, rng = read_shear(small["likelihood"][SHEAR]["data_file"]), np.random.default_rng(1)
    values = rng.multivariate_normal(data.values, noise**2 * data.covariance, method="cholesky")
    write_twopoint("noisy.fits", replace(data, values=values))
    small["likelihood"][SHEAR]["data_file"] = "noisy.fits"
    options = small["sampler"].get(sampler, {"max_samples": 150, "seed": 1})
    run(small | {"sampler": {sampler: options}})
    assert warnings_of(caplog).count("does not fit noisy.fits") == (noise > 1)


@pytest.mark.parametrize("simulations", [None, 130])
def test_sound_data_are_seldom_called_a_poor_fit(shear_file, simulations):
    """With 130 simulations for 100 points, their χ² is four times the number of points."""
    data, rng, chi2 = read_shear(shear_file), np.random.default_rng(1), []
    for noise in rng.standard_normal((200, len(data.values))):
        estimate = np.cov(rng.standard_normal((len(noise), simulations or 2)))
        chi2.append(noise @ (np.linalg.solve(estimate, noise) if simulations else noise))
    data = replace(data, simulations=simulations)
    assert sum(bool(poor_fit(data, each)) for each in chi2) <= 1
    assert poor_fit(data, 4 * np.median(chi2))


def test_an_absurd_signal_is_rejected_and_the_chain_goes_on(chain_input):
    """Its errors from n(z) are so large that rounding hides the data's own covariance."""
    chain_input["likelihood"][SHEAR] |= {"marginalisation": "analytic", "k_max": 20}
    chain_input["params"]["eta_IA"] = {"prior": [-99, 99]}
    model = model_of(chain_input)
    found = [model.loglike([1, 3, slope])[0] for slope in (0, 20, 40, 60, 80)]
    assert found[-1] == -np.inf and np.argmax(found) == 0
