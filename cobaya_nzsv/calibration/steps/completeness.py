"""How many spectroscopic targets failed, and where. No resampling can supply their redshifts."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, sums_by
from ...resampling.gamma import ratio
from ..errors.built import Built

POOR_SUCCESS_RATE = 0.5
_GOOD_SUCCESS_RATE = 0.95


@dataclass(frozen=True, eq=False)
class Completeness:
    """Each bin's share of targets with a secure redshift, and its weight where that is poor."""

    success_rate: Floats
    poor_share: Floats

    @property
    def cautions(self) -> list[str]:
        rates = self.success_rate
        b, *rest = rates.argsort(kind="stable")
        if (rate := rates[b]) > _GOOD_SUCCESS_RATE:
            return []
        low = [i for i in sorted(rest) if rates[i] <= _GOOD_SUCCESS_RATE]
        others = "".join(f" In bin {i + 1}, {rates[i]:.0%} have one." for i in low)
        return [
            f"only {rate:.0%} of the targets in bin {b + 1} have a secure redshift, and "
            f"{self.poor_share[b]:.0%} of its weight lies in cells where under "
            f"{POOR_SUCCESS_RATE:.0%} do.{others} If the failures lie at other redshifts, n(z) is "
            "biased, and that is not in the error bars. Cut any rows that were never targets."
        ]


def completeness_of(built: Built) -> Completeness | None:
    """None if no target lacks a secure redshift, and no catalogue has the key `secure`."""
    failures = [piece for sample in built.spectra for piece in sample.failures]
    if not failures and not any(sample.settings.catalogue.secure for sample in built.spectra):
        return None
    weighting, n_pools = built.weighting, len(built.pool)
    cell = np.concatenate([np.empty(0, int), *(built.cells.phenotypes(f)[0] for f in failures)])
    failed_pool = built.pool[cell[cell >= 0]]
    failed = sums_by(failed_pool, np.ones(len(failed_pool)), n_pools)
    secure = sums_by(weighting.pool, np.ones(len(weighting.pool)), n_pools)
    rate = ratio(secure, secure + failed)[weighting.pool]
    weights = weighting.galaxy_weights()
    weights /= weights.sum(axis=1, keepdims=True)
    return Completeness(weighting.success_rate(weights, rate), weights @ (rate < POOR_SUCCESS_RATE))
