"""The public functions, as a notebook uses them."""

import copy

import numpy as np
import pandas as pd
import pyarrow
import pytest
import yaml
from astropy.io import fits
from astropy.table import QTable, Table
from matplotlib.figure import Figure

import cobaya_nzsv as library
from cobaya_nzsv import InputError


@pytest.fixture(scope="module")
def calibration(mock_folder):
    return library.load(mock_folder / "plain.fits")


@pytest.mark.slow
def test_zcosmos_in_pandas_gives_the_realisations_of_the_commands(shared, nzsv, tmp_path):
    path = shared / "examples/zcosmos.yaml"
    nzsv("build", path, "-o", tmp_path / "c.fits")
    nzsv("draw", tmp_path / "c.fits", "--method", "correlated", "-n", 50, "-o", tmp_path / "r.npz")
    config = yaml.safe_load(path.read_text())
    config["catalogue"]["file"] = pd.read_csv(shared / "data/zcosmos_bright.csv")
    drawn = library.build(config).draw(50, method="correlated", seed=1)
    np.testing.assert_allclose(drawn.density, np.load(tmp_path / "r.npz")["nz"], rtol=1e-9)


KINDS = {
    "astropy": lambda table: table,
    "quantities": QTable,
    "pandas": lambda table: table.to_pandas().set_index(np.arange(len(table))[::-1]),
    "nullable": lambda table: table.to_pandas().convert_dtypes(),
    "arrow": lambda table: pyarrow.Table.from_pandas(table.to_pandas()),
    "dict": lambda table: dict(table.columns),
    "structured": lambda table: table.as_array(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_tables_in_memory_are_read_as_files_are(calibration, mock_folder, nzsv, tmp_path, kind):
    table = Table(Table.read(mock_folder / "mock.fits")[:300], masked=True)
    table["NUMBER"] += 2**60
    table["J_FLUX_APER3"].unit = "uJy"
    table["J_FLUX_APER3"][:100] = 1e4  # hidden by the mask
    table["J_FLUX_APER3"].mask[:100] = True
    table.write(tmp_path / "some.fits")
    nzsv("classify", mock_folder / "plain.fits", tmp_path / "some.fits", "-o", tmp_path / "c.fits")
    found, expected = calibration.classify(KINDS[kind](table)), fits.getdata(tmp_path / "c.fits")
    assert found.colnames == expected.names and found["ID"][0] == 2**60 + 1
    for name in expected.names:
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.slow
def test_every_catalogue_may_be_in_memory(mock_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(mock_folder)
    config = yaml.safe_load((mock_folder / "mock.yaml").read_text())
    expected = library.build(config).draw(3, method="dir").density
    for part in (config["catalogue"], config["wide"]["catalogue"], config["wide"]["injections"]):
        part["file"] = Table.read(part["file"])
    config["som"]["shape"] = tuple(np.array(config["som"]["shape"]))
    config["bias"]["z"] = np.array(config["bias"]["z"])
    before = copy.deepcopy(config["catalogue"]["file"])
    library.build(config).save(tmp_path / "c.fits")
    assert np.all(config["catalogue"]["file"] == before)
    again = library.load(tmp_path / "c.fits")
    np.testing.assert_array_equal(again.draw(3, method="dir").density, expected)
    assert "the table under &#x27;wide: injections&#x27;" in again._repr_html_()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.ones((5, 3)), "is of type ndarray"),
        ({"NUMBER": [1, 2]}, "the catalogue has no column"),
        ("absent.fits", "no such file"),
    ],
)
def test_bad_tables(settings, table, message):
    with pytest.raises(InputError, match=message):
        library.build(settings, catalogue=table)


def test_columns_must_be_of_one_length(calibration, mock_folder):
    columns = dict(Table.read(mock_folder / "mock.fits").columns)
    with pytest.raises(InputError, match="'J_FLUX_APER3' has 10 rows"):
        calibration.classify(columns | {"J_FLUX_APER3": np.ones(10)})


def test_saving_never_replaces_an_input(settings):
    with pytest.raises(InputError, match="also an input"):
        library.build(settings).save(settings["catalogue"]["file"])


def test_budget_is_the_scatter_of_the_draws(calibration):
    budget = calibration.budget(method="correlated")
    for errors, name in ((budget.mean_redshift, "mean_redshift"), (budget.width, "width")):
        for source, method in (("total", "correlated"), ("shot noise", "dir")):
            drawn = getattr(calibration.draw(4000, method=method, seed=2), name)
            np.testing.assert_allclose(errors[source], drawn.std(axis=0), rtol=0.08)
        parts = [errors[source] for source in errors.keys() - {"total"}]
        np.testing.assert_allclose(np.linalg.norm(parts, axis=0), errors["total"])


def test_plots_and_displays(calibration, tmp_path):
    drawn = calibration.draw(30, method="correlated")
    assert np.asarray(drawn).shape == (30, 4, 99) and drawn.mean_redshift.shape == (30, 4)
    for figure in (drawn.plot(), calibration.plot()):
        assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    own = Figure()
    assert drawn.plot(own.subplots()) is own and len(own.axes[0].collections) == 8
    mean = f"{drawn.mean_redshift[:, 0].mean():.4f}"
    assert mean in repr(drawn) and f"<td>{mean}</td>" in drawn._repr_html_()
    assert "<td>sample variance</td>" in drawn.budget()._repr_html_()
    drawn.save(tmp_path / "w.fits", format="weights")
    assert fits.getdata(tmp_path / "w.fits")["WEIGHTS"].shape == (6000, 30)


def test_the_default_method_speaks_once_and_only_where_it_differs(
    mock_folder, nzsv, tmp_path, caplog
):
    calibration, words = library.load(mock_folder / "plain.fits"), "no method was named"
    calibration.draw(5, bias=0.1), calibration.draw(5, method="3sdir", bias=3)
    assert words not in caplog.text
    drawn, named = calibration.draw(5, bias=3), calibration.draw(5, method="3sdir", bias=3)
    calibration.budget(bias=3)
    assert caplog.text.count(words) == 1 and words in drawn.warnings[-1]
    np.testing.assert_array_equal(drawn.density, named.density)
    command = "draw", mock_folder / "plain.fits", "--bias", 3, "-n", 5, "-o", tmp_path / "r.npz"
    assert nzsv(*command).err.count(f"warning: {words}") == 1
    assert words not in nzsv(*command, "--method", "3sdir").err


def test_sample_variance_is_the_command_s(nzsv):
    options = "--rectangle", 2, 1, "--z-edges", "0.5:0.8:0.1", "--bias", 1.2, "--json"
    expected = yaml.safe_load(nzsv("variance", *options).out)["covariance"]
    found = library.sample_variance([0.5, 0.6, 0.7, 0.8], rectangle_deg=(2, 1), bias=1.2)
    np.testing.assert_allclose(found, np.array(expected, float))
    with pytest.raises(InputError, match="exactly one of area_deg2"):
        library.sample_variance([0.5, 0.6])
