"""The catalogues of a build and the fields that they lie in: their settings, and reading them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ...catalogues.catalogue import (
    CATALOGUE_KEYS,
    REDSHIFT_KEYS,
    Catalogue,
    CatalogueSettings,
    PhotoZBins,
    read_catalogue,
    redshift_bins,
)
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import PHOTOMETRY_KEYS
from ...catalogues.plausibility import check_density
from ...catalogues.streaming import random_sample
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, check_keys, check_number, named
from ...core.ranks import Ranks
from ...settings.options import parse_field
from ...variance.field import FULL_SKY_DEG2, Field, circle
from ...variance.regions import footprint, mask_field
from ..stored.samples import RedshiftSample

log = logging.getLogger(__name__)

_MOST_SCATTER = 0.2  # σ_z/(1 + z)
#: Stands for a field that is outlined by a catalogue's positions, once they are read.
_FOOTPRINT = Field(np.nan, np.empty(0), np.empty(0), "footprint")
#: That of sources which name none and have no positions. They then have no sample variance.
WHOLE_SKY = replace(circle(FULL_SKY_DEG2), description="the whole sky, as none is named")


@dataclass(frozen=True, eq=False)
class SampleSettings:
    """A catalogue and its field. With no field, it lies in that of the main catalogue.

    `z_edges` is None if it has no redshifts. With `most_rows`, only a random part of it is held.
    """

    catalogue: CatalogueSettings
    field: Field | None
    z_edges: Floats | None
    redshift_error: float = 0.0
    confidence: float = 1.0
    most_rows: int | None = None
    name: str | None = None


@dataclass(frozen=True)
class SampleParser:
    """What the samples of one configuration share. `main` are the keys of its main catalogue."""

    main: dict[str, Any]
    folder: Path
    photo_z: PhotoZBins | None

    def parse(self, settings: object, key: str, z_edges: Floats | None = None) -> SampleSettings:
        """`{catalogue, field}` under a `key`, which is empty for the main one."""
        prefix = f"{key}: " if key else ""
        needed = ["catalogue"] if key in ("lensing", "wide") else ["catalogue", "field"]
        settings = check_keys(settings, key, required=needed, optional=["field"])
        what, required, optional = f"{prefix}catalogue", [], list(CATALOGUE_KEYS)
        if z_edges is not None:
            given = settings["catalogue"]
            if not (isinstance(given, dict) and given.get("many_band_redshift")):
                required.append("redshift")
            optional += ["redshift_error", "confidence", "name", *REDSHIFT_KEYS]
        own = check_keys(settings["catalogue"], what, required=required, optional=optional)
        keys = inherit(own, self.main) if key else own
        catalogue = CatalogueSettings.from_settings(keys, self.folder, what)
        field = None
        if "field" not in settings:
            field = _FOOTPRINT if catalogue.ra and catalogue.dec else WHOLE_SKY
        elif not key or settings["field"] != "same":
            field = parse_field(
                settings["field"], f"{prefix}field", self.folder, lambda: _FOOTPRINT
            )
        if field is _FOOTPRINT:
            need_positions(catalogue, f"{prefix}field: footprint")
        error = 0 if catalogue.redshift_error else own.get("redshift_error", 0)
        confidence = own.get("confidence", 1)
        return SampleSettings(
            replace(catalogue, photo_z=self.photo_z),
            field,
            z_edges,
            check_number(error, f"{what}: redshift_error", minimum=0, maximum=_MOST_SCATTER),
            check_number(confidence, f"{what}: confidence", positive=True, maximum=1),
            name=None if own.get("name") is None else str(own["name"]),
        )


def inherit(own: dict[str, Any], main: dict[str, Any]) -> dict[str, Any]:
    """A catalogue has the main one's bands and photometric columns unless it names its own."""
    names_columns = own.keys() & {"flux", "magnitude"}
    keys = ["bands"] if names_columns else PHOTOMETRY_KEYS
    inherited = {key: main[key] for key in (*keys, "cell") if key in main}
    for mine, theirs in permutations(("flux_error", "flux_inverse_variance")):
        if mine in own:
            inherited.pop(theirs, None)
    if "zero_point" in main:
        inherited.pop("zero_point", None)
        inherited["inherited_zero_point"] = main["zero_point"]
    return inherited | own


def need_positions(catalogue: CatalogueSettings, what: str) -> None:
    if not (catalogue.ra and catalogue.dec):
        raise InputError(f"{what} needs positions. Name the catalogue's 'ra' and 'dec' columns.")


@dataclass(frozen=True, eq=False)
class Input:
    """A catalogue in a build.

    Attributes
    ----------
    galaxies, as_read
        Its galaxies as the steps so far have left them, and as they were before.
    field
        An index into the distinct fields.
    failures
        The targets without a secure redshift, in pieces.
    copies
        Any further observations of the `galaxies`, at the sources' depth.
    """

    settings: SampleSettings
    galaxies: Catalogue
    ledger: Ledger
    field: int
    failures: list[Catalogue]
    as_read: Catalogue
    copies: Catalogue | None

    @property
    def has_spectrum(self) -> Bools:
        """Whether each galaxy's redshift was read, and not drawn from its photo-z."""
        return np.isfinite(self.as_read.z)[self.galaxies.row]

    def redshift_scatter(self) -> Floats:
        """Each galaxy's σ_z/(1 + z), as far as it is declared and still in its redshift."""
        galaxies = self.galaxies
        if self.settings.catalogue.many_band:
            return np.zeros(len(galaxies))
        own = np.minimum(galaxies.z_error / (1 + galaxies.z), _MOST_SCATTER)
        return np.where(own > 0, own, self.settings.redshift_error)


@dataclass(frozen=True, eq=False)
class Placed(Input):
    """An input less the galaxies that have no cell, and the phenotypes of the rest."""

    cell: Ints

    def redshift_sample(self, *, with_photometry: bool = False) -> RedshiftSample:
        galaxies, settings = self.galaxies, self.settings
        assert settings.z_edges is not None
        position, scatter = np.array([galaxies.ra, galaxies.dec]), settings.redshift_error
        if settings.catalogue.redshift_error or settings.catalogue.many_band:
            scatter = float(np.sqrt(np.mean(self.redshift_scatter() ** 2)))
        return RedshiftSample(
            id=galaxies.id,
            z=galaxies.z,
            z_bin=redshift_bins(galaxies.z, settings.z_edges),
            cell=self.cell,
            weight=galaxies.weight,
            field=self.field,
            redshift_error=scatter,
            confidence=settings.confidence,
            position=position if np.isfinite(position).any() else None,
            photometry=galaxies.measured.packed() if with_photometry else None,
            has_spectrum=self.has_spectrum if settings.catalogue.many_band else None,
            name=settings.name,
        )


def read_inputs(samples: Sequence[SampleSettings], ranks: Ranks) -> tuple[list[Input], list[Field]]:
    """The catalogues, and their distinct fields."""
    inputs: list[Input] = []
    fields: list[Field] = []
    for settings in samples:
        failures: list[Catalogue] = []
        if settings.most_rows:
            galaxies, ledger = random_sample(settings.catalogue, settings.most_rows, ranks)
        else:
            galaxies, ledger = read_catalogue(settings.catalogue, settings.z_edges, failures)
        with named(settings.catalogue.file):
            check_density(galaxies, settings.catalogue)
            if settings.field is _FOOTPRINT:
                fields.append(mask_field(footprint(*galaxies.positions()), "a footprint"))
            elif settings.field:
                fields.append(settings.field)
        field = len(fields) - 1 if settings.field else 0
        inputs.append(Input(settings, galaxies, ledger, field, failures, galaxies, None))
        log.info("The field of %s: %s.", ledger.name, fields[field].description)
    return inputs, fields
