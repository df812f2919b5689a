"""Whether a chain has enough samples of its posterior to be published."""

from dataclasses import dataclass, field

import numpy as np
from cobaya.yaml import yaml_load_file
from getdist.chains import WeightedSamples

from ..files.opening import reading
from .stored_chain import StoredChain

MOST_R_MINUS_1, LEAST_EFFECTIVE = 0.1, 100
_PIECES = 4


@dataclass(frozen=True)
class Convergence:
    """`r_minus_1` is None for independent samples. `remark` is the sampler's own account.

    `checks` are the shares that `FastSampler` recorded.
    """

    effective_samples: float
    r_minus_1: float | None
    remark: str
    checks: dict[str, float] = field(default_factory=dict)

    @property
    def is_reached(self) -> bool:
        return self.effective_samples >= LEAST_EFFECTIVE and (self.r_minus_1 or 0) < MOST_R_MINUS_1


def convergence_of(chain: StoredChain) -> Convergence:
    independent = float(chain.weights.sum() ** 2 / (chain.weights**2).sum())
    names = [name for name in chain.sampled if name in chain.varied]
    if not chain.is_cobaya_s:  # it is here to be compared in these
        names = [name for name in ("S8", "omegam") if name in chain.varied] or names
    if not chain.is_markov:
        return Convergence(independent, None, *_of_fast_sampler(chain))
    if not names:
        return Convergence(1.0, np.inf, "It has not moved.")
    samples, values = chain.for_getdist(names), chain.values(names)
    effective = min(independent, *map(samples.getEffectiveSamples, range(len(names))))
    rows = np.arange(len(values))
    pieces = np.split(rows, np.cumsum(chain.lengths)[:-1])
    pieces = [piece for piece in pieces if len(piece) > 1]
    if len(pieces) == 1:
        pieces = np.array_split(rows, _PIECES)
    parts = [WeightedSamples(samples=values[p], weights=chain.weights[p]) for p in pieces]
    eigenvalues = samples.getGelmanRubinEigenvalues(len(names), parts)
    r_minus_1 = np.inf if eigenvalues is None else float(np.max(eigenvalues))
    return Convergence(effective, r_minus_1, _of_mcmc(chain))


def _of_mcmc(chain: StoredChain) -> str:
    remark = f"The first {chain.burn_in:.0%} of each file is left out." * bool(chain.burn_in)
    if not (path := chain.beside("checkpoint")).is_file():
        return remark
    with reading(path, "a checkpoint"):
        has_ended = yaml_load_file(str(path))["sampler"][chain.sampler].get("converged")
    return f"{remark} It has {'met' if has_ended else 'not met'} its own criterion.".strip()


def _of_fast_sampler(chain: StoredChain) -> tuple[str, dict[str, float]]:
    if not (path := chain.beside("logZ")).is_file():
        return "", {}
    with reading(path, "a chain's evidence"):
        found = yaml_load_file(str(path))
        shares = {key: float(value) for key, value in found.items() if key.startswith("share_")}
        return f"ln Z = {found['logZ']:.2f} ± {found['logZstd']:.2f}.", shares
