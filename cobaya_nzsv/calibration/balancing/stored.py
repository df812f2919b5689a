"""What a calibration keeps of its balancing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...resampling.counts import BalancedCounts
from ...resampling.gamma import ratio
from ...resampling.systematics import ErrorTerm
from ..stored.archive import Archive
from .balanced import Balanced

_TABLE = "BALANCE"


@dataclass(frozen=True, eq=False)
class Balance:
    """The arrays of `BalancedCounts`, with a column for each calibrator."""

    membership: Floats
    influence: Floats
    response: Floats
    covariance: Floats

    @classmethod
    def of(cls, balanced: Balanced, apart: Sequence[ErrorTerm], z_middles: Floats) -> Self:
        """`apart` are the terms of the budget that hold a part of the target's shot noise."""
        covariance = balanced.covariance()
        for term in apart:
            covariance -= balanced.covariance_of(term, z_middles)
        return cls(balanced.membership, balanced.fit.influence, balanced.response(), covariance)

    def counts(self, entry: Ints, weight: Floats) -> BalancedCounts:
        """From each calibrator's entry and weight."""

        def summed(values: Floats) -> Floats:
            return np.apply_along_axis(lambda row: sums_by(entry, row), -1, values)

        membership = ratio(summed(self.membership * weight), summed(weight))
        return BalancedCounts(
            membership, summed(self.influence), summed(self.response), self.covariance
        )

    def store(self, archive: Archive) -> None:
        n_rows = self.membership.shape[1]
        archive.put(
            _TABLE,
            MEMBERSHIP=self.membership,
            INFLUENCE=self.influence.reshape(-1, n_rows),
            RESPONSE=self.response.reshape(-1, n_rows),
        )
        archive.settings["balance"] = {"covariance": self.covariance}

    @classmethod
    def load(cls, archive: Archive) -> Self | None:
        if (settings := archive.settings.get("balance")) is None:
            return None
        membership = archive.vectors(_TABLE, "MEMBERSHIP")
        influence, response = (
            archive.vectors(_TABLE, name).reshape(2, *membership.shape)
            for name in ("INFLUENCE", "RESPONSE")
        )
        return cls(membership, influence, response, np.array(settings["covariance"]))
