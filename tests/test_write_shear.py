"""``nzsv shear`` and `write_shear`, on files that TreeCorr itself writes."""

import numpy as np
import pytest
import treecorr

from cobaya_nzsv import InputError, predict, write_shear
from cobaya_nzsv.formats.covariance_order import ORDERS, chosen_rows, rows_in
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.shear_analysis import read_analysis

Z = np.linspace(0.025, 1.975, 40)
NZ = Z, [np.exp(-(((Z - mean) / 0.2) ** 2)) for mean in (0.4, 0.7, 1.0)]
PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measure(**binning):
    """Pure shape noise in three bins of different sizes."""
    rng, catalogues = np.random.default_rng(1), []
    for size in (900, 600, 500):
        ra, dec, g1, g2 = *rng.uniform(0, 2, (2, size)), *rng.normal(0, 0.3, (2, size))
        units = {"ra_units": "deg", "dec_units": "deg"}
        catalogues.append(treecorr.Catalog(ra=ra, dec=dec, g1=g1, g2=g2, **units))
    found = {pair: treecorr.GGCorrelation(**binning) for pair in PAIRS}
    for (i, j), each in found.items():
        each.process(catalogues[i], None if i == j else catalogues[j], num_threads=1)
    return found


@pytest.fixture(scope="module")
def measured():
    return measure(min_sep=3, max_sep=48, nbins=4, sep_units="arcmin")


def covariance_of(measured):
    return np.diag(treecorr.estimate_multi_cov(list(measured.values()), "shot"))


@pytest.mark.parametrize(
    ("ending", "output", "binning"),
    [
        ("txt", "s.fits", {"min_sep": 3, "max_sep": 48, "nbins": 4, "sep_units": "arcmin"}),
        (
            "fits",
            "s.sacc",
            {"min_sep": 0.05, "bin_size": np.log(2), "nbins": 4, "sep_units": "deg"},
        ),
        ("hdf5", "s.fits", {"min_sep": np.pi / 3600, "max_sep": np.pi / 225, "nbins": 4}),
        (
            "txt",
            "s.sacc",
            {"max_sep": 2880, "bin_size": np.log(2), "nbins": 4, "sep_units": "arcsec"},
        ),
    ],
)
def test_treecorr_s_files_are_packed_whole(ending, output, binning):
    measured = measure(**binning)
    for (i, j), each in measured.items():
        each.write(f"xi_{i}_{j}.{ending}", write_cov=ending != "txt")
    for _ in range(2):  # it replaces its own file
        write_shear(output, f"xi_{{i}}_{{j}}.{ending}", covariance=covariance_of(measured), nz=NZ)
    data = read_shear(output)
    for i, j, rows in data.points_by_pair:
        own = measured[i, j]
        np.testing.assert_allclose(data.values[rows], own.getStat(), rtol=1e-4)
        np.testing.assert_allclose(np.diag(data.covariance)[rows], own.cov_diag, rtol=1e-9)
        np.testing.assert_allclose(data.scale_range[rows, 0], [3, 6, 12, 24] * 2, rtol=1e-4)
        np.testing.assert_allclose(data.scale[rows[:4]], own.meanr / own.min_sep * 3, rtol=1e-4)
    np.testing.assert_allclose(data.nz.mean_redshift, [0.4, 0.7, 1.0], atol=0.003)


def test_objects_arrays_and_empty_bins(measured, caplog):
    options = {"covariance": covariance_of(measured), "nz": NZ}
    write_shear("objects.sacc", measured, n_simulations=100, **options)
    corrected = read_analysis({"data_file": "objects.sacc", "bin_average": True}).data
    assert corrected.covariance[0, 0] == pytest.approx(measured[0, 0].varxip[0] * 99 / 50)

    plain = {(j + 1, i + 1): {"xip": m.xip, "xim": m.xim} for (i, j), m in measured.items()}
    with pytest.raises(InputError, match="does not record its angular bins"):
        write_shear("arrays.fits", plain, **options)
    options["bin_edges"] = [3, 48]
    with pytest.raises(InputError, match="Name it with --order"):
        write_shear("arrays.fits", plain, **options)
    plain[1, 1]["npairs"] = [0, 1, 1, 1]
    write_shear("arrays.fits", plain, order="treecorr", n_simulations=100, **options)
    data = read_shear("arrays.fits")
    assert len(data.values) == 46 and data.recorded_simulations == 100
    assert data.values[0] == measured[0, 0].xip[1] and "left out 1 angular bins" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"order": "cosmosis"}, "not in the order cosmosis.* it is in the order treecorr:"),
        ({"covariance": np.eye(47)}, "there are 48 values"),
        ({"covariance": np.tri(48)}, "not symmetric"),
        ({"covariance": np.diag(np.tile([1.0, 9.0], 24))}, "fits no known order"),
        ({"nz": (Z, NZ[1][:2])}, r"bins \[0, 1, 2\], but the n\(z\) has 2"),
        ({"bin_edges": [3, 50]}, "other angular bins than those given"),
        ({"measurements": "xi_{i}.txt"}, "must have {i} and {j}"),
        ({"measurements": "xi_{i}_{j}.txt"}, "no file is named"),
    ],
)
def test_refusals(measured, change, words, tmp_path):
    options = {"measurements": measured, "covariance": covariance_of(measured), "nz": NZ}
    with pytest.raises(InputError, match=words):
        write_shear("s.fits", **options | change)
    assert not list(tmp_path.iterdir())


def test_a_covariance_of_another_size_of_noise_is_warned_of(measured, caplog):
    write_shear("s.fits", measured, covariance=4 * covariance_of(measured), nz=NZ)
    assert "are 4 times the measurements' own" in caplog.text


def shape_noise(data):
    """Errors like TreeCorr's default ones: those of ξ− in the first bin, scaled by the area."""
    n_pairs = len(data.points_by_pair)
    errors = np.sqrt(np.diag(data.covariance)).reshape(2, n_pairs, -1)
    angles = data.scale.reshape(errors.shape)
    return errors[1, :, :1] * angles[..., :1] / angles


def stored_in(order, data):
    """The covariance, rearranged by sorting the points' labels."""
    first, second = data.bins.T
    pair = (first, second) if order.endswith("column") else (second, first)
    keys = (data.statistic, *pair) if order.startswith("treecorr") else (*pair, data.statistic)
    rows = np.lexsort((data.scale, *keys))
    return data.covariance[np.ix_(rows, rows)]


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
def test_kids_1000_is_packed_again(shared, order, nzsv):
    source = shared / "data/kids1000_xipm.fits"
    data = read_shear(source)
    errors = shape_noise(data)
    for n, (i, j, rows) in enumerate(data.points_by_pair):
        each = treecorr.GGCorrelation(min_sep=0.5, max_sep=300, nbins=9, sep_units="arcmin")
        each.xip[:], each.xim[:] = data.values[rows].reshape(2, -1)
        each.meanr[:], each.npairs[:], each._varxi = data.scale[rows[:9]], 1, errors[:, n] ** 2
        each.write(f"xi_{i + 1}_{j + 1}.txt")
    np.savetxt("cov.txt", stored_in(order, data))
    command = "shear", "xi_{i}_{j}.txt", "--covariance", "cov.txt", "--nz", source
    assert f"in the order {order}:" in nzsv(*command).err
    cosmology = {"H0": 70, "ombh2": 0.0224, "omch2": 0.105, "As": 2.1e-9, "ns": 0.96, "tau": 0.055}
    options = {"scale_cuts": {"xi_minus": [4, 300]}, "bin_average": False, "k_max": 20}
    chi2 = predict("shear.fits", cosmology=cosmology, **options).meta["chi2"]
    assert chi2 == pytest.approx(272.8, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("survey", ["kids1000", "des_y3", "decade_ngc", "decade_sgc"])
def test_a_noisy_covariance_is_never_misread(shared, survey):
    """With the scatter of 50 jackknife patches in its diagonal."""
    data, rng, refused = (
        read_shear(shared / f"data/{survey}_xipm.fits"),
        np.random.default_rng(1),
        0,
    )
    pairs = np.unique(data.bins, axis=0)
    n_angles = len(data.values) // (2 * len(pairs))
    for order in list(ORDERS) * 25:
        variance = np.diag(stored_in(order, data)) * rng.chisquare(49, len(data.values)) / 49
        try:
            rows = chosen_rows("", variance, pairs, shape_noise(data), None)
            np.testing.assert_array_equal(rows, rows_in(order, pairs, n_angles))
        except InputError:
            refused += 1
    assert refused < 5
