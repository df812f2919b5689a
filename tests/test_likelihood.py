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

from cobaya_nzsv.formats.shear import read_realisations
from cobaya_nzsv.formats.shear_analysis import read_analysis
from cobaya_nzsv.lensing.likelihood import ShearLikelihood
from cobaya_nzsv.lensing.marginalise import MARGINALISATIONS
from cobaya_nzsv.lensing.signal import Term
from cobaya_nzsv.lensing.systematics.interface import Nuisance, Systematic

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
