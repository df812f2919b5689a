"""An ensemble Kalman update of ln n(z), with its gain and its noise held.

Each realisation moves towards its own noisy copy of the points. The result has the true error of
that estimate whatever the gain is, so one gain serves all cosmologies, and their sample variance
still shows in the scatter.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import stats

from ..core.arrays import Floats, matrix_root
from ..core.distributions import RedshiftDistributions
from .bumps import Bumps
from .fit import Linearisation, Prior, best_fit, loosened_fit
from .measurements import Clustering
from .model import Model

#: The sources of error that the update brings, by their names in the budget.
NOISE, BIAS, MISSING = "clustering: noise", "clustering: bias", "clustering: missing"
_FOLDS = 5
_NEGLIGIBLE = 1e-4  # of the information in a combination of the points
_RARE = 0.002  # the chance of a χ² that brings a warning
_STREAM = 7919  # sets our random numbers apart from the sampler's


@dataclass(frozen=True, eq=False)
class Held:
    """What does not depend on the realisations: x moves by ``gain @ (target − seen @ x)``.

    `added` is the (bin, z, realisation) density of missing galaxies, relative to the others.
    """

    floor: Floats
    seen: Floats
    gain: Floats
    target: Floats
    added: Floats | None

    def __call__(self, ensemble: RedshiftDistributions) -> RedshiftDistributions:
        """It must have as many realisations as this was made for."""
        before = ensemble.density.transpose(1, 2, 0)
        raised = np.maximum(before, 0, dtype=np.float32).reshape(len(self.floor), -1)
        raised += self.floor
        change = self.gain @ (self.target - self.seen @ np.log(raised / self.floor))
        np.exp(change, out=change)
        change -= 1
        change *= raised
        after = before + change.reshape(before.shape)
        np.maximum(after, np.minimum(before, 0), out=after)
        widths = np.diff(ensemble.z_edges)
        if self.added is not None:
            after += self.added * (widths @ after)[:, None]
        after *= 1 / (widths @ after)[:, None]
        return ensemble.with_density(after.transpose(2, 0, 1))


@dataclass(frozen=True, eq=False)
class Update:
    """`freed` says which offsets and amplitudes the points called for."""

    fit: Linearisation
    freed: tuple[str, ...] = ()

    @classmethod
    def fitted(cls, clustering: Clustering, ensemble: RedshiftDistributions) -> Self:
        """For other realisations that are like these."""
        prior = Prior.of(ensemble)
        fit, freed = loosened_fit(Model.around(clustering, prior.nz), prior)
        return cls(fit, tuple(freed))

    @cached_property
    def _bumps(self) -> Bumps:
        return Bumps(self.fit)

    @property
    def sources(self) -> tuple[str, ...]:
        return (NOISE, BIAS, MISSING) if self.fit.model.clustering.missing else (NOISE, BIAS)

    def held(self, size: int, seed: int, only: Collection[str] | None = None) -> Held:
        """With the random numbers of all its `sources`, or `only` of some."""
        fit, clustering = self.fit, self.fit.model.clustering
        drawn, rng = self.sources if only is None else only, np.random.default_rng([seed, _STREAM])
        is_bias = fit.model.columns.is_bias
        varies = np.where(is_bias, BIAS in drawn, NOISE in drawn)
        nuisance = varies[:, None] * rng.standard_normal((size, len(is_bias))).T
        normals = rng.standard_normal((size, len(clustering.value))).T
        noise = (NOISE in drawn) * np.linalg.cholesky(clustering.covariance) @ normals
        surprise = fit.surprise[:, None] + fit.whitening @ (noise - fit.by_nuisance @ nuisance)
        added = None
        if clustering.missing:
            amplitudes = self._bumps.drawn(size, rng)
            if MISSING not in drawn:
                amplitudes[:] = amplitudes.mean(axis=1, keepdims=True)
            surprise -= fit.whitening @ self._bumps.signal(amplitudes)
            scatter = self._scatter_of_prior(size, rng) if only is None or BIAS in only else 0
            nuisance += fit.gains[1] @ (surprise - scatter)
            added = self._bumps.density(amplitudes, nuisance)
        return self._compressed(surprise, added)

    def _scatter_of_prior(self, size: int, rng: np.random.Generator) -> Floats:
        """What realisations would add to the surprise. The bias under a bump depends on it."""
        seen = self.fit.whitening @ self.fit.by_x
        root = matrix_root(seen @ self.fit.prior.covariance @ seen.T, symmetric=False)
        return root @ rng.standard_normal((len(seen), size))

    def _compressed(self, surprise: Floats, added: Floats | None) -> Held:
        """Only the combinations of the points that say something of n(z) are kept."""
        fit, prior = self.fit, self.fit.prior
        seen, gain = fit.whitening @ fit.by_x, fit.gains[0]
        information, vectors = np.linalg.eigh(seen @ gain)
        kept = vectors[:, information > _NEGLIGIBLE]
        target = surprise + (seen @ (prior.mean - np.log(prior.floor)))[:, None]
        arrays = prior.floor[:, None], kept.T @ seen, gain @ kept, kept.T @ target
        single: Any = [np.ascontiguousarray(each, np.float32) for each in arrays]
        return Held(*single, added=added)  # type: ignore[misc]

    def of_its_own(self, ensemble: RedshiftDistributions, seed: int) -> RedshiftDistributions:
        """The realisations that it was fitted to. Each takes a gain that was found without it.

        Its own gain would follow their chance correlations, and leave them too little scatter.
        """
        density, fold = np.empty(ensemble.shape), np.arange(len(ensemble.density)) % _FOLDS
        for number in range(_FOLDS):
            own, others = (ensemble.density[rows] for rows in (fold == number, fold != number))
            update = Update(best_fit(self.fit.model, Prior.of(ensemble.with_density(others))))
            held = update.held(len(own), _FOLDS * seed + number)
            density[fold == number] = held(ensemble.with_density(own)).density
        return ensemble.with_density(density)

    def points_as_density(self) -> tuple[Floats, Floats]:
        """The points and their errors, with the best fit's bias, lensing and offsets taken out."""
        model, nuisance = self.fit.model, self.fit.nuisance
        rest, factor = model.predict(0 * self.fit.x, nuisance)[0], model.factor(nuisance)
        return (model.clustering.value - rest) / factor, model.clustering.error / factor

    @property
    def chi2(self) -> tuple[float, int]:
        """Of the points against the n(z) before the update, and its degrees of freedom."""
        surprise = self.fit.surprise
        return float(surprise @ surprise), max(len(surprise) - self.fit.model.n_free, 1)

    def describe(self) -> str:
        chi2, freedom = self.chi2
        freed = f" These are fitted too: {'; '.join(self.freed)}." if self.freed else ""
        return (
            f"The clustering redshifts have χ² = {chi2:.1f} against the n(z) without them, for "
            f"{freedom} degrees of freedom (p = {stats.chi2.sf(chi2, freedom):.2g}).{freed}"
        )

    def cautions(self) -> list[str]:
        missing, bumps = self.fit.model.clustering.missing, self._bumps.found()
        found = [
            f"the clustering shows a bump in bin {bump.bin + 1} at z = {bump.z:.2f}, where the "
            f"spectra have next to no galaxies. It is about {bump.share:.0%} of the bin, at "
            f"{bump.significance:.1f}σ. {_advice(bump.share)}"
            for bump in bumps
            if bump.share > 1.2 * missing
        ]
        found += [
            f"the clustering of bin {b + 1} has no significant signal where its n(z) lies. Check "
            "the order of the bins, and that the references reach it."
            for b in self.fit.model.faint
        ]
        chi2, freedom = self.chi2
        explained = sum(bump.significance**2 for bump in bumps)
        if stats.chi2.sf(chi2 - explained, freedom) < _RARE:
            found.append(
                f"the clustering redshifts disagree with the n(z): χ² = {chi2:.0f} for {freedom} "
                "degrees of freedom. The joined errors are then too small. Look for an error that "
                "one of the two leaves out, or widen 'bias_evolution'."
            )
        return found


def _advice(share: float) -> str:
    if share > 0.25:
        return "That is too much for 'missing' to take in: check the order of the bins."
    return (
        f"Unless it is a fault of the references, set 'missing: {max(round(2 * share, 1), 0.1):g}' "
        "under 'clustering' to take it in."
    )
