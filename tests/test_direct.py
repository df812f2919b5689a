"""Bins on a photo-z, gold samples, and where to observe."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.table import Table

import cobaya_nzsv
from cobaya_nzsv import InputError
from cobaya_nzsv.calibration.targets.gold import balanced
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.mocks.catalogues import as_lensing_sample
from validation import direct

EDGES = [0.1, 0.6, 1.0, 1.6]


@pytest.fixture
def survey(settings, mock_folder):
    """The mock as a lensing sample, and those of its galaxies that are spectra: mostly bright."""
    table, rng = Table.read(mock_folder / "mock.fits"), np.random.default_rng(1)
    table.update(as_lensing_sample(table, rng))
    chance = np.clip(np.exp(-1.2 * (table["ip_MAG_AUTO"] - 23)), 0, 1)
    settings["catalogue"] |= {"file": table[rng.random(len(table)) < chance], "ra": None}
    sources = {"file": table, "id": "NUMBER", "weight": "WEIGHT", "cuts": ["NUMBER > 50"]}
    settings["lensing"] = {"catalogue": sources, "field": {"area_deg2": 100}}
    settings |= {"tomography": {"column": "Z_B", "edges": EDGES}, "som": {"shape": [12, 12]}}
    return settings, table


def test_balanced_weights_keep_each_group_s_total_and_find_the_mean():
    rng = np.random.default_rng(1)
    group, x, wanted = rng.integers(5, size=4000), rng.normal(size=4000), np.arange(1.0, 6)
    weight = rng.uniform(1, 2, 4000)
    new = weight * balanced(weight, group, wanted, x[None], np.array([0.5]))
    np.testing.assert_allclose(np.bincount(group, new), wanted)
    assert np.average(x, weights=new) == pytest.approx(0.5, abs=0.005)
    assert np.polyfit(x, np.log(new / weight), 1)[0] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("count", [1, 3])
def test_nz_is_that_of_the_gold_sources(survey, count, tmp_path, caplog):
    settings, table = survey
    settings["som"]["count"] = count
    caplog.set_level("INFO")
    cobaya_nzsv.build(settings).save(tmp_path / "direct.fits")
    calibration = cobaya_nzsv.load(tmp_path / "direct.fits")
    found, own = calibration.classify(table), np.digitize(table["Z_B"], EDGES)
    gold, weight = found["GOLD"] > 0, table["WEIGHT"] * found["GOLD_WEIGHT"]
    assert (
        np.array_equal(found["TOMO_BIN"], own * gold)
        and not gold[(own == 4) | (table["NUMBER"] <= 50)].any()
    )
    assert len(np.unique(found["GOLD_WEIGHT"])) == count + 1

    total = np.bincount(own, weight)[1:4]
    whole = np.bincount(own, table["WEIGHT"] * (table["NUMBER"] > 50))[1:4]
    np.testing.assert_allclose(calibration._data.target.lost, 1 - total / whole, atol=1e-6)
    drawn = calibration.draw(300, method="dir").mean_redshift
    truth = np.bincount(own, weight * table["ZMINCHI2"])[1:4] / total
    assert np.all(np.abs(drawn.mean(axis=0) - truth) < 3 * drawn.std(axis=0))
    assert "share not gold" in repr(calibration) and "gold sources" in caplog.text


def test_classify_counts_each_bin_and_judges_only_the_sources(survey, nzsv, tmp_path):
    settings, table = survey
    cobaya_nzsv.build(settings | {"bias": 1}, output=tmp_path / "direct.fits")
    outside = (table["Z_B"] > EDGES[-1]) | (table["NUMBER"] % 5 == 0)
    table["Z_B"][outside] = 3
    table["r_FLUX_APER3"][outside] *= 100
    table.write(tmp_path / "sources.fits")
    files = [tmp_path / name for name in ("direct.fits", "sources.fits", "bins.fits")]
    printed = nzsv("classify", *files[:2], "-o", files[2])
    found = Table.read(files[2])
    assert found["FAR"].mean() > 0.1 and "far from every cell" not in printed.err
    none, *counts = (f"{count:,}" for count in np.bincount(found["TOMO_BIN"]))
    assert f"{' + '.join(counts)} rows, and {none} have TOMO_BIN = 0" in printed.out


def test_cell_by_cell_weights_are_kids_s(survey):
    """With `drop` each cell is a group, whose calibrators get the weight of its sources."""
    settings, table = survey
    calibration = cobaya_nzsv.build(settings | {"cells_without_redshifts": "drop"})
    found, sample = calibration.classify(table), calibration._data.samples[0]
    gold = found["TOMO_BIN"] > 0
    phenotype = (144 * (found["TOMO_BIN"].astype(int) - 1) + found["CELL"])[gold]
    sources = np.bincount(phenotype, table["WEIGHT"][gold], 3 * 144)
    weights = np.bincount(sample.cell, sample.weight, 3 * 144)
    np.testing.assert_allclose(weights / weights.sum(), sources / sources.sum(), atol=1e-9)
    kept = cobaya_nzsv.build(settings | {"cells_without_redshifts": "nearest"})
    assert kept._data.target.lost.max() < 1e-9 and "guess" in str(kept.warnings)


@pytest.mark.slow
def test_one_density_moves_all_bins_and_every_output_works(survey, tmp_path):
    settings, _ = survey
    settings["catalogue"] |= {"redshift_bias_error": 0.002, "secure": ["NUMBER > 300"]}
    calibration = cobaya_nzsv.build(settings)
    nz = calibration.draw(400, method="correlated", bias=3)
    shared = np.abs(nz.z - 0.6).argmin()
    assert np.corrcoef(nz.density[:, :2, shared].T)[0, 1] > 0.3
    budget = nz.budget()
    np.testing.assert_allclose(
        budget.mean_redshift["redshift bias"],
        0.002 * (1 + nz.mean_redshift.mean(axis=0)),
        rtol=0.15,
    )
    assert np.all((budget.success_rate > 0.9) & (budget.success_rate < 1))
    nz.save(tmp_path / "weights.fits", format="weights")
    np.testing.assert_allclose(
        read_weighted_nz(tmp_path / "weights.fits").density, nz.density, atol=1e-4
    )
    calibration.report(tmp_path / "report.html", method="correlated")
    page = (tmp_path / "report.html").read_text()
    assert "Where to observe" in page and "share not gold" in page


@pytest.mark.slow
def test_two_ranks_give_the_same_file(survey, tmp_path, nzsv, monkeypatch):
    settings, table = survey
    monkeypatch.chdir(tmp_path)
    settings["catalogue"]["file"].write("spectra.fits")
    for part in range(5):
        table[part::5].write(f"tile{part}.fits")
    settings["catalogue"]["file"], settings["lensing"]["catalogue"]["file"] = (
        "spectra.fits",
        "tile*.fits",
    )
    Path("build.yaml").write_text(yaml.safe_dump(settings))
    nzsv("build", "build.yaml", "-o", "one.fits")
    ranks = [
        "mpirun",
        "-n",
        "2",
        sys.executable,
        "-m",
        "cobaya_nzsv",
    ]
    printed = subprocess.check_output([*ranks, "build", "build.yaml", "-o", "two.fits"], text=True)
    assert Path("one.fits").read_bytes() == Path("two.fits").read_bytes()
    assert printed.count("Wrote") == 1
    for _ in range(2):  # the second run must replace its own file
        nzsv("classify", "one.fits", "spectra.fits", "-o", "gold.fits")
    assert Table.read("gold.fits")["GOLD"].mean() > 0.5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tomography": {"column": "Z_B"}}, "needs 'edges'"),
        ({"tomography": {"column": "ZB", "edges": EDGES}}, "no column 'ZB'"),
        ({"tomography": {"column": "Z_B", "edges": [0.1, 1, 9, 10]}}, "bin 3 has 0 sources"),
        ({"cells_without_redshifts": "stop"}, "without calibrators"),
    ],
)
def test_refusals(survey, change, words):
    with pytest.raises(InputError, match=words):
        cobaya_nzsv.build(survey[0] | change)


def test_deep_is_still_a_name_for_the_lensing_sample(survey):
    settings, _ = survey
    older = settings | {"deep": settings["lensing"], "lensing": None}
    first, second = (cobaya_nzsv.build(each).draw(3, method="dir") for each in (settings, older))
    np.testing.assert_array_equal(first.density, second.density)


def test_without_a_lensing_sample_the_spectra_are_said_to_stand_for_it(survey):
    settings, _ = survey
    calibration, spectra = cobaya_nzsv.build(settings | {"lensing": None}), settings["catalogue"]
    own = np.digitize(spectra["file"]["Z_B"], EDGES)
    plain = [spectra["file"]["ZMINCHI2"][own == b].mean() for b in (1, 2, 3)]
    drawn = calibration.draw(2000, method="dir").mean_redshift
    np.testing.assert_allclose(drawn.mean(axis=0), plain, atol=0.003)
    assert "with no lensing sample" in str(calibration.warnings)


@pytest.mark.slow
def test_a_photo_z_follows_the_zero_points():
    """The photo-z is a known line in one colour, and the redshifts scatter about it."""
    rng = np.random.default_rng(1)
    table = {f"m_{band}": 22 + rng.uniform(0, 1, 30_000) for band in "gr"}
    table |= {f"e_{band}": np.full(30_000, 0.01) for band in "gr"}
    table["photo_z"] = 1 + 0.8 * (table["m_g"] - table["m_r"])
    table["z"] = table["photo_z"] + rng.normal(0, 0.03, 30_000)
    photometry = {"bands": ["g", "r"], "magnitude": "m_{band}", "magnitude_error": "e_{band}"}
    sources = {"file": table, "zero_point_error": {"g": 0.04}}
    config = {
        "catalogue": {"file": {k: v[:8000] for k, v in table.items()}, "redshift": "z"}
        | photometry,
        "lensing": {"catalogue": sources, "field": {"area_deg2": 100}},
        "tomography": {"column": "photo_z", "edges": [0.1, 0.8, 1, 1.2, 1.9]},
        "redshift_bins": {"min": 0, "max": 2, "width": 0.02},
    }
    calibration = cobaya_nzsv.build(config | {"field": {"area_deg2": 1}, "bias": 1})
    found = calibration.budget(method="correlated").mean_redshift["zero points"]
    np.testing.assert_allclose(found, 0.8 * 0.04, rtol=0.15)


def test_regions_without_spectra_come_first():
    rng = np.random.default_rng(1)
    cell = np.repeat([0, 1, 2, 3], [3000, 500, 3000, 1500])
    seen = np.isin(cell, [0, 2]) & (rng.random(len(cell)) < 0.1)
    spectra = {"z": rng.uniform(0.5, 1, seen.sum()), "cell": cell[seen]}
    config = {
        "catalogue": {"file": spectra, "redshift": "z", "cell": "cell"},
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 2, "width": 0.1},
        "bias": 1,
    }
    for key in ("deep", "lensing"):
        target = {key: {"catalogue": {"file": {"cell": cell}}, "field": "same"}}
        regions = cobaya_nzsv.build(config | target).where_to_observe()
        assert list(regions["CELLS"][:2]) == [[3], [1]] and not regions["REDSHIFTS"][:2].any()
        np.testing.assert_allclose(regions["SHARE"][:2], [1500 / 8000, 500 / 8000])
        assert np.all(regions["GAIN"][2:] > 0)


def test_where_to_observe_predicts_what_more_spectra_do():
    """Two cells of one weight, of which the second has four times the variance."""
    rng = np.random.default_rng(1)

    def calibration(more):
        cell = np.repeat([0, 1], [100, 100 + more])
        z = 1 + 0.1 * (1 + cell) * np.tile([-1.05, 1.05], len(cell) // 2)
        config = {"catalogue": {"file": {"z": z, "cell": cell}, "redshift": "z", "cell": "cell"}}
        deep = {"catalogue": {"file": {"cell": rng.permutation(200_000) % 2}}, "field": "same"}
        config |= {
            "field": {"area_deg2": 1},
            "redshift_bins": {"min": 0.5, "max": 1.5, "width": 0.01},
        }
        return cobaya_nzsv.build(config | {"deep": deep, "bias": 1})

    before, after = (calibration(n).draw(8000, method="dir").mean_redshift.var() for n in (0, 100))
    regions = calibration(0).where_to_observe(100)
    assert list(regions["CELLS"]) == [[1], [0]]
    np.testing.assert_allclose(regions["GAIN"], [0.4, 0.1], rtol=0.03)
    assert 1 - after / before == pytest.approx(regions["GAIN"][0], abs=0.04)


@pytest.mark.slow
def test_dc2_with_bright_spectra(shared):
    trials = [direct.trial(seed, 2000, 1, som={"shape": [20, 20]}) for seed in range(6)]
    offset, error, plain, _ = np.swapaxes(trials, 0, 1)
    assert 0.5 < np.sqrt(np.mean((offset / error) ** 2)) < 1.5
    assert np.abs(offset[:, 1:].mean()) < np.abs(plain[:, 1:].mean())


def test_few_calibrators_are_warned_of(survey):
    settings, table = survey
    for size, warned in ((300, True), (6000, False)):
        settings["catalogue"]["file"] = table[:size]
        assert ("count as only" in str(cobaya_nzsv.build(settings).warnings)) == warned
