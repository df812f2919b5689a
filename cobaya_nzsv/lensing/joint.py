"""Marginalising jointly over the n(z) of surveys whose realisations come in matched sets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from ..core.arrays import Floats

#: The error on the log likelihood is about the inverse square root of the sample size.
LEAST_SAMPLE_SIZE = 30


@dataclass(frozen=True, eq=False)
class Linear:
    """values = scatter @ ξ + noise, with a unit normal ξ for each realisation.

    The `noise` variance is 1 for whitened data, and 0 for the parameters of n(z) themselves.
    """

    values: Floats
    scatter: Floats
    noise: float


#: What one survey says of the realisations: that, or the log likelihood of each.
Evidence = Linear | Floats


def joint_correction(evidence: Sequence[Evidence]) -> tuple[float, bool]:
    """ln p(all) − Σ ln p(each), and whether too few realisations carry the first alone."""
    if linear := [each for each in evidence if isinstance(each, Linear)]:
        return _ln_gaussian(linear) - sum(_ln_gaussian([each]) for each in linear), False
    each = np.array(evidence)
    rows = np.vstack([each.sum(axis=0), each])
    ln_means = logsumexp(rows, axis=1) - np.log(rows.shape[1])
    enough = 1 / (softmax(rows, axis=1) ** 2).sum(axis=1) >= LEAST_SAMPLE_SIZE
    return float(ln_means[0] - ln_means[1:].sum()), bool(enough[1:].all() and not enough[0])


def _ln_gaussian(parts: Sequence[Linear]) -> float:
    scatter = np.vstack([part.scatter for part in parts])
    noise = np.concatenate([np.full(len(part.values), part.noise + 1e-10) for part in parts])
    root = np.linalg.cholesky(scatter @ scatter.T + np.diag(noise))
    values = solve_triangular(root, np.concatenate([part.values for part in parts]), lower=True)
    return float(-values @ values / 2 - np.log(np.diag(root)).sum())
