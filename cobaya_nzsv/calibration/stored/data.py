"""A calibration: all that is needed to draw n(z) and to classify new galaxies."""

from dataclasses import dataclass

import numpy as np

from ...catalogues.cuts import Selection
from ...catalogues.ledger import Ledger
from ...clustering.measurements import Clustering
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...resampling.counts import ColourClasses, Counts
from ...resampling.gamma import ratio
from ...resampling.systematics import Systematics
from ...variance.field import Field
from ...variance.model import Bias
from ..balancing.reach import Reach
from ..balancing.stored import Balance
from ..binnings import Binning
from ..cells import Cells
from ..steps.completeness import Completeness
from ..targets import Target
from .samples import Calibrators, Samples, entries_of, membership_of


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """See `Counts` for the attributes that it has too.

    Attributes
    ----------
    cells, target, binning
        The three choices.
    selection
        The cuts and the weight of the sample that the n(z) describes.
    census
        The unweighted N(z) of the target, for the halo model.
    redshift_space
        Whether the sample variance has Kaiser's term.
    method
        The method of drawing that its configuration names, if any.
    configuration
        The YAML that it was built from.
    cautions
        What a user of its n(z) should be told each time.
    clustering, clustering_check
        The clustering redshifts that its realisations are joined with, and how well they agree.
    """

    z_edges: Floats
    samples: Samples
    fields: tuple[Field, ...]
    cells: Cells
    target: Target
    binning: Binning
    selection: Selection
    superphenotype: Ints
    minimum_variance: Bools
    bias: Bias
    colours: ColourClasses | None
    census: Floats
    redshift_space: bool
    smooth: bool
    method: str | None
    systematics: Systematics | None
    balance: Balance | None
    reach: Reach | None
    completeness: Completeness | None
    configuration: str
    ledgers: tuple[Ledger, ...]
    cautions: tuple[str, ...]
    clustering: Clustering | None = None
    clustering_check: str = ""
    grid_independent: bool = True

    @property
    def membership(self) -> Floats:
        """(bin, phenotype)."""
        return self.binning.membership

    def counts(self) -> Counts:
        balance = None
        if self.balance:
            entry = entries_of(self.samples, self.target.unit)
            balance = self.balance.counts(entry, Calibrators(self.samples).weight)
        return Counts(
            self.z_edges,
            tuple(sample.counts(self.target.unit) for sample in self.samples),
            self.superphenotype,
            self.membership,
            self.target.abundance,
            self.minimum_variance,
            colours=self.colours,
            systematics=self.systematics,
            balance=balance,
            smooth=self.smooth,
            grid_independent=self.grid_independent,
        )

    def calibrator_weights(self) -> Floats:
        """(bin, calibrator): the weights that make the n(z)."""
        galaxies = Calibrators(self.samples)
        weight, unit = galaxies.weight, self.target.unit[galaxies.cell]
        if self.target.abundance:
            weight = weight * ratio(self.target.abundance.weight[unit], sums_by(unit, weight)[unit])
        if self.balance:
            return self.balance.membership * weight
        return membership_of(self.samples, self.membership) * weight

    def bin_shares(self) -> Floats:
        """Each tomographic bin's share of the weight."""
        weight = self.calibrator_weights().sum(axis=1)
        return weight / weight.sum()

    def effective_calibrators(self) -> Floats:
        return Calibrators(self.samples).effective_number(self.calibrator_weights())

    def superphenotype_counts(self) -> Floats:
        """M_zT of all redshift samples together."""
        galaxies = Calibrators(self.samples)
        counts = np.zeros((len(self.z_edges) - 1, len(self.minimum_variance)))
        np.add.at(counts, (galaxies.z_bin, self.superphenotype[galaxies.cell]), galaxies.weight)
        return counts
