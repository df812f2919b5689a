"""The likelihood of cosmic shear, which needs no Cobaya.

With `read_analysis` of `formats/shear_analysis.py`:

    analysis = read_analysis({"data_file": "shear.fits", "marginalisation": "analytic"})
    likelihood = ShearLikelihood(analysis, ensemble.average())
    prepared = likelihood.prepare(cosmology, ensemble)
    likelihood.fit(prepared, Nuisance(0.5)).log_likelihood
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from .analysis import ShearAnalysis
from .marginalise import Analytic, EnsembleAverage, Fit, SampleSizeWatch
from .prediction import Response
from .systematics.interface import Nuisance


@dataclass(frozen=True, eq=False)
class Prepared:
    """The work for one cosmology. `marginalised` is None if each step brings its own n(z)."""

    cosmology: Cosmology
    response: Response
    marginalised: EnsembleAverage | Analytic | None


@dataclass(frozen=True, eq=False)
class Step:
    """All that went into one value. `nz` is the mean of the `ensemble`, if there is one."""

    cosmology: Cosmology
    response: Response
    nuisance: Nuisance
    nz: RedshiftDistributions
    ensemble: RedshiftDistributions | None


class ShearLikelihood:
    """`central` is the n(z) that is held fixed, or that the realisations or samples lie around."""

    def __init__(self, analysis: ShearAnalysis, central: RedshiftDistributions) -> None:
        self.model = analysis.model(central)
        self._analysis, self._central = analysis, central
        self._marginalisation = analysis.marginalisation
        self._is_sky_settled = analysis.full_sky is not None
        self._watch = SampleSizeWatch()

    def prepare(
        self, cosmology: Cosmology, ensemble: RedshiftDistributions | None = None
    ) -> Prepared:
        """The slow step. Give the `ensemble` if the marginalisation `needs_ensemble`."""
        if (ensemble is not None) != self._marginalisation.needs_ensemble:
            raise ValueError("give an ensemble if, and only if, the marginalisation needs one")
        if not self._is_sky_settled:
            self._is_sky_settled = True
            self._analysis.check_flat_sky(cosmology, self._central)
        response = self.model.response(cosmology)
        if self._marginalisation.needs_sampled_nz:
            return Prepared(cosmology, response, None)
        marginalised = self._marginalisation.method(response, ensemble or self._central)
        return Prepared(cosmology, response, marginalised)

    def fit(
        self, prepared: Prepared, nuisance: Nuisance, nz: RedshiftDistributions | None = None
    ) -> Fit:
        """The fast step. Give its `nz` if the marginalisation `needs_sampled_nz`."""
        marginalised = prepared.marginalised
        if marginalised is None and nz is not None:
            marginalised = self._marginalisation.method(prepared.response, nz)
        elif marginalised is None or nz is not None:
            raise ValueError("give an n(z) if, and only if, the marginalisation samples it")
        fit = marginalised(nuisance)
        if self._marginalisation.has_sample_size and np.isfinite(fit.log_likelihood):
            self._check_sample_size(fit, marginalised, nuisance)
        return fit

    def _check_sample_size(self, fit: Fit, average: Any, nuisance: Nuisance) -> None:
        if size := self._watch.too_low(fit, average, nuisance):
            self._analysis.messages.step_warning(
                "The effective sample size of the n(z) ensemble is only %.1f, so this likelihood "
                "is noisy and its posterior may be wrong. Use 'marginalisation: analytic', or "
                "'sampled' with modes.",
                size,
            )
