"""COSEBIs, KiDS's band powers, and an alignment amplitude for each bin."""

import copy
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from scipy.special import j0

from cobaya_nzsv import InputError
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.lensing.filters import Cosebis
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from validation.joint import COSMOSIS_POINT, HMCODE

ROOT = Path(__file__).parents[1]
SHEAR = "cobaya_nzsv.CosmicShear"
BANDS = {"theta": [0.5, 300], "ell": [100, 1500], "apodisation": 0.5}


@pytest.mark.parametrize("theta", [(0.5, 300), (2, 300), (10, 40)])
def test_twenty_cosebis_meet_their_definition(theta):
    angles, steps, modes = Cosebis(theta).polynomials(20)
    ratio, y = angles / theta[0], np.log(angles / theta[0])
    overlap = (modes * steps * ratio) @ modes.T / (theta[1] / theta[0] - 1)
    np.testing.assert_allclose(overlap, np.eye(20), atol=1e-9)
    for power in (2, 4):
        np.testing.assert_allclose(modes @ (steps * (angles / theta[1]) ** power), 0, atol=1e-9)
    for n, mode in enumerate(modes, 1):
        fit = np.polynomial.Legendre.fit(y, mode, n + 1)
        assert fit.coef[-1] > 0 and np.abs(fit(y) - mode).max() < 1e-7 * np.abs(mode).max()


def test_cosebis_of_a_closed_form():
    """C_ℓ = exp(−ℓa) has ξ+ = a/2π (a² + θ²)^(−3/2)."""
    cosebis, arcmin = Cosebis((2, 300)), np.pi / 10_800
    angles, steps, modes = cosebis.polynomials(6)
    ell, a = np.arange(0.5, 30_000), 2 * arcmin
    windows = (modes * steps * (angles * arcmin) ** 2) @ j0(np.outer(angles * arcmin, ell))
    few, weights = cosebis.weights(np.arange(1.0, 7))
    found = weights[0] @ (a / (a**2 + (few * arcmin) ** 2) ** 1.5)
    np.testing.assert_allclose(found, windows @ (ell * np.exp(-ell * a)), rtol=1e-4)


@pytest.mark.slow
def test_kids_band_powers_have_the_published_chi2(shared):
    options = {"data_file": str(shared / "data/kids1000_bandpowers.fits"), "bandpowers": BANDS}
    likelihood = {SHEAR: options | {"marginalisation": "none"}}
    params = COSMOSIS_POINT | {"A_IA": 1}
    model = get_model({"theory": HMCODE, "likelihood": likelihood, "params": params})
    assert -2 * model.loglike({})[0] == pytest.approx(162.0, abs=0.7)


@pytest.mark.slow
def test_kids_legacy_has_the_published_chi2(downloads):
    model = get_model(yaml_load_file(str(ROOT / "yaml/kids_legacy.yaml")))
    point = dict.fromkeys(model.parameterization.sampled_params(), 0.0)
    point |= {"omch2": 0.1157, "ombh2": 0.02233, "H0": 68.98, "ns": 0.969, "HMCode_logT_AGN": 8}
    chi2 = [-2 * model.loglike(point | {"S8": s8})[0] for s8 in (0.777, 0.815)]
    assert chi2 == pytest.approx([163.6, 143.3], abs=0.7)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kids_legacy_cosebis", {}, "Give CosmicShear 'cosebis: {theta"),
        ("kids_legacy_cosebis", {"cosebis": {"theta": [2, 300], "modes": 7}}, "only 6"),
        ("kids_legacy_cosebis", {"cosebis": {"theta": [300, 2]}}, "must be .min, max"),
        ("kids1000_xipm", {"cosebis": {"theta": [2, 300]}}, "has no cosebis"),
        ("kids1000_bandpowers", {"bandpowers": BANDS | {"ell": [100, 1000]}}, "does not give"),
    ],
)
def test_mistakes(shared, name, options, message):
    with pytest.raises(InputError, match=message):
        read_shear(shared / f"data/{name}.fits", **options)


def test_each_bin_has_its_own_alignments(shared, planck):
    cosebis = {"theta": [2, 300], "modes": 3}
    data = read_shear(shared / "data/kids_legacy_cosebis.fits", cosebis=cosebis)
    assert len(data.values) == 63
    response, density = ShearModel(data, data.nz).response(planck), data.nz.density
    mixed = Nuisance(np.array([1, 1, -2, -2, 0.5, 3]), 0.7)

    def predicted(nuisance, change=0):
        return response.predict(density + change, nuisance)[:, 0]

    for amplitude, bins in ((1, [0, 1]), (-2, [2, 3])):
        rows = np.isin(data.bins, bins).all(axis=1)
        np.testing.assert_allclose(
            predicted(mixed)[rows], predicted(Nuisance(amplitude, 0.7))[rows]
        )
    change = np.random.default_rng(1).normal(size=density.shape) * density
    slope = (predicted(mixed, change) - predicted(mixed, -change)) / 2
    np.testing.assert_allclose(np.tensordot(response.jacobian(density, mixed), change), slope)


@pytest.mark.slow
def test_cosebis_with_every_marginalisation(shared, chain_input):
    path = str(shared / "data/kids_legacy_cosebis.fits")
    histograms = {"file": path, "area_deg2": 10, "n_galaxies": 100_000}
    chain_input["theory"]["cobaya_nzsv.NzEnsemble"] = {"histograms": histograms}
    chain_input["theory"]["cobaya_nzsv.SampleVariance"] = {"bias": 1}
    chain_input["params"] |= {"A_IA": 0.5, "A_IA_6": 0.1}
    found = {}
    for method in ("none", "sampled", "ensemble", "analytic"):
        info = copy.deepcopy(chain_input)
        options = {"data_file": path, "cosebis": {"theta": [2, 300]}, "marginalisation": method}
        info["likelihood"][SHEAR] = options
        if method == "sampled":
            info["theory"]["cobaya_nzsv.NzParameters"] = {"method": "shift"}
        model = get_model(info)
        point = dict.fromkeys(model.parameterization.sampled_params(), 0.0)
        found[method] = model.loglike(point | {"amplitude": 0.85})[0]
    assert found["sampled"] == pytest.approx(found["none"], abs=0.2)
    assert found["ensemble"] == pytest.approx(found["analytic"], abs=0.2)
    assert found["ensemble"] != found["none"]
