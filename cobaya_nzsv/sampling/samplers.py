"""Sampling the surrogate: roughly by emcee while it is trained, and in the end by nautilus."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from cobaya.model import Model
from scipy.special import softmax

from ..core.arrays import Floats, Ints
from ..cosmology.emulator import EmulatorTable
from .roles import Roles
from .surrogate import Surrogate

#: The walkers' posterior is wider by the root of this, so that its tails are trained too.
TEMPERATURE = 2.0
_WALKERS, _TRIED, _STEPS_PER_AXIS = 200, 10_000, 15
_LIVE, _BATCH, _FEW_AXES = 800, 500, 7
_NETWORK = {"hidden_layer_sizes": (48, 24), "max_iter": 150}


def from_unit(model: Model, unit: Floats, columns: Ints, centre: Floats) -> Floats:
    """Rows whose `columns` are at these quantiles of their priors."""
    rows = np.tile(centre, (len(unit), 1))
    for column, quantiles in zip(columns, unit.T, strict=False):
        rows[:, column] = model.prior.pdf[column].ppf(np.clip(quantiles, 1e-9, 1 - 1e-9))
    return rows


@dataclass(frozen=True, eq=False)
class SurrogatePosterior:
    """The surrogate, times any external priors, on the unit cube of the others."""

    model: Model
    roles: Roles
    table: EmulatorTable
    surrogate: Surrogate

    @property
    def n_axes(self) -> int:
        """nautilus needs two."""
        return max(len(self.surrogate.columns), 2)

    def rows(self, unit: Floats) -> Floats:
        return from_unit(self.model, unit, self.surrogate.columns, self.roles.mean)

    def __call__(self, unit: Floats) -> Floats:
        rows, box = self.rows(unit), self.table.box
        points = rows[:, self.roles.cosmology]
        covered = np.all((points >= box.low) & (points <= box.high), axis=1)
        covered &= np.all((unit >= 0) & (unit <= 1), axis=1)
        if len(self.table.failed):
            covered[covered] = list(map(self.table.covers, points[covered]))
        values = np.full(len(rows), -np.inf)
        if covered.any():
            values[covered] = self.surrogate.ln_likelihood(rows[covered])
        if self.model.prior.external:
            inputs = map(self.model.parameterization.to_input, rows[covered])
            values[covered] += [sum(self.model.prior.logps_external(each)) for each in inputs]
        return values


@dataclass(frozen=True, eq=False)
class Samples:
    """Distinct points of the unit cube, with their weights in the `target`'s posterior."""

    target: SurrogatePosterior
    unit: Floats
    ln_weights: Floats
    ln_likelihoods: Floats

    def chosen(self, count: int, temperature: float, rng: np.random.Generator) -> Floats:
        """Some of the points, as from the posterior at this temperature."""
        keys = self.ln_weights + (1 / temperature - 1) * self.ln_likelihoods
        return self.unit[np.argsort(-keys - rng.gumbel(size=len(keys)))[:count]]

    def whole_rows(self, count: int, temperature: float, rng: np.random.Generator) -> Floats:
        """The same, with all the sampled parameters."""
        rows = self.target.rows(self.chosen(count, temperature, rng))
        return self.target.surrogate.completed(rows, rng)[0]

    def thinned(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """About `count` rows in random order, and their weights, which are nearly equal."""
        weights, level = softmax(self.ln_weights), 1 / count
        for _ in range(20):  # points above the level are all kept, with their own weights
            level *= np.minimum(weights / level, 1).sum() / min(count, 0.9 * len(weights))
        kept = rng.permutation(np.flatnonzero(rng.random(len(weights)) * level < weights))
        return self.target.rows(self.unit[kept]), np.maximum(weights[kept], level)


def walked(target: SurrogatePosterior, last: Samples | None, rng: np.random.Generator) -> Samples:
    """Good enough to train on, and no more. The walkers start from the `last` samples."""
    from emcee import EnsembleSampler, State
    from emcee.moves import DEMove

    tried = rng.random((_TRIED, target.n_axes))
    start = tried[np.argsort(-target(tried))[:_WALKERS]]
    if last and np.array_equal(last.target.surrogate.columns, target.surrogate.columns):
        near = last.chosen(3 * _WALKERS // 4, TEMPERATURE, rng)  # the rest look for other modes
        start[len(start) - len(near) :] = near
    moves = [(DEMove(), 0.6), (DEMove(gamma0=0.15), 0.3), (DEMove(gamma0=1.0), 0.1)]
    sampler = EnsembleSampler(
        _WALKERS,
        target.n_axes,
        lambda unit: target(unit) / TEMPERATURE,
        moves=moves,
        vectorize=True,
    )
    state = State(start, random_state=np.random.RandomState(rng.integers(2**31)).get_state())
    steps = _STEPS_PER_AXIS * (target.n_axes + 2) * (1 if last else 2)
    with np.errstate(invalid="ignore"):
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    later = {"discard": steps // 2, "thin": 3, "flat": True}
    unit, first = np.unique(sampler.get_chain(**later), axis=0, return_index=True)
    ln_likelihoods = TEMPERATURE * sampler.get_log_prob(**later)[first]
    arrived = ln_likelihoods > ln_likelihoods.max() - 2 * target.n_axes - 15
    unit, ln_likelihoods = unit[arrived], ln_likelihoods[arrived]
    return Samples(target, unit, (1 - 1 / TEMPERATURE) * ln_likelihoods, ln_likelihoods)


class Nested:
    """One run of nautilus (Lange 2023), which can be carried on for more samples."""

    def __init__(self, target: SurrogatePosterior, rng: np.random.Generator) -> None:
        from nautilus import Sampler

        # Points cost far less than bounds do, so there are few. Only many axes repay a network.
        self._target = target
        self._sampler: Any = Sampler(
            lambda unit: unit, target, n_dim=target.n_axes, n_live=_LIVE, n_update=3 * _LIVE,
            n_like_new_bound=40 * _LIVE, n_points_min=_LIVE // 4, split_threshold=1000,
            n_networks=int(target.n_axes > _FEW_AXES), neural_network_kwargs=_NETWORK,
            n_batch=_BATCH, vectorized=True, pass_dict=False, seed=int(rng.integers(2**31)),
        )  # fmt: skip

    def samples(self, effective: int) -> Samples:
        """The points that shaped the bounds are left out, so that these are unbiased."""
        with warnings.catch_warnings(action="ignore"):  # a network need not converge to be of use
            self._sampler.run(n_eff=effective, f_live=0.1, discard_exploration=True)
        unit, ln_weights, ln_likelihoods = self._sampler.posterior()
        finite = np.isfinite(ln_likelihoods)
        return Samples(self._target, unit[finite], ln_weights[finite], ln_likelihoods[finite])

    @property
    def evidence(self) -> tuple[float, float]:
        """Its logarithm, and the error of that."""
        return float(self._sampler.log_z), float(self._sampler.n_eff) ** -0.5
