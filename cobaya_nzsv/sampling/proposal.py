"""The surrogate's posterior, which proposes the samples that the full model then weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from cobaya.model import Model
from scipy.special import logsumexp

from ..cobaya_bridge.evaluation import from_normals
from ..cobaya_bridge.interfaces import outside_likelihoods
from ..core.arrays import Floats, Ints
from ..emulation.emulated_model import EmulatedModel
from ..emulation.training import Trainer
from .density import LocalDensity, on_all_workers
from .linear_part import LinearPart
from .roles import Roles
from .surrogate import Surrogate
from .tempering import Stage, independent_samples, tempered

#: Other likelihoods take one point at a time, so beside them there are fewer particles.
_PARTICLES, _PARTICLES_BESIDE_OTHERS = 2000, 800
#: The surrogate is fitted at so many cosmologies over the prior, and as many near the posterior.
_COSMOLOGIES_PER_AXIS, _LEAST_COSMOLOGIES = 12, 20
#: The same for its nuisance parameters.
_NUISANCES = 600
#: Stages from this β are near the posterior, and hold its tails.
_NEAR = 0.2


@dataclass(frozen=True, eq=False)
class Density:
    """The surrogate's posterior as a function. A particle has a unit normal for each `column`."""

    model: Model
    linear: LinearPart
    columns: Ints
    evaluate: Callable[[Floats], Floats]

    def rows(self, particles: Floats) -> Floats:
        """Of all the sampled parameters, with the linear ones at their means."""
        rows = np.zeros((len(particles), self.model.prior.d()))
        rows[:, self.columns] = from_normals(self.model, particles, self.columns)
        return self.linear.held(rows)

    def ln_likelihood(self, particles: Floats) -> Floats:
        return self.evaluate(self.rows(particles))[:, 0]

    def whole_rows(self, particles: Floats, rng: np.random.Generator) -> Floats:
        """With the linear parameters drawn."""
        rows = self.rows(particles)
        return self.linear.drawn(rows, self.evaluate(rows)[:, 1:], rng)

    def ln_over_prior(self, rows: Floats, stages: list[Stage]) -> Floats:
        """How much denser than the prior whole rows are, if they come equally from these stages."""
        found = self.evaluate(rows)
        with np.errstate(invalid="ignore"):  # 0 × ∞ where the surrogate is zero
            by_stage = [stage.beta * found[:, 0] - stage.ln_evidence for stage in stages]
        ln_mean = logsumexp(np.nan_to_num(by_stage, nan=-np.inf), axis=0) - np.log(len(stages))
        return ln_mean - self.linear.ln_prior_over_draw(rows, found[:, 1:])


@dataclass(frozen=True, eq=False)
class Proposal:
    """A surrogate's `density`, and its particles at all `stages` from the prior to the last."""

    density: Density
    stages: list[Stage]

    @classmethod
    def made(
        cls,
        trainer: Trainer,
        emulated: EmulatedModel,
        roles: Roles,
        rng: np.random.Generator,
        *,
        near: Floats | None,
        beta: float = 1.0,
        crowd: float = 1.0,
    ) -> Self:
        """On a surrogate fitted all over the prior, and at any rows `near` the posterior.

        It has `crowd` times the usual number of particles.
        """
        model, everything = trainer.store.chain.model, np.arange(len(roles.middle))
        count = max(_COSMOLOGIES_PER_AXIS * len(roles.cosmology), _LEAST_COSMOLOGIES)
        nuisances = from_normals(model, rng.normal(size=(_NUISANCES, len(everything))), everything)
        cosmologies = _over_the_prior(trainer, emulated, count)
        centre = _most_typical(cosmologies)
        centre[roles.nuisances] = roles.middle[roles.nuisances]
        if near is not None:
            centre = _most_typical(near)
            cosmologies = np.vstack([cosmologies, near[:count]])
            nuisances = np.vstack([nuisances, near[:_NUISANCES]])
        surrogate = Surrogate.fitted(
            emulated,
            trainer.workers,
            roles,
            centre=centre,
            cosmologies=cosmologies,
            nuisances=nuisances,
        )
        density = Density(
            model,
            surrogate.linear,
            np.setdiff1d(everything, surrogate.linear.columns),
            on_all_workers(LocalDensity(emulated, surrogate), trainer.workers),
        )
        size = _PARTICLES_BESIDE_OTHERS if outside_likelihoods(model) else _PARTICLES
        shape = int(crowd * size), len(density.columns)
        return cls(density, tempered(density.ln_likelihood, shape, beta, rng))

    def rows(self, count: int, rng: np.random.Generator) -> Floats:
        """Whole rows of distinct particles of the last stage, in random order."""
        particles = rng.permutation(np.unique(self.stages[-1].particles, axis=0))
        return self.density.whole_rows(particles[:count], rng)

    def near_rows(self, rng: np.random.Generator) -> Floats:
        """Whole rows from the posterior and its tails, in random order."""
        near = [stage.particles for stage in self.stages if stage.beta >= _NEAR]
        particles = rng.permutation(np.unique(np.vstack(near), axis=0))
        return self.density.whole_rows(particles[:_NUISANCES], rng)

    def far_rows(self, stages: list[Stage], each: int, rng: np.random.Generator) -> Floats:
        """So many whole rows from `each` of these stages."""
        particles = [rng.choice(stage.particles, each, replace=False) for stage in stages]
        return self.density.whole_rows(np.vstack(particles), rng)

    def samples(self, count: int, rng: np.random.Generator) -> tuple[Stage, float]:
        """Independent samples of the last stage, and the error of their ln evidence."""
        return independent_samples(self.density.ln_likelihood, self.stages[-1], count, rng)


def _over_the_prior(trainer: Trainer, emulated: EmulatedModel, count: int) -> Floats:
    chain, rows = trainer.store.chain, []
    for row in chain.scattered_rows():
        if emulated.table.may_cover(row[None, chain.axes])[0]:
            rows.append(row)
        if len(rows) == count:
            break
    return np.array(rows)


def _most_typical(rows: Floats) -> Floats:
    """The row nearest their median. The median itself may lie between two modes."""
    offsets = (rows - np.median(rows, axis=0)) / (rows.std(axis=0) + np.finfo(float).tiny)
    return rows[(offsets**2).sum(axis=1).argmin()].copy()
