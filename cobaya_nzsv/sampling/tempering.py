"""Sequential Monte Carlo: particles go from the prior to the posterior as L^β sharpens.

Each axis is a unit normal under the prior. The likelihood is always asked for thousands of points
at once, so that it can use arrays and all the cores.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax
from scipy.stats import loguniform

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError
from .mixture import Mixture

LnLikelihood = Callable[[Floats], Floats]
#: Of the particles, that stay effective from one stage to the next.
_SHARE_KEPT = 0.5
#: Particles move until none of their coordinates is more correlated than this with where they
#: began: between stages, and to count as independent samples.
_BETWEEN_STAGES, _INDEPENDENT = 0.7, 0.15
#: A few moves are needed even so, or a mode with few particles would be left as it is.
_LEAST_MOVES, _MOST_MOVES_BETWEEN, _MOST_MOVES = 5, 30, 400
#: Samples have settled once no mean drifts by so many of its errors as they forget their start.
_DRIFT, _MOST_SETTLINGS = 3.5, 10
#: The share of the moves that jump to a draw from the mixture. The others are steps.
_JUMPS = 0.7
#: The size of a step, as a share of the best one for a Gaussian.
_STEP_SIZES = loguniform(0.03, 1.3)
_MOST_BATCHES_FROM_PRIOR = 100
#: Climbers take some steps of each stage's size, and then several times as many of the last's.
_PARTICLES_PER_CLIMBER, _STEPS_IN_A_CLIMB, _LAST_CLIMBS = 10, 8, 6


@dataclass(frozen=True, eq=False)
class Stage:
    """Particles of equal weight from prior × L^`beta`, whose integral is exp(`ln_evidence`)."""

    beta: float
    particles: Floats
    ln_likelihoods: Floats
    ln_evidence: float

    def taking(self, other: "Stage", taken: Bools) -> "Stage":
        """With the other's particles in some places."""
        return replace(
            self,
            particles=np.where(taken[:, None], other.particles, self.particles),
            ln_likelihoods=np.where(taken, other.ln_likelihoods, self.ln_likelihoods),
        )


def effective_share(ln_weights: Floats) -> float:
    """The share of some samples that stays effective under these weights."""
    if not np.isfinite(ln_weights).any():
        return 0.0
    return float(1 / (softmax(ln_weights) ** 2).sum() / len(ln_weights))


def tempered(
    ln_likelihood: LnLikelihood, shape: tuple[int, int], beta: float, rng: np.random.Generator
) -> list[Stage]:
    """All the stages from the prior to this `beta`, with particles of this `shape`."""
    stages = [_from_prior(ln_likelihood, shape, rng)]
    while (last := stages[-1]).beta < beta:
        step = _step_from(last, beta - last.beta)
        ln_weights = step * last.ln_likelihoods
        chosen = resampled(softmax(ln_weights), shape[0], rng)
        stage = Stage(
            beta if step == beta - last.beta else last.beta + step,
            last.particles[chosen],
            last.ln_likelihoods[chosen],
            last.ln_evidence + logsumexp(ln_weights) - np.log(shape[0]),
        )
        moves = _Moves.fitted(ln_likelihood, stage, chosen % 2, rng)
        stages.append(moves.until(stage, _BETWEEN_STAGES, _MOST_MOVES_BETWEEN)[0])
    return stages


def independent_samples(
    ln_likelihood: LnLikelihood, stage: Stage, count: int, rng: np.random.Generator
) -> tuple[Stage, float]:
    """`count` that have forgotten the stage's particles, with a better evidence, and its error."""
    chosen = np.resize(rng.permutation(len(stage.particles)), count)
    end = Stage(stage.beta, stage.particles[chosen], stage.ln_likelihoods[chosen], 0.0)
    for settlings in range(1, _MOST_SETTLINGS + 1):
        start, moves = end, _Moves.fitted(ln_likelihood, end, chosen % 2, rng)
        end, at_jumps = moves.until(start, _INDEPENDENT, _MOST_MOVES)
        if settlings == _MOST_SETTLINGS or _memory(start, end) > 2 * _INDEPENDENT:
            raise InputError("its particles cannot cross between the parts of the posterior.")
        change = end.particles - start.particles
        if np.all(np.abs(change.mean(axis=0)) < _DRIFT * change.std(axis=0) / np.sqrt(count)):
            break
    at_samples = _ln_target(end) - moves.ln_mixtures(end.particles)
    ln_evidence, error = _bridged(at_samples, at_jumps)
    return replace(end, ln_evidence=ln_evidence), error


def height_missed(
    ln_likelihood: LnLikelihood, stages: list[Stage], rng: np.random.Generator
) -> float:
    """How much higher climbers get from the prior than from the best particles, in ln posterior.

    Tempering can lose a peak of very small volume, which matters only if it is far higher than
    the rest. Climbers go only uphill, and never replace each other.
    """
    first, last = stages[0], stages[-1]
    count = len(first.particles) // _PARTICLES_PER_CLIMBER
    now = Stage(last.beta, first.particles[:count], first.ln_likelihoods[:count], 0.0)
    best = np.argsort(-_ln_target(last))[:count]
    is_own = np.arange(count) < count // _PARTICLES_PER_CLIMBER
    now = now.taking(Stage(last.beta, last.particles[best], last.ln_likelihoods[best], 0.0), is_own)
    for stage in [*stages, *[last] * _LAST_CLIMBS]:
        for _ in range(_STEPS_IN_A_CLIMB):
            particles = now.particles + _steps(stage.particles[:count], rng)
            tried = replace(now, particles=particles, ln_likelihoods=ln_likelihood(particles))
            now = now.taking(tried, _ln_target(tried) > _ln_target(now))
    return float(_ln_target(now).max() - _ln_target(now)[is_own].max())


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices in random order, each as near as can be to `count` times its weight."""
    levels = (rng.random() + np.arange(count)) / count
    return rng.permutation(
        np.minimum(np.searchsorted(np.cumsum(weights), levels), len(weights) - 1)
    )


def _from_prior(
    ln_likelihood: LnLikelihood, shape: tuple[int, int], rng: np.random.Generator
) -> Stage:
    """Only where the likelihood is not zero, whose share of the prior is the stage's evidence."""
    particles, values = np.empty((0, shape[1])), np.empty(0)
    for batches in range(1, _MOST_BATCHES_FROM_PRIOR + 1):
        drawn = rng.standard_normal(shape)
        found = ln_likelihood(drawn)
        particles = np.vstack([particles, drawn[np.isfinite(found)]])
        values = np.append(values, found[np.isfinite(found)])
        if len(values) >= shape[0]:
            ln_share = float(np.log(len(values) / (batches * shape[0])))
            return Stage(0.0, particles[: shape[0]], values[: shape[0]], ln_share)
    raise InputError(
        f"the posterior is zero at over {1 - 1 / _MOST_BATCHES_FROM_PRIOR:.0%} of the parameters' "
        "own ranges. Narrow those."
    )


def _step_from(stage: Stage, most: float) -> float:
    """The step in β that keeps enough of the particles."""

    def excess(ln_step: float) -> float:
        return effective_share(np.exp(ln_step) * stage.ln_likelihoods) - _SHARE_KEPT

    if excess(np.log(most)) > 0:
        return most
    tiny = np.log(np.finfo(float).tiny)
    return float(np.exp(brentq(excess, tiny, np.log(most), xtol=1e-3)))


def _ln_target(stage: Stage) -> Floats:
    ln_prior = -(stage.particles**2 + np.log(2 * np.pi)).sum(axis=1) / 2
    return ln_prior + stage.beta * stage.ln_likelihoods


@dataclass(frozen=True, eq=False)
class _Moves:
    """Metropolis moves. Jumps cross between modes, and steps of all sizes go into narrow ones.

    Each of two `halves` of the particles jumps by a mixture that is fitted to the other. One fitted
    to its own would be too dense at them, and would drain a mode that has few.
    """

    ln_likelihood: LnLikelihood
    mixtures: list[Mixture]
    halves: Ints
    rng: np.random.Generator

    @classmethod
    def fitted(
        cls, ln_likelihood: LnLikelihood, stage: Stage, halves: Ints, rng: np.random.Generator
    ) -> "_Moves":
        mixtures = [Mixture.fitted(stage.particles[halves != half], rng) for half in (0, 1)]
        return cls(ln_likelihood, mixtures, halves, rng)

    def ln_mixtures(self, particles: Floats) -> Floats:
        """The density of each particle's own mixture."""
        found = np.empty(len(particles))
        for half, mixture in enumerate(self.mixtures):
            found[self.halves == half] = mixture.ln_density(particles[self.halves == half])
        return found

    def until(self, start: Stage, memory: float, most: int) -> tuple[Stage, Floats]:
        """The moved stage, and ln(target/mixture) at all the jumps that were tried."""
        now, at_jumps = start, []
        for count in range(1, most + 1):
            now, tried = self._once(now, start.particles)
            at_jumps.append(tried)
            if count >= _LEAST_MOVES and _memory(start, now) < memory:
                break
        return now, np.concatenate(at_jumps)

    def _once(self, now: Stage, others: Floats) -> tuple[Stage, Floats]:
        jumps = self.rng.random(len(others)) < _JUMPS
        particles = now.particles + _steps(others, self.rng)
        for half, mixture in enumerate(self.mixtures):
            own = jumps & (self.halves == half)
            particles[own] = mixture.draw(int(own.sum()), self.rng)
        tried = replace(now, particles=particles, ln_likelihoods=self.ln_likelihood(particles))
        before = _ln_target(now) - jumps * self.ln_mixtures(now.particles)
        after = _ln_target(tried) - jumps * self.ln_mixtures(particles)
        accepted = after - before > -self.rng.exponential(size=len(others))
        return now.taking(tried, accepted), after[jumps]


def _steps(others: Floats, rng: np.random.Generator) -> Floats:
    """Differences of two other particles (ter Braak 2006), along all axes or along one."""
    count, n_axes = others.shape
    first, second = rng.integers(count, size=(2, count))
    on_axis = np.arange(n_axes) == rng.integers(n_axes, size=(count, 1))
    moving = on_axis | (rng.random((count, 1)) < 0.5)
    best = 2.38 / np.sqrt(2 * moving.sum(axis=1, keepdims=True))
    size = _STEP_SIZES.rvs((count, 1), rng)
    return size * best * moving * (others[first] - others[second])


def _memory(start: Stage, now: Stage) -> float:
    """The most that a coordinate, or its distance from the mean, correlates with its start."""

    def traits(stage: Stage) -> Floats:
        offsets = stage.particles - stage.particles.mean(axis=0)
        both = np.hstack([offsets, np.abs(offsets) - np.abs(offsets).mean(axis=0)])
        return both / (both.std(axis=0) + np.finfo(float).tiny)

    return float((traits(start) * traits(now)).mean(axis=0).max())


def _bridged(at_samples: Floats, at_draws: Floats) -> tuple[float, float]:
    """ln Z and its error, by bridge sampling (Meng & Wong 1996).

    The arguments are ln(target/mixture) at the target's samples and at the mixture's draws.
    """
    ln_odds = np.log(len(at_samples) / len(at_draws))

    def terms(ln_evidence: float) -> tuple[Floats, Floats]:
        return expit(ln_evidence - ln_odds - at_samples), expit(at_draws + ln_odds - ln_evidence)

    def imbalance(ln_evidence: float) -> float:
        of_samples, of_draws = terms(ln_evidence)
        return of_samples.sum() - of_draws.sum()

    ln_evidence = brentq(imbalance, at_samples.min() - 50, at_samples.max() + 50)
    variance = sum(each.var() / each.mean() ** 2 / len(each) for each in terms(ln_evidence))
    return float(ln_evidence), float(np.sqrt(variance))
