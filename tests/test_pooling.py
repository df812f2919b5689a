"""Thin cells and the choice of bins, against galaxies that the calibration never saw."""

import numpy as np
import pytest
from astropy.table import Table

import cobaya_nzsv as library
from cobaya_nzsv.mocks.catalogues import injections, population, wide_survey
from cobaya_nzsv.mocks.photometry import DEEP_BANDS, observe, true_fluxes
from cobaya_nzsv.phenotypes.held_out import held_out_shares, influences
from cobaya_nzsv.phenotypes.pooling import pool_cells
from cobaya_nzsv.resampling.sampler import Sampler
from validation.real import dc2, zcosmos
from validation.thin_cells import on_som, splits


@pytest.mark.parametrize("seed", range(5))
def test_pools_are_full_and_keep_colours_apart(seed):
    rng = np.random.default_rng(seed)
    clump = rng.integers(2, size=400)
    points, deep = rng.normal(20 * clump[:, None], 1, (400, 3)), rng.exponential(5, 400)
    redshifts = rng.poisson(0.3 * deep).astype(float)
    for given, least in ((None, 16), (deep, 8)):
        pool, missed = pool_cells(points, redshifts, given, 16)
        assert np.bincount(pool, redshifts).min() >= least and pool.max() > 10
        assert np.all(np.isin(np.bincount(pool, clump) / np.bincount(pool), [0, 1]))
        assert not missed.any()
    assert np.array_equal(pool_cells(points, redshifts * clump, deep, 16)[1], clump == 0)
    assert np.array_equal(pool_cells(points, redshifts + 16, None, 16)[0], np.arange(400))


def test_held_out_shares_remove_the_winner_s_curse():
    rng, edges = np.random.default_rng(1), np.array([-np.inf, 0.4, 0.6, np.inf])
    truth, cell = rng.random(200_000), np.repeat(np.arange(200_000), 12)
    z = truth[cell] + 0.1 * rng.standard_t(3, len(cell))
    residual, influence = influences(cell, z, np.ones(len(z)))
    mean = z - residual
    shares = held_out_shares(
        mean, residual, influence, np.bincount(cell, influence**2)[cell], edges
    )
    own = np.digitize(mean, edges[1:-1]) == np.arange(3)[:, None]
    true, naive = (own @ values / own.sum(axis=1) for values in (truth[cell], z))
    assert shares.min() >= 0 and np.allclose(shares.sum(axis=0), 1)
    assert naive[0] < true[0] and naive[2] > true[2]
    assert np.abs(shares @ z / shares.sum(axis=1) - true).max() < np.abs(naive - true).max() / 5


@pytest.mark.slow
def test_pulls_of_real_galaxies_on_thin_cells(shared):
    offset, stated, expected = splits(on_som(zcosmos(), 32), 2000, 60, as_deep=True)
    assert np.sqrt(np.mean((offset / expected) ** 2)) == pytest.approx(1, abs=0.15)
    assert stated.mean() < 0.005


@pytest.mark.slow
def test_bins_without_a_deep_sample_are_not_biased(shared):
    offset, stated, _ = splits(on_som(dc2(), 16), 5 * 256, 150, as_deep=False)
    assert np.abs(offset.mean(axis=0) / stated.mean(axis=0)).max() < 1 / 3


@pytest.mark.slow
def test_a_whole_build_with_few_redshifts(shared, tmp_path):
    config, table = dc2(), dc2()["catalogue"]["file"].sample(frac=1, random_state=1)
    config["catalogue"]["file"], deep = table[:600], table[600:]
    config |= {"deep": {"catalogue": {"file": deep}, "field": "same"}, "som": {"shape": [40, 40]}}
    library.build(config).save(tmp_path / "c.fits")
    calibration = library.load(tmp_path / "c.fits")
    assert not calibration.warnings
    truth = deep.redshift.groupby(np.array(calibration.classify(deep)["TOMO_BIN"])).mean()
    # With the term for missed outliers. Both samples have the same structure.
    drawn = calibration.draw(method="correlated", bias=0.001).mean_redshift
    assert np.abs((drawn.mean(axis=0) - truth) / drawn.std(axis=0)).max() < 3
    del config["som"]
    assert "SOM's 289 cells" in repr(library.build(config))


@pytest.mark.slow
def test_wide_bins_are_not_biased_by_thin_cells():
    rng, offsets = np.random.default_rng(1), []
    wide = Table(wide_survey(20_000, rng))
    photometry = {"bands": list("griz"), "flux": "FLUX_{band}", "flux_error": "FLUXERR_{band}"}
    for _ in range(12):
        galaxies = population(600, rng)
        flux, error = observe(true_fluxes(galaxies, DEEP_BANDS), DEEP_BANDS, rng=rng)
        table = {
            f"{kind}{i}": rows[:, i] for i in range(9) for kind, rows in (("f", flux), ("e", error))
        }
        catalogue = {"file": table | {"z": galaxies.z, "id": np.arange(1, 601)}, "id": "id"}
        catalogue |= {
            "redshift": "z",
            "bands": list(range(9)),
            "flux": "f{band}",
            "flux_error": "e{band}",
        }
        injected = {"file": injections(galaxies, 10, rng), "id": "DEEP_ID"}
        survey = {"file": wide, "cuts": ["SELECTED == 1"], **photometry}
        config = {"catalogue": catalogue, "field": {"area_deg2": 1}, "bias": 1}
        config |= {
            "redshift_bins": {"min": 0, "max": 5.1, "width": 0.02},
            "tomography": {"bins": 3},
        }
        config["wide"] = {"catalogue": survey, "injections": injected, "som": {"shape": [8, 8]}}
        calibration = library.build(config)
        bins = calibration.classify(wide, wide=True)["TOMO_BIN"]
        truth = [wide["Z_TRUE"][bins == b].mean() for b in (1, 2, 3)]
        # With the transfer function's term, and without sample variance.
        sampler = Sampler(calibration._data.counts(), method="correlated", size=200, seed=1)
        drawn = sampler.nz(np.zeros((1, 255, 255))).mean_redshift
        offsets.append((drawn.mean(axis=0) - truth) / drawn.std(axis=0))
    assert np.abs(np.mean(offsets, axis=0)).max() < 0.8
    assert np.sqrt(np.mean(np.square(offsets))) < 1.3
