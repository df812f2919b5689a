import os
import subprocess

import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.table import Table, vstack
from cobaya import get_model

import cobaya_nzsv
from cobaya_nzsv.calibration.cells.som import SomCells
from cobaya_nzsv.calibration.stored.file import read_calibration
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from validation.wide import mean_redshift_pulls


def test_mock_is_believable(mock_folder):
    table = Table.read(mock_folder / "mock.fits")
    z, colour = table["ZMINCHI2"], table["u_MAG_AUTO"] - table["r_MAG_AUTO"]
    assert np.mean(table["u_FLUX_APER3"] < 0) > 0.002 and 0.9 < z.mean() < 1.2
    assert np.median(colour[z > 3.2]) > np.median(colour[(z > 1.5) & (z < 2)]) + 2  # Lyman break


@pytest.mark.slow
def test_preset_is_the_paper_s(nzsv, mock_folder, tmp_path):
    table = Table.read(mock_folder / "mock.fits")
    table["TYPE"][:3], table["H_IMAFLAGS_ISO"][2:7], table["ip_MAG_AUTO"][10:12] = 1, 4, 25.6
    table.write(tmp_path / "cosmos.fits")
    printed = nzsv(
        "build", "cosmos2015", "--catalogue", tmp_path / "cosmos.fits", "-o", tmp_path / "c.fits"
    )
    for line in (
        "3 fail the cut TYPE == 0",
        "4 fail the cut H_IMAFLAGS_ISO",
        "2 fail the cut ip_MAG_AUTO < 25.5",
    ):
        assert line in printed.err
    calibration = read_calibration(tmp_path / "c.fits")
    assert calibration.cells.som.shape == (64, 64) and len(calibration.z_edges) == 100
    assert calibration.minimum_variance.tolist() == [False] * 4 + [True] * 2
    assert yaml.safe_load(calibration.configuration)["field"] == {"area_deg2": 1.38}
    assert fits.getdata(tmp_path / "c.fits", "GALAXIES")["ID"][:5].tolist() == [8, 9, 10, 13, 14]


@pytest.mark.parametrize("rule", ["nearest", "drop", "stop"])
def test_cells_without_redshifts(build, settings, rule):
    settings["deep"] = {"catalogue": {"file": settings["catalogue"]["file"]}, "field": "same"}
    settings["catalogue"]["cuts"] = ["ip_MAG_AUTO < 24"]
    settings["som"]["shape"] = [12, 12]
    calibration, messages = build(
        settings | {"cells_without_redshifts": rule}, 2 * (rule == "stop")
    )
    assert "lie in cells without redshifts" in messages
    if rule != "stop":
        lacking = int(calibration.cautions[0].split()[0].replace(",", ""))
        assert calibration.target.abundance.weight.sum() == 6000 - lacking * (rule == "drop")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tomograph": {}}, "Did you mean 'tomography'"),
        ({"som": {"shape": [10**5, 10**5]}}, "over the limit"),
        ({"som": {"shape": [100, 100]}}, "cannot fill"),
        ({"redshift_bins": {"min": 0, "max": 5, "width": 1e-8}}, "over the limit"),
        ({"tomography": {"edges": [0, 1, 8, 9]}}, "bin 3 holds no galaxies"),
        ({"superphenotypes": {"count": 3, "minimum_variance": [4]}}, "at most 3"),
        ({"field": {"area_deg2": "big"}}, "must be a finite number"),
        ({"field": {"area_deg2": 1, "rectangle_deg": [1, 1]}}, "exactly one"),
    ],
)
def test_refusals(build, settings, tmp_path, change, message):
    assert message in build(settings | change, status=2)[1]
    assert not (tmp_path / "built.fits").exists()


def test_an_input_is_never_overwritten(nzsv, mock_folder):
    assert (
        "also an input"
        in nzsv("build", mock_folder / "plain.yaml", "-o", mock_folder / "mock.fits", status=2).err
    )


@pytest.mark.slow
def test_wide_survey(nzsv, mock_folder, tmp_path):
    nzsv("build", mock_folder / "mock.yaml", "-o", tmp_path / "c.fits")
    nzsv(
        "classify",
        tmp_path / "c.fits",
        mock_folder / "mock_wide.fits",
        "--wide",
        "-o",
        tmp_path / "bins.fits",
    )
    nzsv("draw", tmp_path / "c.fits", "--method", "correlated", "-n", 200, "-o", tmp_path / "r.npz")
    assert np.abs(mean_redshift_pulls(mock_folder / "mock_wide.fits", tmp_path)[0]).max() < 3
    nzsv(
        "draw",
        tmp_path / "c.fits",
        "--method",
        "correlated",
        "-n",
        200,
        "--weights",
        "-o",
        tmp_path / "w.fits",
    )
    np.testing.assert_allclose(
        read_weighted_nz(tmp_path / "w.fits").density, np.load(tmp_path / "r.npz")["nz"], rtol=1e-5
    )


@pytest.fixture(scope="module")
def large(mock_folder, tmp_path_factory):
    """Four pieces of galaxies. The first row has no band, and the second is no galaxy."""
    table = vstack([Table.read(mock_folder / "mock.fits")] * 11)
    for column in table.colnames:
        if "FLUX_" in column:
            table[column][0] = -99
    table["V_FLUX_APER3"][1] = 1e3
    path = tmp_path_factory.mktemp("large") / "large.fits"
    table.write(path)
    return path


@pytest.mark.slow
def test_classify(nzsv, mock_folder, large, tmp_path):
    calibration = mock_folder / "plain.fits"
    nzsv("classify", calibration, large, "-o", tmp_path / "one.fits")
    found = fits.getdata(tmp_path / "one.fits")
    np.testing.assert_array_equal(
        found["CELL"][-6000:], fits.getdata(calibration, "GALAXIES")["CELL"]
    )
    assert (found["CELL"][0], found["TOMO_BIN"][0], found["FAR"][1]) == (-1, 0, 1)
    assert found["FAR"].mean() < 0.002

    command = [
        "mpirun",
        "-n",
        "2",
        "nzsv",
        "classify",
        calibration,
        large,
        "-o",
        tmp_path / "two.fits",
    ]
    subprocess.run(command, check=True, timeout=200)
    assert (tmp_path / "two.fits").read_bytes() == (tmp_path / "one.fits").read_bytes()


def test_classify_goes_on_where_it_stopped(nzsv, mock_folder, large, tmp_path, monkeypatch):
    arguments = "classify", mock_folder / "plain.fits", large, "-o"
    nzsv(*arguments, tmp_path / "whole.fits")
    calls, classify = [], SomCells.classify

    def interrupted(*given):
        calls.append(1)
        if len(calls) in (3, 7):
            raise KeyboardInterrupt
        return classify(*given)

    monkeypatch.setattr(SomCells, "classify", interrupted)
    nzsv(*arguments, tmp_path / "resumed.fits", status=130)
    assert not (tmp_path / "resumed.fits").exists()
    assert "Going on from 2" in nzsv(*arguments, tmp_path / "resumed.fits").err
    assert len(calls) == 5
    assert (tmp_path / "resumed.fits").read_bytes() == (tmp_path / "whole.fits").read_bytes()

    nzsv(*arguments, tmp_path / "stale.fits", status=130)
    os.utime(large)
    assert "another catalogue" in nzsv(*arguments, tmp_path / "stale.fits", status=2).err


def test_classify_says_which_cuts_it_does_not_apply(build, settings, nzsv, tmp_path):
    settings["catalogue"]["cuts"] = ["NUMBER < 1000"]
    build(settings | {"som": {"shape": [4, 4]}, "bias": 1})
    files = tmp_path / "built.fits", settings["catalogue"]["file"], "-o", tmp_path / "cells.fits"
    assert "not applied here (NUMBER < 1000)" in nzsv("classify", *files).err
    assert fits.getdata(tmp_path / "cells.fits")["TOMO_BIN"].all()


def test_classify_notices_a_wrong_unit(nzsv, mock_folder, tmp_path):
    columns = {
        "flux": "{band}_FLUX_APER3",
        "flux_error": "{band}_FLUXERR_APER3",
        "zero_point": 31.4,
    }
    (tmp_path / "columns.yaml").write_text(yaml.safe_dump(columns))
    arguments = (
        mock_folder / "plain.fits",
        mock_folder / "mock.fits",
        "--columns",
        tmp_path / "columns.yaml",
    )
    assert "flux unit" in nzsv("classify", *arguments, "-o", tmp_path / "cells.fits").err


def test_suspicious_inputs_are_warned_of(build, settings):
    deep = {"file": settings["catalogue"]["file"], "zero_point": 30}
    settings["catalogue"]["weight"] = "r_MAG_AUTO"
    settings |= {"field": {"area_deg2": 4968}, "deep": {"catalogue": deep, "field": "same"}}
    cautions = " ".join(build(settings)[0].cautions)
    for words in ("only partly weighted", "check the area", "far from every cell"):
        assert words in cautions


def test_halo_bias_ignores_weights_and_confidence(build, settings):
    plain = build(settings | {"bias": "halo"})[0].bias
    settings["catalogue"] |= {"weight": "r_FLUXERR_APER3", "confidence": 0.3}
    assert build(settings | {"bias": "halo"})[0].bias == plain


@pytest.mark.slow
def test_footprint_and_colour_som(build, settings):
    settings |= {"field": {"footprint": True}, "som": {"shape": [6, 9], "kind": "colour"}}
    calibration = build(settings)[0]
    assert calibration.fields[0].area_deg2 == pytest.approx(1.38, rel=0.1)
    assert calibration.cells.som.kind == "colour"


def test_a_calibration_has_its_own_default_method(settings, chain_input, nzsv, tmp_path):
    path = tmp_path / "own.fits"
    cobaya_nzsv.build(settings | {"method": "dir"}, output=path)
    calibration = cobaya_nzsv.load(path)
    expected = calibration.draw(20, method="dir").density
    np.testing.assert_array_equal(calibration.draw(20).density, expected)
    assert not np.allclose(calibration.draw(20, method="bootstrap").density, expected)
    nzsv("draw", path, "-n", 20, "-o", tmp_path / "nz.npz")
    np.testing.assert_allclose(np.load(tmp_path / "nz.npz")["nz"], expected)
    chain_input["theory"]["cobaya_nzsv.NzEnsemble"] |= {"calibration": str(path)}
    del chain_input["theory"]["cobaya_nzsv.SampleVariance"]  # which 3sdir would need
    assert np.isfinite(get_model(chain_input).loglike([1, 0.5])[0])
    with pytest.raises(cobaya_nzsv.InputError, match="method: 'corelated' is not known"):
        cobaya_nzsv.build(settings | {"method": "corelated"})
