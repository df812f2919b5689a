"""What the pieces of one sampler share."""

from dataclasses import dataclass

from .counts import Counts
from .layout import Layout

#: Independent streams of one seed.
ENTRIES, STRUCTURE, DEEP, SYSTEMATICS, BALANCE = range(5)


@dataclass(frozen=True, eq=False)
class Plan:
    """The counts, their layout, and how many realisations to draw in which form.

    `field_seed` gives the main field the structure that it has in other samplers with that seed.
    """

    counts: Counts
    layout: Layout
    form: str
    size: int
    seed: int
    field_seed: int | None = None

    @property
    def by_cell(self) -> bool:
        """Whether a deep sample sets the abundance of each cell."""
        return self.counts.deep is not None and self.form == "des"
