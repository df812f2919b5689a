"""A user's own cells, and a SOM that is kept from an earlier build."""

import numpy as np
import pytest
import yaml
from astropy.table import Table
from cobaya import get_model

import cobaya_nzsv
from cobaya_nzsv import InputError
from cobaya_nzsv.phenotypes.own_cells import grid_shape
from cobaya_nzsv.resampling.sampler import catalogue_nz


@pytest.fixture
def fed_back(settings, mock_folder):
    """The mock's calibration, and settings with its cells in place of the photometry."""
    table, calibration = (
        Table.read(mock_folder / "mock.fits"),
        cobaya_nzsv.load(mock_folder / "plain.fits"),
    )
    table["CELL"] = calibration.classify(table)["CELL"]
    catalogue = {
        "file": table["NUMBER", "ZMINCHI2", "CELL"],
        "redshift": "ZMINCHI2",
        "cell": "CELL",
    }
    return calibration, settings | {"catalogue": catalogue, "som": None}


@pytest.mark.parametrize("as_words", [False, True])
def test_our_own_cells_give_the_same_nz(fed_back, mock_folder, tmp_path, as_words):
    ours, settings = fed_back
    table = settings["catalogue"]["file"]
    if as_words:
        table["CELL"] = [f"célula {cell:02d}" for cell in table["CELL"]]
    cobaya_nzsv.build(settings).save(tmp_path / "own.fits")
    own = cobaya_nzsv.load(tmp_path / "own.fits")
    first, second = (each.draw(50, method="correlated").density for each in (ours, own))
    np.testing.assert_allclose(second, first, rtol=1e-9)
    bins = own.classify(table)["TOMO_BIN"]
    assert np.array_equal(bins, ours.classify(Table.read(mock_folder / "mock.fits"))["TOMO_BIN"])
    strangers = own.classify({"NAME": ["999", "x"]}, columns={"cell": "NAME"})
    assert strangers["CELL"].tolist() == [-1, -1] and not strangers["TOMO_BIN"].any()


@pytest.mark.slow
def test_a_deep_sample_a_report_and_a_chain(fed_back, chain_input, tmp_path, nzsv):
    _, settings = fed_back
    table = settings["catalogue"]["file"]
    table["CELL"][:40] = -1
    settings["catalogue"]["file"] = table[::3]
    settings["deep"] = {"catalogue": {"file": table[["CELL"]]}, "field": "same"}
    calibration = cobaya_nzsv.build(settings, output=tmp_path / "own.fits")
    assert "40 galaxies" in str(calibration.warnings) and "have no cell" in str(
        calibration.warnings
    )
    calibration.report(tmp_path / "own.html", method="correlated")
    assert "your own" in (tmp_path / "own.html").read_text()
    options = "--methods", "dir", "--patches", 10, "-o", tmp_path / "pulls.png"
    assert "pulls" in nzsv("validate", tmp_path / "own.fits", *options).out
    chain_input["theory"]["cobaya_nzsv.NzEnsemble"] |= {"calibration": str(tmp_path / "own.fits")}
    assert -200 < get_model(chain_input).loglike([1, 0.5])[0] < 0


@pytest.mark.parametrize(
    ("own", "other", "words"),
    [
        ({"zero_point_error": 0.01}, {}, "'zero_point_error' needs fluxes"),
        ({"redshift_bias": {"band": "i", "table": [[22, 0]]}}, {}, "redshift_bias: a table"),
        ({}, {"bias": {"red": 2, "blue": 1}}, "'red' and 'blue' need fluxes"),
        ({}, {"som": {"kind": "colour"}}, "'kind' is for a SOM"),
        ({}, {"som": {"shape": [2, 2]}}, "do not fit"),
        ({"cell": "NUMBER"}, {}, "does not hold cells"),
    ],
)
def test_what_needs_fluxes_is_refused_by_name(fed_back, own, other, words):
    settings = fed_back[1] | other
    with pytest.raises(InputError, match=words):
        cobaya_nzsv.build(settings | {"catalogue": settings["catalogue"] | own})


@pytest.mark.parametrize("shape", [(8, 8), (20, 31), (40, 16)])
def test_the_grid_is_found_from_the_cells_numbers(shape):
    rng, n_cells = np.random.default_rng(1), shape[0] * shape[1]
    cell = rng.integers(n_cells, size=8 * n_cells)
    row, column = np.divmod(cell, shape[1]) / np.array(shape)[:, None]
    z = np.sin(3 * row) + np.cos(5 * column + row) + rng.normal(0, 0.2, len(cell))
    assert grid_shape(cell, z, n_cells) == shape
    assert grid_shape(rng.permutation(n_cells)[cell], z, n_cells) == (1, n_cells)


@pytest.mark.slow
def test_new_spectra_keep_the_sources_in_their_cells(settings, mock_folder, tmp_path):
    table = Table.read(mock_folder / "mock.fits")
    settings["catalogue"]["file"] = table[:1000]
    settings |= {"deep": {"catalogue": {"file": table}, "field": "same"}, "som": {"seed": 7}}
    old = cobaya_nzsv.build(settings, output=tmp_path / "c.fits")
    more = {"catalogue": {"file": table[1000:], "redshift": "ZMINCHI2"}, "field": "same"}
    settings |= {"more_redshifts": [more], "som": {"file": tmp_path / "c.fits"}}
    with pytest.raises(InputError, match="is also an input"):
        cobaya_nzsv.build(settings, output=tmp_path / "c.fits")
    new = cobaya_nzsv.build(settings)
    assert np.array_equal(old.classify(table)["CELL"], new.classify(table)["CELL"])
    errors = [each.draw(300, method="dir").mean_redshift.std(axis=0).sum() for each in (old, new)]
    assert errors[1] < 0.7 * errors[0]
    settings["catalogue"]["bands"] = ["u", "B", "V"]
    with pytest.raises(InputError, match="has the bands u, B, V, r"):
        cobaya_nzsv.build(settings)


@pytest.mark.slow
def test_the_wide_som_is_kept_too(mock_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(mock_folder)
    settings = yaml.safe_load((mock_folder / "mock.yaml").read_text())
    old = cobaya_nzsv.build(settings, output=tmp_path / "old.fits")
    settings["som"] = settings["wide"]["som"] = {"file": str(tmp_path / "old.fits")}
    with pytest.raises(InputError, match="is also an input"):
        cobaya_nzsv.build(settings | {"som": {}}, output=tmp_path / "old.fits")
    settings["wide"]["catalogue"]["cuts"].append("FLUX_i > 1")
    cells = [
        c.classify("mock_wide.fits", wide=True)["CELL"] for c in (old, cobaya_nzsv.build(settings))
    ]
    assert np.array_equal(*cells)


def test_cells_in_no_order_are_each_reweighted():
    rng = np.random.default_rng(1)
    cell = rng.integers(500, size=60_000)
    z, label = (
        0.2 + cell * 0.003 + rng.normal(0, 0.03, len(cell)),
        1000 + 50 * rng.permutation(500)[cell],
    )
    seen = rng.random(len(z)) < 0.25 * np.exp(-z)
    label[:100] = -99
    config = {
        "catalogue": {"file": {"z": z[seen], "c": label[seen]}, "redshift": "z", "cell": "c"},
        "deep": {"catalogue": {"file": {"c": label}}, "field": "same"},
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 2, "width": 0.02},
    }
    calibration = cobaya_nzsv.build(config | {"bias": 1})
    assert z[seen].mean() < z.mean() - 0.1
    central = catalogue_nz(calibration._data.counts()).mean_redshift
    assert central == pytest.approx(z.mean(), abs=0.003)
    assert np.array_equal(calibration.classify({"c": label})["CELL"], np.maximum(label, -1))
    assert set(calibration.where_to_observe()["CELLS"][0]) <= set(label)


def test_cells_may_count_from_one(fed_back):
    ours, settings = fed_back
    settings["catalogue"]["file"]["CELL"] += 1
    own = cobaya_nzsv.build(settings | {"som": {"shape": [6, 6]}})
    np.testing.assert_allclose(*(each.draw(5, method="dir").density for each in (ours, own)))


def test_wide_rows_that_fail_the_cuts_get_no_bin(mock_folder, monkeypatch):
    monkeypatch.chdir(mock_folder)
    settings, wide = (
        yaml.safe_load((mock_folder / "mock.yaml").read_text()),
        Table.read("mock_wide.fits"),
    )
    limit = float(np.median(wide["FLUX_i"]))
    settings["wide"]["catalogue"]["cuts"].append(f"FLUX_i > {limit}")
    has_bin = cobaya_nzsv.build(settings).classify(wide, wide=True)["TOMO_BIN"] > 0
    assert (
        not has_bin[wide["FLUX_i"] < limit].any() and has_bin[wide["FLUX_i"] > limit].mean() > 0.95
    )
