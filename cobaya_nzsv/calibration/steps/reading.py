"""The first step: the catalogues, and the fields that they lie in."""

import logging
import math
from dataclasses import dataclass

from ...catalogues.catalogue import Catalogue, read_catalogue
from ...catalogues.ledger import Ledger
from ...catalogues.plausibility import check_density
from ...catalogues.streaming import random_sample
from ...core.errors import named
from ...core.ranks import Ranks
from ...files.opening import existing
from ...variance.field import Field
from ...variance.model import TabulatedBias, VarianceModel
from ...variance.regions import footprint, mask_field
from ..configuration import FOOTPRINT, Configuration, RedAndBlue, SampleSettings

log = logging.getLogger(__name__)

_TRAINING_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class Input:
    """A catalogue as it was read. `field` is an index into the distinct fields.

    `failures` are the targets without a secure redshift, in pieces. Of a lensing sample that is
    streamed, `galaxies` is a random part.
    """

    settings: SampleSettings
    galaxies: Catalogue
    ledger: Ledger
    field: int
    failures: list[Catalogue]


def read_inputs(configuration: Configuration, ranks: Ranks) -> tuple[list[Input], list[Field]]:
    """The redshift catalogues and then any deep one, and their distinct fields."""
    for file in configuration.files:
        existing(file)
    inputs: list[Input] = []
    fields: list[Field] = []
    for settings in configuration.all_samples:
        z_edges = None if settings is configuration.deep else configuration.z_edges
        failures: list[Catalogue] = []
        if z_edges is None and configuration.tomography.column:
            size = max(_TRAINING_ROWS, 50 * math.prod(configuration.som.shape or ()))
            galaxies, ledger = random_sample(settings.catalogue, size, ranks)
        else:
            galaxies, ledger = read_catalogue(settings.catalogue, z_edges, failures)
        with named(settings.catalogue.file):
            check_density(galaxies, settings.catalogue)
        inputs.append(
            Input(settings, galaxies, ledger, len(fields) if settings.field else 0, failures)
        )
        if settings.field is FOOTPRINT:
            with named(settings.catalogue.file):
                fields.append(mask_field(footprint(*galaxies.positions()), "a footprint"))
        elif settings.field:
            fields.append(settings.field)
        log.info("The field of %s: %s.", ledger.name, fields[inputs[-1].field].description)
    bias = configuration.bias
    for given in (bias.red, bias.blue) if isinstance(bias, RedAndBlue) else (bias,):
        if isinstance(given, TabulatedBias):  # check its range before training
            VarianceModel(configuration.z_edges, fields[0], given)
    return inputs, fields
