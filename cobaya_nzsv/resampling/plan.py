"""What the pieces of one sampler share."""

from dataclasses import dataclass

from .counts import Counts
from .layout import Layout
from .ties import UNTIED, Ties

#: Independent streams of one seed.
ENTRIES, STRUCTURE, DEEP, SYSTEMATICS, BALANCE = range(5)


@dataclass(frozen=True, eq=False)
class Plan:
    """The counts, their layout, and how many realisations to draw in which form."""

    counts: Counts
    layout: Layout
    form: str
    size: int
    seed: int
    ties: Ties = UNTIED

    @property
    def by_cell(self) -> bool:
        """Whether a deep sample sets the abundance of each cell."""
        return self.counts.deep is not None and self.form == "des"
