"""From a chain to weighted samples that have been checked.

1. The Boltzmann code is run over the prior, and a surrogate on that emulator is sampled.
2. The code is run at fresh samples, which then join the emulator, until it was right at them.
3. Climbers and the full model look for mass that the samples miss. If they find any, it is mended
   in the next of a few ways, and must then pass steps 2 and 3 again. After the last, it refuses.
4. The samples are weighted by the full model.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from cobaya.model import LogPosterior
from scipy.special import softmax

from ..cobaya_bridge.interfaces import outside_likelihoods, shear_terms
from ..core.arrays import Floats
from ..core.errors import InputError
from ..emulation.design import over_the_prior
from ..emulation.emulated_model import EmulatedModel
from ..emulation.training import Emulation, Goal, Trainer, Visit
from .checks import TOLERATED_SHARE, Missed, Scales, Weighted, missed_by
from .proposal import Proposal
from .roles import Roles
from .tempering import effective_share, height_missed, resampled

#: The emulator must get χ² right to 0.25 (rms) in the posterior. Far from it, to 30% is enough.
_GOAL = Goal(
    tolerance=0.25,
    noise=1.0,
    far_share=0.3,
    most_runs=1200,
    mend="Narrow the priors, or raise the code's accuracy.",
)
#: A round's fresh points: from the posterior, from hot stages, and beside failures of the code.
_NEAR, _FAR, _UNSURE = 12, 3, 8
#: After an rms error in χ² of over the first, the posterior is sampled again. After one of over the
#: second, that is done only roughly.
_STALE, _VERY_STALE = 0.5, 10.0
#: The share of the particles that finds the posterior roughly.
_ROUGH = 0.3
#: In ln posterior: a peak that is higher than those of the samples by more than this has been lost.
_HIGHER = 3.0
_TRIAL, _LEAST_DRAWN = 200, 1000
#: More samples are drawn than a share asks for, as the worst weights are rare.
_SPARE = 1.25
#: The share of the samples that may lie within half their σ of where the emulator ends.
_AT_THE_EDGE = 0.01
#: So many samples show whether the model fits. Each data file's best is another.
_BEST = 10


@dataclass(frozen=True)
class Attempt:
    """A way to make a proposal, and the least share of its samples that must stay.

    It has `crowd` times the usual number of particles.
    """

    description: str
    least_share: float
    crowd: float = 1
    keeps_linear: bool = True
    beta: float = 1.0


#: Each after the first mends a fault that those before it may have.
_ATTEMPTS = (
    Attempt("as usual", 0.4),
    Attempt("fitted where the full model is", 0.25, crowd=3),
    Attempt("with no parameter taken as linear", 0.25, crowd=6, keeps_linear=False),
    Attempt("at twice the temperature", 0.05, crowd=12, keeps_linear=False, beta=0.5),
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Samples whose `weights` add up to 1, and the outcome of their checks.

    Attributes
    ----------
    share, exact_share
        The share that stays under the full model, and of a subset under the Boltzmann code.
    missed_share
        The share of the posterior that the checks found out of the samples' reach.
    cautions
        About data that even its best samples do not fit.
    """

    rows: Floats
    results: list[LogPosterior]
    weights: Floats
    ln_evidence: float
    ln_evidence_error: float
    share: float
    exact_share: float
    missed_share: float
    cautions: list[str]

    @property
    def effective_samples(self) -> float:
        return float(1 / (self.weights**2).sum())


@dataclass(frozen=True, eq=False)
class Failure:
    """Why a proposal failed, rows `near` the posterior as now known, and rows that it `missed`."""

    reason: str
    near: Floats
    missed: Floats


@dataclass(frozen=True, eq=False)
class Search:
    """Finds one chain's posterior, with so many `effective` samples."""

    trainer: Trainer
    roles: Roles
    effective: int
    rng: np.random.Generator

    def run(self, known: Floats) -> Posterior:
        """`known` are the points at which the code has been run before."""
        first = over_the_prior(self.trainer.store.chain)
        emulation = self.trainer.begun(np.vstack([first, known]))
        self.trainer.say("Finding the posterior roughly.")
        rough = self._rough(emulation, None)
        near = rough.near_rows(self.rng)
        missed = near[:0]
        if outside_likelihoods(self.trainer.store.chain.model) and not len(known):
            # They are slow to sample, and far too precise for an emulator of the whole prior.
            visit = self._visit(emulation, rough, is_final=False)
            emulation = self.trainer.after_round(emulation, visit, _GOAL)
            near = self._rough(emulation, near).near_rows(self.rng)
        for attempt in _ATTEMPTS:
            if attempt is not _ATTEMPTS[0]:
                self.trainer.say("Sampling again, %s.", attempt.description)
            emulation, proposal = self._trained(emulation, attempt, near, missed)
            found = self._weighted(emulation, proposal, attempt, missed)
            if isinstance(found, Posterior):
                self._check_range(found)
                return found
            self.trainer.say("The check failed: %s.", found.reason)
            reason, near, missed = found.reason, found.near, np.vstack([missed, found.missed])
        raise InputError(f"its samples failed their check, and no mend helped: {reason}.")

    def _rough(self, emulation: Emulation, near: Floats | None) -> Proposal:
        model = emulation.model
        return Proposal.made(self.trainer, model, self.roles, self.rng, near=near, crowd=_ROUGH)

    def _trained(
        self, emulation: Emulation, attempt: Attempt, near: Floats, missed: Floats
    ) -> tuple[Emulation, Proposal]:
        """A proposal, and an emulator that has passed its check at fresh samples of it."""
        roles = self.roles if attempt.keeps_linear else self.roles.with_none_linear()

        def visit(now: Emulation, last: Visit[Proposal] | None) -> Visit[Proposal]:
            if last and last.is_final and now.accuracy.is_within(_STALE):
                return self._visit(now, last.sampler, is_final=True)
            self.trainer.say("Sampling the surrogate.")
            rough = bool(last) and _VERY_STALE < now.accuracy.rms < np.inf
            proposal = Proposal.made(
                self.trainer,
                now.model,
                roles,
                self.rng,
                near=np.vstack([missed, last.sampler.near_rows(self.rng) if last else near]),
                beta=attempt.beta,
                crowd=_ROUGH if rough else attempt.crowd,
            )
            return self._visit(now, proposal, is_final=not rough)

        emulation, last = self.trainer.trained(emulation, visit, _GOAL)
        return emulation, last.sampler

    def _visit(self, now: Emulation, proposal: Proposal, *, is_final: bool) -> Visit[Proposal]:
        table, hot = now.model.table, proposal.stages[:-1]
        rows = proposal.rows(_LEAST_DRAWN, self.rng)
        rows = rows[table.may_cover(rows[:, now.model.axes])]
        is_sure = table.failures.surely_works(table.box.to_unit(rows[:, now.model.axes]))
        # Those of the last stages matter most, and any round has a few of them.
        far = proposal.far_rows(hot[::-1][: 2 * _FAR : 2], 1, self.rng)
        near, rest = np.split(rows[is_sure], [_NEAR])
        return Visit(
            near=near,
            far=far,
            samples=rest,
            unsure=rows[~is_sure][:_UNSURE],
            unsure_share=float(np.mean(~is_sure)),
            sampler=proposal,
            is_final=is_final,
        )

    def _weighted(
        self, emulation: Emulation, proposal: Proposal, attempt: Attempt, earlier: Floats
    ) -> Posterior | Failure:
        say, rng = self.trainer.say, self.rng
        height = height_missed(proposal.density.ln_likelihood, proposal.stages, rng)
        if height > _HIGHER:
            reason = f"the samples miss a peak that is higher by {height:.0f} in ln posterior"
            return Failure(reason, proposal.near_rows(rng), earlier[:0])
        say("Drawing samples.")
        stage, error = proposal.samples(max(int(_SPARE * self.effective), _LEAST_DRAWN), rng)
        scales = Scales(emulation.model, self.trainer.workers, proposal.density, stage)
        trial, waiting = np.split(proposal.density.whole_rows(stage.particles, rng), [_TRIAL])
        found = scales.weighted(trial)
        if not np.isfinite(found.ln_mean_weight):
            return Failure("the full model is zero at all of a trial's samples", trial, trial[:0])
        missed = missed_by(proposal, scales, found, self.roles, earlier, rng)
        if missed.share > TOLERATED_SHARE:
            reason = f"the samples do not reach {missed.share:.0%} of the posterior"
            return self._failure(reason, found, missed)
        say("The samples reach all but %.1f%% of what the full model finds.", 100 * missed.share)
        while (share := effective_share(found.ln_weights)) * len(found.rows) < self.effective:
            if share < attempt.least_share:
                reason = f"only {share:.0%} of the samples stay under the full model"
                return self._failure(reason, found, missed)
            say("%.0f of %d effective samples so far.", share * len(found.rows), self.effective)
            wanted = int(self.effective / share) - len(found.rows) + _TRIAL // 10
            if not len(waiting):
                more = proposal.samples(max(int(_SPARE * wanted), _LEAST_DRAWN), rng)[0]
                waiting = proposal.density.whole_rows(more.particles, rng)
            found, waiting = found.joined(scales.weighted(waiting[:wanted])), waiting[wanted:]
        judge = partial(_about_the_fit, emulation.model)
        (cautions,) = self.trainer.workers.map(judge, [_best_rows(found)])
        return _posterior(found, error, emulation, missed, cautions)

    def _failure(self, reason: str, found: Weighted, missed: Missed) -> Failure:
        """Its near rows follow the weights, with some of the other rows for the tails."""
        weights = (softmax(found.ln_weights) + 1 / len(found.rows)) / 2
        chosen = np.unique(resampled(weights, len(found.rows), self.rng))
        return Failure(reason, self.rng.permutation(found.rows[chosen]), missed.rows)

    def _check_range(self, found: Posterior) -> None:
        """The emulator ends 5σ into an unbounded prior, which strong data can pull beyond."""
        chain = self.trainer.store.chain
        for name, axis, *ends in zip(
            chain.box.names, chain.axes, chain.box.low, chain.box.high, strict=True
        ):
            values, prior = found.rows[:, axis], chain.model.prior.pdf[axis]
            for end in set(ends) - set(prior.support()):
                if found.weights @ (np.abs(values - end) < values.std() / 2) > _AT_THE_EDGE:
                    raise InputError(
                        f"the data pull {name} to {end:.4g}, where its prior has only 3 in 10⁷ "
                        "left, and the emulator ends. Widen that prior, or make it a likelihood."
                    )


def _posterior(
    found: Weighted, error: float, emulation: Emulation, missed: Missed, cautions: list[str]
) -> Posterior:
    """`error` is that of the surrogate's ln evidence. Each check adds its own."""
    share, changes = effective_share(found.ln_weights), emulation.accuracy.errors / 2
    variance = error**2 + (1 / share - 1) / len(found.rows)
    variance += changes.mean() ** 2 + changes.var() / len(changes)
    variance += max(missed.share, missed.least_seen) ** 2 + emulation.accuracy.false_share**2
    return Posterior(
        found.rows,
        found.results,
        softmax(found.ln_weights),
        found.ln_mean_weight,
        float(np.sqrt(variance)),
        share,
        effective_share(changes),
        missed.share,
        cautions,
    )


def _best_rows(found: Weighted) -> Floats:
    chi2 = [-2 * r.loglike if np.isfinite(r.logpost) else np.inf for r in found.results]
    return found.rows[np.argsort(chi2)[:_BEST]]


def _about_the_fit(model: EmulatedModel, best: Floats) -> list[str]:
    """A job for a worker, which has the full model in its memory already."""
    model.posteriors(best)
    cautions = (term.caution_about_fit() for term in shear_terms(model.cobaya))
    return [caution for caution in cautions if caution]
