"""Shear data and n(z) with a fault or a quirk give the right values, or say what is wrong."""

import numpy as np
import pytest
import sacc
from astropy.io import fits
from scipy import stats

from cobaya_nzsv import InputError
from cobaya_nzsv.formats.shear import read_nz, read_shear

Z = np.linspace(0, 2.6, 27)
ANGLES = np.geomspace(3, 170, 6)
DENSITY = np.array([stats.norm.pdf(Z, 0.6, 0.2) * (Z < 1.65), stats.norm.pdf(Z, 1.2, 0.3)])


@pytest.fixture
def written(tmp_path):
    def write(kind="galaxy_shear_xi_plus", angles=ANGLES, rows=27, covariance=None, window=None):
        file = sacc.Sacc()
        file.add_tracer("NZ", "source_0", Z[:rows], DENSITY[0, :rows])
        file.add_tracer("NZ", "source_1", Z, DENSITY[1])
        if window is None:
            file.add_theta_xi(kind, "source_0", "source_1", angles, 1e-5 / angles)
        else:
            windows = sacc.BandpowerWindow(np.arange(60), np.repeat(np.eye(6), 10, axis=0) * window)
            file.add_ell_cl("cl_ee", "source_0", "source_1", angles, 1e-9 / angles, window=windows)
        file.add_covariance(np.eye(len(angles)) if covariance is None else covariance)
        file.save_fits(str(tmp_path / "data.sacc"), overwrite=True)
        return read_shear(tmp_path / "data.sacc")

    return write


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("patches", [4, 6])
def test_a_singular_covariance_is_refused_with_its_rank(written, seed, patches):
    jackknife = np.cov(np.random.default_rng(seed).normal(size=(6, patches)))
    with pytest.raises(InputError, match=f"rank {patches - 1} for 6 points. .* too few patches"):
        written(covariance=jackknife)


def test_a_tracer_without_its_empty_tail(written):
    short, whole = written(rows=17).nz, written().nz
    np.testing.assert_allclose(short.z, whole.z)
    np.testing.assert_allclose(short.density, whole.density)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"angles": np.tile(ANGLES, 2)}, "6 of its 12 points repeat"),
        ({"angles": ANGLES / 60}, "look like degrees"),
        ({"angles": np.radians(ANGLES / 60)}, "look like radians"),
        ({"window": 1.0}, "add up to between 10 and 10"),
    ],
)
def test_suspicious_data_are_warned_of(written, caplog, change, words):
    written(), written(window=0.1), written(angles=np.geomspace(0.2, 60, 6))
    assert "data.sacc" not in str([r.message for r in caplog.records if r.levelname == "WARNING"])
    written(**change)
    assert words in caplog.text


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_sacc_s_generic_names(written, sign):
    generic, named = written(f"xi_{sign}_re"), written(f"galaxy_shear_xi_{sign}")
    assert np.array_equal(generic.statistic, named.statistic)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("header", ["# binstart, density", "z_low density"])
def test_left_edges_in_either_order(tmp_path, header, step):
    np.savetxt(tmp_path / "nz.txt", np.column_stack([Z, DENSITY[1]])[::step], header=header)
    assert read_nz(tmp_path / "nz.txt")[0].mean_redshift == pytest.approx(1.25, abs=1e-4)


def test_a_twopoint_nz_in_descending_order(shear_file, tmp_path):
    with fits.open(shear_file) as hdus:
        hdus["nz_source"].data = hdus["nz_source"].data[::-1].copy()
        hdus.writeto(tmp_path / "reversed.fits")
    found, expected = (read_nz(file)[0] for file in (tmp_path / "reversed.fits", shear_file))
    np.testing.assert_allclose(found.z_edges, expected.z_edges)
    np.testing.assert_allclose(found.density, expected.density)


def test_hsc_s_nz_without_its_correction_is_warned_of(tmp_path, caplog):
    np.savez(tmp_path / "nz.npz", z=Z, **{"1/nz_mean": DENSITY[1]})
    assert read_nz(tmp_path / "nz.npz")[0].mean_redshift == pytest.approx(1.2, abs=1e-3)
    assert "has magnification in it" in caplog.text
