"""Looking for posterior mass where the surrogate sends no samples, which weights cannot show.

Scouts are the full model at particles of the hot stages, the prior among them. Walkers start from
the weighted samples, and take Metropolis steps on the full model in the nuisance parameters. Each
gives an estimate of the share of the posterior that is out of the samples' reach.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from cobaya.model import LogPosterior
from scipy.special import logsumexp, softmax
from scipy.stats import loguniform

from ..core.arrays import Floats
from ..emulation.emulated_model import EmulatedModel
from ..emulation.workers import Workers
from .proposal import Density, Proposal
from .roles import Roles
from .tempering import Stage, resampled

#: A point is out of reach if it would carry over so many times the samples' mean weight.
OUT_OF_REACH = 20
#: The share of the posterior that may be out of reach.
TOLERATED_SHARE = 0.025
_SCOUTS, _WALKERS, _STEPS = 150, 100, 12
#: The size of a step along one parameter, in units of its prior's deviation.
_STEP_SIZES = loguniform(0.03, 1.5)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Some rows, the full model's `results` there, and their weights as samples of it."""

    rows: Floats
    results: list[LogPosterior]
    ln_weights: Floats

    @property
    def ln_mean_weight(self) -> float:
        return float(logsumexp(self.ln_weights) - np.log(len(self.rows)))

    def joined(self, other: "Weighted") -> "Weighted":
        ln_weights = np.append(self.ln_weights, other.ln_weights)
        return Weighted(
            np.vstack([self.rows, other.rows]), self.results + other.results, ln_weights
        )


@dataclass(frozen=True, eq=False)
class Missed:
    """The `share` of the posterior that is out of reach, and the `rows` that show it."""

    share: float
    rows: Floats
    #: A smaller share could go unseen.
    least_seen = 1 / _WALKERS


@dataclass(frozen=True, eq=False)
class Scales:
    """Weighs rows by the full model, against the samples of one `stage` of a `density`.

    The mean weight of that stage's samples is the evidence.
    """

    emulated: EmulatedModel
    workers: Workers
    density: Density
    stage: Stage

    def weighted(self, rows: Floats) -> Weighted:
        return self.with_results(rows, self.workers.spread(self.emulated.posteriors, rows))

    def with_results(self, rows: Floats, results: list[LogPosterior]) -> Weighted:
        ln_full = _ln_likelihoods(results)
        with np.errstate(invalid="ignore"):
            ln_weights = ln_full - self.density.ln_over_prior(rows, [self.stage])
        return Weighted(rows, results, np.where(np.isfinite(ln_full), ln_weights, -np.inf))


def missed_by(
    proposal: Proposal,
    scales: Scales,
    trial: Weighted,
    roles: Roles,
    earlier: Floats,
    rng: np.random.Generator,
) -> Missed:
    """What the `trial` samples cannot reach. They must reach what `earlier` ones missed."""
    ln_limit = trial.ln_mean_weight + np.log(OUT_OF_REACH)
    hot = proposal.stages[:-1]
    scouts = scales.weighted(proposal.far_rows(hot, -(-_SCOUTS // len(hot)), rng))
    beyond = scouts.ln_weights > ln_limit
    ln_masses = _ln_likelihoods(scouts.results) - proposal.density.ln_over_prior(scouts.rows, hot)
    ratio = np.exp(np.minimum(ln_masses[beyond] - trial.ln_mean_weight, 50)).sum() / len(beyond)
    walkers = _walked(scales, trial, roles, rng)
    arrived = walkers.ln_weights > ln_limit
    share = max(ratio / (1 + ratio), float(arrived.mean()))
    if len(earlier):
        still = np.mean(scales.weighted(earlier).ln_weights > ln_limit)
        share = max(share, float(still) * 2 * TOLERATED_SHARE)  # it fails if over half are
    telling = ln_masses > trial.ln_mean_weight  # the others carry no mass to speak of
    return Missed(share, np.vstack([scouts.rows[beyond & telling], walkers.rows[arrived]]))


def _ln_likelihoods(results: list[LogPosterior]) -> Floats:
    """With any external priors, as the surrogate's has them."""
    return np.array(
        [r.logpost - r.logpriors[0] if np.isfinite(r.logpost) else -np.inf for r in results]
    )


def _walked(scales: Scales, trial: Weighted, roles: Roles, rng: np.random.Generator) -> Weighted:
    """The ends of the walks. Half the steps are along one parameter, and may cross its prior."""
    starts = trial.rows[resampled(softmax(trial.ln_weights), _WALKERS, rng)]
    free, shape = roles.nuisances, (_WALKERS, _STEPS if len(roles.nuisances) else 0)
    known = np.column_stack([np.ones(len(trial.rows)), trial.rows[:, roles.cosmology]])
    known[:, 1:] = (known[:, 1:] - known[:, 1:].mean(axis=0)) / known[:, 1:].std(axis=0)
    scatter = trial.rows[:, free] - known @ np.linalg.lstsq(known, trial.rows[:, free])[0]
    joint = rng.standard_normal((*shape, len(scatter))) @ scatter / np.sqrt(max(scatter.size, 1))
    along = np.arange(len(free)) == rng.integers(max(len(free), 1), size=(*shape, 1))
    sizes = _STEP_SIZES.rvs((*shape, 1), rng) * rng.normal(size=(*shape, 1))
    steps = np.zeros((*shape, starts.shape[1]))
    is_joint = rng.random((*shape, 1)) < 0.5
    steps[..., free] = np.where(is_joint, 2.38 * joint, along * sizes * roles.deviation[free])
    walks = list(zip(starts, steps, rng.exponential(size=shape), strict=True))
    ends = scales.workers.spread(partial(_walks, scales.emulated), walks)
    return scales.with_results(np.array([row for row, _ in ends]), [result for _, result in ends])


def _walks(
    emulated: EmulatedModel, walks: list[tuple[Floats, Floats, Floats]]
) -> list[tuple[Floats, LogPosterior]]:
    """A walk is its start, its steps, and how far ln posterior may fall at each."""
    model, ends = emulated.cobaya, []
    for row, steps, falls in walks:
        with emulated.emulator.giving(emulated.table(row[emulated.axes])):
            result = model.logposterior(row, cached=False)
            for step, fall in zip(steps, falls, strict=True):
                if (tried := model.logposterior(row + step)).logpost > result.logpost - fall:
                    row, result = row + step, tried
        ends.append((row, result))
    return ends
