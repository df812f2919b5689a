"""The likelihood without Cobaya, and systematics from outside the package."""

import json
import shutil
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model

from cobaya_nzsv import load
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.shear_analysis import read_analysis
from cobaya_nzsv.lensing import marginalise
from cobaya_nzsv.lensing.likelihood import ShearLikelihood
from cobaya_nzsv.lensing.marginalise import MARGINALISATIONS
from cobaya_nzsv.lensing.signal import Term
from cobaya_nzsv.lensing.systematics.interface import Nuisance, Systematic
from cobaya_nzsv.lensing.systematics.templates import Templates

TESTS = Path(__file__).parent
OPTIONS = {"data_file": "shear.fits", "bin_average": True, "alignment_pivot": 0.3}
PARAMS = {"A_IA": 0.7, "A_IA_2": -0.4, "eta_IA": 1, "shear_m_1": 0.02}
#: −2 ln L from release 0.2 (commit d75cb47), and what a later version of CAMB may move it by.
PINNED = {"ensemble": 138.338121, "analytic": 123.618784, "sampled": 145.742466, "none": 152.306431}
RELATIVE_TOLERANCE = 2e-3

WITHOUT_COBAYA = """
import json, sys
import numpy as np
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.shear_analysis import read_analysis
from cobaya_nzsv.lensing.likelihood import ShearLikelihood
from cobaya_nzsv.lensing.parameterisations import Shifts
from cobaya_nzsv.lensing.prediction import Nuisance

options, params = json.loads(sys.argv[1])
cosmology = Cosmology(**{name: table[()] for name, table in np.load("tables.npz").items()})
ensemble = read_realisations("realisations.npz", size=4, rng=None)
shifted = Shifts.of_ensemble(ensemble)(np.array([1, -0.5]))
needs = {"ensemble": (ensemble, None), "analytic": (ensemble, None), "sampled": (None, shifted),
         "none": (None, None)}
chi2 = {}
for name, (realisations, nz) in needs.items():
    analysis = read_analysis(options | {"marginalisation": name})
    likelihood = ShearLikelihood(analysis, ensemble.average())
    prepared = likelihood.prepare(cosmology, realisations)
    chi2[name] = -2 * likelihood.fit(prepared, Nuisance(named=params), nz).log_likelihood
assert "cobaya" not in sys.modules
print(json.dumps(chi2))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, planck):
    folder = tmp_path_factory.mktemp("likelihood")
    for name in ("shear.fits", "realisations.npz"):
        shutil.copy(TESTS / "fixtures/release_1" / name, folder)
    np.savez(folder / "tables.npz", **{f.name: getattr(planck, f.name) for f in fields(planck)})
    return folder


@pytest.fixture(autouse=True)
def scratch(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture(scope="module")
def direct_chi2(folder):
    command = [sys.executable, "-c", WITHOUT_COBAYA, json.dumps([OPTIONS, PARAMS])]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    return json.loads(printed.stdout)


@pytest.fixture
def ensemble():
    return read_realisations("realisations.npz", size=4, rng=None)


def cobaya_chi2(name):
    theory = {
        "stand_in.ScaledPower": {"python_path": str(TESTS), "file": "tables.npz"},
        "cobaya_nzsv.NzEnsemble": {"realisations": "realisations.npz"},
    }
    params = PARAMS | {"amplitude": 1}
    if name == "sampled":
        theory["cobaya_nzsv.NzParameters"] = {"method": "shift"}
        params |= {"nz_shift_1": 1, "nz_shift_2": -0.5}
    shear = {"cobaya_nzsv.CosmicShear": OPTIONS | {"marginalisation": name, "k_max": 20}}
    return -2 * get_model({"theory": theory, "likelihood": shear, "params": params}).loglike({})[0]


@pytest.mark.parametrize("name", MARGINALISATIONS)
def test_chi2_is_pinned_with_and_without_cobaya(name, direct_chi2):
    through_cobaya = cobaya_chi2(name)
    assert through_cobaya == pytest.approx(PINNED[name], rel=RELATIVE_TOLERANCE)
    assert direct_chi2[name] == pytest.approx(PINNED[name], rel=RELATIVE_TOLERANCE)
    assert direct_chi2[name] == pytest.approx(through_cobaya, rel=1e-6)


def likelihood_of(name, ensemble, *more_systematics):
    analysis = read_analysis(OPTIONS | {"marginalisation": name, "full_sky": False})
    analysis = replace(analysis, systematics=(*analysis.systematics, *more_systematics))
    return ShearLikelihood(analysis, ensemble.average())


def test_a_marginalisation_refuses_the_wrong_nz(ensemble, planck):
    for name, given in (("analytic", None), ("none", ensemble)):
        with pytest.raises(ValueError, match="give an ensemble"):
            likelihood_of(name, ensemble).prepare(planck, given)
    for name, given in (("sampled", None), ("none", ensemble.average())):
        likelihood = likelihood_of(name, ensemble)
        with pytest.raises(ValueError, match=r"give an n\(z\)"):
            likelihood.fit(likelihood.prepare(planck), Nuisance(), given)


class SecondSpectrum(Systematic):
    """A share of the matter power once more, as a term of its own, and a template of ones."""

    def parameters(self, n_bins):
        return ["share", "template"]

    def effect(self, line):
        weights = line.weights(line.cosmology.power_at(line.z, line.wavenumbers))
        kernel = line.lensing_kernel()

        def added(signal, nuisance):
            term = Term(nuisance.value("share") * weights, kernel)
            offset = signal.offset + nuisance.value("template")
            return replace(signal, terms=(*signal.terms, term), offset=offset)

        return added


@pytest.mark.parametrize("name", MARGINALISATIONS)
def test_a_new_term_and_offset_reach_every_marginalisation(name, ensemble, planck):
    """21% more power is a shear bias of 0.1, and an offset is that much less in the data."""
    needs = MARGINALISATIONS[name]

    def ln_likelihood(likelihood, nuisance):
        prepared = likelihood.prepare(planck, ensemble if needs.needs_ensemble else None)
        nz = ensemble.average() if needs.needs_sampled_nz else None
        return likelihood.fit(prepared, nuisance, nz).log_likelihood

    extended = likelihood_of(name, ensemble, SecondSpectrum())
    found = ln_likelihood(extended, Nuisance(named={"share": 0.21, "template": 2e-6}))
    plain = likelihood_of(name, ensemble)
    plain.model.data = replace(plain.model.data, values=plain.model.data.values - 2e-6)
    assert found == pytest.approx(ln_likelihood(plain, Nuisance(shear_bias=0.1)), rel=1e-5)
    assert abs(found - ln_likelihood(extended, Nuisance())) > 0.1


@pytest.mark.parametrize("alignments", ["nla", "tatt"])
def test_analytic_by_the_modes_of_nz_is_that_by_the_points(
    shear_file, mock_folder, planck, monkeypatch, alignments
):
    drawn = load(mock_folder / "plain.fits").draw(200, method="correlated")
    ensemble = RedshiftDistributions(drawn.z_edges, drawn.z, drawn.density)
    options = {"data_file": shear_file, "marginalisation": "analytic", "alignments": alignments}
    likelihood = ShearLikelihood(read_analysis(options), ensemble.average())
    prepared, fits = likelihood.prepare(planck, ensemble), []
    for points_per_shape in (0, np.inf):
        monkeypatch.setattr(marginalise, "_POINTS_PER_SHAPE", points_per_shape)
        fits.append(likelihood.fit(prepared, Nuisance(named={"A_IA": 1, "A2_IA": 1})))
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=0.005)
    assert fits[0].chi2 == pytest.approx(fits[1].chi2, abs=0.01) and fits[0].chi2 > 5
    for name in ("mean_redshift", "mean_redshift_error"):
        np.testing.assert_allclose(*(getattr(fit, name) for fit in fits), atol=2e-5)


@pytest.mark.parametrize("many_nz", [False, True])
@pytest.mark.parametrize(
    "alignments", ["nla", "tatt", {"model": "halo_mass", "red_fractions": [0.2, 0.3]}], ids=str
)
def test_many_steps_at_once_are_each_one_s_own(ensemble, planck, alignments, many_nz):
    rng = np.random.default_rng(1)
    priors = [{"parameters": ["A_IA", "shear_m_2"], "mean": [1, 0], "error": [1, 0.1]}]
    analysis = read_analysis(OPTIONS | {"alignments": alignments, "priors": priors})
    size = len(analysis.data.values)
    templates = Templates("psf", rng.normal(0, 1e-6, (size, 2, 2)))
    analysis = replace(analysis, systematics=(*analysis.systematics, templates))
    response = analysis.model(ensemble.average()).response(planck)
    names = [*analysis.parameters, "A_IA_normal"]
    densities = ensemble.density[:3] if many_nz else ensemble.density[:1]
    for _ in range(8):  # any of the parameters may be the same at all steps
        values = {
            name: rng.normal(size=rng.choice([1, 3])) + 13 * ("mass" in name) for name in names
        }
        together = {name: each if len(each) > 1 else each[0] for name, each in values.items()}
        found = np.broadcast_to(response.predict(densities, analysis.nuisance(together)), (size, 3))
        for step in range(3):
            one = analysis.nuisance({name: each[step % len(each)] for name, each in values.items()})
            expected = response.predict(densities[step % len(densities)], one)[:, 0]
            np.testing.assert_allclose(found[:, step], expected, atol=1e-6 * np.abs(expected).max())
