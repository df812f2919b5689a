"""From a chain to weighted samples that have been checked.

1. The code is run over the prior, and then where the posterior lies, until the emulator is right.
2. A surrogate is fitted to the emulated model, and sampled.
3. The code is run at some of the samples. While that would change their weights, the emulator
   learns those points and others are tried.
4. All the samples are reweighted by the whole model, on the emulator that has passed.
"""

from dataclasses import dataclass

import numpy as np
from cobaya.model import LogPosterior
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.emulator import terms_of
from ..emulation.emulated_model import EmulatedModel
from ..emulation.training import Emulation, Trainer, Visit
from .full_model import FullModel
from .roles import USE_MCMC, Roles
from .samplers import TEMPERATURE, Nested, Samples, SurrogatePosterior, from_unit, walked
from .surrogate import Surrogate

#: Fresh runs of the code in a round of training and in the last check, and the most in all.
_IN_A_ROUND, _IN_THE_CHECK, _MOST_RUNS = 32, 24, 600
#: The first runs: so many for each coefficient of a quadratic, and at least so many.
_FIRST_PER_TERM, _LEAST_FIRST = 2, 16
#: The rms error of χ² at fresh points: to end the training, and in the last check.
_TRAINED, _TOLERANCE = 0.5, 0.25
#: The size of a trial, and the shares of it that are enough to go on and too few to use.
_PILOT, _GOOD_SHARE, _LEAST_SHARE = 150, 0.6, 0.1
_MOST_FITS, _MOST_TRIES = 3, 4
#: More samples are drawn than a trial's share asks for, as the worst weights are rare.
_SPARE, _BETWEEN_NOTES = 1.6, 700
_MEND = f"Narrow the priors, or raise the code's accuracy. Or: {USE_MCMC}"


def effective_share(ln_weights: Floats) -> float:
    if not np.isfinite(ln_weights).any():
        return 0.0
    return float(1 / (softmax(ln_weights) ** 2).sum() / len(ln_weights))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The `weights` add up to 1. `share` and `exact_share` stay under the two reweightings."""

    rows: Floats
    results: list[LogPosterior]
    weights: Floats
    ln_evidence: float
    ln_evidence_error: float
    share: float
    exact_share: float

    @property
    def effective_samples(self) -> float:
        return float(1 / (self.weights**2).sum())


class Search:
    """Finds one chain's posterior."""

    def __init__(self, trainer: Trainer, rng: np.random.Generator) -> None:
        self._trainer, self._chain, self._rng = trainer, trainer.store.chain, rng
        self._say, self._spread = trainer.say, trainer.workers.spread
        self._roles = Roles.of(self._chain.model, self._chain.box.names)
        self._samples: Samples | None = None

    def run(self, known: Floats, effective: int) -> Posterior:
        """`known` are the points at which the code has been run before."""
        first = max(_FIRST_PER_TERM * terms_of(2, self._chain.box.names), _LEAST_FIRST)
        if is_trained := len(known) > first:
            folder = self._trainer.store.folder
            self._say("Reusing %d runs of the Boltzmann code, from %s.", len(known), folder)
        emulation = self._trainer.begun(known, first)
        if not is_trained:
            emulation = self._trainer.trained(
                emulation, self._visit, tolerance=_TRAINED, most_runs=_MOST_RUNS, mend=_MEND
            )
        for _ in range(_MOST_TRIES):
            samples, share = self._refined(emulation.model)
            emulation = self._checked(emulation, samples)
            if found := self._reweighted(emulation, samples, share, effective):
                return found
        raise InputError(f"its surrogate failed its checks {_MOST_TRIES} times. {USE_MCMC}")

    def _visit(self, emulation: Emulation) -> Visit:
        rows = self._walk(emulation.model).whole_rows(_IN_A_ROUND, TEMPERATURE, self._rng)
        return Visit(rows, rows[:0])

    def _checked(self, emulation: Emulation, samples: Samples) -> Emulation:
        def visit(_: Emulation) -> Visit:
            rows = samples.whole_rows(_IN_THE_CHECK, 1, self._rng)
            return Visit(rows, rows[:0])

        return self._trainer.trained(
            emulation, visit, tolerance=_TOLERANCE, most_runs=_MOST_RUNS, mend=_MEND
        )

    def _walk(self, emulated: EmulatedModel) -> Samples:
        """Samples of a new surrogate, fitted all over the prior and around the last posterior."""
        model, roles, last, table = self._chain.model, self._roles, self._samples, emulated.table
        centre = np.array(list(self._chain.reference.values()))
        n_own = max(len(np.setdiff1d(own, roles.normal)) for own in roles.of_terms)
        counts = 3 * terms_of(2, self._chain.box.names) + 10, min(40 * 2**n_own, 1000)
        sobol = qmc.Sobol(len(centre), seed=self._rng).random(1024)
        scattered = from_unit(model, sobol, np.arange(len(centre)), centre)
        cosmologies, nuisances = scattered[: counts[0]], scattered[: counts[1]]
        if last:
            near = last.whole_rows(max(2 * counts[0], counts[1]), TEMPERATURE, self._rng)
            cosmologies = np.vstack([cosmologies, near[: 2 * counts[0]]])
            nuisances = np.vstack([nuisances, near[: counts[1]]])
            centre = _most_typical(last.whole_rows(100, 1, self._rng))
        elif not table.covers(centre[roles.cosmology]):
            centre[roles.cosmology] = _most_typical(table.points)
        surrogate = Surrogate(
            roles,
            table.box,
            FullModel(emulated),
            self._spread,
            centre,
            cosmologies,
            nuisances,
        )
        self._samples = walked(SurrogatePosterior(model, roles, table, surrogate), last, self._rng)

        return self._samples

    def _refined(self, model: EmulatedModel) -> tuple[Samples, float]:
        """The share of a trial's samples that stays under the full model."""
        for _ in range(_MOST_FITS):
            samples = self._walk(model)
            rows = samples.target.rows(samples.chosen(_PILOT, 1, self._rng))
            share = effective_share(self._corrections(model, samples, rows)[2])
            self._say("The surrogate keeps %.0f%% of a trial's samples.", 100 * share)
            if share > _GOOD_SHARE:
                break
        return samples, share

    def _corrections(
        self, model: EmulatedModel, samples: Samples, rows: Floats
    ) -> tuple[Floats, list[LogPosterior], Floats]:
        """Whole rows, the full model's results there, and its ln density over the surrogate's."""
        surrogate = samples.target.surrogate
        rows, ln_ratios = surrogate.completed(rows, self._rng)
        results = self._spread(model.posteriors, rows)
        full = np.array([r.loglike if np.isfinite(r.logpost) else -np.inf for r in results])
        return rows, results, full - surrogate.ln_likelihood(rows) + ln_ratios

    def _reweighted(
        self, emulation: Emulation, samples: Samples, share: float, effective: int
    ) -> Posterior | None:
        """None if too small a `share` of the samples stays."""
        nested, changes = Nested(samples.target, self._rng), emulation.accuracy.errors / 2
        while share > _LEAST_SHARE:
            count = int(_SPARE * effective / share)
            self._say("Drawing samples.")
            samples = nested.samples(2 * count)
            self._say("Reweighting the samples by the full model.")
            rows, before = samples.thinned(count, self._rng)
            rows, results, ln_factors = self._enough_of(
                emulation.model, samples, rows, np.log(before), effective
            )
            before = before[: len(rows)]
            ln_weights = np.log(before / before.sum()) + ln_factors
            kept = effective_share(ln_weights) * len(rows)
            if kept >= effective:
                ln_evidence, error = nested.evidence
                error = float(np.sqrt(error**2 + 1 / kept - 1 / len(rows)))
                ln_evidence += float(logsumexp(ln_weights)) + float(np.log(np.exp(changes).mean()))
                shares = effective_share(ln_factors), effective_share(changes)
                return Posterior(rows, results, softmax(ln_weights), ln_evidence, error, *shares)
            share = min(kept / count, 0.9 * share)
        self._say("Only %.0f%% of the samples stay. Refining the surrogate.", 100 * share)
        return None

    def _enough_of(
        self,
        model: EmulatedModel,
        samples: Samples,
        rows: Floats,
        ln_before: Floats,
        effective: int,
    ) -> tuple[Floats, list[LogPosterior], Floats]:
        """`_corrections` of as many of the first rows as give so many `effective` samples."""
        done, results, ln_factors = rows[:0], list[LogPosterior](), np.empty(0)
        share, kept = 1.0, 0.0
        while kept < effective and len(done) < len(rows):
            count = min(int((effective - kept) / max(share, _LEAST_SHARE)) + 10, _BETWEEN_NOTES)
            more, own_results, own_factors = self._corrections(
                model, samples, rows[len(done) :][:count]
            )
            done, ln_factors = np.vstack([done, more]), np.append(ln_factors, own_factors)
            results += own_results
            share = effective_share(ln_before[: len(done)] + ln_factors)
            kept = share * len(done)
            if count == _BETWEEN_NOTES:
                self._say("%.0f of %d effective samples so far.", kept, effective)
        return done, results, ln_factors


def _most_typical(rows: Floats) -> Floats:
    """The row nearest their median. The median itself may lie between two modes."""
    offsets = (rows - np.median(rows, axis=0)) / (rows.std(axis=0) + 1e-300)
    return rows[(offsets**2).sum(axis=1).argmin()].copy()
