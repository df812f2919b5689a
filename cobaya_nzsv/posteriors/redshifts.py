"""What the shear says of each survey's n(z), and what the errors of n(z) cost in S8."""

from dataclasses import dataclass

import numpy as np
from cobaya.model import Model
from scipy.stats import qmc

from ..calibration.uses.budget import REALISATIONS, SourceBudget
from ..cobaya_bridge.interfaces import GivesShear
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from .best_fit import BestFit
from .stored_chain import StoredChain

_DRAWS = 512
#: Of the prior's error. Below it, the noise of the draws would decide a pull.
_LEAST_GAIN = 0.3


@dataclass(frozen=True, eq=False)
class Redshifts:
    """Realisations at the best fit's cosmology, and each source's variance of S8."""

    prior: RedshiftDistributions
    posterior: RedshiftDistributions
    s8_variances: dict[str, float]

    @property
    def is_fixed(self) -> bool:
        return not np.ptp(self.prior.density, axis=0).any()

    @property
    def pulls(self) -> Floats:
        """Each mean redshift's move, over the scatter that it has if shear and calibration agree.

        That is the root of the variance that the shear removes (Gratton & Challinor 2020).
        """
        before, after = self.prior.mean_redshift, self.posterior.mean_redshift
        removed = before.var(axis=0) - after.var(axis=0)
        expected = np.maximum(removed, _LEAST_GAIN**2 * before.var(axis=0) + 1e-16)
        return (after.mean(axis=0) - before.mean(axis=0)) / np.sqrt(expected)


def redshifts_of(model: Model, chain: StoredChain, fit: BestFit, index: int) -> Redshifts:
    """For the shear term with this `index`. It leaves the model at the best fit."""
    term, rng = fit.terms[index], np.random.default_rng(1)
    now = term.current()
    if now.ensemble:
        prior, posterior = now.ensemble, _conditioned(now.ensemble, fit, index, rng)
    else:
        prior, posterior = _sampled(model, chain, fit, term, rng)
    response = np.zeros(now.nz.shape)
    for other, rows in zip(fit.terms, fit.rows, strict=True):
        if other.nz_theory is term.nz_theory and term.nz_theory:
            there = other.current()
            jacobian = there.response.jacobian(there.nz.density, there.nuisance)
            response += np.tensordot(fit.s8_estimator[rows] @ other.data.whitening, jacobian, 1)
    variance = float(np.tensordot(prior.density, response).var())
    shares = _shares(term, response) if variance else {}
    return Redshifts(prior, posterior, {name: share * variance for name, share in shares.items()})


def _conditioned(
    ensemble: RedshiftDistributions, fit: BestFit, index: int, rng: np.random.Generator
) -> RedshiftDistributions:
    """Each realisation moves as the linear fit would move it, for data with noise of their own."""
    rows, scatter, size = fit.rows[index], fit.hidden[index], len(ensemble.density)
    deviations = (ensemble.density - ensemble.average().density).reshape(size, -1) / np.sqrt(size)
    others = [np.eye(len(fit.residuals)), fit.slopes]
    for own_rows, own in zip(fit.rows, fit.hidden, strict=True):
        if own is not scatter:
            others.append(others[0][:, own_rows] @ own)
    roots = np.hstack(others)
    noise = roots @ rng.standard_normal((roots.shape[1], size))
    noise -= noise.mean(axis=1, keepdims=True)
    noise[rows] += scatter * np.sqrt(size)
    misfits = fit.residuals[rows, None] + (fit.inverse @ noise)[rows]
    change = misfits.T @ (scatter @ deviations)
    return ensemble.with_density(ensemble.density - change.reshape(ensemble.shape))


def _sampled(
    model: Model, chain: StoredChain, fit: BestFit, term: GivesShear, rng: np.random.Generator
) -> tuple[RedshiftDistributions, RedshiftDistributions]:
    names, nz = list(model.parameterization.sampled_params()), term.current().nz
    inputs = term.nz_theory.parameters if term.nz_theory else []
    columns = [i for i, name in enumerate(names) if name in inputs]
    if not columns:
        return (nz.with_density(nz.density[None]),) * 2
    quantiles = qmc.Sobol(len(columns), seed=rng).random(_DRAWS)
    before = [model.prior.pdf[i].ppf(each) for i, each in zip(columns, quantiles.T, strict=True)]
    levels = (np.arange(2 * _DRAWS) + 0.5) / (2 * _DRAWS) * chain.weights.sum()
    after = chain.values(names)[np.searchsorted(np.cumsum(chain.weights), levels)][:, columns]

    def realised(values: Floats) -> RedshiftDistributions:
        point, found = fit.point.copy(), []
        for point[columns] in values:
            model.loglike(point, return_derived=False)
            found.append(term.current().nz.density)
        return nz.with_density(np.array(found))

    prior, posterior = realised(np.transpose(before)), realised(after)
    model.loglike(fit.point)
    return prior, posterior


def _shares(term: GivesShear, response: Floats) -> dict[str, float]:
    """Each source's share of the variance of response · n(z)."""
    if not (drawing := term.nz_theory.drawing() if term.nz_theory else None):
        return {"n(z)": 1.0}
    variances = SourceBudget(drawing, drawing.draw(REALISATIONS)).of_response(response)
    return {name: float(each / sum(variances.values())) for name, each in variances.items()}
