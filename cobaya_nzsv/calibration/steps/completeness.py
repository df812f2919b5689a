"""How many spectroscopic targets failed, and where. No resampling can supply their redshifts."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...resampling.gamma import ratio
from ..errors.built import Built
from ..steps.inputs import Placed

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


def completeness_of(built: Built) -> tuple[Completeness | None, list[str]]:
    """That of the spectra alone, and the cautions, for which a many-band photo-z is a redshift.

    It is None if no target lacks a secure redshift, and no catalogue has the key `secure`.
    """
    samples, pool = built.spectra, built.weighting.pool
    has_spectrum = np.concatenate([sample.has_spectrum for sample in samples])
    is_declared = any(sample.settings.catalogue.secure for sample in samples)
    if has_spectrum.all() and not (is_declared or any(sample.failures for sample in samples)):
        return None, []
    failed = [_pools_of_failures(built, sample) for sample in samples]
    of_spectra = _completeness(built, pool[has_spectrum], [*failed, pool[~has_spectrum]])
    # A blank among many-band photo-z is no failed target, and balancing makes up for it.
    are_targets = [
        each.secure or not (each.many_band and built.balanced)
        for each in (sample.settings.catalogue for sample in samples)
    ]
    return of_spectra, _completeness(built, pool, list(compress(failed, are_targets))).cautions


def _pools_of_failures(built: Built, sample: Placed) -> Ints:
    cells = (built.cells.phenotypes(piece)[0] for piece in sample.failures)
    return built.pool_of(np.concatenate([np.empty(0, int), *cells]))


def _completeness(built: Built, secure_pool: Ints, failed_pools: list[Ints]) -> Completeness:
    weighting, n_pools = built.weighting, len(built.pool)
    calibrators, secure, *failed = (
        sums_by(pool, np.ones(len(pool)), n_pools)
        for pool in (weighting.pool, secure_pool, *failed_pools)
    )
    rate, kept = (ratio(n, sum(failed, secure))[weighting.pool] for n in (secure, calibrators))
    weights = weighting.galaxy_weights()
    weights /= weights.sum(axis=1, keepdims=True)
    poor_share = weights @ (rate < POOR_SUCCESS_RATE)
    return Completeness(weighting.success_rate(weights, rate, kept), poor_share)
