"""Inputs that do not belong together, or that hold a slip, must not pass in silence."""

import numpy as np
import pytest
import yaml
from astropy.table import Table, vstack

import cobaya_nzsv as library
from cobaya_nzsv.catalogues.repeats import Repeats, marks_of
from cobaya_nzsv.catalogues.spelling import about_spelling
from cobaya_nzsv.formats.shear import read_shear


@pytest.fixture
def galaxies(mock_folder):
    table = Table.read(mock_folder / "mock.fits")
    return table[np.random.default_rng(1).permutation(len(table))]


def warnings_of(settings, caplog):
    caplog.clear()
    library.build(settings)
    return "\n".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


def in_two(settings, first, second, field="same", without=()):
    columns = {key: value for key, value in settings["catalogue"].items() if key not in without}
    more = {"catalogue": columns | {"file": second}, "field": field}
    return settings | {"catalogue": columns | {"file": first}, "more_redshifts": [more]}


@pytest.mark.parametrize("without", [(), ("ra", "dec")], ids=["by position", "by ID"])
def test_shared_galaxies_are_an_overlap(settings, galaxies, caplog, without):
    first, second = galaxies[:3500], galaxies[3000:].copy()
    second["DELTA_J2000"] += 0.2 / 3600
    second["ZMINCHI2"] *= 1.005
    text = warnings_of(in_two(settings, first, second, without=without), caplog)
    assert 480 <= int(text.split("overlap: about ")[1].split()[0]) <= 505  # some by chance
    first, second = galaxies[:3000].copy(), galaxies[3000:].copy()
    first["NUMBER"] = second["NUMBER"] = np.arange(3000)
    assert "overlap" not in warnings_of(in_two(settings, first, second, without=without), caplog)


@pytest.mark.parametrize(("apart_deg", "overlaps"), [(0, True), (0.5, True), (1.4, False)])
def test_fields_overlap_unless_they_lie_apart(settings, galaxies, caplog, apart_deg, overlaps):
    first, second = galaxies[:3000], galaxies[3000:].copy()
    second["ALPHA_J2000"] += apart_deg
    text = warnings_of(in_two(settings, first, second, settings["field"]), caplog)
    assert ("overlap, by" in text) == overlaps


@pytest.mark.slow
@pytest.mark.parametrize("key", ["lensing", "wide"])
@pytest.mark.parametrize("named", [True, False], ids=["with IDs", "without"])
def test_a_repeated_tile_of_a_streamed_sample(settings, galaxies, mock_folder, caplog, key, named):
    if key == "wide":
        part = yaml.safe_load((mock_folder / "mock.yaml").read_text())["wide"]
        part["injections"]["file"] = str(mock_folder / part["injections"]["file"])
        table = Table.read(mock_folder / part["catalogue"]["file"])
    else:
        part, table = {"catalogue": {"id": "NUMBER"}, "field": {"area_deg2": 100}}, galaxies
    if not named:
        del part["catalogue"]["id"]
    for rows, repeats in ((table, False), (vstack([table, table[1000:2000]]), True)):
        part["catalogue"]["file"] = rows
        assert ("overlap or repeat" in warnings_of(settings | {key: part}, caplog)) == repeats


def test_repeats_are_estimated_among_millions_and_across_pieces():
    repeats = Repeats()
    for start in (0, 1_000_000, 2_000_000, 500_000):
        repeats.add(marks_of([start + np.arange(1_000_000 if start != 500_000 else 30_000)]))
    assert repeats.count == pytest.approx(30_000, rel=0.1)
    short, long = np.array([b"a1"]), np.array([b"a1", b"a much longer name"])
    assert marks_of([short])[0] == marks_of([long])[0] != marks_of([long])[1]


@pytest.mark.parametrize("value", [None, ""])
def test_a_blank_weight_is_said_to_be_blank(settings, caplog, value):
    settings["catalogue"]["weight"] = value
    assert "'weight' is blank" in warnings_of(settings, caplog)


@pytest.mark.slow
def test_a_misspelt_field_and_a_word_among_cells(settings, galaxies, caplog):
    galaxies["FIELD"] = np.where(np.arange(len(galaxies)) < 3000, "COSMOS", "VVDS")
    galaxies["FIELD"][:40] = "COSMSO"
    galaxies["CELL"] = (galaxies["ZMINCHI2"] * 8).astype(int).astype("U4")
    galaxies["CELL"][:5] = "none"
    settings["catalogue"] |= {"file": galaxies, "cell": "CELL"}
    settings["catalogue"] |= {"zero_point_error": 0.01, "zero_point_field": "FIELD"}
    del settings["som"]
    text = warnings_of(settings, caplog)
    assert "'COSMSO' beside 'COSMOS'" in text and "holds 'none' beside" in text


@pytest.mark.parametrize(
    ("counts", "suspect"),
    [
        ({"SN-C3": 900, "SN-X3": 700, "SN-E2": 300, "COSMOS": 90}, False),
        ({"W1": 5000, "W4": 30, "cell_12": 900, "cell_13": 2}, False),
        ({"north": 500, "North": 400}, True),
        ({"XMM": 5000, "XMN": 3}, True),
    ],
)
def test_names_that_are_alike_by_design_pass(counts, suspect):
    assert bool(about_spelling(counts, "field", "a.fits")) == suspect


def test_a_ragged_table_in_memory_is_refused_by_name(settings, galaxies):
    columns = {name: np.array(galaxies[name]) for name in galaxies.colnames}
    columns["ZMINCHI2"] = [[0.5, 0.6], *([z] for z in columns["ZMINCHI2"][1:])]
    settings["catalogue"]["file"] = columns
    with pytest.raises(library.InputError, match="'ZMINCHI2' differ in length"):
        library.build(settings)


def test_des_s_shear_does_not_take_kids_s_nz(shared):
    path = shared / "data/des_y3_xipm.fits"
    with pytest.raises(library.InputError, match="other galaxies"):
        read_shear(path, nz_table="nz_source_kids")
    with pytest.raises(library.InputError, match="other galaxies"):
        read_shear(path, nz_table="nz_source_des", cosebis={"theta": [2, 300]})
    assert read_shear(path, nz_table="nz_source_des").n_bins == 4
