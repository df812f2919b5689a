"""Bins that are cut on a column of photo-z. A phenotype is then a cell within one bin."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from ...catalogues.catalogue import PhotoZBins
from ..archive import Archive
from ..cells import Cells
from ..grouping import Grouping
from ..inputs import Placed
from ..targets import Weighed
from ..weighting import PoolShares
from . import Binned, Binning, BinningSettings, Sorting


@dataclass(frozen=True, eq=False)
class ByPhotoZ(Binning):
    photo_z: PhotoZBins

    def bin_again(self, weighed: Weighed, tomography: Grouping) -> Binned:
        return Binned(self, weighed.samples, PoolShares(self.membership))

    def sorting(self, cells: Cells) -> Sorting:
        return Sorting(cells, self.bin_of_phenotype, self.photo_z)

    def store(self, archive: Archive) -> None:
        archive.settings["photo_z_bins"] = asdict(self.photo_z)

    @classmethod
    def load(cls, archive: Archive) -> Self:
        settings = archive.settings["photo_z_bins"]
        photo_z = PhotoZBins(settings["column"], tuple(settings["edges"]))
        return cls(archive.vectors("CELLS", "MEMBERSHIP"), photo_z)


class ByPhotoZSettings(BinningSettings):
    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        photo_z, n_bins = self.tomography.photo_z, self.tomography.count
        assert photo_z is not None
        membership = np.repeat(np.eye(n_bins), len(weighed.pools.pool) // n_bins, axis=1)
        return ByPhotoZ(membership, photo_z).bin_again(weighed, self.tomography)
