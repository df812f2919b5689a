"""Our n(z) in other likelihoods, and DES Y6's modes in ours."""

import re
import shutil
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from cobaya import LoggedError, get_model

from cobaya_nzsv import load
from cobaya_nzsv.formats.shear import read_nz, read_shear
from cobaya_nzsv.lensing.parameterisations import FIDUCIAL_NUISANCE
from cobaya_nzsv.lensing.prediction import ShearModel

ROOT = Path(__file__).parents[1]
SHEAR, PARAMETERS = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzParameters"


def with_modes(chain_input, **options):
    theory = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]}
    chain_input["likelihood"][SHEAR]["marginalisation"] = "sampled"
    options = {key: str(value) for key, value in options.items()}
    model = get_model(chain_input | {"theory": theory | {PARAMETERS: options}})

    def density(*normals):
        point = {f"nz_mode_{i + 1}": value for i, value in enumerate(normals)}
        model.loglike(point | {"amplitude": 1, "A_IA": 0})
        return model.provider.get_source_nz().density

    return density


def test_our_des_modes_have_the_ensemble_s_covariance(
    nzsv, mock_folder, shear_file, chain_input, planck, tmp_path
):
    calibration, path = mock_folder / "plain.fits", tmp_path / "u.npz"
    options = "--method", "correlated", "--bin-average", "--des-modes", path
    printed = nzsv("modes", shear_file, calibration, *options).out
    modes, table = np.load(path), fits.getdata(tmp_path / "u_nz.fits", "nz_source")
    count = len(modes["U"])
    lost = float(
        next(row[1] for row in map(str.split, printed.splitlines()) if row[0] == str(count))
    )
    assert table["Z_MID"][0] > 0 and modes["U"].shape[1:] == (4, len(table)) and not modes["perbin"]

    ensemble = load(calibration).draw(1000, method="correlated")
    data, mean = read_shear(shear_file, bin_average=True), read_nz(tmp_path / "u_nz.fits")[0]
    response = ShearModel(data, mean, bin_average=True).response(planck)

    def whitened(density):
        return data.whitening @ response.predict(density, FIDUCIAL_NUISANCE)

    density = with_modes(chain_input, modes_file=path, nz_file=tmp_path / "u_nz.fits")
    ahead, behind = (whitened(np.array([density(*u) for u in s * np.eye(count)])) for s in (1, -1))
    rebuilt = (ahead - behind) @ (ahead - behind).T / 4
    linear = whitened(ensemble.density) - whitened(2 * mean.density - ensemble.density)
    missing = np.linalg.eigvalsh(np.cov(linear / 2, bias=True) - rebuilt)
    assert missing.min() > -1e-3 and missing.sum() == pytest.approx(lost, abs=0.005)

    # As photoz_uz does it: on the table's own rows, with one more at z = 0.
    z = np.append(0, table["Z_MID"])
    theirs = np.pad([table[f"BIN{b}"] for b in (1, 2, 3, 4)] + modes["U"][0], [(0, 0), (1, 0)])
    ours = mean.with_density(density(*np.eye(count)[0])).mean_redshift
    np.testing.assert_allclose(
        np.trapezoid(theirs * z, z) / np.trapezoid(theirs, z), ours, atol=1e-4
    )
    with pytest.raises(LoggedError, match="needs 'nz_file"):
        with_modes(chain_input, modes_file=path)


@pytest.mark.slow
def test_the_cosmosis_fragments_name_what_their_commands_write(
    nzsv, mock_folder, shear_file, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(mock_folder / "plain.fits", "calibration.fits")
    shutil.copy(shear_file, "shear.fits")
    ini = ConfigParser()
    for path in (ROOT / "docs/cosmosis").glob("*.ini"):
        ini.read(path)
        nzsv(*re.search(r"^; +nzsv (.*)", path.read_text(), re.M)[1].split())
    table = fits.getdata(ini["fits_nz"]["nz_file"], f"nz_{ini['fits_nz']['data_sets']}")
    assert np.load(ini["source_modes"]["basis_file"])["U"].shape[1:] == (4, len(table))
    ranked = ini["source_realisations"]
    with fits.open(ranked["nz_file"]) as hdus:
        names = [hdu.header.get("EXTNAME", "") for hdu in hdus]
    count = sum(name.startswith(f"nz_{ranked['data_set']}_realisation") for name in names)
    assert count == 10 ** ranked.getint("dimensions") == 10 ** len(ranked["bin_ranks"].split())


def test_des_modes_by_bin_with_a_table_of_amplitudes(chain_input, shear_file, tmp_path):
    nz, path = read_nz(shear_file)[0], tmp_path / "u.npz"
    shapes = 0.05 * nz.density * np.sin([[3 * nz.z], [7 * nz.z]])
    tables = np.arange(1, 9).reshape(2, 4, 1) * np.array([-1, -0.5, 0, 1, 4]) / 8
    np.savez(path, U=shapes, perbin=True, g_convention=[2, 1], pctile=tables)
    expected = nz.density.copy()
    expected[1] += 2 / 8 * 2.5 * shapes[0, 1] - 6 / 8 * shapes[1, 1]
    expected /= expected @ np.diff(nz.z_edges)[:, None]
    found = with_modes(chain_input, modes_file=path)(0, 1.5, 0, 0, 0, -3, 0, 0)
    np.testing.assert_allclose(found, expected)
    np.savez(path, U=shapes[..., 1:], perbin=False)
    with pytest.raises(LoggedError, match="other redshifts or bins"):
        with_modes(chain_input, modes_file=path)
