"""Shear data and n(z) as surveys publish them, and our exports as other codes read them."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyccl
import pytest
import qp
import sacc
from astropy.io import fits
from cobaya import LoggedError, get_model
from scipy import stats

import cobaya_nzsv as library
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.formats.padding import padded, unpadded
from cobaya_nzsv.formats.shear import read_nz, read_realisations, read_shear
from cobaya_nzsv.lensing.bin_edges import with_bin_edges
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from validation.real import zcosmos

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"
Z = np.arange(0.005, 3, 0.01)


def gaussian(mean, z=Z):
    return stats.norm.pdf(z, mean, 0.15)


def predicted(data, cosmology, **options):
    response = ShearModel(data, data.nz, **options).response(cosmology)
    return response.predict(data.nz.density, Nuisance())[:, 0]


def realisations(names, size=4000):
    return read_realisations(names, size=size, rng=np.random.default_rng(1))


@pytest.mark.parametrize("name", ["des_y3_xipm", "decade_sgc_xipm"])
def test_inferred_edges_are_the_published_ones_in_any_order(shared, name):
    data = read_shear(shared / f"data/{name}.fits", scale_cuts={"xi_minus": [20, 250]})
    rows = np.random.default_rng(1).permutation(len(data.scale))
    shuffled = {key: getattr(data, key)[rows] for key in ("statistic", "bins", "scale")}
    found = with_bin_edges(replace(data, scale_range=np.nan * data.scale_range, **shuffled))
    np.testing.assert_allclose(found.scale_range, data.scale_range[rows], rtol=0.004)


def test_cfhtlens(shared, planck):
    path = shared / "data/cfhtlens_xipm.fits"
    inferred = read_shear(path, bin_average=True)
    low, high = inferred.scale_range.T
    np.testing.assert_allclose(2 / 3 * (high**3 - low**3) / (high**2 - low**2), inferred.scale)
    np.testing.assert_allclose(np.unique(low)[1:], np.unique(high)[:-1], rtol=0.01)
    assert np.isfinite(predicted(inferred, planck, bin_average=True)).all()
    given = read_shear(path, bin_average=True, bin_edges={"min": 1, "max": 50, "count": 5})
    assert given.scale_range[0].tolist() == pytest.approx([1, 50**0.2])
    for edges in ([2, 10, 50], [1, 10, 50], {"xi_plus": [60, 600, 3000]}):
        with pytest.raises(library.InputError, match="a bin of its own"):
            read_shear(path, bin_average=True, bin_edges=edges)


@pytest.mark.slow
def test_hsc_takes_the_chain_s_nz_and_corrects_its_covariance(shared, chain_input, tmp_path):
    def loglike(**options):
        data = {"data_file": str(shared / "data/hsc_y3_xipm.fits"), "bin_average": True}
        chain_input["likelihood"][SHEAR] = data | {"marginalisation": "none"} | options
        return get_model(chain_input).loglike({"amplitude": 1, "A_IA": 0})[0]

    assert np.isfinite(loglike(marginalisation="analytic"))
    del chain_input["theory"][ENSEMBLE], chain_input["theory"]["cobaya_nzsv.SampleVariance"]
    with pytest.raises(LoggedError, match="Give 'nz_file'"):
        loglike()
    files = [str(tmp_path / f"bin{i}.txt") for i in range(4)]
    for file, mean in zip(files, (0.45, 0.77, 1.1, 1.4), strict=True):
        np.savetxt(file, np.column_stack([Z, gaussian(mean)]), header="z n")
    chi2 = -2 * loglike(nz_file=files)
    assert 200 < chi2 < 500
    assert -2 * loglike(nz_file=files, n_simulations=1404) == pytest.approx(chi2 * 1172 / 1403)
    student = stats.multivariate_t(shape=np.eye(230) * 1403 / 1174, df=1174)
    expected = student.logpdf(np.eye(230)[0] * chi2**0.5) - student.logpdf(np.zeros(230))
    found = loglike(nz_file=files, n_simulations=1404, covariance_correction="sellentin_heavens")
    assert found == pytest.approx(expected)
    with pytest.raises(LoggedError, match="cannot give the covariance"):
        loglike(nz_file=files, n_simulations=200)


@pytest.mark.slow
def test_lsst_band_powers_are_firecrown_s(shared):
    data = read_shear(shared / "data/lsst_cl.sacc.gz")
    given = {"H0": 67, "ombh2": 0.05 * 0.67**2, "omch2": 0.25 * 0.67**2, "ns": 0.96, "mnu": 0}
    cosmology = camb_cosmology(given | {"sigma8": 0.81}, z_max=5.1)
    found = predicted(data, cosmology)[(data.bins == 2).all(axis=1)][[0, 5, 10, 15, 19]]
    np.testing.assert_allclose(
        found, [1.69968e-8, 5.09034e-9, 1.12125e-9, 2.89147e-10, 8.52291e-11], rtol=0.002
    )


@pytest.mark.slow
def test_sacc_top_hats(tmp_path, planck):
    ell, file = np.arange(100.0, 200), sacc.Sacc()
    file.add_tracer("NZ", "s", Z, gaussian(1))
    for window in (sacc.TopHatWindow(100, 200), sacc.LogTopHatWindow(100, 200)):
        file.add_data_point("galaxy_shear_cl_ee", ("s", "s"), 0.0, ell=150, window=window)
    for each in ell:
        file.add_data_point(
            "galaxy_shear_cl_ee",
            ("s", "s"),
            0.0,
            ell=each,
            window=sacc.TopHatWindow(each, each + 1),
        )
    file.add_covariance(np.ones(102))
    file.save_fits(str(tmp_path / "cl.fits"))
    data = read_shear(tmp_path / "cl.fits", bin_average=True)
    values, wide = predicted(data, planck, bin_average=True), np.diff(data.scale_range)[:, 0] > 1
    expected = [values[~wide].mean(), np.average(values[~wide], weights=1 / ell)]
    np.testing.assert_allclose(sorted(values[wide]), expected)


def test_each_statistic_has_its_own_kernel(shear_file, tmp_path):
    with fits.open(shear_file) as hdus:
        other = hdus["nz_source"].copy()
        other.name = "nz_other"
        other.data["BIN1"] = other.data["BIN4"]
        hdus["xim"].header.update(KERNEL_1="nz_other", KERNEL_2="nz_other")
        fits.HDUList([*hdus, other]).writeto(tmp_path / "two.fits")
    with pytest.raises(library.InputError, match="to nz_other or nz_source"):
        read_shear(tmp_path / "two.fits")
    first, second = (
        read_shear(tmp_path / "two.fits", nz_table=n) for n in ("nz_source", "NZ_OTHER")
    )
    assert set(first.statistic) == {0} and set(second.statistic) == {1}
    assert second.nz.mean_redshift[0] == pytest.approx(first.nz.mean_redshift[3])


def test_text_nz_with_left_edges_or_an_index(tmp_path, caplog):
    path, left = tmp_path / "nz.txt", np.arange(30) * 0.05
    density = gaussian(0.7, left + 0.025)
    for header, columns in (
        ("binstart, density", [left, density]),
        ("z_max n", [left + 0.05, density]),
        ("index z n", [np.arange(30), left + 0.025, density]),
    ):
        np.savetxt(path, np.transpose(columns), header=header)
        assert read_nz(path)[0].mean_redshift == pytest.approx([0.7], abs=1e-4)
    assert "taken as" not in caplog.text


def test_cocoa_s_nz(shared, caplog):
    path, expected = shared / "data/lsst_y1_nz.txt", [0.3308, 0.5362, 0.7424, 1.0109, 1.6219]
    assert read_nz({"file": path, "z_column": "left"})[0].mean_redshift == pytest.approx(
        expected, abs=1e-4
    )
    assert "taken as" not in caplog.text
    read_nz(path)
    assert "taken as the middles" in caplog.text


@pytest.mark.parametrize("ending", ["hdf5", "pq"])
def test_qp_files_on_different_grids(tmp_path, ending):
    paths = [tmp_path / f"bin{i}.{ending}" for i in (1, 2)]
    for path, mean, z in zip(
        paths, (0.5, 1.0), (np.linspace(0, 1, 51), np.linspace(0.2, 2, 46)), strict=True
    ):
        qp.Ensemble(
            qp.interp, data={"xvals": z, "yvals": np.tile(gaussian(mean, z), (3, 1))}
        ).write_to(str(path))
    np.testing.assert_allclose(realisations(paths).mean_redshift, [[0.5, 1]] * 3, atol=5e-4)
    if ending == "pq":
        assert realisations(tmp_path / "bin2data.pq").shape[:2] == (3, 1)


@pytest.mark.slow
def test_a_missing_qp_is_one_line(tmp_path):
    ensemble = qp.Ensemble(qp.interp, data={"xvals": Z, "yvals": np.tile(gaussian(1), (3, 1))})
    file = sacc.Sacc()
    file.add_tracer("QPNZ", "s", ensemble, z=Z)
    file.save_fits(str(tmp_path / "s.fits"))
    ensemble.write_to(str(tmp_path / "q.hdf5"))
    assert realisations(tmp_path / "s.fits").mean_redshift == pytest.approx(np.ones((3, 1)))
    code = (
        "import sys; sys.modules['qp'] = None\n"
        "from cobaya_nzsv.formats.shear import InputError, read_realisations\n"
        "for name in ('s.fits', 'q.hdf5'):\n"
        "    try: read_realisations(name, size=1, rng=None)\n"
        "    except InputError as error: print(error)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert printed.stdout.count("pip install qp-prob") == 2, printed.stderr


def test_sacc_uncertainties_of_every_kind(tmp_path):
    file, means = sacc.Sacc(), {"s0": 0.7, "s1": 1.0, "s2": 1.3, "s3": 1.6}
    file.add_tracer("NZ", "a", Z, gaussian(0.6), quantity="galaxy_density")
    for name, mean in means.items():
        file.add_tracer("NZ", name, Z, gaussian(mean), quantity="galaxy_shear")
    for uncertainty in (
        sacc.NZShiftUncertainty("one", ["s0"], [0.05], [0.02]),
        sacc.NZShiftUncertainty("two", ["a", "s1"], [0.1, -0.01], [0.3, 0]),
        sacc.NZShiftStretchUncertainty(
            "three", ["s2", "s3"], [0, 1, 0.02, 1.25], [0.01, 0.05, 0, 0]
        ),
    ):
        file.add_tracer_uncertainty_object(uncertainty)
    file.save_fits(str(tmp_path / "s.fits"))
    drawn = realisations(tmp_path / "s.fits")
    np.testing.assert_allclose(
        drawn.mean_redshift.mean(axis=0), [0.75, 0.99, 1.3, 1.62], atol=0.001
    )
    np.testing.assert_allclose(drawn.mean_redshift.std(axis=0), [0.02, 0, 0.01, 0], atol=0.0006)
    np.testing.assert_allclose(drawn.width.mean(axis=0), [0.15, 0.15, 0.15, 0.1875], atol=0.001)
    assert drawn.width[:, 2].std() == pytest.approx(0.05 * 0.15, rel=0.06)


def test_sacc_realisations_in_extra_columns(tmp_path):
    file, means = sacc.Sacc(), 0.8 + 0.01 * np.arange(12)
    columns = {f"realisation_{i}": gaussian(mean) for i, mean in enumerate(means)}
    file.add_tracer("NZ", "source", Z, gaussian(0.85), extra_columns=columns)
    file.add_tracer("NZ", "lens0", Z, gaussian(0.5))
    file.save_fits(str(tmp_path / "s.fits"))
    np.testing.assert_allclose(
        realisations(tmp_path / "s.fits").mean_redshift, means[:, None], atol=1e-5
    )


def tables_for_pyccl(folder):
    """Each export's (z, mean n(z) of each bin), as its own library gives them."""
    twopoint, arrays = fits.getdata(folder / "r.fits", "nz_source"), np.load(folder / "r.npz")
    tracers = list(sacc.Sacc.load_fits(str(folder / "r.sacc")).tracers.values())
    ensemble, fine = qp.read(str(folder / "r.hdf5")), np.arange(0.0005, 6, 0.001)
    return [
        (twopoint["Z_MID"], [twopoint[f"BIN{b}"] for b in (1, 2, 3, 4)]),
        (tracers[0].z, [tracer.nz for tracer in tracers]),
        (fine, ensemble.pdf(fine).reshape(4, -1, len(fine)).mean(axis=1)),
        (arrays["z_padded"], arrays["nz_padded"].mean(axis=0)),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("which", ["mock", "zcosmos"])
def test_pyccl_finds_our_mean_redshifts(shared, mock_folder, tmp_path, caplog, which):
    calibration = (
        library.load(mock_folder / "plain.fits") if which == "mock" else library.build(zcosmos())
    )
    drawn, cosmology = calibration.draw(20, method="dir"), pyccl.CosmologyVanillaLCDM()
    for ending in ("fits", "sacc", "hdf5", "npz"):
        drawn.save(tmp_path / f"r.{ending}")
    offsets = []
    for z, densities in tables_for_pyccl(tmp_path):
        for density, ours in zip(densities, drawn.mean_redshift.mean(axis=0), strict=True):
            z, density = np.array(z, float), np.array(density, float)
            tracer = pyccl.NumberCountsTracer(
                cosmology, dndz=(z, density), bias=(z, z**0), has_rsd=False
            )
            fine = np.linspace(z[0], z[-1], 20_000)
            distance = cosmology.comoving_radial_distance(1 / (1 + fine))
            kernel = tracer.get_kernel(distance)[0]
            offsets.append(
                np.trapezoid(kernel * fine, distance) / np.trapezoid(kernel, distance) - ours
            )
    for ending in ("fits", "hdf5", "npz"):
        np.testing.assert_allclose(realisations(tmp_path / f"r.{ending}").density, drawn.density)
    np.testing.assert_allclose(realisations(tmp_path / "r.sacc").z_edges, drawn.z_edges, atol=1e-9)
    assert np.abs(offsets).max() < 0.0005 and "interpolates" not in caplog.text


@pytest.mark.parametrize("start", [0, 0.01, 0.05, 0.3])
@pytest.mark.parametrize("parts", [1, 3])
def test_padding_is_undone_and_keeps_the_histogram(start, parts):
    counts = np.random.default_rng(1).random((2, 7))
    nz = RedshiftDistributions.from_counts(start + 0.05 * np.arange(8), counts)
    table = padded(nz, parts)
    rows, edges = unpadded(parts, len(table.z))
    np.testing.assert_array_equal(table.density[:, rows], nz.density)
    np.testing.assert_array_equal(table.z_edges[edges], nz.z_edges)
    np.testing.assert_allclose(table.mean_redshift, nz.mean_redshift)
    assert table.z[0] >= 0 and np.all(np.diff(table.z) > 0)
