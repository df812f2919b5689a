"""Ordinary catalogues that were once misread or refused. Each must give what the plain one does."""

import logging
from pathlib import Path

import h5py
import numpy as np
import pandas
import pyarrow
import pytest
from astropy import units
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from pyarrow import parquet

import cobaya_nzsv as library
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.catalogues.catalogue import read_catalogue

BANDS = list("griz")
FLUXES, ERRORS = ([f"{kind}_{band}" for band in BANDS] for kind in ("flux", "err"))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clean():
    rng = np.random.default_rng(1)
    table = Table({"id": np.arange(1, 901), "z": rng.uniform(0.1, 1.4, 900).round(4)})
    table["ra"], table["dec"] = (rng.uniform(low, low + 1, 900).round(5) for low in (35, -0.5))
    brightness = rng.lognormal(2, 0.3, 900)
    for b, (flux, error) in enumerate(zip(FLUXES, ERRORS, strict=True)):
        table[flux] = (
            brightness * (0.5 + table["z"]) ** (b / 3) * rng.lognormal(0, 0.1, 900)
        ).round(3)
        table[error] = rng.uniform(0.2, 0.5, 900).round(3)
    return table


def config(file, **keys):
    columns = {"id": "id", "ra": "ra", "dec": "dec", "redshift": "z", "bands": BANDS}
    return {
        "catalogue": {"file": file, "flux": "flux_{band}", "flux_error": "err_{band}"}
        | columns
        | keys,
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 1.5, "width": 0.1},
        "som": {"shape": [2, 3]},
        "bias": 0.1,
    }


def read(file, **keys):
    configuration = read_configuration(config(file, **keys))
    return read_catalogue(configuration.samples[0].catalogue, configuration.z_edges)[0]


def assert_clean(file, **keys):
    found, expected = read(file, **keys), read(clean())
    for name in ("id", "z", "ra", "dec", "flux", "error"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-6
        )


def with_units(angle="rad", flux="nJy", per_microjansky=1000):
    table = clean()
    for name in ("ra", "dec"):
        table[name] = (table[name] * units.deg).to(angle)
    for name in FLUXES + ERRORS:
        table[name] = table[name] * per_microjansky
        table[name].unit = flux
    return table


@pytest.mark.parametrize(
    ("form", "options"),
    [("fits", {}), ("votable", {}), ("votable", {"tabledata_format": "binary2"}),
     ("ascii.ipac", {}), ("ascii.ecsv", {}), ("ascii.mrt", {}), ("parquet", {}), ("memory", {}),
     ("hdf5", {"path": "t", "serialize_meta": True})],
)  # fmt: skip
def test_formats_and_their_units(form, options):
    table = with_units()
    if form != "memory":
        table.write("table", format=form, **options)
    assert_clean(table if form == "memory" else "table")


def test_a_row_of_units_and_hdf5_attributes(tmp_path):
    table = with_units("deg", "nanomaggy", 10 ** (0.4 * (22.5 - 23.9)))
    header, *rows = table.to_pandas().to_csv(index=False).splitlines()
    listed = ",".join(["", "", "[deg]", "[deg]", *["[nanomaggies]"] * 8])
    (tmp_path / "t.csv").write_text("\n".join([header, listed, *rows]))
    assert_clean("t.csv")
    with h5py.File("t.h5", "w") as file:
        for column in table.itercols():
            file.create_dataset(column.name, data=column.data).attrs["units"] = str(
                column.unit or ""
            )
    assert_clean("t.h5")


def test_ascii_fits_and_sextractor_with_a_vector(tmp_path):
    table = clean()
    columns = [
        fits.Column(c.name, "I8" if c.name == "id" else "F12.5", array=c) for c in table.itercols()
    ]
    fits.TableHDU.from_columns(columns).writeto("ascii.fits")
    assert_clean("ascii.fits")
    header = [f"# {i + 1 + (i > 1):3d} {name}" for i, name in enumerate(table.colnames)]
    rows = [" ".join(map(str, [row[0], row[1], 9, *row[2:]])) for row in table.as_array().tolist()]
    (tmp_path / "t.cat").write_text("\n".join(header + rows))
    assert_clean("t.cat")


def test_radians_without_a_unit():
    table = with_units("rad", "uJy", 1).to_pandas()
    with pytest.raises(library.InputError, match="seem to be in radians"):
        library.build(config(table))
    assert_clean(table, position_unit="rad")


@pytest.mark.parametrize("separator", [":", " ", "letters"])
def test_sexagesimal(separator):
    table, options = clean(), {} if separator == "letters" else {"sep": separator}
    table["ra"] = Angle(table["ra"], "deg").to_string("hour", precision=6, **options)
    table["dec"] = Angle(table["dec"], "deg").to_string(precision=6, **options)
    for name in ("t.csv", "t.fits"):
        table.write(name)
        assert_clean(name)


@pytest.mark.slow
def test_a_deep_sample_in_another_unit():
    def warnings(deep, **keys):
        return str(
            library.build(
                config(clean()) | {"deep": {"catalogue": {"file": deep, **keys}, "field": "same"}}
            ).warnings
        )

    deep = with_units("deg", "nanomaggy", 1 / 3.631)
    assert "zero_point" not in warnings(deep) + warnings(deep.to_pandas(), zero_point=22.5)
    assert "3.63 times as bright" in warnings(deep.to_pandas(), id="id")
    assert "fluxes beyond those" in warnings(deep.to_pandas().sample(frac=1, random_state=1))
    assert "unit disagrees" in warnings(deep, zero_point=25)


def test_several_tables_in_a_file(caplog):
    parts = [fits.table_to_hdu(clean()[start : start + 300]) for start in (0, 300, 600)]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto("three.fits")
    assert_clean("three.fits")
    assert len(read("three.fits", table=2)) == 300
    for part, name in zip(parts, ("NORTH", "SOUTH", "STARS"), strict=True):
        part.name = name
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto("named.fits")
    with caplog.at_level(logging.WARNING):
        assert len(read("named.fits")) == 300 and "NORTH, SOUTH, STARS" in caplog.text


@pytest.mark.parametrize(
    "file", ["tiles", "tiles/part*", [f"tiles/part{i}.parquet" for i in (8, 9, 10)]]
)
def test_tiles(tmp_path, file):
    (tmp_path / "tiles").mkdir()
    (tmp_path / "tiles/_SUCCESS").touch()
    for i in (8, 9, 10):
        clean()[300 * (i - 8) : 300 * (i - 7)].write(f"tiles/part{i}.parquet")
    assert_clean(file)
    assert_clean(file, id=None)


@pytest.mark.parametrize("form", ["fits", "csv", "arrow", "pandas"])
def test_long_ids_with_nulls(nzsv, form):
    table = clean()
    table["id"] = MaskedColumn(table["id"] + 2**60, mask=np.isin(table["id"], [5, 6]))
    frame = table.to_pandas()  # astropy 7.0 itself rounds the IDs here
    frame["id"] = pandas.array(table["id"].tolist(), "Int64")
    file = frame if form == "pandas" else f"t.{form}"
    if form == "arrow":
        parquet.write_table(pyarrow.Table.from_pandas(frame), file)
    elif form != "pandas":
        table.write(file)
    assert read(file).id.tolist() == table["id"].filled(-1).tolist()
    assert read(file, cuts=[f"id >= {2**60 + 2}", f"id != {2**60 + 3}"]).id[:2].tolist() == [
        2**60 + 2,
        2**60 + 4,
    ]
    if form == "fits":
        library.build(config(file), output="c.fits")
        nzsv("classify", "c.fits", file, "-o", "cells.fits")
        assert fits.getdata("cells.fits")["ID"].tolist() == table["id"].filled(-1).tolist()


def test_whole_numbers_in_cuts_are_not_rounded_to_single_precision():
    table = clean()
    table["id"] += 2**24 - 1
    assert read(table, cuts=[f"id == {2**24 + 1}"]).id.tolist() == [2**24 + 1]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "decomposed", "fits"])
def test_accents_in_cuts(encoding):
    table = clean().to_pandas().assign(field=["Boötes", "007", "XMM"] * 300)
    if encoding == "decomposed":
        table["field"] = table.field.str.normalize("NFD")
    if encoding == "fits":
        table = clean()
        table["field"] = np.array(["Boötes".encode(), b"007", b"XMM"] * 300)
        table.write("t", format="fits")
    else:
        table.to_csv("t", index=False, encoding=encoding.replace("decomposed", "utf-8"))
    assert len(read("t", cuts=["field != 'Boötes'"])) == 600
    assert len(read("t", cuts=["field == '007'"])) == 300


def test_inverse_variances():
    table = clean()
    for band, error in zip(BANDS, ERRORS, strict=True):
        table[f"ivar_{band}"] = table[f"w_{band}"] = table[error] ** -2
    assert_clean(table, flux_error=None, flux_inverse_variance="ivar_{band}")
    for pattern in ("ivar_{band}", "w_{band}"):
        assert "under 'flux_inverse_variance'" in str(
            library.build(config(table, flux_error=pattern)).warnings
        )
    assert "inverse" not in str(library.build(config(table)).warnings)


def test_marks_of_unobserved_bands():
    table = clean()
    for flux, error in zip(FLUXES, ERRORS, strict=True):
        table[error], table[flux] = (
            1.0857 * table[error] / table[flux],
            23.9 - 2.5 * np.log10(table[flux]),
        )
    for name in FLUXES[:2] + ERRORS[:2]:
        table[name][:200] = 99.99
    table["flux_g"][200:202] = np.inf, 77
    keys = {
        "flux": None,
        "flux_error": None,
        "magnitude": "flux_{band}",
        "magnitude_error": "err_{band}",
    }
    assert "count as undetected" in str(
        library.build(config(table, **keys, cuts=["id != 201"])).warnings
    )
    keys |= {"missing": 99.99, "undetected": [77]}
    assert "undetected" not in str(library.build(config(table, **keys)).warnings)
    flux = read(table, **keys).flux
    assert np.isnan(flux[:200, :2]).all() and flux[200:202, 0].tolist() == [0, 0]


@pytest.mark.parametrize("name", ["t.fits", "t.parquet", "t.h5"])
def test_apertures(name):
    table = clean()
    for column in FLUXES + ERRORS:
        table[column] = np.outer(table[column], [0.4, 1, 1.3])
    table.write(name, **({"path": "t"} if "h5" in name else {}))
    with pytest.raises(library.InputError, match=r"from 'flux_g\[0\]' to 'flux_g\[2\]'"):
        read(name)
    assert_clean(name, flux="flux_{band}[1]", flux_error="err_{band}[1]")


def test_a_quoted_comma():
    clean().to_pandas().assign(flags=["2", "1,3", "0"] * 300).to_csv("t.csv", index=False)
    assert_clean("t.csv")


def with_columns(*columns):
    hdu = fits.table_to_hdu(clean())
    fits.BinTableHDU.from_columns(hdu.columns + fits.ColDefs(columns)).writeto("c.fits")
    return "c.fits"


def test_fits_bits():
    bits = np.random.default_rng(1).random((900, 11)) < 0.5
    file = with_columns(
        fits.Column("flags", "11X", array=bits), fits.Column("one", "X", array=bits[:, :1])
    )
    found = read(file, cuts=["flags[9] == 1", "one == 1"]).id
    assert np.array_equal(found, clean()["id"][bits[:, 9] & bits[:, 0]])


def test_fits_columns_of_variable_length():
    rows = np.array([np.arange(i, i + i % 3, dtype=float) for i in range(900)], object)
    found = read(with_columns(fits.Column("more", "PD()", array=rows)), cuts=["more[1] > 450"]).id
    assert np.array_equal(found - 1, [i for i in range(450, 900) if i % 3 == 2])


@pytest.mark.parametrize("kind", ["u2", "u4", "u8"])
def test_masked_unsigned_fits_columns(kind):
    table = clean()
    table["weight"] = MaskedColumn(np.full(900, 2, kind), mask=table["id"] > 800)
    table.write("c.fits")
    assert read("c.fits", weight="weight").weight.tolist() == [2] * 800


def test_units_of_an_arrow_table_in_memory():
    with_units().write("c.parquet")
    assert_clean(parquet.read_table("c.parquet"))


@pytest.mark.parametrize(
    "kind", [pyarrow.list_(pyarrow.float64()), pyarrow.large_list(pyarrow.float64())]
)
def test_null_lists(kind):
    rows = pyarrow.array([None, [1, 2], [1], [None, 3]] * 225, kind)
    parquet.write_table(pyarrow.table(clean().to_pandas()).append_column("more", rows), "c.parquet")
    assert read("c.parquet", weight="more[1]").weight.tolist() == [2, 3] * 225


def test_parquet_s_partition_columns():
    table = clean().to_pandas().assign(field=np.repeat(["a b", "c"], 450), part=np.arange(900) % 3)
    table.to_parquet("parts", partition_cols=["field", "part"])
    found = read("parts", cuts=["field == 'a b'", "part > 0"]).id
    assert sorted(found) == table.query("field == 'a b' and part > 0").id.tolist()


@pytest.mark.slow
def test_a_long_ecsv_header():
    table = with_units()
    for number in range(2500):
        table.add_column(0, index=0, name=f"a_column_of_no_use_{number}")
    table[:20].write("c.ecsv")
    np.testing.assert_allclose(read("c.ecsv").flux, read(clean()[:20]).flux, rtol=1e-6)


def test_a_total_row_is_left_out(caplog):
    table = clean().to_pandas()
    total = ",".join(["Total", *map(str, table.mean()[1:])])
    Path("c.csv").write_text(table.to_csv(index=False) + total)
    assert_clean("c.csv")
    assert "left out line 902" in caplog.text


def test_both_headers_of_eazy():
    names = clean().colnames
    second = [*names[:4], *(f"{letter}{band}" for band in range(4) for letter in "FE")]
    np.savetxt("c.cat", clean().to_pandas(), "%.10g", header=" ".join([*names, "\n", *second]))
    assert_clean("c.cat")
    assert_clean("c.cat", bands=list("0123"), flux="F{band}", flux_error="E{band}")


def test_hdf5_links(caplog):
    with_units().write("part.hdf5", path="rows", serialize_meta=True)
    with h5py.File("c.hdf5", "w") as file:
        file["galaxies"] = h5py.ExternalLink("part.hdf5", "rows")
        file["loop"], file["lost"] = h5py.SoftLink("/"), h5py.ExternalLink("lost.hdf5", "rows")
    assert_clean("c.hdf5")
    assert "its link 'lost' to lost.hdf5 is broken" in caplog.text
