"""A survey's covariance, against closed forms, random pairs, KiDS's own and pyccl's."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from astropy.table import Table
from scipy.spatial.distance import pdist

import cobaya_nzsv
from cobaya_nzsv.formats.shear import read_nz, read_shear
from cobaya_nzsv.lensing.covariance import RADIANS_PER_ARCMIN
from cobaya_nzsv.lensing.survey import points_of
from cobaya_nzsv.settings.shear_survey import NAMED_SURVEYS, parse_survey
from cobaya_nzsv.variance.regions import rectangle
from cobaya_nzsv.variance.super_sample import pair_share

NUMBERS = {"area_deg2": 900, "galaxies_per_arcmin2": [1, 2, 3, 4], "shape_noise": [0.2, 0.3] * 2}
STATISTICS = {
    "cl": {"min": 100, "max": 1000, "count": 3},
    "xi": {"min": 2, "max": 100, "count": 3},
    "cosebis": {"theta": [2, 100], "modes": 3},
    "bandpowers": {"theta": [0.5, 300], "ell": [100, 1500], "apodisation": 0.5, "count": 3},
}


@pytest.fixture(scope="module")
def nz(shear_file):
    return read_nz(shear_file)[0]


def test_knox_s_formula_with_each_bin_s_own_noise(nz):
    survey = parse_survey(NUMBERS | {"cl": STATISTICS["cl"]})
    data, signal = points_of(survey.statistic, nz), 1e-9 * (1 + np.eye(4))
    found = survey.gaussian_terms(data, lambda x: np.tile(signal, (len(x), 1, 1))).total
    noise = np.square(NUMBERS["shape_noise"]) * RADIANS_PER_ARCMIN**2 / [1, 2, 3, 4]
    total, (i, j) = signal + np.diag(noise), data.bins.T
    modes = np.diff(data.scale_range**2)[:, 0] * 900 / 41_253
    expected = (total[i, i] * total[j, j] + total[i, j] ** 2) / modes
    np.testing.assert_allclose(np.diag(found), expected, rtol=0.015)


@pytest.mark.parametrize("key", ["cosebis", "bandpowers"])
def test_the_noise_in_pairs_is_that_in_multipoles(nz, key):
    """Without edges, white noise can be counted as a signal as well."""
    survey = replace(parse_survey(NUMBERS | {key: STATISTICS[key]}), field=None)
    white = np.diag(np.square(survey.shape_noise) * RADIANS_PER_ARCMIN**2 / [1, 2, 3, 4])
    data = points_of(survey.statistic, nz)
    terms = survey.gaussian_terms(data, lambda x: np.tile(white, (len(x), 1, 1)))
    # Band powers leak a little of the B modes' noise.
    np.testing.assert_allclose(np.diag(terms.noise), np.diag(terms.cosmic_variance), rtol=0.03)


def test_the_pairs_of_a_strip():
    points = np.random.default_rng(1).uniform(0, [12, 1.5], (3000, 2))
    edges = np.array([0.2, 0.25, 1, 1.1, 4, 4.4])
    counted = np.histogram(pdist(points), edges)[0][::2] / (3000**2 / 2)
    expected = counted * 18 / (np.pi * np.diff(edges**2)[::2])
    found = pair_share(rectangle(12, 1.5), np.radians((edges[::2] + edges[1::2]) / 2))
    np.testing.assert_allclose(found, expected, rtol=0.04)


@pytest.mark.slow
def test_against_kids_and_pyccl(shared):
    from validation.forecasts import kids_ratios, super_sample_ratios

    found = kids_ratios()
    assert np.abs([found["cosmic_variance"] - 1, found["mixed"] - 1]).max() < 0.07
    assert found["ours"][1] == pytest.approx(21.4, rel=0.15)
    np.testing.assert_allclose(super_sample_ratios(2000), 1, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("key", STATISTICS)
def test_a_mock_of_each_statistic_is_read_back(key, mock_folder, nzsv, tmp_path, monkeypatch):
    monkeypatch.setattr("cobaya_nzsv.workflows.mock_shear._GALAXIES_FOR_TRUTH", 20_000)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(NUMBERS | {key: STATISTICS[key]}))
    arguments = "--shear-for", mock_folder / "plain.fits", "--survey", "s.yaml", "-o", "shear.fits"
    assert "900 deg² with 10 galaxies" in nzsv("mock", *arguments).out
    own = {name: value for name, value in STATISTICS[key].items() if name != "count"}
    options = {key: own} if "theta" in own else {"bin_average": True}
    found = cobaya_nzsv.predict("shear.fits", nuisance={"A_IA": 0.5}, full_sky=False, **options)
    assert len(found) == 30 * (1 + (key == "xi")) and found.meta["chi2"] < 10
    assert np.sum((found["measured"] / found["error"]) ** 2) > 300


def test_measured_shear_gets_a_survey_s_covariance(shear_file, tmp_path, caplog):
    data = read_shear(shear_file)
    survey = {"area_deg2": 1000, "galaxies_per_arcmin2": 6, "shape_noise": 0.27}
    errors, measured = np.sqrt(np.diag(data.covariance)), {}
    for i, j, rows in data.points_by_pair:
        columns = *np.split(data.values[rows], 2), *np.split(errors[rows], 2)
        measured[i, j] = Table(columns, names=["xip", "xim", "sigma_xip", "sigma_xim"])
    options = {"nz": shear_file, "bin_edges": [2.5, 250]}
    cobaya_nzsv.write_shear(tmp_path / "a.fits", measured, survey=survey, **options)
    ratio = np.sqrt(np.diag(read_shear(tmp_path / "a.fits").covariance)) / errors
    assert ratio.min() > 0.93 and ratio.max() < 1.4 and "smallest angle" not in caplog.text
    survey["shape_noise"] *= 2**0.5
    cobaya_nzsv.write_shear(tmp_path / "a.fits", measured, survey=survey, **options)
    assert "is for one component" in caplog.text


@pytest.mark.parametrize("name", NAMED_SURVEYS)
def test_a_named_survey_cites_its_source(name):
    assert "arXiv" in parse_survey(name).description
    changed = parse_survey({"name": name, "rectangle_deg": [20, 5], "xi": STATISTICS["xi"]})
    assert "your changes: 100 deg²" in changed.description and "ξ±" in changed.description


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        ("lsst_y2", "lsst_y1"),
        ({"area_deg2": 100}, "galaxies_per_arcmin2"),
        (NUMBERS | STATISTICS, "give one of"),
        (NUMBERS | {"cl": {"min": 2, "max": 20, "count": 30}}, "under one multipole"),
        (NUMBERS | {"shape_noise": [0.3, -1]}, "shape_noise"),
        (NUMBERS | {"galaxies_per_arcmin2": [1, 2]}, "has 2 numbers"),
    ],
)
def test_mistakes(survey, words):
    with pytest.raises(cobaya_nzsv.InputError, match=words):
        parse_survey(survey).shared_by(np.ones(4))
