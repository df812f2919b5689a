"""Deep fields with bright spectra and many-band photo-z, for a shallower survey."""

import logging
import re
import runpy
from copy import deepcopy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import qp
import tables_io
import yaml

import cobaya_nzsv
from cobaya_nzsv.calibration.steps import depth
from cobaya_nzsv.resampling.sampler import catalogue_nz
from validation import deep_surveys
from validation.challenge import BANDS, DEEPER, deep_table, wide_table, write_table
from validation.unfair_spectra import drawn_moments

ROOT = Path(__file__).parents[1]
EDGES = [0, 0.6, 1.1, 5]
PHOTOMETRY = {"magnitude": "mag_{band}", "magnitude_error": "mag_{band}_err", "undetected": np.nan}


@pytest.fixture(scope="module")
def deep():
    return deep_table(5000, np.random.default_rng(1))


@pytest.fixture(scope="module")
def sources():
    return wide_table(10_000, np.random.default_rng(2))


@pytest.fixture(autouse=True)
def _fewer_copies(monkeypatch):
    monkeypatch.setattr(depth, "_MOST_COPIES", 4)


def configuration(deep, sources, **own):
    columns = {"redshift": "redshift", "many_band_redshift": "redshift_manyband"} | own
    columns = {key: value for key, value in columns.items() if value is not None}
    return {
        "catalogue": {"file": deep, "bands": list(BANDS), **PHOTOMETRY, **columns},
        "field": {"area_deg2": 1},
        "lensing": {"catalogue": {"file": sources}},
        "redshift_bins": {"min": 0, "max": 5.1, "width": 0.05},
        "som": {"shape": [10, 10]},
        "tomography": {"learn": True, "edges": EDGES},
        "method": "correlated",
        "bias": 1,
    }


def exact(deep, sources):
    return configuration(deep, sources, redshift="truth", many_band_redshift=None)


def pulls(calibration, sources, **options):
    """(mean or width, bin), without sample variance."""
    bins = np.array(calibration.classify(sources, **options)["TOMO_BIN"])
    z, drawn = sources.truth[bins > 0].groupby(bins[bins > 0]), drawn_moments(calibration, 1)
    return (drawn.mean(axis=1) - [z.mean(), z.std()]) / drawn.std(axis=1)


def said(calibration):
    return " ".join(calibration.warnings)


def test_the_whole_route(deep, sources, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    built = cobaya_nzsv.build(configuration(deep, sources), output=tmp_path / "c.fits")
    gaps = re.findall(r"(\d\.\d) in \w+_", re.search("Matching the depth.*", caplog.text)[0])
    assert np.median(np.array(gaps, float)) == pytest.approx(DEEPER, abs=0.4)

    calibration = cobaya_nzsv.load(tmp_path / "c.fits")
    bins = np.array(calibration.classify(sources)["TOMO_BIN"])
    np.testing.assert_array_equal(bins, built.classify(sources, wide=True)["TOMO_BIN"])
    assert bins.min() == 1 and np.mean(bins == np.digitize(sources.truth, EDGES)) > 0.85
    assert np.abs(pulls(calibration, sources)).max() < 3 and not calibration.warnings

    budget, sample = calibration.budget(), calibration._data.samples[0]
    assert np.all(budget.mean_redshift["many-band photo-z"] > 0) and not budget.shares
    assert np.all(budget.success_rate < 0.35)  # a photo-z is no success
    given = deep.redshift.to_numpy()[sample.id - 1]
    np.testing.assert_array_equal(sample.has_spectrum, np.isfinite(given))
    np.testing.assert_array_equal(sample.z[sample.has_spectrum], given[sample.has_spectrum])


@pytest.mark.slow
@pytest.mark.parametrize("route", ["lensing", "wide", "wide and deep", "fewer bands"])
def test_matching_the_depth_mends_bins_of_cells(deep, sources, route, monkeypatch):
    config = exact(deep, sources) | {
        "tomography": {"bins": 3},
        "cells_without_redshifts": "nearest",
    }
    bands = list(BANDS)[1::2] if route == "fewer bands" else list(BANDS)
    survey = {"catalogue": {"file": sources, "bands": bands, **PHOTOMETRY}}
    del config["lensing"]
    config["wide" if "wide" in route else "lensing"] = survey
    if route == "wide and deep":
        config["deep"] = {"catalogue": {"file": deep}, "field": "same"}
    built = cobaya_nzsv.build(config)
    assert np.abs(pulls(built, sources, wide=True)).max() < 3.2 and "sharp" not in said(built)
    if route == "lensing":
        monkeypatch.setattr(depth, "_DEEPER", 99)
        assert np.abs(pulls(cobaya_nzsv.build(config), sources)).max() > 4


@pytest.mark.slow
def test_the_shot_noise_is_that_of_the_galaxies(deep, sources, monkeypatch):
    errors = []
    for copies in (1, 12):
        monkeypatch.setattr(depth, "_MOST_COPIES", copies)
        built = cobaya_nzsv.build(exact(deep[:2000], sources))
        errors.append(np.linalg.norm(built.budget(method="dir").mean_redshift["shot noise"]))
    assert 0.5 < errors[1] / errors[0] < 1


@pytest.mark.parametrize("obstacle", ["photo-z", "cell", "deep"])
def test_a_depth_that_cannot_be_matched_is_named(deep, sources, obstacle):
    tables = (t[:1500].assign(cell=np.digitize(t.truth[:1500], EDGES)) for t in (deep, sources))
    config = exact(*tables) | {"tomography": {"bins": 1}}
    if obstacle == "photo-z":
        config["tomography"] = {"column": "truth", "edges": EDGES}
    elif obstacle == "cell":
        config["catalogue"]["cell"] = "cell"
    else:
        config["deep"] = config.pop("lensing") | {"field": "same"}
    assert re.search(r"is deeper than .* by \d\.\d in u_lsst", said(cobaya_nzsv.build(config)))


def test_sources_that_lack_the_band_of_their_cut_are_named(deep, sources):
    config = exact(deep[:1000], sources) | {"tomography": {"bins": 1}}
    config["lensing"]["catalogue"]["bands"] = list(BANDS)[::2]
    assert "no sharp limit" in said(cobaya_nzsv.build(config))


def test_shallower_calibrators_and_absent_bands_are_named(deep, sources):
    config = exact(sources[:1500].assign(mag_H_roman=np.nan), deep) | {"tomography": {"bins": 1}}
    words = said(cobaya_nzsv.build(config))
    assert "is shallower than" in words and "is detected in H_roman" in words


@pytest.mark.slow
def test_spectra_find_the_bias_of_the_photo_z_and_errors_grow_without_them(sources):
    biased = deep_table(5000, np.random.default_rng(3), bias=0.03)
    checked = cobaya_nzsv.build(configuration(biased, sources))
    alone = cobaya_nzsv.build(configuration(biased, sources, redshift=None))
    assert np.abs(pulls(checked, sources)[0]).max() < 3 and "no spectra check" not in said(checked)
    assert "100% of bin 1, 100% of bin 2" in said(alone)
    small, large = (c.budget().mean_redshift["many-band photo-z"] for c in (checked, alone))
    assert np.all(large[:2] > 1.5 * small[:2])


def test_a_declared_scatter_is_taken_out_or_named(deep, sources):
    rng = np.random.default_rng(1)
    error = rng.uniform(0.05, 0.1, len(deep)) * (1 + deep.truth)
    noisy = deep.assign(error=error, photo_z=np.abs(rng.normal(deep.truth, error)))
    widths = {}
    keys = "redshift", "redshift", "many_band_redshift"
    for key, column in zip(keys, ("truth", "photo_z", "photo_z"), strict=True):
        own = {"redshift": None, "many_band_redshift": None, key: column}
        own["redshift_error"] = "error" if column == "photo_z" else 0
        config = configuration(noisy, sources, **own) | {"tomography": {"bins": 4}}
        del config["lensing"]
        config["som"] = {"shape": [16, 16]}
        built = cobaya_nzsv.build(config)
        widths[key, column] = catalogue_nz(built._data.counts()).width[1]
        assert ("hold the scatter" in said(built)) == (own.get("redshift") == "photo_z")
    true, plain, mended = widths.values()
    assert plain > 1.15 * true and abs(mended - true) < 0.4 * (plain - true)


def test_a_photo_z_stands_in_for_a_failed_spectrum(deep, sources):
    quality = np.where(np.arange(len(deep)) % 4, 4, 1)
    table = deep.assign(quality=quality, redshift=deep.truth.where(quality > 1, 4.9))
    table = table[table.redshift_manyband > 0][:2000]
    config = configuration(table, sources, secure=["quality > 2"]) | {"tomography": {"bins": 1}}
    built = cobaya_nzsv.build(config)
    assert built.budget(method="dir").success_rate == pytest.approx(0.75, abs=0.04)
    assert "secure redshift" not in said(built) and np.mean(built._data.samples[0].z > 4.8) < 0.01


def test_the_budget_has_each_catalogue_and_field(deep, sources):
    config = exact(deep[:1000], sources) | {"field": {"area_deg2": 0.05}}
    config["catalogue"]["name"], config["tomography"] = "small", {"bins": 1}
    del config["lensing"]
    large = {"file": deep[1000:4000], "redshift": "truth", "name": "large"}
    config["more_redshifts"] = [{"catalogue": large, "field": {"area_deg2": 30}}]
    budget = cobaya_nzsv.build(config).budget()
    shares = budget.shares
    assert shares["shot noise of large"] / shares["shot noise of small"] == pytest.approx(
        3, rel=0.2
    )
    assert shares["sample variance of small"] > shares["sample variance of large"]
    assert sum(shares.values()) == pytest.approx(1, abs=0.05)
    assert "sample variance of small" in repr(budget)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tomography": {"learn": True, "bins": 3}}, "'learn' needs 'edges'"),
        ({"tomography": {"learn": True, "edges": [0, 1, 7, 8]}}, "bin 3 has 0 sources"),
        ({"lensing": {"catalogue": {"file": "a.fits", "bands": ["g_lsst", "K"]}}}, "some of them"),
    ],
)
def test_refusals(deep, sources, change, words):
    with pytest.raises(cobaya_nzsv.InputError, match=words):
        cobaya_nzsv.build(configuration(deep[:800], sources[:2000]) | deepcopy(change))


@pytest.mark.slow
def test_from_one_line_to_the_files_of_the_challenge(deep, sources, nzsv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    second = deep_table(3000, np.random.default_rng(4))
    tables = {"wfd.hdf5": sources, "ddf_00.hdf5": deep, "ddf_01.hdf5": second}
    for name, table in tables.items():
        write_table(Path(name), table.drop(columns="truth"))
    assert "The wide survey is wfd.hdf5" in nzsv("init", *tables).err
    config = yaml.safe_load(Path("build.yaml").read_text())
    assert config["catalogue"]["bands"] == list(BANDS) and config["method"] == "correlated"
    assert np.isnan(config["lensing"]["catalogue"]["undetected"]).all()
    counts = np.histogram(sources.truth, config["tomography"]["edges"])[0]
    assert len(counts) == 5 and counts.min() > 0.7 * counts.max()

    runpy.run_path(str(ROOT / "examples/nz_challenge.py"))
    bins, estimate = tables_io.read("bins.hdf5"), qp.read("nz.hdf5")
    np.testing.assert_array_equal(bins["object_id"], sources.object_id)
    assert estimate.ancil["n_objects"].sum() == np.sum(bins["tomo_bin_index"] >= 0) == len(sources)
    within = sources.truth.to_numpy() < 3
    truth = sources.truth[within].groupby(bins["tomo_bin_index"][within]).mean()
    np.testing.assert_allclose(np.ravel(estimate.mean()), truth, atol=0.04)
    realisations = qp.read("nz_realisations.hdf5")
    assert realisations.npdf == 500 and realisations.ancil["i_realization"].max() == 99
    by_bin = np.ravel(realisations.mean()).reshape(5, 100).mean(axis=1)
    np.testing.assert_allclose(by_bin, truth, atol=0.04)
    assert list(realisations.ancil["bin_idx"][::100]) == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_photo_z_that_confuse_two_breaks_are_warned_of(shared):
    right = deep_surveys.with_scatter_alone
    confused = partial(deep_surveys.confused_breaks, others=right)
    for photo_z, is_warned in ((confused, True), (right, False)):
        set_up = deep_surveys.SetUp(photo_z=photo_z)
        table, sources = set_up.split(np.random.default_rng(1))
        calibration = cobaya_nzsv.build(set_up.configuration([table], sources))
        assert ("two breaks are confused" in said(calibration)) == is_warned
