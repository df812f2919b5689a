"""The account of a file's rows: how many were read, and why any was left out."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import InputError
from ..files.tables import Piece
from .cuts import Cut

log = logging.getLogger(__name__)


@dataclass
class Ledger:
    """What became of a file's rows. A row is counted under the first reason that applies."""

    name: str
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: Counter[str] = field(default_factory=Counter)

    @property
    def kept(self) -> int:
        return self.read - self.left_out.total()

    def add(self, other: "Ledger") -> None:
        """Count the rows of another part of the file."""
        self.read += other.read
        self.left_out.update(other.left_out)
        self.remarks.update(other.remarks)

    def require(self, kept: Bools, good: Bools, reason: str) -> None:
        """Clear the rows of `kept` that are not `good`, and count them."""
        self.left_out[reason] += int(np.sum(kept & ~good))
        kept &= good

    def require_weights(self, kept: Bools, weight: Floats) -> None:
        usable = np.isfinite(weight) & (weight > 0)
        self.require(kept, usable, "have a weight that is missing, zero or negative")

    def apply_cuts(self, cuts: Sequence[Cut], piece: Piece, kept: Bools | None = None) -> Bools:
        """Count a piece's rows as read, and say which of those still `kept` pass."""
        self.read += piece.n_rows
        kept = np.ones(piece.n_rows, bool) if kept is None else kept
        for cut in cuts:
            self.require(kept, cut.passes(piece), f"fail the cut {cut.text}")
        return kept

    def report(self) -> None:
        """Log the counts, or raise if no row is left."""
        reasons = [f"{count:,} {reason}" for reason, count in self.left_out.items() if count]
        if self.kept == 0:
            raise InputError(
                f"{self.name}: none of its {self.read:,} rows is left ({'; '.join(reasons)}). "
                "Check the cuts and the columns."
            )
        log.info("%s: kept %s of %s rows.", self.name, f"{self.kept:,}", f"{self.read:,}")
        for reason in reasons:
            log.info("  left out: %s", reason)
        for remark, count in self.remarks.items():
            if count:
                log.info("  kept: %s %s", f"{count:,}", remark)
