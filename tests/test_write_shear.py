"""``nzsv shear`` and `write_shear`, on files that TreeCorr itself writes."""

from dataclasses import replace

import numpy as np
import pytest
import treecorr

from cobaya_nzsv import InputError, predict, write_shear
from cobaya_nzsv.api.given_nz import given_nz
from cobaya_nzsv.formats.covariance_order import ORDERS, chosen_rows, rows_in
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.shear_analysis import read_analysis
from cobaya_nzsv.lensing.mix_ups import about_mix_ups
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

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
    pair = (first, second) if "column" in order else (second, first)
    statistic = -data.statistic if "minus" in order else data.statistic
    keys = (statistic, *pair) if order.startswith("treecorr") else (*pair, statistic)
    rows = np.lexsort((data.scale, *keys))
    return data.covariance[np.ix_(rows, rows)]


@pytest.mark.slow
@pytest.mark.parametrize("order", ["cosmosis-by-column", "treecorr"])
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
    for order in list(ORDERS) * 13:
        variance = np.diag(stored_in(order, data)) * rng.chisquare(49, len(data.values)) / 49
        try:
            rows = chosen_rows("", variance, pairs, shape_noise(data), None)
            np.testing.assert_array_equal(rows, rows_in(order, pairs, n_angles))
        except InputError:
            refused += 1
    assert refused < 5


@pytest.fixture(scope="module")
def kids(shared):
    return read_shear(shared / "data/kids1000_xipm.fits")


def packed(data, output="s.fits", values=None, **options):
    """As KiDS gives its measurements, with one column of errors."""
    values, errors, tables = data.values if values is None else values, shape_noise(data), {}
    for n, (i, j, rows) in enumerate(data.points_by_pair):
        xip, xim = values[rows].reshape(2, -1)
        tables[i, j] = {"xip": xip, "xim": xim, "sigma_xip": errors[0, n]}
    nz = data.nz.z, data.nz.density
    usual = {"covariance": data.covariance, "nz": nz, "bin_edges": [0.5, 300]}
    write_shear(output, tables, **usual | options)
    return read_shear(output)


@pytest.mark.parametrize("order", ORDERS)
def test_one_column_of_errors_finds_the_order(kids, order):
    stored = stored_in(order, kids)
    np.testing.assert_allclose(packed(kids, covariance=stored).covariance, kids.covariance)
    with pytest.raises(InputError, match=f"it is in the order {order}:"):
        packed(kids, covariance=stored, order="treecorr" if order == "cosmosis" else "cosmosis")


def test_cosmocov_s_list_of_elements(kids):
    rows, columns = np.triu_indices(len(kids.values))
    elements, labels = kids.covariance[rows, columns], np.ones((6, len(rows)))
    table = np.column_stack([rows, columns, *labels, 0.7 * elements, 0.3 * elements])
    np.savetxt("cov", table, "%d %d %e %e %d %d %d %d %.9e %.9e", header="Ntheta = 9")
    np.testing.assert_allclose(packed(kids, covariance="cov").covariance, kids.covariance, 1e-6)
    with pytest.raises(InputError, match="lacks 5 of the elements of 270 points"):
        packed(kids, covariance=table[5:])


def test_mix_ups_in_real_data_are_named(kids, caplog):
    plus, minus = kids.values.reshape(2, -1)
    noise = np.random.default_rng(1).multivariate_normal(0 * kids.values, kids.covariance)
    for change, words in (
        ({}, None),
        ({"values": np.append(plus, noise[len(plus) :])}, "ξ− is null"),
        ({"values": np.append(minus, plus)}, "seem to be swapped"),
        ({"nz": (kids.nz.z, kids.nz.density[::-1])}, "run the other way"),
        ({"n_simulations": 200}, "200 simulations cannot give the covariance of 270 points"),
    ):
        caplog.clear()
        packed(kids, **change)
        said = [each.message for each in caplog.records if each.levelname == "WARNING"]
        assert len(said) == bool(words) and (not words or words in said[0]), said
    with pytest.raises(InputError, match="the angles reach 250°"):
        packed(kids, bin_edges=[25, 15000])


@pytest.mark.slow
def test_sound_data_bring_no_word_of_a_mix_up(shared, planck):
    """The public ξ±, and 200 noisy mocks of random surveys, from hopeless ones to LSST."""
    files = [*(shared / "data").glob("*_xipm.fits"), shared / "data/des_y1_sacc.fits"]
    files.append(shared / "data/hsc_y3_small_scales.fits")
    assert len(files) == 8 and not [file for file in files if about_mix_ups(read_shear(file))]
    rng, false = np.random.default_rng(1), 0
    for _ in range(40):
        means = np.sort(rng.uniform(0.3, 1.4, rng.integers(1, 6)))
        nz = given_nz((Z, np.exp(-(((Z - means[:, None]) / rng.uniform(0.15, 0.5)) ** 2))))
        survey = Survey(
            np.exp(rng.uniform(2, 9.8)), rng.uniform(3, 30), statistic=Bands(2.5, 250, 6)
        )
        data = mock_shear(nz, planck, survey, Nuisance(rng.uniform(-2, 3)))
        signal = data.values * rng.uniform(0.6, 1.3)
        for values in rng.multivariate_normal(signal, data.covariance, 5, method="cholesky"):
            false += len(about_mix_ups(replace(data, values=values)))
    assert false <= 1


@pytest.mark.parametrize("output", ["s.fits", "s.sacc"])
@pytest.mark.parametrize("first", [0, 0.01])
def test_an_nz_from_zero_is_written_as_it_is(measured, output, first):
    nz = Z - Z[0] + first, NZ[1]
    write_shear(output, measured, covariance=covariance_of(measured), nz=nz)
    found, given = read_shear(output).nz, given_nz(nz)
    np.testing.assert_allclose(found.z_edges, given.z_edges, atol=1e-12)
    np.testing.assert_allclose(found.density, given.density)


@pytest.mark.parametrize("output", ["s.fits", "s.sacc"])
def test_linear_bins_from_zero(output):
    """Their prediction is the mean over the pairs, as from many narrow bins."""
    measured = measure(min_sep=0, max_sep=60, nbins=3, sep_units="arcmin", bin_type="Linear")
    write_shear(
        output, measured, covariance=covariance_of(measured), nz=NZ, bin_edges=[0, 20, 40, 60]
    )
    assert read_shear(output).scale_range[:3].tolist() == [[0, 20], [20, 40], [40, 60]]
    options = {"cosmology": {"sigma8": 0.8}, "k_max": 20, "full_sky": False}
    found = predict(output, bin_average=True, **options)["prediction"][0]
    edges = np.geomspace(0.1, 20, 13)
    narrow = predict(theta_edges=edges, nz=NZ, **options)["prediction"][:12]
    assert found == pytest.approx(np.average(narrow, weights=np.diff(edges**2)), rel=3e-3)
