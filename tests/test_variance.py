import json
import os
from dataclasses import replace
from importlib.util import find_spec

import healpy
import numpy as np
import pytest
from astropy.table import Table
from scipy.special import eval_legendre

from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.variance.covariance import MatterCovariance
from cobaya_nzsv.variance.field import FULL_SKY_DEG2, cap_radius, circle, separate_fields
from cobaya_nzsv.variance.halo_model import LOG_MASSES, HaloBias, fit_halo_bias, haloes
from cobaya_nzsv.variance.harmonic import variance_error, window_spectrum
from cobaya_nzsv.variance.mode_coupling import inside_parent
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel
from cobaya_nzsv.variance.regions import Mask, footprint, mask_field, rectangle
from validation import bias as bias_study
from validation.fields import disc_mask, variances
from validation.glass_sky import Sky, bessel_spectra
from validation.kaiser import kaiser_terms

EDGES = np.linspace(0.5, 0.65, 4)


def cap_window(area_deg2, ell):
    """The paper's F_ℓ."""
    x = np.cos(cap_radius(area_deg2))
    return (eval_legendre(ell - 1, x) - eval_legendre(ell + 1, x)) / (2 * ell + 1) / (1 - x)


def shells_of(edges):
    return np.column_stack([edges[:-1], edges[1:]])


def test_reference_values(shared, planck):
    for row in Table.read(shared / "reference/sample_variance.csv"):
        edges = row["z_low"] + 0.05 * np.arange(3)
        found = MatterCovariance(edges, circle(row["area_deg2"]))(
            planck, linear=row["power"] == "linear"
        )
        assert found[0, 0] == pytest.approx(row["variance"], rel=0.01)
        correlation = found[0, 1] / np.sqrt(found[0, 0] * found[1, 1])
        assert correlation == pytest.approx(row["correlation_with_next_bin"], abs=0.01)


@pytest.mark.parametrize("area", [0.01, 1000, 30_000])
def test_window_of_a_circle_is_the_paper_s(area):
    ell = np.arange(int(8 / cap_radius(area)))
    np.testing.assert_allclose(
        window_spectrum(circle(area), ell[-1]), cap_window(area, ell) ** 2, atol=3e-4
    )


@pytest.mark.parametrize(
    ("area", "low", "width"),
    [(0.01, 1.0, 0.01), (1, 0.2, 0.01), (1000, 0.05, 0.01), (1000, 2, 0.01), (1000, 0.5, 0.1)],
)
def test_against_the_sum_over_bessel_spectra(planck, area, low, width):
    edges = low + width * np.arange(3)
    ell = np.arange(int(max(60 / cap_radius(area), 3000)))
    spectra = bessel_spectra(planck, shells_of(edges), ell[-1])
    x, legendre = np.cos(cap_radius(area)), np.ones(len(ell) + 2)  # P_{ℓ−1}
    legendre[2] = x
    for n in range(1, len(ell)):
        legendre[n + 2] = ((2 * n + 1) * x * legendre[n + 1] - n * legendre[n]) / (n + 1)
    window = (legendre[:-2] - legendre[2:]) / (2 * ell + 1) / (1 - x)
    expected = np.tensordot((2 * ell + 1) / (4 * np.pi) * window**2, spectra, 1)
    found = MatterCovariance(edges, circle(area))(planck)
    np.testing.assert_allclose(found, expected, atol=0.01 * expected[1, 1])


def test_narrow_bins_add_up_to_wide_ones_from_zero(planck):
    narrow = MatterCovariance(np.linspace(0, 1, 101), circle(2))(planck)
    wide = MatterCovariance(np.linspace(0, 1, 11), circle(2))(planck)
    joined = narrow.reshape(10, 10, 10, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(np.diag(joined), np.diag(wide), rtol=0.005)
    assert np.linalg.eigvalsh(narrow)[0] > 0


def test_smearing_is_a_convolution(planck):
    fine = np.linspace(0.38, 0.78, 201)
    z = (fine[1:] + fine[:-1]) / 2
    seen = z + 0.015 * (1 + z) * np.random.default_rng(1).standard_normal((20_000, 1))
    share = np.array(
        [((seen >= low) & (seen < high)).mean(axis=0) for low, high in shells_of(EDGES)]
    )
    share /= share.sum(axis=1, keepdims=True)
    expected = share @ MatterCovariance(fine, circle(1))(planck) @ share.T
    found = MatterCovariance(EDGES, circle(1), redshift_error=0.015)(planck)
    np.testing.assert_allclose(found, expected, atol=0.02 * expected[0, 0])


@pytest.mark.slow
def test_shapes(planck):
    round_mask = mask_field(disc_mask([(150, 2)], 1.38, 2048))
    np.testing.assert_allclose(
        variances(round_mask, planck), variances(circle(1.38), planck), rtol=0.02
    )
    four = mask_field(disc_mask([(0, 0), (90, 0), (0, 80), (200, -40)], 4, 1024))
    np.testing.assert_allclose(variances(four, planck), variances(circle(4), planck) / 4, rtol=0.02)
    apart = separate_fields([circle(4)] * 4)
    np.testing.assert_allclose(variances(apart, planck), variances(circle(4), planck) / 4)
    # The mean squared distance between two points of a rectangle is (a² + b²)/6.
    strip = rectangle(5, 0.5)
    assert strip.weight @ np.degrees(strip.angle) ** 2 == pytest.approx(25.25 / 6, rel=0.005)


def test_footprint_has_the_area_of_the_catalogue():
    x, y = np.random.default_rng(1).random((2, 30_000))
    field = mask_field(footprint((359 + 3 * x) % 360, y - 0.5))
    assert field.area_deg2 == pytest.approx(3, rel=0.02)


def test_against_glass(planck):
    shells, rng = np.array([[0.5, 0.55], [1.0, 1.05]]), np.random.default_rng(1)
    sky = Sky(planck, shells, np.ones(2), 128)
    patches = np.vstack([sky.patches(16, rng) for _ in range(3)])
    expected = variances(circle(healpy.nside2pixarea(16, degrees=True)), planck, shells)
    np.testing.assert_allclose(patches.var(axis=0), expected, rtol=0.1)


@pytest.mark.slow
def test_variance_of_the_variance(planck):
    model, ell = VarianceModel(EDGES, circle(13.4), ConstantBias(1)), np.arange(800)
    spectra = bessel_spectra(planck, shells_of(EDGES), ell[-1])[:, 0, 0]
    expected = np.sqrt(2 * np.sum((2 * ell + 1) * cap_window(13.4, ell) ** 4 * spectra**2) / 0.125)
    assert variance_error(model, planck, 0.125)[0, 0] == pytest.approx(
        expected / (4 * np.pi), rel=0.03
    )


@pytest.mark.skipif(
    not (find_spec("pymaster") or os.environ.get("CI")), reason="run 'make namaster'"
)
def test_mode_coupling_multiplies_the_correlation_by_the_mask_s(planck):
    parent, field = disc_mask([(30, 20)], 400, 256), circle(13.4)
    whole = circle(400)
    overlap = whole.weight / (np.sin(whole.angle) * whole.angle)
    overlap /= np.tile(overlap[:8], len(overlap) // 8)  # the quadrature's own weights
    expected = replace(field, weight=field.weight * np.interp(field.angle, whole.angle, overlap))
    found = variances(inside_parent(field, parent, nside=128), planck)
    np.testing.assert_allclose(found, variances(expected, planck), rtol=0.015)
    assert np.all(found < variances(field, planck))
    sky = Mask(1, np.arange(12), np.ones(12))
    np.testing.assert_allclose(
        variances(inside_parent(field, sky, nside=32), planck), variances(field, planck), rtol=1e-3
    )


def test_halo_model_against_pyccl():
    assert bias_study.halo_model_differences().max() < 0.02


def test_halo_fit_recovers_its_masses(planck):
    edges, truth = np.linspace(0.1, 2.1, 41), HaloBias(10.8, 10.0)
    z = (edges[1:] + edges[:-1]) / 2
    distance = planck.distance_at(z)
    limit = np.maximum(10.8, 10 + 2 * np.log10(distance * (1 + z) / 1000))
    abundance, bias = haloes(planck, z)
    above = (
        np.clip((LOG_MASSES - limit[:, None]) / 0.05 + 0.5, 0, 1) * abundance * 0.05 * np.log(10)
    )
    volume = 2 / FULL_SKY_DEG2 * 4 * np.pi / 3 * np.diff(planck.distance_at(edges) ** 3)
    fitted = fit_halo_bias(edges, above.sum(axis=1) * volume, 2, planck)
    assert (fitted.log_mass_floor, fitted.log_mass_at_gpc) == pytest.approx((10.8, 10), abs=0.02)
    np.testing.assert_allclose(
        truth.at(z, planck), (above * bias).sum(1) / above.sum(1), rtol=0.005
    )
    weaker = replace(planck, linear_power=0.8 * planck.linear_power)
    assert np.all(truth.at(z, weaker) > truth.at(z, planck))


def test_measured_bias_recovers_the_mock_s(planck):
    assert abs(bias_study.mock_pull(planck, seed=1)[0]) < 3


@pytest.mark.slow
def test_command(nzsv, planck, tmp_path):
    def covariance(*options):
        printed = nzsv("variance", "--z-edges", "0.5:0.65:0.05", "--json", *options)
        return np.array(json.loads(printed.out)["covariance"])

    expected = MatterCovariance(EDGES, circle(1.38))(planck)
    (tmp_path / "bias.txt").write_text("# z b\n0 1\n1 3\n")
    (tmp_path / "cosmology.yaml").write_text("As: 421e-11\n")
    bias = 1 + 2 * np.array([0.525, 0.575, 0.625])
    found = covariance("--area", 1.38, "--bias", tmp_path / "bias.txt")
    np.testing.assert_allclose(found, expected * np.outer(bias, bias), rtol=2e-3)
    mask = disc_mask([(10, 10)], 13.4, 256).ring_map(256)
    healpy.write_map(tmp_path / "mask.fits", np.where(mask > 0, 1, healpy.UNSEEN), dtype=np.float32)
    found = covariance(
        "--mask", tmp_path / "mask.fits", "--linear", "--cosmology", tmp_path / "cosmology.yaml"
    )
    linear = MatterCovariance(EDGES, circle(13.4))(planck, linear=True)
    np.testing.assert_allclose(np.diag(found), 2 * np.diag(linear), rtol=0.03)


@pytest.mark.slow
def test_command_with_the_halo_model_and_its_error(nzsv, planck, tmp_path):
    (tmp_path / "counts.txt").write_text("z N\n0.525 3000\n0.575 3100\n0.625 3200\n")
    options = "--counts", tmp_path / "counts.txt", "--sky-fraction", 0.125, "--json"
    found = json.loads(nzsv("variance", "--area", 3, "--z-edges", "0.5:0.65:0.05", *options).out)
    bias = fit_halo_bias(EDGES, np.array([3000, 3100, 3200]), 3, planck)
    model = VarianceModel(EDGES, circle(3), bias)
    np.testing.assert_allclose(
        np.diag(found["covariance"]), np.diag(model.covariance(planck)), rtol=0.01
    )
    np.testing.assert_allclose(
        found["covariance_error"], variance_error(model, planck, 0.125), rtol=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--area -1 --z-edges 0:1:0.1", "at least"),
        ("--area 1 --z-edges 0:1", "MIN:MAX:WIDTH"),
        ("--area 1 --z-edges 0:1:0.3", "End at 1.2"),
        ("--area 1 --z-edges 0:10:1e-9", "limit"),
        ("--area 1 --z-edges 0:1:0.1 --bias hallo", "Did you mean 'halo'"),
        ("--area 1 --z-edges 0:1:0.1 --bias halo", "fitted to N(z)"),
        ("--mask absent.fits --z-edges 0:1:0.1", "absent.fits: no such file"),
    ],
)
def test_command_refuses(nzsv, options, message):
    assert message in nzsv("variance", *options.split(), status=2).err


@pytest.mark.slow
def test_source_windows_agree(nzsv, planck):
    options = ["--area", 13.4, "--z-edges", "1:1.1:0.1", "--linear", "--json", "--source-windows"]
    found = json.loads(nzsv("variance", *options).out)["covariance"]
    # The windows' edges are smoothed, just as redshift errors would smooth them.
    smoothed = MatterCovariance(np.array([1, 1.1]), circle(13.4), redshift_error=0.004 / 2.05)
    np.testing.assert_allclose(found, smoothed(planck, linear=True), rtol=0.02)


@pytest.mark.slow
def test_kaiser_term_is_that_of_the_source_windows():
    ((ours, camb),) = kaiser_terms(np.array([1, 1.05, 1.1]), [13.4], 1.2, linear=True)
    np.testing.assert_allclose(ours[1] - ours[0], camb[1] - camb[0], rtol=0.03)


def test_kaiser_term_of_a_thin_wide_slab_is_the_closed_form(nzsv, planck):
    """Only modes along the line of sight are left, for which μ = 1.

    The others fade as one over the slab's width, and are 1% here.
    """
    options = "variance", "--area", 6400, "--z-edges", "2:2.01:0.01", "--bias", 1.5, "--json"
    real, moved = (
        json.loads(nzsv(*options, *flag).out)["covariance"][0][0]
        for flag in ([], ["--redshift-space"])
    )
    matter_share = planck.omega_m * 3.005**3 * (planck.hubble[0] / planck.hubble_at(2.005)) ** 2
    assert moved / real == pytest.approx((1 + matter_share**0.55 / 1.5) ** 2, rel=0.02)


@pytest.mark.slow
def test_cosmology_by_omega_m_and_sigma8(nzsv, tmp_path):
    wanted = {"Omega_m": 0.27, "sigma8": 0.9, "H0": 72, "mnu": 0.2}
    cosmology = camb_cosmology(wanted, z_max=0.7)
    assert cosmology.omega_m == pytest.approx(0.27, rel=1e-6)
    assert cosmology.s8 == pytest.approx(0.9 * np.sqrt(0.27 / 0.3), rel=1e-3)
    (tmp_path / "both.yaml").write_text("{sigma8: 0.8, As: 2e-9}")
    options = "--area", 1, "--z-edges", "0.5:0.7:0.1", "--cosmology", tmp_path / "both.yaml"
    assert "'sigma8' and 'As' cannot both" in nzsv("variance", *options, status=2).err
