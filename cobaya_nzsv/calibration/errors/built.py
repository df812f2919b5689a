"""What a source of error may look at: a build, once its weights and bins are made."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...catalogues.catalogue import CatalogueSettings
from ...core.arrays import Floats, Ints
from ...resampling.systematics import ErrorTerm
from ...settings.shifts import Shift
from ..balancing.balanced import Balanced
from ..cells import Cells
from ..steps.inputs import Placed
from ..steps.many_band import ManyBand
from ..steps.weighting import Weighting

#: A mode's catalogue and its name there. The first is a redshift sample's number, or one below.
Label = tuple[int, str]
TARGET, ANY_CATALOGUE = -1, -2


@dataclass(frozen=True, eq=False)
class Built:
    """`spectra` have redshifts, and `targets` holds any catalogue that the target has.

    `pool` is each phenotype's, and `catalogues` are the settings of all that the build reads.
    """

    z_edges: Floats
    spectra: Sequence[Placed]
    targets: Sequence[Placed]
    cells: Cells
    pool: Ints
    weighting: Weighting
    balanced: Balanced | None
    catalogues: Sequence[CatalogueSettings]
    shifts: Sequence[Shift]
    many_band: ManyBand | None

    def final_weights(self) -> Floats:
        """(bin, calibrator), after any balancing, on the scale of the weighting's histograms."""
        weights = self.weighting.galaxy_weights()
        if self.balanced is None:
            return weights
        return self.balanced.fit.weights * weights.sum(axis=1, keepdims=True)

    def spectra_with_rows(self) -> Iterator[tuple[Placed, slice]]:
        """Each redshift sample, and where its galaxies lie among the calibrators."""
        start = 0
        for sample in self.spectra:
            yield sample, slice(start, start + len(sample.cell))
            start += len(sample.cell)

    def pool_of(self, phenotype: Ints) -> Ints:
        """A galaxy that has no phenotype has no pool either."""
        return np.where(phenotype >= 0, self.pool[phenotype], -1)

    def term(self, name: str, modes: Iterable[Floats], labels: Iterable[Label] = ()) -> ErrorTerm:
        """From (bin, z) changes of the weighting's histograms, of which there may be none."""
        central = self.weighting.histograms()
        term = ErrorTerm.of_modes(name, np.array(list(modes) or [0 * central]) / central.sum())
        return replace(term, labels=tuple(labels))
