"""Bins that the build learns, to aim at edges in true redshift. They are layers, as a photo-z's."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...catalogues.catalogue import Catalogue
from ...core.arrays import Bools, Floats, Ints
from ...phenotypes.bin_classifier import BinClassifier
from ...phenotypes.colour_space import ColourSpace
from ..cells import Cells
from ..steps.grouping import Grouping
from ..steps.inputs import Input, Placed
from ..steps.weighting import PoolShares
from ..stored.archive import Archive
from ..stored.samples import RedshiftSample
from ..targets import Weighed
from . import Binned, Binning, BinningSettings, HeldOutBins, Sorting, layer_membership

log = logging.getLogger(__name__)

_IMAGES = "CLASSIFIER_CENTRES", "CLASSIFIER_SLOPES"


@dataclass(frozen=True, eq=False)
class LearntBinning(Binning):
    classifier: BinClassifier

    def bin_again(
        self, weighed: Weighed, tomography: Grouping, kept: Bools, held_out: RedshiftSample
    ) -> tuple[Binned, HeldOutBins]:
        """Every calibrator's bin was already predicted without it."""
        binned = Binned(self, weighed.samples, PoolShares(self.membership))
        return binned, HeldOutBins(self.membership[:, held_out.cell])

    def sorting(self, cells: Cells) -> Sorting:
        return Sorting(cells, self.bin_of_phenotype, classifier=self.classifier)

    def store(self, archive: Archive) -> None:
        classifier = self.classifier
        archive.settings["classifier"] = vars(classifier.space)
        archive.images |= dict(zip(_IMAGES, (classifier.centres, classifier.slopes), strict=True))

    @classmethod
    def load(cls, archive: Archive) -> Self:
        *arrays, main_band = archive.settings["classifier"].values()
        softening, mean, covariance = map(np.array, arrays)
        space = ColourSpace(softening, mean, covariance, main_band)
        classifier = BinClassifier(space, *(archive.images[name] for name in _IMAGES))
        return cls(archive.vectors("CELLS", "MEMBERSHIP"), classifier)


class LearntSettings(BinningSettings):
    def sorted(self, inputs: Sequence[Input], parent: Input) -> list[Input]:
        """The outer bins take all that lies beyond them."""
        edges, n_bins = self.tomography.edges, self.tomography.count
        assert edges is not None
        spectra = [source for source in inputs if source.settings.z_edges is not None]
        starts = np.cumsum([0, *(len(source.as_read) for source in spectra)])
        taught = [
            (part, start + part.row)
            for source, start in zip(spectra, starts, strict=False)
            for part in filter(None, (source.galaxies, source.copies))
        ]
        flux = np.concatenate([part.flux for part, _ in taught])
        true_bin = np.digitize(np.concatenate([part.z for part, _ in taught]), edges[1:-1])
        galaxy = np.concatenate([galaxy for _, galaxy in taught])
        sources = parent.galaxies.flux, parent.galaxies.error
        classifier, bins = BinClassifier.fit(sources, flux, np.eye(n_bins)[true_bin], galaxy)
        log.info(
            "Learnt the bins. They put %.0f%% of the calibrators in the right one, each without "
            "having seen it.",
            100 * np.mean(bins == true_bin),
        )
        shares = np.split(bins, np.cumsum([len(part) for part, _ in taught])[:-1])
        held_out = {part: layer for (part, _), layer in zip(taught, shares, strict=True)}

        def layered(part: Catalogue) -> Catalogue:
            return replace(
                part, layer=held_out[part] if part in held_out else classifier(part.flux)
            )

        return [
            replace(
                source,
                settings=replace(
                    source.settings,
                    catalogue=replace(source.settings.catalogue, classifier=classifier),
                ),
                galaxies=layered(source.galaxies),
                copies=layered(source.copies) if source.copies else None,
                failures=[layered(piece) for piece in source.failures],
            )
            for source in inputs
        ]

    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        classifier = parent.settings.catalogue.classifier
        assert classifier is not None
        membership = layer_membership(classifier.n_bins, weighed)
        shares = _LearntShares(membership, classifier)
        return Binned(LearntBinning(membership, classifier), weighed.samples, shares)


@dataclass(frozen=True, eq=False)
class _LearntShares(PoolShares):
    classifier: BinClassifier

    def layers_after(self, galaxies: Catalogue, flux: Floats) -> Ints:
        """A calibrator keeps its held-out bin unless the change moves it."""
        after = self.classifier(flux)
        return np.where(after == self.classifier(galaxies.flux), galaxies.layer, after)
