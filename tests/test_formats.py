"""Shear data, n(z) ensembles, weight tables and the calibration file."""

import errno
import gzip
import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import qp
import sacc
from astropy.io import fits
from astropy.table import Table

from cobaya_nzsv import InputError
from cobaya_nzsv.calibration.stored.file import read_calibration, write_calibration
from cobaya_nzsv.core.atomic import atomic_path
from cobaya_nzsv.formats.modes import read_modes
from cobaya_nzsv.formats.shear import read_nz, read_realisations, read_shear
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.resampling.sampler import catalogue_nz
from validation.shear import ccl_cosmology, ccl_prediction

FIXTURES = Path(__file__).parent / "fixtures"


def realisations(path, size=10):
    return read_realisations(path, size=size, rng=np.random.default_rng(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "points", "bins", "aside"),
    [("kids1000_xipm", [135, 135], 5, ""), ("des_y3_xipm", [200, 200], 4, "left aside En"),
     ("des_y1_sacc", [167, 60], 4, "left aside galaxy_density_xi")],
)  # fmt: skip
def test_public_files_load_as_they_are(shared, planck, caplog, name, points, bins, aside):
    with caplog.at_level(logging.INFO):
        data = read_shear(shared / f"data/{name}.fits", bin_average=True)
    assert np.bincount(data.statistic).tolist() == points and data.nz.n_bins == bins
    assert aside in caplog.text if aside else "left aside" not in caplog.text
    response = ShearModel(data, data.nz, bin_average=True).response(planck)
    prediction = response.predict(data.nz.density, Nuisance(0.5, 0, -0.08))[:, 0]
    assert np.sum((data.whitening @ (prediction - data.values)) ** 2) < 1.35 * sum(points)


def test_kids_bin_edges_are_recovered(shared):
    data = read_shear(
        shared / "data/kids1000_xipm.fits", bin_average=True, scale_cuts={"xi_minus": [4, 300]}
    )
    assert (data.scale_range.min(), data.scale_range.max()) == pytest.approx((0.5, 300), rel=1e-6)


@pytest.mark.slow
def test_bandpowers(shear_file, planck, tmp_path):
    nz, ell = read_nz(shear_file)[0], np.arange(600.0)
    weights = np.exp(-0.5 * ((ell[:, None] - [100, 300]) / 25) ** 2) * (ell[:, None] >= 2)
    window = sacc.BandpowerWindow(ell, weights / weights.sum(axis=0))
    file = sacc.Sacc()
    for name, density in zip(("source_9", "source_10"), nz.density[2:], strict=True):
        file.add_tracer("NZ", name, nz.z, density)
    file.add_ell_cl("galaxy_shear_cl_bb", "source_9", "source_9", [100, 300], [0, 0])
    file.add_ell_cl("galaxy_shear_cl_ee", "source_10", "source_9", [100, 300], [1, 2], window)
    file.add_covariance(np.diag([1.0, 2, 3, 4]))
    file.save_hdf5(str(tmp_path / "cl.hdf5"))
    data = read_shear(tmp_path / "cl.hdf5")
    assert data.bins.tolist() == [[1, 0]] * 2 and np.diag(data.covariance).tolist() == [3, 4]
    every = replace(data.select(np.array([True, False])), scale=ell[2:], values=ell[2:])
    every = replace(every, statistic=every.statistic.repeat(598), bins=every.bins.repeat(598, 0))
    expected = ccl_prediction(every, ccl_cosmology({}), Nuisance()) @ window.weight[2:]
    response = ShearModel(data, data.nz).response(planck)
    np.testing.assert_allclose(
        response.predict(data.nz.density, Nuisance())[:, 0], expected, rtol=0.003
    )


def test_bad_shear_files_get_one_line(shear_file, mock_folder, tmp_path):
    with fits.open(shear_file) as hdus:
        hdus["COVMAT"].data[3, 3] *= -1
        hdus.writeto(tmp_path / "negative.fits")
    (tmp_path / "cut.fits").write_bytes(shear_file.read_bytes()[:50_000])
    (tmp_path / "page.fits").write_text("<html>Not found</html>")
    for path, message in (
        (tmp_path / "negative.fits", "not positive definite"),
        (tmp_path / "cut.fits", "complete"),
        (tmp_path / "page.fits", "neither a twopoint"),
        (mock_folder / "plain.fits", "must hold cosmic shear"),
    ):
        with pytest.raises(InputError, match=f"^{path}.*{message}.*$"):
            read_shear(path)


def test_text_nz(tmp_path):
    path = tmp_path / "nz.txt"
    for text in (
        "0.25 1 0\n0.75 3 1\n1.25 0 1\n",
        "n(z) of 2020\nBIN2;z;BIN1\n0;0,25;1\n\n1;0,75;3\n1;1,25;0\n",
        "# Z_LOW Z_MID Z_HIGH a b\n0 .25 .5 1 0\n.5 .75 1 3 1\n1 1.25 1.5 0 1\n",
    ):
        path.write_text(text)
        nz = read_nz(path)[0]
        np.testing.assert_allclose(nz.density, [[0.5, 1.5, 0], [0, 1, 1]])
        np.testing.assert_allclose(nz.z_edges, [0, 0.5, 1, 1.5])
    path.write_text("".join(f"{z} {z + 0.5} {z + 1} 7\n" for z in range(6)))
    with pytest.raises(InputError, match="several columns of redshifts"):
        read_nz(path)


@pytest.fixture
def draw(nzsv, mock_folder, tmp_path):
    def run(name, *options):
        nzsv("draw", mock_folder / "plain.fits", "-n", 40, "-o", tmp_path / name, *options)
        return tmp_path / name

    return run


def test_twopoint_realisations(draw):
    expected = np.load(draw("r.npz"))["nz"]
    with fits.open(draw("r.fits")) as hdus:
        hdus.verify("exception")
        assert [h.header["EXTNAME"] for h in hdus[2:]] == [
            f"nz_source_realisation_{i}" for i in range(40)
        ]
        np.testing.assert_array_equal(hdus[-1].data["BIN3"], np.pad(expected[-1, 2], 1).repeat(3))


@pytest.mark.parametrize("name", ["r.fits", "r.npz", "r.sacc", "weights.fits"])
def test_cautions_travel_with_the_file(draw, caplog, name):
    path = draw(name, "--method", "dir", *["--weights"] * ("weights" in name))
    (read_weighted_nz if "weights" in name else realisations)(path)
    assert f"{name}: the method 'dir' has shot noise only" in caplog.text


def test_qp(draw, tmp_path):
    expected = realisations(draw("r.npz"))
    stored = qp.read(str(draw("r.hdf5", "--format", "qp")))
    third = np.flatnonzero(stored.ancil["bin"] == 3)
    np.testing.assert_allclose(stored.pdf(expected.z)[third], expected.density[:, 2])
    paths = [tmp_path / f"bin{b}.hdf5" for b in range(4)]
    for b, path in enumerate(paths):
        qp.Ensemble(
            qp.interp, data={"xvals": expected.z, "yvals": expected.density[:, b]}
        ).write_to(str(path))
    np.testing.assert_allclose(realisations(paths).density, expected.density, atol=1e-9)


@pytest.mark.slow
def test_sacc(draw):
    expected, path = realisations(draw("r.npz")), draw("r.fits", "--format", "sacc")
    file, covariance = sacc.Sacc.load_fits(str(path)), np.cov(expected.mean_redshift.T, bias=True)
    stored = expected.density

    def by_bin(rows):
        """Ten rows stand for each redshift bin, between two empty ones."""
        return rows[..., 1:-1].reshape(*rows.shape[:-1], -1, 10).mean(axis=-1)

    np.testing.assert_allclose(
        by_bin(file.tracers["source_1"].nz), stored[:, 1].mean(axis=0), atol=1e-12
    )
    shift, linear = (
        file.tracer_uncertainties[n].linear_transformation for n in ("nz_shift", "nz_linear")
    )
    linear = by_bin(linear.T.reshape(linear.shape[1], 4, -1)).reshape(linear.shape[1], -1).T
    np.testing.assert_allclose(shift @ shift.T, covariance, atol=1e-12)
    np.testing.assert_allclose(
        linear @ linear.T,
        np.cov(stored.reshape(40, -1).T, bias=True),
        atol=1e-12,
    )
    for kept in ("nz_linear", "nz_shift"):
        file = sacc.Sacc.load_fits(str(path))
        file.tracer_uncertainties = {kept: file.tracer_uncertainties[kept]}
        file.save_fits(str(path.with_name(kept)))
        scatter = realisations(path.with_name(kept), 2000).mean_redshift.std(axis=0)
        np.testing.assert_allclose(scatter, np.sqrt(np.diag(covariance)), rtol=0.07)


def test_weight_table_is_the_direct_draw(draw):
    path, expected = draw("w.fits", "--weights"), realisations(draw("r.npz"))
    np.testing.assert_allclose(read_weighted_nz(path).density, expected.density, rtol=1e-5)
    np.testing.assert_allclose(
        fits.getdata(path)["WEIGHTS"].sum(axis=0, dtype=float), 6000, rtol=1e-5
    )


@pytest.mark.parametrize("layout", ["image", "transposed", "columns", "gzip"])
def test_weight_table_layouts(draw, tmp_path, layout):
    path = draw("w.fits", "--weights")
    table = Table.read(path, hdu=1)
    weights, galaxies = np.array(table["WEIGHTS"]), table["ID", "Z", "BIN_WEIGHTS"]
    galaxies.rename_column("Z", "ZMINCHI2")
    more = [fits.ImageHDU(weights if layout == "image" else weights.T)]
    if layout == "columns":
        galaxies.add_columns(list(weights.T[:25]), names=[f"w_{j}" for j in range(25)])
        more = [fits.table_to_hdu(Table({f"w_{j}": weights[:, j] for j in range(25, 40)}))]
    other = tmp_path / "other.fits"
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(galaxies), *more]).writeto(other)
    if layout == "gzip":
        other.write_bytes(gzip.compress(path.read_bytes(), 1))
    np.testing.assert_allclose(read_weighted_nz(other).density, read_weighted_nz(path).density)


def test_weight_table_with_own_catalogue(draw, tmp_path, caplog):
    path, rng = draw("w.fits", "--weights"), np.random.default_rng(1)
    own = Table(
        {"name": rng.permutation(6000)[:5000] + 1, "Z": rng.random(5000), "w": rng.random(5000)}
    )
    own.write(tmp_path / "own.csv")
    settings = {
        "file": path,
        "catalogue": {"file": tmp_path / "own.csv", "id": "name"},
        "cuts": ["w > 0.2", "CELL != 3"],
        "bins": {"column": "Z", "edges": [0.1, 0.5, 1]},
        "galaxy_weight": "w",
        "redshift_bins": {"min": 0, "max": 6, "width": 0.5},
    }
    with caplog.at_level(logging.INFO):
        found = read_weighted_nz(settings)
    assert "1,000 are not in the catalogue" in caplog.text
    rows = fits.getdata(path)[own["name"] - 1]
    weight = (
        rows["WEIGHTS"][:, 7] * own["w"] * (own["w"] > 0.2) * (rows["CELL"] != 3) * (own["Z"] > 0.5)
    )
    expected = np.histogram(rows["Z"], found.z_edges, weights=weight, density=True)[0]
    np.testing.assert_allclose(found.density[7, 1], expected, rtol=1e-6)


def is_within(old, new):
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_stored_calibration_of_format_1_opens_whole(nzsv, tmp_path):
    """The fixtures were written by release 0.1.0, and must never be made again."""
    path, expected = (
        FIXTURES / "calibration_1.fits",
        np.load(FIXTURES / "calibration_1_expected.npz"),
    )
    calibration = read_calibration(path)
    np.testing.assert_allclose(catalogue_nz(calibration.counts()).density, expected["nz"])
    for name, classifier in (
        ("deep", calibration.cells),
        ("wide", calibration.binning.cells),
    ):
        cells = classifier.classify(expected[f"{name}_flux"], expected[f"{name}_error"])[0]
        np.testing.assert_array_equal(cells, expected[f"{name}_cell"])
    nzsv("draw", path, "-n", 5, "--method", "correlated", "-o", tmp_path / "r.npz")
    np.testing.assert_allclose(
        realisations(tmp_path / "r.npz").mean_redshift, expected["drawn"], atol=1e-4
    )
    write_calibration(tmp_path / "again.fits", calibration)
    with fits.open(path) as old, fits.open(tmp_path / "again.fits") as new:
        for hdu in old[1:-2]:
            for name in set(hdu.columns.names) - {"BIN_FACTOR"}:
                np.testing.assert_array_equal(new[hdu.name].data[name], hdu.data[name])
        before, after = (json.loads(file["SETTINGS"].data.tobytes()) for file in (old, new))
        assert after["cautions"].pop().startswith("this calibration is from release 0.1")
        assert is_within(before, after)
        assert new["CONFIGURATION"].data.tobytes() == old["CONFIGURATION"].data.tobytes()
    again = read_calibration(tmp_path / "again.fits")
    np.testing.assert_allclose(catalogue_nz(again.counts()).density, expected["nz"])


def test_other_stored_files_of_release_0_1_open():
    expected = np.load(FIXTURES / "calibration_1_expected.npz")["drawn"]
    weighted = read_weighted_nz(FIXTURES / "weights_1.fits.gz")
    for ensemble in (weighted, realisations(FIXTURES / "realisations_1.fits.gz")):
        np.testing.assert_allclose(ensemble.mean_redshift, expected, atol=1e-6)
    encoder, chi2 = read_modes(FIXTURES / "modes_1.npz", weighted)
    assert encoder.shape == (4, weighted.density[0].size) and np.all(np.diff(chi2) < 0)


def test_damaged_calibrations(mock_folder, tmp_path):
    whole, path = (mock_folder / "plain.fits").read_bytes(), tmp_path / "c.fits"
    later = whole.replace(b"NZSVFMT =                    4", b"NZSVFMT =                    9")
    for content, message in (
        (whole[:100_000], "complete"),
        (whole[:-5760], "complete"),
        (whole[:50_000] + b"\xff\xff" + whole[50_002:], "checksum of GALAXIES"),
        (later, "Upgrade"),
        ((mock_folder / "mock.fits").read_bytes(), "not a calibration file"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_calibration(path)


def test_a_full_disk_harms_nothing(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("earlier")
    with pytest.raises(InputError, match="No space left"), atomic_path(path) as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"
