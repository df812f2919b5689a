"""Other codes must read from our exports what we meant, and we from theirs."""

import numpy as np
import pytest
import qp
import sacc
from scipy import stats
from scipy.interpolate import Akima1DInterpolator

from cobaya_nzsv import load
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.public_data import FILES
from cobaya_nzsv.formats.qp_files import write_qp
from cobaya_nzsv.formats.shear import read_nz, read_realisations, write_sacc

Z = np.linspace(0, 3, 301)


def realisations(path, size=4000):
    return read_realisations(path, size=size, rng=np.random.default_rng(1))


def noisy(edges):
    """Histograms as rough as those of a small field."""
    rng, z = np.random.default_rng(2), (edges[1:] + edges[:-1]) / 2
    shapes = stats.norm.pdf(z, [[0.5], [1.0]], 0.17) * rng.lognormal(0, 0.4, (2, len(z)))
    return RedshiftDistributions.from_counts(edges, shapes * rng.gamma(30, size=(200, 2, len(z))))


@pytest.mark.parametrize("shift", [0.002, -0.02])
@pytest.mark.parametrize("width", [0.05, 0.1])
def test_a_makima_spline_moves_the_sacc_tracers_in_full(tmp_path, width, shift):
    """As firecrown does it: the spline through the rows is read at z + delta_z."""
    ensemble = noisy(np.arange(0, 2.01, width))
    write_sacc(tmp_path / "nz.sacc", {"source": ensemble}, {})
    tracers = sacc.Sacc.load_fits(str(tmp_path / "nz.sacc")).tracers.values()
    for tracer, mean in zip(tracers, ensemble.average().mean_redshift, strict=True):
        z, nz = np.array(tracer.z, float), np.array(tracer.nz, float)
        moved = np.nan_to_num(Akima1DInterpolator(z, nz, method="makima")(z - shift))
        assert np.average(z, weights=nz) == pytest.approx(mean, abs=2e-5)
        assert np.average(z, weights=moved) - mean == pytest.approx(shift, rel=0.03)


def test_our_sacc_file_gives_back_the_histograms_and_their_covariance(mock_folder, tmp_path):
    drawn = load(mock_folder / "plain.fits").draw(300, method="dir")
    drawn.save(tmp_path / "nz.sacc")
    mean = read_nz(tmp_path / "nz.sacc")[0]
    np.testing.assert_allclose(mean.density, drawn.density.mean(axis=0), atol=1e-9)
    again = realisations(tmp_path / "nz.sacc")
    np.testing.assert_allclose(again.density.std(axis=0), drawn.density.std(axis=0), 0.06, 1e-6)


@pytest.mark.parametrize("start", [0, 0.01, 0.05, 0.12])
def test_qp_s_own_mean_is_ours(tmp_path, start):
    ensemble = noisy(start + 0.05 * np.arange(41))
    write_qp(tmp_path / "nz.hdf5", ensemble, {})
    means = qp.read(str(tmp_path / "nz.hdf5")).mean().reshape(2, -1).T
    np.testing.assert_allclose(means, ensemble.mean_redshift, atol=1e-6)
    np.testing.assert_allclose(realisations(tmp_path / "nz.hdf5").density, ensemble.density)


def test_qp_s_mean_of_uneven_bins_is_warned_of(tmp_path, caplog):
    write_qp(tmp_path / "nz.hdf5", noisy(np.geomspace(0.05, 2, 30)), {})
    assert "qp's mean()" in caplog.text


def with_tracers(*uncertainty):
    file = sacc.Sacc()
    for name, mean in (("s0", 0.9), ("s1", 1.4)):
        file.add_tracer("NZ", name, Z, stats.norm.pdf(Z, mean, 0.15), quantity="galaxy_shear")
    file.add_tracer_uncertainty_object(
        sacc.NZShiftStretchUncertainty("u", ["s0", "s1"], *uncertainty)
    )
    return file


def test_a_prior_as_nz_prior_writes_it_gives_back_its_moments(tmp_path):
    """Each tracer's mean shift and ratio of widths, with the upper Cholesky factor."""
    errors, correlation = np.array([0.01, 0.04, 0.02, 0.02]), 0.3 * np.eye(4) + 0.7
    upper = np.linalg.cholesky(correlation * np.outer(errors, errors)).T
    with_tracers([0.01, 1.2, 0, 0.9], upper).save_fits(str(tmp_path / "s.fits"))
    drawn = realisations(tmp_path / "s.fits")
    moments = np.stack([drawn.mean_redshift, drawn.width / 0.15], axis=-1).reshape(-1, 4)
    np.testing.assert_allclose(moments.mean(axis=0), [0.91, 1.2, 1.4, 0.9], atol=0.003)
    np.testing.assert_allclose(moments.std(axis=0), errors, rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(moments.T), correlation, atol=0.03)


def test_the_order_of_sacc_s_manual_keeps_its_own_stretch(tmp_path, caplog):
    with_tracers([0.02, 0, 1.25, 1], np.zeros(4)).save_fits(str(tmp_path / "s.fits"))
    drawn = realisations(tmp_path / "s.fits", 3)
    np.testing.assert_allclose(drawn.width[0], [0.12, 0.15], atol=0.001)
    np.testing.assert_allclose(drawn.mean_redshift[0], [0.916, 1.4], atol=0.001)
    assert "narrows" in caplog.text


def test_a_qp_tracer_may_have_ancillary_data(tmp_path):
    file, means = sacc.Sacc(), 0.8 + 0.01 * np.arange(6)
    data = {"xvals": Z, "yvals": stats.norm.pdf(Z, means[:, None], 0.15)}
    ensemble = qp.Ensemble(qp.interp, data, ancil={"zmode": means, "bin": np.arange(6)})
    file.add_tracer("QPNZ", "source", ensemble, Z)
    file.save_fits(str(tmp_path / "s.fits"))
    np.testing.assert_allclose(realisations(tmp_path / "s.fits").mean_redshift[:, 0], means, 1e-4)


def test_the_des_file_is_credited_to_the_joint_analysis():
    (credit,) = (file.credit for file in FILES if file.name == "des_y3_xipm.fits")
    assert credit.startswith("DES & KiDS 2023") and "not the data vector of DES Y3" in credit
