"""Spectra that favour bright galaxies: the weights, the draws and the warnings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import cobaya_nzsv
from cobaya_nzsv.calibration.balancing.fits import fit_by_colour
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.resampling.sampler import Sampler, catalogue_nz
from validation import selections
from validation.unfair_spectra import KINDS, Case

EDGES = np.linspace(0, 3, 31)


def galaxies(rng, size, *, outliers=0.0):
    """Colours tell the redshift to 0.1 or so, and at one colour the fainter lie further."""
    i = 25 - rng.exponential(1.2, size).clip(0, 5)
    kind = rng.uniform(0.4, 1.4, size)
    z = (kind + 0.08 * (i - 24) + rng.normal(0, 0.1, size)).clip(0.01)
    z = np.where((kind < 0.6) & (rng.random(size) < outliers), 2.75, z)
    colours = np.column_stack([kind, 0 * kind, -(kind**2)]) + rng.normal(
        0, [0.05, 0, 0.05], (size, 3)
    )
    flux = 10 ** (-0.4 * (i[:, None] + colours * [2, 1, 1] - 23.9))
    columns = {f"f{b}": flux[:, b] for b in range(3)} | {f"e{b}": 0.002 for b in range(3)}
    return pd.DataFrame(columns | {"i": i, "z": z})


def chosen(table, chance, size, rng):
    return table.iloc[rng.choice(len(table), size, False, np.asarray(chance / chance.sum()))]


def bright(table):
    return np.exp(-0.5 * table.i)


def configuration(spectra, deep, **more):
    return {
        "catalogue": selections.columns_of(spectra),
        "deep": {"catalogue": {"file": deep}, "field": {"area_deg2": 10}},
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 3, "width": 0.1},
        "som": {"shape": [6, 6]},
        "tomography": {"bins": 2},
        "bias": 1,
    } | more


def true_moments(calibration, sky):
    in_bin = sky.z.groupby(np.array(calibration.classify(sky)["TOMO_BIN"]))
    return np.array([in_bin.mean(), np.sqrt(in_bin.var() + 0.1**2 / 12)])


@pytest.fixture(scope="module")
def config():
    rng = np.random.default_rng(1)
    sky = galaxies(rng, 20_000, outliers=0.03)
    return configuration(chosen(sky, bright(sky), 1200, rng), galaxies(rng, 5000, outliers=0.03))


@pytest.fixture(scope="module")
def calibration(config):
    return cobaya_nzsv.build(config)


@pytest.mark.slow
def test_pulls_with_bright_spectra_and_large_scale_structure():
    """Both fields have a density of their own in each slice. The truth is the whole sky."""
    rng, variances, pulls, unbalanced = np.random.default_rng(1), (0.05, 0.01), [], []
    sky = galaxies(rng, 60_000)
    z_bin = np.digitize(sky.z, EDGES) - 1
    for seed in range(40):
        own, deep = (rng.gamma(1 / v, v, 30)[z_bin] for v in variances)
        spectra = chosen(sky, bright(sky) * own, 800, rng)
        built = cobaya_nzsv.build(configuration(spectra, chosen(sky, deep, 3000, rng)))
        truth, counts = true_moments(built, sky[:20_000]), built._data.counts()
        for found, each in ((pulls, counts), (unbalanced, replace(counts, balance=None))):
            sampler = Sampler(each, method="correlated", size=300, seed=seed)
            nz = sampler.nz([v * np.eye(30) for v in variances])
            drawn = np.array([nz.mean_redshift, nz.width])
            found.append((drawn.mean(axis=1) - truth) / drawn.std(axis=1))
    assert np.mean(unbalanced, axis=0)[0].max() < -1
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.5
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=(0, 2))), 1, atol=0.2)


def test_influence_is_what_leaving_a_calibrator_out_does():
    rng = np.random.default_rng(1)
    points, target = rng.normal(0.3, 1, (400, 2)), rng.normal(0, 1, (2000, 2))
    z = 1 + 0.2 * np.sin(2 * points[:, 0]) + 0.1 * points[:, 1] + rng.normal(0, 0.05, 400)

    def fit(rows):
        ones = np.ones(len(z[rows]))
        members = np.full((1, 2000), 1 / 2000)
        return fit_by_colour(z[rows], ones, ones[None], points[rows], target, members)

    whole = fit(slice(None))
    without = [fit(np.arange(400) != i).weights[0] @ np.delete(z, i) for i in range(40)]
    change, stated = whole.weights[0] @ z - without, whole.influence[0, 0, :40]
    assert np.linalg.norm(change - stated) < 0.35 * np.linalg.norm(change)


@pytest.mark.parametrize("method", ["bootstrap", "dir", "3sdir", "correlated"])
def test_every_method_has_the_balanced_shot_noise(calibration, method):
    counts = replace(calibration._data.counts(), systematics=None)
    nz = Sampler(counts, method=method, size=3000, seed=1).nz(np.zeros((2, 30, 30)))
    stated = np.sqrt(np.diag(counts.balance.covariance)[:2])
    np.testing.assert_allclose(nz.mean_redshift.std(axis=0), stated, rtol=0.08)
    offset = nz.mean_redshift.mean(axis=0) - catalogue_nz(counts).mean_redshift
    assert np.all(np.abs(offset) < 0.1 * stated) and nz.density.min() >= 0


@pytest.mark.parametrize("without", [None, "deep"])
def test_the_grid_of_redshifts_does_not_matter(config, without):
    """In a field whose density has an rms of 0.8 in a slice of 0.01, which is then white noise."""
    config, found = {key: value for key, value in config.items() if key != without}, []
    for n_z in (60, 300):
        built = cobaya_nzsv.build(
            config | {"redshift_bins": {"min": 0, "max": 3, "width": 3 / n_z}}
        )
        counts = replace(built._data.counts(), systematics=None)
        covariances = [0.64 * n_z / 300 * np.eye(n_z), np.zeros((n_z, n_z))][: 1 + (not without)]
        found.append(
            [
                Sampler(each, method="correlated", size=1500, seed=1).nz(covariances).mean_redshift
                for each in (counts, replace(counts, grid_independent=False))
            ]
        )
    coarse, fine = np.std(found, axis=2)
    np.testing.assert_allclose(fine[0], coarse[0], rtol=0.08)
    assert (fine[1] / coarse[0]).max() > 1.1
    assert np.all(np.abs(np.diff(np.mean(found, axis=2)[:, 0], axis=0)) < 0.15 * coarse[0])


@pytest.mark.slow
def test_missed_outliers_are_a_quarter_of_a_galaxy_where_colours_allow_them(calibration):
    budget = calibration.budget(method="correlated")
    mean = catalogue_nz(calibration._data.counts()).mean_redshift
    of_half_a_galaxy = np.sqrt(0.5) * (2.75 - mean) / budget.effective_calibrators
    found = budget.mean_redshift["missed outliers"] / of_half_a_galaxy
    assert 0.42 < found[0] <= 0.5 and found[1] < 0.05
    assert "missed outliers" not in calibration.budget(form="paper").mean_redshift


@pytest.mark.parametrize("brighter", [0, 3])
def test_missed_outliers_of_faint_sources_need_none_among_the_spectra(brighter):
    rng = np.random.default_rng(1)
    sky = galaxies(rng, 8000)
    sky[["f0", "f1", "f2"]] *= 10 ** (0.4 * brighter)
    sky["z"] = 0.1 + sky.z / 4
    built = cobaya_nzsv.build(configuration(chosen(sky, bright(sky), 500, rng), sky[:3000]))
    term = built._data.systematics.terms[0]
    galaxies_added = term.modes[0].sum() * 500
    assert galaxies_added == 0 if brighter else 0.2 < galaxies_added < 3
    assert not term.modes[..., :20].any()  # they lie beyond z = 2


def test_confidence_counts(config, calibration):
    doubted = cobaya_nzsv.build(config | {"catalogue": config["catalogue"] | {"confidence": 0.5}})
    full, half = (each.budget(method="dir") for each in (calibration, doubted))
    np.testing.assert_allclose(
        half.effective_calibrators.sum(), full.effective_calibrators.sum() / 2, rtol=0.1
    )
    assert np.all(half.mean_redshift["shot noise"] > 1.2 * full.mean_redshift["shot noise"])


@pytest.mark.slow
def test_spectra_that_stop_short_are_named(config, calibration, tmp_path):
    assert not calibration.warnings and calibration.budget().beyond_share.max() < 0.03
    spectra, deep = config["catalogue"]["file"], config["deep"]["catalogue"]["file"]
    cobaya_nzsv.build(configuration(spectra[spectra.i < 24.7], deep), output=tmp_path / "c.fits")
    short = cobaya_nzsv.load(tmp_path / "c.fits")
    expected = (deep.i > 24.7).groupby(np.array(short.classify(deep)["TOMO_BIN"])).mean()
    np.testing.assert_allclose(short.budget().beyond_share, expected, atol=0.02)
    assert re.findall(r"bin (\d) lies beyond", " ".join(short.warnings)) == ["1", "2"]


def test_a_cut_across_colours_is_named(config):
    spectra, deep = config["catalogue"]["file"], config["deep"]["catalogue"]["file"]
    kept = spectra.f0 * spectra.f2 / spectra.f1**2 < 0.46
    cut = cobaya_nzsv.build(configuration(spectra[kept], deep))
    assert "bin 1 lies beyond" in " ".join(cut.warnings)


def test_spectra_that_are_the_target_reach_all_of_it(config):
    spectra = config["catalogue"]["file"]
    same = cobaya_nzsv.build(configuration(spectra, spectra, tomography={"bins": 1}))
    assert same.budget(method="dir").beyond_share == 0


def test_few_calibrators_are_named(config):
    few = configuration(config["catalogue"]["file"][:150], config["deep"]["catalogue"]["file"])
    assert re.search(r"of bin \d count as only \d\d\.", " ".join(cobaya_nzsv.build(few).warnings))


def test_a_weight_table_has_the_balance_in_its_weights(config, calibration, tmp_path):
    nz = calibration.draw(400, method="dir")
    nz.save(tmp_path / "w.fits", format="weights")
    table, spectra = Table.read(tmp_path / "w.fits"), config["catalogue"]["file"]
    magnitude = np.average(spectra.i, weights=table["WEIGHTS"].mean(axis=1))
    assert magnitude == pytest.approx(config["deep"]["catalogue"]["file"].i.mean(), abs=0.04)
    z = 0.1 * (table["Z_BIN"] + 0.5)
    own = (
        (table["BIN_WEIGHTS"].T * z)
        @ table["WEIGHTS"]
        / (table["BIN_WEIGHTS"].T @ table["WEIGHTS"])
    )
    assert np.all((own.T - nz.mean_redshift).std(axis=0) < 0.2 * nz.mean_redshift.std(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("without", [None, "deep"])
def test_the_smoothness_prior_keeps_each_mean_and_width(config, without, tmp_path):
    config = {key: value for key, value in config.items() if key != without}
    config["redshift_bins"] = {"min": 0, "max": 3, "width": 0.02}
    cobaya_nzsv.build(config | {"smooth": True}, output=tmp_path / "c.fits")
    plain, smooth = (
        each.draw(50, method="correlated")
        for each in (cobaya_nzsv.build(config), cobaya_nzsv.load(tmp_path / "c.fits"))
    )
    for name in ("mean_redshift", "width"):
        first, second = getattr(plain, name), getattr(smooth, name)
        assert np.all((first - second).std(axis=0) < 0.2 * first.std(axis=0))
    assert np.diff(smooth.density).std() < 0.3 * np.diff(plain.density).std()
    smooth.save(tmp_path / "w.fits", format="weights")
    stored = read_weighted_nz(str(tmp_path / "w.fits"))
    np.testing.assert_allclose(stored.density, smooth.density, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_bright_spectra_of_real_galaxies(shared, kind):
    splits = [Case("zCOSMOS", 1000, selections.bright, kind).split(seed) for seed in range(40)]
    pulls = np.array([offset[0] / error[0] for offset, error, _ in splits])
    assert np.abs(pulls.mean(axis=0)).max() < 0.6 and 0.8 < np.sqrt(np.mean(pulls**2)) < 1.25


@pytest.mark.slow
def test_zero_points_move_the_mean_as_a_new_build_does(shared):
    from validation.systematics import dc2_fluxes, numbered_bands, offset

    table = dc2_fluxes().sample(frac=1, random_state=1)

    def built(magnitudes, **own):
        spectra = offset(table[:5000], numbered_bands(6), magnitudes)
        config = configuration(spectra, table[5000:]) | {"tomography": {"bins": 4}}
        config["catalogue"] |= own
        config["redshift_bins"] = {"min": 0, "max": 3.2, "width": 0.05}
        calibration = cobaya_nzsv.build(config)
        bins = np.array(calibration.classify(table[5000:])["TOMO_BIN"])
        counts, truth = calibration._data.counts(), table.z[5000:].groupby(bins).mean()
        return counts, catalogue_nz(counts).mean_redshift - truth.loc[1:].to_numpy()

    counts, _ = built(np.zeros(6), zero_point_error=0.03)
    stated = counts.systematics.moments(counts.systematics.terms[0], catalogue_nz(counts))[0]
    for band in (0, 3):
        up, down = (built(step * np.eye(6)[band])[1] for step in (0.03, -0.03))
        np.testing.assert_allclose(stated[band], (up - down) / 2, atol=0.005)
