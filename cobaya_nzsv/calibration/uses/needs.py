"""How many spectra, in how many fields, would meet a requirement on the mean redshifts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Floats
from ...variance.field import Field
from ..errors import SAMPLE_VARIANCE, SHOT_NOISE
from .programmes import Programmes

FIELD_COUNTS = (1, 2, 4, 8, 16, 32, 64)
_MOST_SPECTRA = 1e6
_SPECTRA = np.geomspace(100, _MOST_SPECTRA, 121)


@dataclass(frozen=True, eq=False)
class SpectraNeeded:
    """Errors of the worst bin's mean redshift, over 1 + z.

    Attributes
    ----------
    errors
        (count of fields, number of `spectra`), for copies of one field that lie far apart.
    floor, floor_source
        What no programme lowers, and its largest term.
    """

    spectra: Floats
    errors: Floats
    floor: float
    floor_source: str
    requirement: float

    @classmethod
    def of(cls, programmes: Programmes, field: Field | None, requirement: float) -> Self:
        structure, scale = programmes.structure(field), (1 + programmes.nz.mean_redshift) ** 2
        terms = programmes.terms(field=field)
        variances = {name: programmes.variances(modes) / scale for name, modes in terms.items()}

        def at(spectra: float) -> dict[str, Floats]:
            factors = programmes.factors(spectra, structure)
            return {name: (v * factors.get(name, 1)).sum(axis=0) for name, v in variances.items()}

        counts, errors = np.array(FIELD_COUNTS)[:, None], []
        for each in map(at, _SPECTRA):
            total = each.pop(SAMPLE_VARIANCE) / counts + np.sum(list(each.values()), axis=0)
            errors.append(np.sqrt(total.max(axis=1)))
        left = at(1e15)
        del left[SAMPLE_VARIANCE]
        floor = np.sum(list(left.values()), axis=0)
        source = max(left, key=lambda name: left[name][floor.argmax()])
        source += " of the target's catalogue" * (source == SHOT_NOISE)
        return cls(_SPECTRA, np.transpose(errors), float(np.sqrt(floor.max())), source, requirement)

    @property
    def enough(self) -> dict[int, int]:
        """The least number of spectra that passes, for each count of fields in which any does."""
        passing = zip(FIELD_COUNTS, self.errors <= self.requirement, strict=True)
        return {n: int(float(f"{self.spectra[p.argmax()]:.2g}")) for n, p in passing if p.any()}

    @property
    def least(self) -> tuple[int, int] | None:
        """The spectra and fields: the fewest fields that need under twice the fewest spectra."""
        enough = self.enough
        return next(((n, f) for f, n in enough.items() if n <= 2 * min(enough.values())), None)

    def verdict(self, field: str) -> str:
        if least := self.least:
            fields = field if least[1] == 1 else f"{least[1]} times {field}, far apart"
            return f"The least programme that passes is about {least[0]:,} spectra in {fields}."
        if self.floor >= self.requirement:
            return (
                f"No programme passes. What spectra and fields cannot lower leaves "
                f"{self.floor:.4f} (1 + z), most of it from the {self.floor_source}."
            )
        return (
            f"No programme of up to {_MOST_SPECTRA:,.0f} spectra in {FIELD_COUNTS[-1]} times "
            f"{field} passes. The largest gives {self.errors.min():.4f} (1 + z)."
        )
