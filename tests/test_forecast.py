"""Forecasts: the linear fit, other programmes of spectra, and the reference values."""

import numpy as np
import pytest
import yaml

import cobaya_nzsv
from cobaya_nzsv.api.uncertain_nz import uncertain_nz
from cobaya_nzsv.calibration.uses.needs import SpectraNeeded
from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.lensing.linear_fit import LinearFit
from cobaya_nzsv.settings.options import parse_field
from tests.test_balancing import bright, chosen, configuration, galaxies


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_that_with_the_modes_as_parameters(seed):
    rng = np.random.default_rng(seed)
    slopes, sensitivity = rng.normal(size=(30, 3)), rng.normal(size=(30, 8))
    modes, precision = rng.normal(size=(rng.integers(1, 12), 8)), np.diag(rng.random(3))
    design = np.hstack([slopes, sensitivity @ modes.T])
    whole = np.linalg.inv(design.T @ design + np.diag([*np.diag(precision), *[1] * len(modes)]))
    found = LinearFit(slopes, sensitivity, precision).estimator(modes)
    np.testing.assert_allclose(found.covariance, whole[:3, :3], atol=1e-10)
    np.testing.assert_allclose(found.weights, (whole @ design.T)[:3], atol=1e-10)


def built(n_spectra, fields=1, **more):
    rng = np.random.default_rng(n_spectra)
    sky = galaxies(rng, 40_000)
    config = configuration(chosen(sky, bright(sky), n_spectra, rng), galaxies(rng, 20_000))
    config["deep"]["field"] = {"area_deg2": 1000}
    return cobaya_nzsv.build(config | {"field": {"fields": [{"area_deg2": 0.3}] * fields}} | more)


def foreseen(programmes, *programme):
    return np.sqrt(
        sum(programmes.variances(m).sum(axis=0) for m in programmes.terms(*programme).values())
    )


@pytest.mark.slow
def test_a_foreseen_programme_is_a_real_one():
    programmes = uncertain_nz(built(1000)).programmes
    for n_spectra, fields in ((1000, 1), (5000, 1), (5000, 12)):
        field = parse_field({"fields": [{"area_deg2": 0.3}] * fields}, "field")
        real = built(n_spectra, fields).draw(method="correlated").mean_redshift.std(axis=0)
        np.testing.assert_allclose(foreseen(programmes, n_spectra, field), real, rtol=0.2)


@pytest.mark.slow
def test_the_least_programme_just_passes_and_a_floor_is_named():
    programmes = uncertain_nz(
        built(1000, shifts={"name": "blends", "error": [0.002] * 2})
    ).programmes
    spectra, fields = SpectraNeeded.of(programmes, None, 0.002).least
    field = parse_field({"fields": [{"area_deg2": 0.3}] * fields}, "field")
    worst = np.max(foreseen(programmes, spectra, field) / (1 + programmes.nz.mean_redshift))
    assert worst == pytest.approx(0.002, rel=0.07)
    hopeless = SpectraNeeded.of(programmes, None, 0.001)
    assert hopeless.least is None and "most of it from the blends" in hopeless.verdict("it")


@pytest.mark.slow
def test_a_small_target_is_warned_of():
    rng = np.random.default_rng(1)
    for size, is_warned in ((1500, True), (60_000, False)):
        config = configuration(galaxies(rng, 1500), galaxies(rng, size))
        config["deep"]["field"] = config["field"] = {"area_deg2": 1000}
        calibration = cobaya_nzsv.build(config)
        found = cobaya_nzsv.forecast(calibration, survey="roman", priors={"sigma8": 0.2})
        assert ("of the target's catalogue" in " ".join(found.warnings)) == is_warned


@pytest.mark.slow
def test_the_command(mock_folder, nzsv, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    priors, path = {"sigma8": 0.2, "A_IA": 2, "shear_m_2": 0.01}, mock_folder / "plain.fits"
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(priors))
    arguments = "forecast", path, "--survey", "roman", "--priors", "p.yaml"
    printed = nzsv(*arguments, "--spectra", 50_000, "--area", 2, "--fields", 5, "-o", "f.pdf").out
    assert "50,000 spectra in 10 deg²" in printed and "far from Gaussian" in printed
    assert "programme" in printed and (tmp_path / "f.pdf").stat().st_size
    assert "--fields needs --area" in nzsv(*arguments, "--fields", 5, status=2).err

    found = cobaya_nzsv.forecast(path, survey="roman", priors=priors)
    budget = cobaya_nzsv.load(path).budget(method="correlated")
    np.testing.assert_allclose(found.mean_redshift_error, budget.mean_redshift["total"], rtol=0.08)
    assert found.errors["S8"] > 2 * found.errors_if_known["S8"] and found.figure_of_merit is None
    assert 0.1 < sum(shares["S8"] for shares in found.costs.values()) < 1
    # A truth within the model is found again.
    true_sigma8 = found._analysis.cosmologies.central.s8 / np.sqrt(0.3111 / 0.3)
    offset = found.offsets({"sigma8": true_sigma8 + 0.01})["sigma8"]
    assert offset == pytest.approx(0.01, rel=0.05)

    nz = cobaya_nzsv.load(path).draw(method="correlated")
    nz.save("nz.npz")
    again = cobaya_nzsv.forecast("nz.npz", survey="roman", priors=priors)
    assert again.errors["S8"] == pytest.approx(found.errors["S8"], rel=0.15)
    with pytest.raises(cobaya_nzsv.InputError, match="need a calibration"):
        cobaya_nzsv.forecast(nz, spectra=1000)
    idle = cobaya_nzsv.forecast(nz, priors={"sigma8": 0.2, "eta_IA": 1}, nuisance={"A_IA": 0})
    assert "eta_IA has no effect" in idle.warnings[-1]


@pytest.mark.parametrize(
    ("priors", "words"),
    [({"w0": 1}, "'w0'"), ({"A_IA": 1}, "no cosmological"), ({"sigma8": 0}, "sigma8"),
     ({"Omega_m": 0.1, "omch2": 0.1}, "cannot both be free")],
)  # fmt: skip
def test_mistakes(shear_file, priors, words):
    with pytest.raises(cobaya_nzsv.InputError, match=words):
        cobaya_nzsv.forecast({"file": shear_file}, priors=priors)


@pytest.mark.slow
def test_pyccl_s_forecast(shared):
    from validation.forecasts import FIDUCIAL, LSST_NZ, PRIORS, REFERENCE

    shifts = {"error": 0.002 * (1 + read_nz(LSST_NZ)[0].mean_redshift)}
    found = cobaya_nzsv.forecast(
        LSST_NZ | {"shifts": shifts},
        survey={"name": "lsst_y1", "super_sample": False},
        priors=PRIORS | {"w": 0.8, "wa": 1.3},
        cosmology=FIDUCIAL,
    )
    known = found._in_lcdm()[0], found.errors_if_known["S8"], found.figure_of_merit_if_known
    shifted = found._in_lcdm()[1], found.errors["S8"], found.figure_of_merit
    np.testing.assert_allclose([known, shifted], [REFERENCE[0], REFERENCE[0.002]], rtol=0.04)
