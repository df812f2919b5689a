"""Bins that are cut on a column of photo-z. A phenotype is then a cell within one bin."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...catalogues.catalogue import Catalogue, PhotoZBins, redshift_bins
from ...core.arrays import Bools, Floats, Ints
from ...phenotypes.regression import ColourTrend
from ..cells import Cells
from ..steps.grouping import Grouping
from ..steps.inputs import Placed
from ..steps.weighting import PoolShares
from ..stored.archive import Archive
from ..stored.samples import RedshiftSample
from ..targets import Weighed
from . import Binned, Binning, BinningSettings, HeldOutBins, Sorting, layer_membership


@dataclass(frozen=True, eq=False)
class PhotoZBinning(Binning):
    photo_z: PhotoZBins

    def bin_again(
        self, weighed: Weighed, tomography: Grouping, kept: Bools, held_out: RedshiftSample
    ) -> tuple[Binned, HeldOutBins]:
        binned = Binned(self, weighed.samples, PoolShares(self.membership))
        return binned, HeldOutBins(self.membership[:, held_out.cell])

    def sorting(self, cells: Cells) -> Sorting:
        return Sorting(cells, self.bin_of_phenotype, self.photo_z)

    def store(self, archive: Archive) -> None:
        archive.settings["photo_z_bins"] = asdict(self.photo_z)

    @classmethod
    def load(cls, archive: Archive) -> Self:
        settings = archive.settings["photo_z_bins"]
        photo_z = PhotoZBins(settings["column"], tuple(settings["edges"]))
        return cls(archive.vectors("CELLS", "MEMBERSHIP"), photo_z)


class PhotoZSettings(BinningSettings):
    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        photo_z, n_bins = self.tomography.photo_z, self.tomography.count
        assert photo_z is not None
        membership = layer_membership(n_bins, weighed)
        shares = _PhotoZShares(membership, photo_z, parent.galaxies)
        return Binned(PhotoZBinning(membership, photo_z), weighed.samples, shares)


@dataclass(frozen=True, eq=False)
class _PhotoZShares(PoolShares):
    """The photo-z would follow a change of the fluxes as it follows them in the `catalogue`."""

    photo_z: PhotoZBins
    catalogue: Catalogue

    @cached_property
    def _trend(self) -> ColourTrend:
        return ColourTrend.fit(self.catalogue.flux, self.catalogue.error, self.catalogue.photo_z)

    def layers_after(self, galaxies: Catalogue, flux: Floats) -> Ints:
        photo_z = galaxies.photo_z + self._trend.change(galaxies.flux, flux)
        return redshift_bins(photo_z, np.array(self.photo_z.edges))
