"""The bias that a build chooses, and how the classes of colour carry it."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import cobaya_nzsv as library
from cobaya_nzsv.calibration.steps.build import build_calibration
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.mocks.catalogues import deep_field
from cobaya_nzsv.phenotypes.colour_classes import colour_classes
from cobaya_nzsv.resampling.counts import ColourClasses, Counts, RedshiftCounts
from cobaya_nzsv.resampling.sampler import Sampler
from cobaya_nzsv.variance.halo_model import HaloBias
from validation import desi
from validation.bias import reddest_quarter, zcosmos_patches
from validation.real import zcosmos


def built(settings):
    return build_calibration(read_configuration(settings))


@pytest.fixture(scope="module")
def dense():
    return Table(deep_field(40_000, 1.38, np.random.default_rng(1))[0])


@pytest.mark.parametrize("choice", [None, "measured"])
def test_the_mock_s_bias_is_found(settings, dense, choice):
    settings["catalogue"]["file"] = dense
    calibration = built(settings | {"bias": choice})
    assert np.interp(1, calibration.bias.z, calibration.bias.value) == pytest.approx(1, abs=0.15)
    assert calibration.colours.amplitude[:, 18] == pytest.approx(1, abs=0.2)


def test_a_small_field_gets_the_prior(settings, planck):
    settings["catalogue"]["cuts"] = ["NUMBER < 80"]
    settings |= {"som": {}, "field": {"area_deg2": 0.01}, "tomography": {}}
    assert built(settings | {"bias": None}).bias.at(np.ones(1), planck) == pytest.approx(
        1.7, abs=0.5
    )
    with pytest.raises(library.InputError, match="too weak to measure"):
        built(settings | {"bias": "measured"})


def test_without_positions_the_halo_model_is_warned_of(settings):
    del settings["catalogue"]["ra"], settings["bias"]
    calibration = built(settings)
    assert isinstance(calibration.bias, HaloBias) and "sparsely" in calibration.cautions[0]


@pytest.mark.slow
def test_a_contradicted_bias_is_warned_of(settings, dense):
    settings["catalogue"]["file"] = dense
    assert not built(settings).cautions
    assert "probably too large" in built(settings | {"bias": 2}).cautions[0]
    assert "probably too small" in built(settings | {"bias": 0.5}).cautions[0]


def test_a_sampling_rate_undoes_thinning(settings, dense, planck):
    def bias(table, choice):
        settings["catalogue"] |= {"file": table, "ra": None}
        return built(settings | {"bias": choice}).bias.at(np.array([0.5, 1]), planck)

    whole = bias(dense, "halo")
    assert np.all(bias(dense[::10], "halo") > 1.2 * whole)
    assert bias(dense[::10], {"halo": {"sampling_rate": 0.1}}) == pytest.approx(whole, rel=0.02)


def test_given_biases_of_red_and_blue(settings):
    settings["catalogue"]["ra"] = None
    calibration = built(settings | {"bias": {"red": 1.8, "blue": [[0, 1], [6, 1]]}})
    each = calibration.colours.amplitude * calibration.bias.value
    np.testing.assert_allclose(each, np.array([[1], [1.8]]) + 0 * each)
    with pytest.raises(library.InputError, match="'blue' is missing"):
        built(settings | {"bias": {"red": 2}})


def test_classes_follow_the_red_sequence_and_not_the_redshift():
    rng = np.random.default_rng(1)
    red = rng.random(3000) < 0.4
    z = np.where(red, rng.uniform(0.2, 1.1, 3000), rng.uniform(0.6, 1.6, 3000))
    redness = 2 * z + red + rng.normal(0, 0.1, 3000)
    assert np.mean(colour_classes(np.arange(3000), redness, z, 3000) == red) > 0.99


def test_each_class_has_its_own_variance_and_3sdir_ignores_them():
    table, variance = np.full((40, 2), 1e7), 0.05 * np.eye(40)
    colours = ColourClasses(np.array([0, 1]), np.array([[0.7], [1.5]]) + np.zeros(40))
    counts = Counts(
        np.arange(41.0), (RedshiftCounts.from_table(table),), np.zeros(2, int), np.eye(2)
    )
    both = counts, replace(counts, colours=colours)
    drawn = Sampler(both[1], method="correlated", size=5000, seed=1).nz([variance]).fractions
    expected = 0.05 * np.array([0.7, 1.5]) ** 2 * 39 / 40
    np.testing.assert_allclose((40 * drawn).var(axis=0).mean(axis=1), expected, rtol=0.02)
    assert np.corrcoef(drawn[:, :, 0].T)[0, 1] > 0.98
    paper = [Sampler(c, method="3sdir", size=5, seed=1).nz([variance]).density for c in both]
    np.testing.assert_array_equal(*paper)


@pytest.mark.slow
def test_zcosmos_red_and_blue(shared):
    scatter = zcosmos_patches(built(zcosmos()), reddest_quarter(zcosmos()))
    np.testing.assert_allclose(scatter, 1, atol=0.2)


@pytest.mark.slow
def test_desi(shared):
    table = desi.strip()
    for tracer in ("LRG", "ELG"):
        np.testing.assert_allclose(desi.counts_scatter(table, tracer, True)[1], 1, atol=0.12)
    pulls = desi.patch_pulls(table, range(0, 216, 9))
    np.testing.assert_allclose(np.sqrt(np.mean(pulls**2, axis=0)), 1, atol=0.4)  # 3σ of 24
