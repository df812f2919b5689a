"""Where the cells come from: SOMs that are trained now, stored ones, or a column of the user's."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...core.errors import InputError, named
from ...files.opening import existing
from ...phenotypes.own_cells import OwnCells, grid_shape, mean_ln_fluxes
from ...phenotypes.som import Som
from ..configuration import Configuration
from ..data import Classifier
from ..file import read_calibration
from ..som_settings import SomSettings
from .reading import Input
from .soms import train

log = logging.getLogger(__name__)


def classifiers_for(
    configuration: Configuration, inputs: list[Input], parent: Input
) -> list[Classifier]:
    """`parent` is the input that stands for all galaxies."""
    settings, columns = configuration.som, parent.settings.catalogue
    known = [source.galaxies for source in inputs[: len(configuration.samples)]]
    if settings.file:
        stored = stored_classifiers(settings.file, columns, wide=False)
        return stored if configuration.tomography.column else stored[:1]
    if columns.cell:
        with named(columns.file):
            labels = np.concatenate([source.galaxies.label for source in inputs])
            own = OwnCells.of(columns.cell, labels, math.prod(settings.shape or [0]))
            return [_own(own, Catalogue.joined(known), parent, settings)]
    return [
        train(
            parent.galaxies,
            columns,
            replace(settings, seed=settings.seed + i),
            sum(map(len, known)),
        )
        for i in range(settings.count)
    ]


def stored_classifiers(file: Path, columns: CatalogueSettings, *, wide: bool) -> list[Classifier]:
    """Those of an earlier calibration, for a catalogue with these columns."""
    old = read_calibration(existing(file))
    found = old.classifiers if not wide else [old.wide.classifier] if old.wide else []
    if not found or found[0].own:
        raise InputError(f"som: {file} has no {'wide' if wide else 'trained'} SOM. Remove 'file'.")
    if (bands := found[0].photometry.bands) != columns.photometry.bands:
        raise InputError(
            f"som: {file} has the bands {', '.join(bands)}. List those, in that order."
        )
    log.info("The %sSOM is that of %s.", "wide " * wide, file)
    return [replace(each, photometry=columns.photometry, id_column=columns.id) for each in found]


def _own(own: OwnCells, known: Catalogue, parent: Input, settings: SomSettings) -> Classifier:
    columns, galaxies = parent.settings.catalogue, parent.galaxies
    shape = settings.shape or grid_shape(own.cells_of(known.label), known.z, len(own.labels))
    if shape[0] * shape[1] < len(own.labels):
        raise InputError(
            f"'{own.column}' has {len(own.labels):,} cells, counting from 0, which do not fit "
            f"'som: shape: {list(shape)}'. Mend the shape, or leave it out."
        )
    if not settings.shape and shape[0] > 1:
        log.info("The cells seem to lie in rows of %d. If not, set 'som: shape'.", shape[1])
    cell = own.cells_of(galaxies.label)
    som = Som(shape, mean_ln_fluxes(cell, galaxies.flux, galaxies.error, shape[0] * shape[1]))
    return Classifier(som, columns.photometry, columns.id, np.empty(0), 0.0, own)
