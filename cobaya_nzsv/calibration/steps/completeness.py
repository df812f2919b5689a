"""How many spectroscopic targets failed, and where. No resampling can supply their redshifts."""

import numpy as np

from ...core.arrays import Ints, sums_by
from ...resampling.gamma import ratio
from ..data import POOR_SUCCESS_RATE, Classifier, Completeness
from .estimator import Estimator
from .soms import Placed, phenotypes_of


def completeness_of(
    samples: list[Placed], classifier: Classifier, pool: Ints, estimator: Estimator
) -> Completeness | None:
    """None if no target lacks a secure redshift, and no catalogue has the key `secure`."""
    failures = [piece for sample in samples for piece in sample.failures]
    if not failures and not any(sample.settings.catalogue.secure for sample in samples):
        return None
    cell = np.concatenate(
        [np.empty(0, int), *(phenotypes_of(piece, classifier)[0] for piece in failures)]
    )
    failed = pool[cell[cell >= 0]]
    secure, lost = (sums_by(p, np.ones(len(p)), len(pool)) for p in (estimator.pool, failed))
    rate, weights = ratio(secure, secure + lost)[estimator.pool], estimator.galaxy_weights()
    weights /= weights.sum(axis=1, keepdims=True)
    # A deep sample stands for all targets. Without one, each redshift stands for 1/rate of them.
    success = weights @ rate if estimator.reweighted else 1 / (weights @ (1 / rate))
    return Completeness(success, weights @ (rate < POOR_SUCCESS_RATE))
