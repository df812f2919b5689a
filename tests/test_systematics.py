"""The errors of the calibration itself, against really making them."""

import numpy as np
import pytest
import yaml
from astropy.table import Table
from cobaya import get_model

import cobaya_nzsv as library
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import PLANCK_2018
from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from cobaya_nzsv.lensing import s8_error
from cobaya_nzsv.resampling.systematics import ErrorTerm, Systematics
from validation import systematics as study
from validation.zero_points import against_reclassifying

ENSEMBLE, SHEAR = "cobaya_nzsv.NzEnsemble", "cobaya_nzsv.CosmicShear"
COVARIANCE = 0.03**2 * (np.eye(4) + 1) / 2
MEAN = np.array([0.02, 0, -0.01, -0.03])


@pytest.fixture
def settings(settings):
    settings["catalogue"]["ra"] = None  # measuring the bias would only take time
    return settings


@pytest.fixture(scope="module")
def declared(mock_folder, tmp_path_factory):
    """The mock's calibration with every kind of term."""
    config = yaml.safe_load((mock_folder / "plain.yaml").read_text())
    config["catalogue"] |= {"zero_point_error": 0.03, "redshift_bias_error": 0.01, "ra": None}
    config["shifts"] = [{"name": "blending", "mean": MEAN, "covariance": COVARIANCE}]
    path = tmp_path_factory.mktemp("declared") / "c.fits"
    library.build(config, catalogue=mock_folder / "mock.fits", output=path)
    return path


@pytest.mark.parametrize("seed", range(3))
def test_realisations_are_not_negative_and_have_the_linear_moments(seed):
    rng, edges = np.random.default_rng(seed), np.linspace(0, 3, 61)
    counts = rng.poisson(200 * np.exp(-(((edges[1:] - [[0.6], [1.2]]) / 0.2) ** 2)) + 0.3)
    nz = RedshiftDistributions.from_counts(edges, counts)
    noise = ErrorTerm.of_modes(
        "noise", 0.3 * rng.normal(size=(9, 2, 60)) * counts**0.5 / counts.sum()
    )
    terms = noise, ErrorTerm.of_shifts("shifts", np.diag([1e-4, 9e-4]), 60)
    systematics = Systematics(terms, counts.sum(axis=1) / counts.sum(), np.array([0.05, 0]))
    drawn = nz.from_counts(edges, systematics.realised(nz, 4000, [seed]))
    expected = np.sqrt(sum((systematics.moments(term, nz) ** 2).sum(axis=1) for term in terms))
    assert drawn.density.min() >= 0
    np.testing.assert_allclose(
        np.std([drawn.mean_redshift, drawn.width], axis=1), expected, rtol=0.05
    )
    np.testing.assert_allclose(
        drawn.mean_redshift.mean(axis=0) - nz.mean_redshift, [0.05, 0], atol=0.002
    )


@pytest.mark.slow
def test_shifts_have_their_mean_and_covariance(settings):
    plain = library.build(settings).draw(4000, method="correlated")
    calibration = library.build(settings | {"shifts": {"mean": MEAN, "covariance": COVARIANCE}})
    moved = calibration.draw(4000, method="correlated").mean_redshift - plain.mean_redshift
    np.testing.assert_allclose(moved.mean(axis=0), MEAN, atol=0.002)
    np.testing.assert_allclose(np.cov(moved.T), COVARIANCE, atol=0.08 * COVARIANCE.max())
    shot = [c.draw(200, method="dir").mean_redshift for c in (calibration, library.build(settings))]
    np.testing.assert_allclose((shot[0] - shot[1]).mean(axis=0), MEAN, atol=0.001)
    np.testing.assert_allclose(shot[0].std(axis=0), shot[1].std(axis=0), rtol=0.1)


@pytest.mark.slow
def test_redshift_bias_is_the_closed_form_and_each_source_has_its_own(settings):
    def term(config):
        budget = library.build(config).budget(method="correlated")
        return budget.mean_redshift["redshift bias"], budget.width["redshift bias"]

    nz = library.build(settings).draw(method="dir")
    settings["catalogue"]["redshift_bias_error"] = 0.01
    mean, width = term(settings)
    np.testing.assert_allclose(mean, 0.01 * (1 + nz.mean_redshift.mean(axis=0)), rtol=0.01)
    np.testing.assert_allclose(width, 0.01 * nz.width.mean(axis=0), rtol=0.15)
    other = {"catalogue": settings["catalogue"] | {"cuts": ["NUMBER > 3000"]}, "field": "same"}
    settings["catalogue"]["cuts"] = ["NUMBER <= 3000"]
    np.testing.assert_allclose(
        term(settings | {"more_redshifts": other})[0], mean / 2**0.5, rtol=0.07
    )


def test_a_known_redshift_bias_is_taken_out(settings, tmp_path):
    table = Table.read(settings["catalogue"]["file"])
    expected = library.build(settings).draw(2, method="dir").density
    magnitude = 23.9 - 2.5 * np.log10(np.maximum(table["ip_FLUX_APER3"].astype(float), 1e-9))
    table["ZMINCHI2"] += np.interp(magnitude, [22, 25], [0.01, -0.03]) * (1 + table["ZMINCHI2"])
    (tmp_path / "bias.csv").write_text("mag,bias\n25,-0.03\n22,0.01\n")
    settings["catalogue"]["redshift_bias"] = {"band": "ip", "table": tmp_path / "bias.csv"}
    found = library.build(settings, catalogue=table).draw(2, method="dir").density
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("which", ["catalogue", "deep"])
def test_zero_points_against_reclassifying(shared, which):
    np.testing.assert_allclose(against_reclassifying(which, 0.04, 30), 1, atol=0.15)


@pytest.mark.slow
def test_fields_of_zero_points_average_out(settings):
    table = Table.read(settings["catalogue"]["file"])
    table["FIELD"] = np.array(["C", "E", "S", "X"])[np.arange(len(table)) % 4]

    def term(**keys):
        deep = {
            "catalogue": {"file": table, "zero_point_error": {"B": 0.05}, **keys},
            "field": "same",
        }
        return (
            library.build(settings | {"deep": deep})
            .budget(method="correlated")
            .mean_redshift["zero points"]
        )

    one, field = np.linalg.norm(term()), {"zero_point_field": "FIELD"}
    assert np.linalg.norm(term(**field)) == pytest.approx(one / 2, rel=0.05)
    assert np.linalg.norm(term(**field, zero_point_reference="C")) == pytest.approx(
        one * 3**0.5 / 4, rel=0.05
    )
    with pytest.raises(library.InputError, match="no row has 'Q'"):
        term(**field, zero_point_reference="Q")


@pytest.mark.slow
@pytest.mark.parametrize(("term", "trials"), [(study.TRANSFER, 40), (study.ZERO_POINTS, 80)])
def test_pulls_with_a_wide_survey(term, trials, monkeypatch):
    """One set of offsets moves all bins together, so zero points need more trials."""
    for name, fewer in {"_MOST_MOVED": 5000, "_SETS_PER_BAND": 2, "_LEAST_SETS": 16}.items():
        monkeypatch.setattr(f"cobaya_nzsv.calibration.steps.offsets.{name}", fewer)
    declared, undeclared, _ = np.sqrt(
        np.mean(study.pulls(study.with_wide, {term}, trials) ** 2, (1, 2))
    )
    assert abs(declared - 1) < 0.15 < undeclared - 1


@pytest.mark.parametrize("method", ["correlated", "3sdir"])
def test_the_budget_adds_up_to_the_draws(declared, method):
    drawn = library.load(declared).draw(3000, method=method)
    budget = drawn.budget()
    assert budget.undeclared == ("incomplete spectroscopy",)
    np.testing.assert_allclose(budget.mean_redshift["blending"], 0.03)
    np.testing.assert_allclose(
        drawn.mean_redshift.std(axis=0), budget.mean_redshift["total"], rtol=0.06
    )
    np.testing.assert_allclose(drawn.width.std(axis=0), budget.width["total"], rtol=0.1)


def test_undeclared_sources_are_named(nzsv, mock_folder, tmp_path):
    printed = nzsv("draw", mock_folder / "plain.fits", "-n", 5, "-o", tmp_path / "r.npz").out
    assert "Not declared" in printed and "zero points (zero_point_error)" in printed


@pytest.mark.slow
def test_every_export_has_the_terms(declared, tmp_path, caplog):
    drawn = library.load(declared).draw(200, method="correlated")
    for name in ("r.fits", "r.npz", "r.hdf5", "r.sacc"):
        drawn.save(tmp_path / name)
        read = read_realisations(tmp_path / name, size=3000, rng=np.random.default_rng(1))
        np.testing.assert_allclose(read.mean_redshift.std(0), drawn.mean_redshift.std(0), rtol=0.05)
    drawn.save(tmp_path / "w.fits", format="weights")
    assert "cannot go into the weights" in caplog.text
    np.testing.assert_allclose(
        read_weighted_nz(tmp_path / "w.fits").density, drawn.density, atol=1e-5
    )
    read_weighted_nz({"file": tmp_path / "w.fits", "cuts": ["Z < 3"]})
    assert "With 'cuts' they are left out" in caplog.text


def test_a_chain_has_the_terms_and_stays_smooth(declared, chain_input):
    chain_input["theory"][ENSEMBLE] |= {"calibration": str(declared), "method": "correlated"}
    chain_input["likelihood"][SHEAR]["marginalisation"] = "analytic"
    model, amplitudes = get_model(chain_input), np.linspace(0.99, 1.01, 11)
    values = [model.loglike({"amplitude": a, "A_IA": 0.5})[0] for a in amplitudes]
    assert (
        np.abs(values - np.polynomial.Polynomial.fit(amplitudes, values, 4)(amplitudes)).max()
        < 1e-5
    )
    model.loglike({"amplitude": 1, "A_IA": 0.5})
    expected = library.load(declared).draw(300, method="correlated").density
    np.testing.assert_allclose(model.provider.get_nz_ensemble().density, expected, atol=1e-4)


@pytest.mark.slow
def test_the_error_on_s8_is_that_of_the_likelihood(
    declared, chain_input, shear_file, planck, monkeypatch
):
    """With the other cosmological parameters held, against the curvature of ln L."""
    monkeypatch.setitem(s8_error.PRIORS, "omch2", 1e-6)
    monkeypatch.setitem(s8_error.PRIORS, "ns", 1e-6)
    s8 = library.load(declared).budget(shear_file, method="correlated").s8
    assert np.linalg.norm([e for name, e in s8.items() if name != "total"]) == pytest.approx(
        s8["total"]
    )
    chain_input["theory"] = {"camb": {"extra_args": {"halofit_version": "takahashi"}}} | {
        "cobaya_nzsv.SampleVariance": {},
        ENSEMBLE: {"calibration": str(declared), "method": "correlated"},
    }
    chain_input["likelihood"][SHEAR]["marginalisation"] = "analytic"
    fixed = {name: PLANCK_2018[name] for name in ("H0", "ombh2", "omch2", "ns")}
    chain_input["params"] = fixed | {name: {"prior": [-9, 9]} for name in ("As", "A_IA")}
    model, steps = get_model(chain_input), np.mgrid[-1:2, -1:2].reshape(2, -1) * [[0.02], [0.1]]
    values = [model.loglike([PLANCK_2018["As"] * np.exp(x), 0.5 + y])[0] for x, y in steps.T]
    x, y = steps
    terms = np.linalg.lstsq(np.transpose([x * x / 2, x * y, y * y / 2, x, y, x**0]), values)[0]
    ln_amplitude_error = np.sqrt(np.linalg.inv(-terms[[[0, 1], [1, 2]]])[0, 0])
    assert s8["total"] == pytest.approx(planck.s8 / 2 * ln_amplitude_error, rel=0.1)
    assert s8["blending"] > s8["shot noise"]


def test_incomplete_spectroscopy(settings):
    table, rng = Table.read(settings["catalogue"]["file"]), np.random.default_rng(1)
    fails = rng.random(len(table)) < np.where(table["ZMINCHI2"] > 1.4, 0.8, 0.1)
    table["QUALITY"] = np.where(fails & (table["NUMBER"] % 2 == 0), 1, 4)
    table["ZMINCHI2"][fails & (table["NUMBER"] % 2 == 1)] = -99
    settings["catalogue"] |= {"file": table, "secure": ["QUALITY >= 3"]}
    calibration = library.build(settings)
    bins, budget = calibration.classify(table)["TOMO_BIN"], calibration.budget(method="dir")
    rates = [1 - fails[bins == b].mean() for b in (1, 2, 3, 4)]
    np.testing.assert_allclose(budget.success_rate, rates, atol=1e-9)
    assert budget.poor_share[0] == 0 and budget.poor_share[3] > 0.2
    assert f"only {rates[3]:.0%} of the targets in bin 4" in str(calibration.warnings)
    assert f"In bin 1, {rates[0]:.0%} have one" in str(calibration.warnings)
    assert "success rate" in repr(budget)


@pytest.mark.parametrize(
    ("catalogue", "top", "message"),
    [
        ({"zero_point_error": [0.01, 0.02]}, {}, "one for each of the 9 bands"),
        ({"zero_point_error": {"ipp": 0.01}}, {}, "Did you mean 'ip'"),
        ({"zero_point_error": 4}, {}, "at most 0.2"),
        ({"zero_point_field": "TYPE"}, {}, "needs 'zero_point_error'"),
        ({"zero_point_error": 0.01, "zero_point_field": "NUMBER"}, {}, "names 6,000 fields"),
        ({"redshift_bias_error": -0.01}, {}, "at least 0"),
        ({"redshift_bias_error": [[22, 0.01]]}, {}, "a band and a table"),
        ({"redshift_bias_error": {"band": "r", "table": [[0.01, 22]]}}, {}, "a magnitude must be"),
        ({}, {"shifts": {"error": [0.01] * 3}}, "must be 4 numbers"),
        ({}, {"shifts": {"mean": [0.01] * 4}}, "either each bin's 'error'"),
        ({}, {"shifts": {"name": "total", "error": [0.01] * 4}}, "already has a source"),
        ({}, {"shifts": {"covariance": -COVARIANCE}}, "not positive definite"),
    ],
)
def test_refusals(settings, catalogue, top, message):
    settings["catalogue"] |= catalogue
    with pytest.raises(library.InputError, match=message):
        library.build(settings | top)
