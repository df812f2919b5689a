"""TATT, alignments by halo mass, additive templates and correlated priors."""

from dataclasses import replace

import numpy as np
import pyccl
import pytest
from cobaya import LoggedError, get_model
from fastpt import FASTPT
from pyccl import nl_pt
from scipy.special import jv

from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.lensing.angular import angular_transform
from cobaya_nzsv.lensing.data import BAND_POWERS, CL, COSEBIS, XI_MINUS, XI_PLUS
from cobaya_nzsv.lensing.filters import BandPowers, Cosebis
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.signal import Held
from cobaya_nzsv.lensing.systematics import tatt
from cobaya_nzsv.lensing.systematics.fast_pt import AlignmentIntegrals
from cobaya_nzsv.lensing.systematics.shear_bias import ShearBias
from validation import published
from validation.shear import ccl_cosmology

SHEAR = "cobaya_nzsv.CosmicShear"
TATT = {"A_IA": 0.7, "eta_IA": -1.7, "A2_IA": -1.36, "eta2_IA": -2.5, "b_TA": 1.0}
EDGES = np.linspace(0, 2.5, 101)
Z = (EDGES[1:] + EDGES[:-1]) / 2
NZ = RedshiftDistributions.from_counts(EDGES, np.exp(-(((Z - [[0.6], [0.9]]) / 0.2) ** 2)))


def some_points(shear_file, statistic, scale, bins, **more):
    data = read_shear(shear_file)
    data = data.select(np.arange(len(data.values)) < len(scale))
    columns = {"statistic": np.full(len(scale), statistic), "scale": np.array(scale, float)}
    return replace(data, **columns, bins=np.array(bins), nz=NZ, **more)


def response(data, planck, **options):
    systematics = tatt.TidalAlignments(**options), ShearBias()
    return ShearModel(data, NZ, systematics=systematics).response(planck)


@pytest.fixture(scope="module")
def pyccl_s_spectra():
    """A function of two bins and ℓ, for the part of C_EE that is not lensing alone, and C_BB."""
    cosmology, x = ccl_cosmology({}), (1 + Z) / 1.62
    a1, a2 = TATT["A_IA"] * x ** TATT["eta_IA"], TATT["A2_IA"] * x ** TATT["eta2_IA"]
    c1, delta, c2 = nl_pt.translate_IA_norm(cosmology, z=Z, a1=a1, a1delta=TATT["b_TA"] * a1, a2=a2)
    shapes = nl_pt.PTIntrinsicAlignmentTracer(c1=(Z, c1), c2=(Z, c2), cdelta=(Z, delta))
    calculator = nl_pt.EulerianPTCalculator(with_NC=False, with_IA=True, cosmo=cosmology)
    with_matter = calculator.get_biased_pk2d(shapes, tracer2=nl_pt.PTMatterTracer())
    own_e, own_b = (calculator.get_biased_pk2d(shapes, return_ia_bb=b) for b in (False, True))
    lensed = [pyccl.WeakLensingTracer(cosmology, dndz=(Z, n)) for n in NZ.density]
    options = {"has_shear": False, "ia_bias": (Z, Z**0), "use_A_ia": False}
    local = [pyccl.WeakLensingTracer(cosmology, dndz=(Z, n), **options) for n in NZ.density]

    def spectra(i, j, ell):
        def cl(first, second, power):
            return pyccl.angular_cl(cosmology, first, second, ell, p_of_k_a=power)

        crossed = cl(lensed[i], local[j], with_matter) + cl(local[i], lensed[j], with_matter)
        return crossed + cl(local[i], local[j], own_e), cl(local[i], local[j], own_b)

    return spectra


@pytest.mark.parametrize("pair", [(0, 0), (0, 1), (1, 1)])
def test_the_e_modes_are_those_of_pyccl_s_own_tatt(shear_file, planck, pyccl_s_spectra, pair):
    ell = np.geomspace(20, 5000, 8)
    ours = response(some_points(shear_file, CL, ell, [pair] * 8), planck)
    added = ours.predict(NZ.density, Nuisance(named=TATT)) - ours.predict(NZ.density, Nuisance())
    expected = pyccl_s_spectra(*pair, ell)[0]
    assert np.abs(added[:, 0] - expected).max() < 0.01 * np.abs(expected).max()
    np.testing.assert_allclose(added[:, 0], expected, rtol=0.03)


@pytest.mark.parametrize(("statistic", "order", "sign"), [(XI_PLUS, 0, 1), (XI_MINUS, 4, -1)])
def test_pyccl_s_b_modes_add_to_xi_plus_and_subtract_from_xi_minus(
    shear_file, planck, pyccl_s_spectra, statistic, order, sign
):
    data = some_points(shear_file, statistic, [5, 15], [(0, 0)] * 2)
    with_b, without = (
        response(data, planck, b_modes=flag).predict(NZ.density, Nuisance(named=TATT))[:, 0]
        for flag in (True, False)
    )
    knots, ell = np.geomspace(2, 2e5, 100), np.arange(2, 2e5)
    spectrum = np.exp(
        np.interp(np.log(ell), np.log(knots), np.log(pyccl_s_spectra(0, 0, knots)[1]))
    )
    x = np.outer(np.radians(data.scale / 60), ell)
    expected = sign * (jv(order, x) * np.exp(-((x / 100) ** 4))) @ (ell * spectrum) / (2 * np.pi)
    np.testing.assert_allclose(with_b - without, expected, rtol=0.02)


@pytest.mark.parametrize(
    ("statistic", "scale", "filter", "most"),
    [
        (COSEBIS, [1, 2], Cosebis((2, 300)), 0),
        (BAND_POWERS, [400, 900], BandPowers((0.5, 300), (100, 1500), 0.5, 8), 0.06),
    ],
)
def test_filters_of_e_modes_hardly_see_b_modes(shear_file, statistic, scale, filter, most):
    data = some_points(shear_file, statistic, scale, [(0, 0)] * 2, filter=filter)
    (ell, of_e), (_, of_b) = (
        angular_transform(data, bin_average=False, full_sky=False, b_modes=b) for b in (False, True)
    )
    spectrum = 1 / (1 + ell / 100) ** 1.3
    assert np.all(np.abs(of_b @ spectrum) <= most * np.abs(of_e @ spectrum))


def test_shared_integrals_give_fast_pt_s_own_spectra(planck):
    k = np.geomspace(1e-5, 1e3, 160)
    ours, plain = AlignmentIntegrals(k), FASTPT(k, n_pad=80)
    for tilt in (0, 0.1):
        power = planck.power_at(planck.z[:1], k, linear=True)[0] * k**tilt
        for name in ("IA_ta", "IA_tt", "IA_mix"):
            found, expected = (
                np.array(getattr(c, name)(power, C_window=0.75)) for c in (ours, plain)
            )
            np.testing.assert_allclose(found[:, 30:130], expected[:, 30:130], rtol=1e-6)


def test_changes_and_slopes_follow_the_prediction(shear_file, planck):
    data = some_points(shear_file, XI_PLUS, [5, 5, 5], [(0, 0), (0, 1), (1, 1)])
    ours, held = response(data, planck), Held()
    basis, rng = ours.model.nodes.basis, np.random.default_rng(1)
    shapes = basis.T @ (NZ.density[..., None] * rng.normal(0, 0.2, (2, len(Z), 5)))
    moves = (basis @ shapes).transpose(2, 0, 1)
    for named in (TATT, TATT | {"A2_IA": 3, "shear_m_1": 0.1}):
        nuisance = Nuisance(named=named)
        up, middle, down = (ours.predict(NZ.density + s * moves, nuisance) for s in (1, 0, -1))
        changes = ours.signal(nuisance).changes(NZ.density, shapes.astype(np.float32), held)
        np.testing.assert_allclose(changes, up - middle, rtol=1e-3)
        linear = np.tensordot(ours.jacobian(NZ.density, nuisance), moves, ((1, 2), (1, 2)))
        np.testing.assert_allclose(linear, (up - down) / 2, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("survey", published.REFERENCE_CHI2)
def test_the_reference_chi2(shared, survey):
    misses = np.subtract(published.reference_chi2(survey), published.REFERENCE_CHI2[survey])
    assert np.all(np.abs(misses) < [0.1, 0.1, 0.6, 0.6])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["none", "ensemble", "analytic", "sampled"])
def test_tatt_in_a_chain_holds_nla_and_runs_fast_pt_once(chain_input, monkeypatch, method):
    chain_input["likelihood"][SHEAR]["marginalisation"] = method
    if method == "sampled":
        chain_input["theory"]["cobaya_nzsv.NzParameters"] = {"method": "shift"}
    nla = get_model(chain_input)
    chain_input["likelihood"][SHEAR]["alignments"] = "tatt"
    chain_input["params"] |= {"A2_IA": {"prior": [-5, 5]}}
    model, runs, run = get_model(chain_input), [], tatt.one_loop_spectra
    model.loglike(np.full(model.prior.d(), 0.9))  # the first step also checks the flat sky
    monkeypatch.setattr(tatt, "one_loop_spectra", lambda *given: runs.append(1) or run(*given))
    point = dict.fromkeys(nla.parameterization.sampled_params(), 0.6) | {"amplitude": 1}
    values = [model.loglike(point | {"A2_IA": a2})[0] for a2 in (0, 1, 2)]
    assert values[0] == pytest.approx(nla.loglike(point)[0], abs=1e-3)
    assert values[2] < values[1] - 0.1 and len(runs) == 1


@pytest.fixture
def fixed(chain_input):
    """The χ² and the derived parameters, for some options and parameters."""

    def evaluate(params, **options):
        shear = chain_input["likelihood"][SHEAR] | {"marginalisation": "none"} | options
        theory = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]}
        info = {"theory": theory, "likelihood": {SHEAR: shear}, "params": {"amplitude": 1} | params}
        loglikes, derived = get_model(info).loglikes({}, as_dict=True)
        return -2 * loglikes[SHEAR], derived

    return evaluate


def test_halo_masses_set_each_bin_s_amplitude(fixed):
    fractions, masses = np.array([0.1, 0.2, 0.3, 0.05]), np.array([12, 12.5, 13, 13.2])
    amplitudes = 5 * fractions * (10**masses / 10**13.5) ** 0.4
    by_mass = {f"log_mass_{i + 1}": float(m) for i, m in enumerate(masses)}
    alignments = {"model": "halo_mass", "red_fractions": fractions.tolist()}
    chi2 = fixed(by_mass | {"A_IA": 5, "beta_IA": 0.4}, alignments=alignments)[0]
    assert chi2 == pytest.approx(fixed({f"A_IA_{i + 1}": a for i, a in enumerate(amplitudes)})[0])


def test_a_template_adds_its_shape(fixed, shear_file, tmp_path):
    """The mock's data are the model's own, so χ² is that of the template alone."""
    data, theta = read_shear(shear_file), np.geomspace(1, 400, 30)
    np.savetxt(tmp_path / "t.txt", np.column_stack([theta, 1e-6 + 0 * theta, 1e-6 * np.log(theta)]))
    templates = [{"name": "leak", "file": str(tmp_path / "t.txt")}]
    chi2 = fixed({"A_IA": 0.5, "leak_1": 2, "leak_2": -0.3}, templates=templates)[0]
    added = 1e-6 * (2 - 0.3 * np.log(data.scale)) * (data.statistic == XI_PLUS)
    assert chi2 == pytest.approx(np.sum((data.whitening @ added) ** 2), rel=0.01)


def test_a_correlated_prior_derives_its_parameters_from_unit_normals(fixed):
    covariance = np.array([[0.04, 0.0015], [0.0015, 1e-4]])
    priors = [
        {"parameters": ["A_IA", "shear_m_2"], "mean": [1, 0.01], "covariance": covariance.tolist()}
    ]
    chi2, derived = fixed({"A_IA_normal": 1, "shear_m_2_normal": -2}, priors=priors)
    values = {name: derived[name] for name in ("A_IA", "shear_m_2")}
    offset = np.subtract(list(values.values()), [1, 0.01])
    assert offset @ np.linalg.solve(covariance, offset) == pytest.approx(1 + 4)
    assert chi2 == pytest.approx(fixed(values)[0])
    with pytest.raises(LoggedError, match="cannot be set under 'params' too"):
        fixed({"A_IA": 1, "A_IA_normal": 1, "shear_m_2_normal": 0}, priors=priors)


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({}, {"alignments": "tat"}, "Did you mean 'tatt'"),
        ({"A2_IA": 1}, {}, "A2_IA"),
        ({"A_IA_2": 1}, {"alignments": "tatt"}, "A_IA_2"),
        ({}, {"alignments": "halo_mass"}, "'red_fractions' is missing"),
        ({}, {"priors": [{"parameters": ["shear_m_9"], "error": [1]}]}, "no parameter 'shear_m_9'"),
        ({}, {"templates": [{"name": "a", "file": __file__, "statistic": "cl"}]}, "has no point"),
    ],
)
def test_mistakes(fixed, params, options, words):
    with pytest.raises(LoggedError, match=words):
        fixed(params, **options)
