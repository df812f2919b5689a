"""Catalogues as people save them."""

import gzip
import shutil

import h5py
import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from cobaya_nzsv import InputError
from cobaya_nzsv.catalogues.catalogue import CatalogueSettings, read_catalogue
from cobaya_nzsv.cli.main import main
from cobaya_nzsv.settings.yaml_file import read_settings

COLUMNS = {"id": "id", "redshift": "z", "bands": ["g", "r"]}
MAGNITUDES = {"magnitude": "m_{band}", "magnitude_error": "e_{band}"}
FLUXES = {"flux": "m_{band}", "flux_error": "e_{band}"}
HEADER = "id,z,m_g,e_g,m_r,e_r\n"


def read(path, columns=MAGNITUDES, **options):
    settings = {"file": path.name, **COLUMNS, **columns, **options}
    return read_catalogue(
        CatalogueSettings.from_settings(settings, path.parent, "test"), np.array([0, 2.0])
    )


def written(tmp_path, text):
    (tmp_path / "catalogue.csv").write_text(text)
    return tmp_path / "catalogue.csv"


def _text(change, encoding="utf-8"):
    return lambda source, path: path.write_bytes(change(source.read_text()).encode(encoding))


def _astropy(form, **options):
    return lambda source, path: Table.read(source).write(path, format=form, **options)


def _gzipped(source, path):
    Table.read(source).write(path, format="fits")
    path.write_bytes(gzip.compress(path.read_bytes(), 1))


def _hdf5_group(source, path):
    with h5py.File(path, "w") as file:
        for column in Table.read(source).filled(-99).columns.values():
            file[f"galaxies/{column.name}"] = column


def _ecsv(source, path):
    """Astropy writes only the header, as it is slow with masked columns."""
    Table.read(source)[:0].write(path, format="ascii.ecsv", delimiter=",")
    path.write_text(path.read_text() + source.read_text().split("\n", 1)[1])


def _whitespace(source, path):
    Table.read(source).filled(-99).write(path, format="ascii.commented_header")


SPELLINGS = {
    "fits": _astropy("fits"),
    "fits.gz": _gzipped,
    "hdf5 table": _astropy("hdf5", path="data", serialize_meta=True),
    "hdf5 group": _hdf5_group,
    "parquet": _astropy("parquet"),
    "ecsv": _ecsv,
    "whitespace": _whitespace,
    "tabs": _text(lambda text: text.replace(",", "\t")),
    "byte-order mark": _text(lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
    "utf-16": _text(lambda text: text, "utf-16"),
    "decimal commas": _text(lambda text: text.replace(",", ";").replace(".", ",")),
    "upper case": _text(str.upper),
    "title": _text(lambda text: "Relevé 2009, v2\n# a comment, with commas\n\n" + text, "cp1252"),
    "empty rows": _text(lambda text: text.replace("\n7", "\n\n,,,\n7")),
}


@pytest.fixture(scope="module")
def zcosmos(shared, tmp_path_factory):
    """Its configuration lies beside it. A small SOM and a named bias make the build quick."""
    folder = tmp_path_factory.mktemp("zcosmos")
    settings = yaml.safe_load((shared / "examples/zcosmos.yaml").read_text())
    settings["catalogue"]["file"] = str(shared / "data/zcosmos_bright.csv")
    settings |= {"som": {"shape": [8, 8]}, "bias": 1.2}
    (folder / "clean.yaml").write_text(yaml.safe_dump(settings))
    assert main(["build", f"{folder}/clean.yaml", "-o", f"{folder}/clean.fits"]) == 0
    return folder / "clean.fits"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_zcosmos_in_any_spelling(shared, zcosmos, nzsv, tmp_path, spelling):
    SPELLINGS[spelling](shared / "data/zcosmos_bright.csv", tmp_path / "catalogue")
    options = "--catalogue", tmp_path / "catalogue", "-o", tmp_path / "c.fits"
    nzsv("build", zcosmos.with_suffix(".yaml"), *options)
    for table in ("GALAXIES", "CELLS"):
        assert (
            fits.getdata(tmp_path / "c.fits", table).tobytes()
            == fits.getdata(zcosmos, table).tobytes()
        )


def test_zcosmos_realisations_average_to_the_catalogue(zcosmos, nzsv, tmp_path):
    nzsv("draw", zcosmos, "-n", 2000, "-o", tmp_path / "r.npz")
    drawn, galaxies = np.load(tmp_path / "r.npz"), fits.getdata(zcosmos, "GALAXIES")
    membership = galaxies["MEMBERSHIP"]
    for b in range(3):
        expected = np.histogram(
            galaxies["Z"], drawn["z_edges"], weights=membership[:, b], density=True
        )[0]
        np.testing.assert_allclose(
            drawn["nz"][:, b].mean(axis=0), expected, atol=0.02 * expected.max()
        )


def test_dc2_builds_from_init(shared, nzsv, tmp_path):
    nzsv("init", shared / "data/dc2_photometry.hdf5", "-o", tmp_path / "dc2.yaml")
    assert (
        "area_deg2" in nzsv("build", tmp_path / "dc2.yaml", "-o", tmp_path / "c.fits", status=2).err
    )
    text = (tmp_path / "dc2.yaml").read_text()
    (tmp_path / "dc2.yaml").write_text(text.replace("area_deg2: ", "area_deg2: 3"))
    assert (
        "kept 20,449 of 20,449"
        in nzsv("build", tmp_path / "dc2.yaml", "-o", tmp_path / "c.fits").err
    )
    assert (
        "may hold your edits"
        in nzsv("init", "cosmos2015", "-o", tmp_path / "dc2.yaml", status=2).err
    )


def test_init_finds_the_columns(shared, mock_folder, nzsv, tmp_path):
    def guessed(path):
        nzsv("init", path, "-o", tmp_path / f"{path.stem}.yaml")
        return yaml.safe_load((tmp_path / f"{path.stem}.yaml").read_text())["catalogue"]

    mock, real = guessed(mock_folder / "mock.fits"), guessed(shared / "data/zcosmos_bright.csv")
    assert (mock["flux_error"], mock["redshift"], len(mock["bands"])) == (
        "{band}_FLUXERR_APER3",
        "ZMINCHI2",
        9,
    )
    assert (real["magnitude_error"], real["redshift"], real["id"]) == (
        "e{band}_photzi25",
        "zpec",
        "id_zcosmos",
    )


def test_missing_bands_and_non_detections(tmp_path):
    rows = ["-99,-99", ",", "nan,0.1", "23.9,0", "23.9,-1", "99,26.4", "99,99", "23.9,0.1"]
    text = HEADER + "".join(f"{i},0.5,{band},21.4,0.1\n" for i, band in enumerate(rows))
    catalogue, ledger = read(
        written(tmp_path, text + "8,0.5,-99,-99,,\n9,2.5,20,1,20,1\n10,,20,1,20,1")
    )
    np.testing.assert_allclose(catalogue.flux[:, 0], [np.nan] * 5 + [0, 0, 1])
    np.testing.assert_allclose(
        catalogue.error[:, 0], [np.nan] * 5 + [0.1, np.nan, 0.0921], rtol=1e-3
    )
    assert list((+ledger.remarks).values())[:3] == [3, 2, 2]
    assert dict(+ledger.left_out) == {
        "have no redshift": 1, "have a redshift outside 0 to 2": 1, "have no usable band": 1,
    }  # fmt: skip


def test_negative_fluxes_are_measurements(tmp_path):
    text = HEADER + "1,0.5,-99.5,80,99,80\n2,0.5,-99,80,-3,80\n"
    catalogue, _ = read(written(tmp_path, text), FLUXES, zero_point=31.4)
    np.testing.assert_allclose(1000 * catalogue.flux, [[-99.5, 99], [np.nan, -3]])


def test_fits_column_types(tmp_path):
    table = Table({"id": np.array([2**63 + 5, 7, 8], np.uint64), "z": np.float32([0.7, 0.7, 0.1])})
    table["good"], table["kind"] = [True, True, False], ["GAL", "GAL", "STAR"]
    table["m_g"] = MaskedColumn(np.array([20, 21, 22], np.int16), mask=[False, True, False])
    table["e_g"] = table["e_r"] = 0.1
    table["m_r"] = np.array([20, 21, 22], np.uint16)
    table.write(tmp_path / "c.fits")
    catalogue, _ = read(tmp_path / "c.fits", cuts=["good == true", "kind == 'GAL'", "z >= 0.7"])
    assert catalogue.id.tolist() == [str(2**63 + 5).encode(), b"7"]
    np.testing.assert_allclose(catalogue.flux, [[36.31, 36.31], [np.nan, 14.45]], rtol=1e-3)


def test_duplicate_ids(tmp_path):
    path = written(tmp_path, HEADER + "a,0.1,20,1,20,1\nb,0.2,20,1,20,1\na,0.3,20,1,20,1\n")
    with pytest.raises(InputError, match="1 rows repeat an earlier ID, such as a"):
        read(path)
    assert read(path, duplicates="first")[0].z.tolist() == [0.1, 0.2]
    assert len(read(path, duplicates="keep")[0]) == 3


GOOD_ROWS = "".join(f"{i},0.5,{20 + i / 10},0.1,21.5,0.1\n" for i in range(30))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + GOOD_ROWS, {"columns": FLUXES}, "holds magnitudes and not fluxes"),
        (HEADER + GOOD_ROWS.replace("21.5", "0.3"), {}, "If these are fluxes"),
        (HEADER + GOOD_ROWS, {"redshift": "zz"}, "no column 'zz'. Did you mean 'z'"),
        (HEADER + GOOD_ROWS, {"cuts": ["__import__('os')"]}, "not understood"),
        (HEADER + GOOD_ROWS, {"cuts": ["z > 5"]}, "30 fail the cut z > 5"),
        (HEADER + GOOD_ROWS + "31,0.5,20", {}, "line 32: 3 values"),
        (HEADER + GOOD_ROWS + "31,high,20,1,20,1", {}, "line 32: 'high' in column 'z'"),
        (
            (HEADER + GOOD_ROWS).replace(",", ";").replace("0.5", "0,5"),
            {},
            "decimal mark is unclear",
        ),
        (
            HEADER.replace("e_r", "z") + GOOD_ROWS,
            {"magnitude_error": ["e_g", "e_g"]},
            "2 columns named 'z'",
        ),
        (HEADER + GOOD_ROWS + "#REF!,#REF!,20,1,20,1", {}, "line 32: '#REF!'"),
        (GOOD_ROWS, {}, "no line that names"),
        ("", {}, "no rows"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text), **options)


@pytest.mark.parametrize("form", ["fits", "fits.gz", "hdf5 group", "parquet"])
def test_truncated_files_get_one_line(tmp_path, form):
    source = written(tmp_path, HEADER + 300 * GOOD_ROWS)
    SPELLINGS[form](source, tmp_path / "whole")
    shutil.copy(tmp_path / "whole", tmp_path / "cut")
    with (tmp_path / "cut").open("rb+") as file:
        file.truncate((tmp_path / "whole").stat().st_size * 2 // 3)
    with pytest.raises(InputError, match=r"^\S+cut cannot be read as [^\n]+$"):
        read(tmp_path / "cut")


def test_settings(tmp_path):
    path = tmp_path / "settings.yaml"
    path.write_text("As: 2e-9\r\nname: é\r\n", encoding="utf-16")
    assert read_settings(path) == {"As": 2e-9, "name": "é"}
    laughs = "a0: &a0 [1]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)
    )
    for text, message in (
        ("a: 1\na: 2", "line 2: the key 'a' is repeated"),
        ("flux: {band}_flux", "put quotes"),
        ("a: !!python/object/apply:os.getcwd []", "line 1"),
        ("- 1", "key: value"),
        ("#" * 2_000_000, "larger than"),
        (laughs, "larger than"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_settings(path)
