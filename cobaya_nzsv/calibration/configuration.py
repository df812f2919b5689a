"""The build configuration, checked in full before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..catalogues.catalogue import CATALOGUE_KEYS, REDSHIFT_KEYS, CatalogueSettings, PhotoZBins
from ..catalogues.photometry import PHOTOMETRY_KEYS
from ..core.arrays import Bools, Floats
from ..core.errors import (
    InputError,
    check_choice,
    check_flag,
    check_integer,
    check_keys,
    check_number,
    named,
)
from ..core.limits import MAX_SUPERPHENOTYPES, MAX_TOMOGRAPHIC_BINS
from ..files.file_sets import paths_of
from ..settings.given import file_or_table, plain
from ..settings.options import parse_bias, parse_edges, parse_field, parse_redshift_bins
from ..settings.shifts import Shift, parse_shifts
from ..settings.yaml_file import read_settings
from ..variance.field import Field
from ..variance.model import Bias
from ..variance.request import BiasChoice, SampledHalo
from .som_settings import SomSettings, parse_som
from .terms import OWN_SOURCES

PRESETS = {path.stem: path for path in (Path(__file__).parent / "presets").glob("*.yaml")}
EMPTY_CELL_RULES = ("nearest", "drop", "stop")
#: Stands for a field that is outlined by a catalogue's positions, once they are read.
FOOTPRINT = Field(np.nan, np.empty(0), np.empty(0), "footprint")


@dataclass(frozen=True)
class SampleSettings:
    """A catalogue and its field. With no field, it lies in that of the main catalogue."""

    catalogue: CatalogueSettings
    field: Field | None
    redshift_error: float = 0.0
    confidence: float = 1.0


@dataclass(frozen=True, eq=False)
class Grouping:
    """`count` groups of cells: between `edges` of mean redshift, or else of equal weight.

    With a `column`, the edges are those of a photo-z, and part galaxies and not cells.
    """

    count: int
    edges: Floats | None
    column: str | None = None


@dataclass(frozen=True)
class RedAndBlue:
    """A given bias for each class of colour."""

    red: Bias
    blue: Bias


@dataclass(frozen=True)
class WideSettings:
    """The wide sample, and deep galaxies injected into its images, whose ID is the deep one."""

    catalogue: CatalogueSettings
    injections: CatalogueSettings
    som: SomSettings


@dataclass(frozen=True, eq=False)
class Configuration:
    text: str
    z_edges: Floats
    samples: tuple[SampleSettings, ...]
    deep: SampleSettings | None
    wide: WideSettings | None
    som: SomSettings
    superphenotypes: Grouping
    minimum_variance: Bools
    tomography: Grouping
    cells_without_redshifts: str | None
    bias: BiasChoice | RedAndBlue | None
    redshift_space: bool
    shifts: tuple[Shift, ...]

    @property
    def all_samples(self) -> list[SampleSettings]:
        """The redshift samples, then the deep one if there is one."""
        return [*self.samples, *filter(None, [self.deep])]

    @property
    def catalogues(self) -> list[CatalogueSettings]:
        wide = [self.wide.catalogue, self.wide.injections] if self.wide else []
        return [sample.catalogue for sample in self.all_samples] + wide

    @property
    def files(self) -> list[Path]:
        """The catalogue files that it reads."""
        return [path for catalogue in self.catalogues for path in paths_of(catalogue.file)]


class _Dumper(yaml.SafeDumper):
    """Writes what is no plain value, such as a table in memory, by its name."""


_Dumper.add_representer(None, lambda dumper, value: dumper.represent_str(str(value)))  # type: ignore[arg-type]


def read_configuration(
    given: str | Path | Mapping[str, Any], catalogue: object = None
) -> Configuration:
    """Read a file, a preset or a mapping. `catalogue` replaces the main catalogue's file."""
    if isinstance(given, Mapping):
        return _with_catalogue(plain(given), Path(), catalogue)
    if not isinstance(given, str | Path):
        raise InputError(
            f"the configuration is of type {type(given).__name__}. Give a YAML file, a preset or "
            "a dict, and put a table under 'catalogue: file'."
        )
    is_preset = str(given) in PRESETS and not Path(given).is_file()
    settings = read_settings(PRESETS[str(given)] if is_preset else Path(given))
    with named(given):
        return _with_catalogue(settings, Path() if is_preset else Path(given).parent, catalogue)


def _with_catalogue(settings: dict[str, Any], folder: Path, catalogue: object) -> Configuration:
    if catalogue is None or not isinstance(settings.get("catalogue"), dict):
        return _configuration(settings, folder)
    # A Path is not joined to the configuration's folder, so it starts at the working one.
    settings["catalogue"]["file"] = file_or_table(catalogue, "the catalogue")
    return _configuration(settings, folder)


def _configuration(settings: dict[str, Any], folder: Path) -> Configuration:
    check_keys(
        settings,
        "the configuration",
        required=("catalogue", "field", "redshift_bins"),
        optional=("som", "superphenotypes", "tomography", "bias", "more_redshifts", "deep", "wide",
                  "cells_without_redshifts", "redshift_space", "shifts"),
    )  # fmt: skip
    main, tomography = {key: settings[key] for key in ("catalogue", "field")}, _tomography(settings)
    samples = [_sample(main, {}, folder, "", tomography)]
    more = settings.get("more_redshifts") or []
    for i, other in enumerate(more if isinstance(more, list) else [more]):
        prefix = f"more_redshifts {i + 1}: "
        samples.append(_sample(other, main["catalogue"], folder, prefix, tomography))
    deep = None
    if settings.get("deep") is not None:
        deep = _sample(settings["deep"], main["catalogue"], folder, "deep: ", tomography)
    if any(
        s and bool(s.catalogue.cell) != bool(samples[0].catalogue.cell) for s in (*samples, deep)
    ):
        raise InputError("'cell' must be named in the main catalogue too, or in none.")
    bands = samples[0].catalogue.photometry.bands
    if any(s and s.catalogue.photometry.bands != bands for s in (*samples, deep)):
        raise InputError(
            "all deep and redshift catalogues must list the same bands in the same order. "
            "If their columns are named differently, list the columns under 'flux'."
        )
    supers = settings.get("superphenotypes") or {}
    superphenotypes = _grouping(supers, "superphenotypes", "count", 6, MAX_SUPERPHENOTYPES)
    bias = _bias(settings.get("bias"), folder)
    if bias == "measured":
        _need_positions(samples[0].catalogue, "bias: measured")
    if (rule := settings.get("cells_without_redshifts")) is not None:
        rule = check_choice(rule, EMPTY_CELL_RULES, "cells_without_redshifts")
    configuration = Configuration(
        text=yaml.dump(
            settings, None, _Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        z_edges=parse_redshift_bins(settings["redshift_bins"], "redshift_bins"),
        samples=tuple(samples),
        deep=deep,
        wide=_wide(settings.get("wide"), (deep or samples[0]).catalogue, folder),
        som=parse_som(settings.get("som"), samples[0].catalogue, folder, "som"),
        superphenotypes=superphenotypes,
        minimum_variance=_minimum_variance(supers.get("minimum_variance"), superphenotypes.count),
        tomography=tomography,
        cells_without_redshifts=rule,
        bias=bias,
        shifts=parse_shifts(settings.get("shifts"), tomography.count, folder, OWN_SOURCES),
        redshift_space=check_flag(settings.get("redshift_space", True), "redshift_space"),
    )
    _check_combination(configuration)
    return configuration


def _check_combination(configuration: Configuration) -> None:
    direct, photometry = (
        configuration.tomography.column,
        configuration.samples[0].catalogue.photometry,
    )
    moving = any(catalogue.zero_points for catalogue in configuration.catalogues)
    for fault, message in (
        (
            direct and not configuration.deep,
            "tomography: 'column' needs the lensing sample. Name it under 'deep'.",
        ),
        (
            direct and configuration.deep and configuration.deep.catalogue.duplicates == "first",
            "deep: a streamed catalogue cannot drop its 'duplicates'. Remove them from the file.",
        ),
        (direct and configuration.wide, "tomography: 'column' cannot go with 'wide'. Remove one."),
        (
            direct and moving,
            "'zero_point_error' cannot go with bins on a column, as the photo-z would move too. "
            "Find its effect with your photo-z code, and give that under 'shifts'.",
        ),
        (
            configuration.som.count > 1 and not direct,
            "som: 'count' gives gold weights, which need 'tomography: {column, edges}'. Remove it.",
        ),
        (
            isinstance(configuration.bias, RedAndBlue) and not photometry.bands,
            "bias: 'red' and 'blue' need fluxes. Name the photometry beside 'cell', or one bias.",
        ),
    ):
        if fault:
            raise InputError(message)


def _bias(value: object, folder: Path) -> BiasChoice | RedAndBlue | None:
    if not (isinstance(value, dict) and value.keys() & {"red", "blue"}):
        return None if value is None else parse_bias(value, "bias", folder, ("halo", "measured"))
    check_keys(value, "bias", required=("red", "blue"))
    red, blue = (parse_bias(value[c], f"bias: {c}", folder, ()) for c in ("red", "blue"))
    if isinstance(red, str | SampledHalo) or isinstance(blue, str | SampledHalo):
        raise InputError("bias: 'red' and 'blue' must each be a number or a table.")
    return RedAndBlue(red, blue)


def _inherit(own: dict[str, Any], main: dict[str, Any]) -> dict[str, Any]:
    """A catalogue has the main one's bands and photometric columns unless it names its own."""
    names_columns = own.keys() & {"flux", "magnitude"}
    inherited = {
        key: main[key] for key in (["bands"] if names_columns else PHOTOMETRY_KEYS) if key in main
    }
    inherited |= {"cell": main["cell"]} if "cell" in main else {}
    for mine, theirs in permutations(("flux_error", "flux_inverse_variance")):
        if mine in own:
            inherited.pop(theirs, None)
    if "zero_point" in main:
        inherited.pop("zero_point", None)
        inherited["inherited_zero_point"] = main["zero_point"]
    return inherited | own


def _sample(
    settings: object, main: dict[str, Any], folder: Path, prefix: str, tomography: Grouping
) -> SampleSettings:
    settings = check_keys(settings, prefix.rstrip(": "), required=("catalogue", "field"))
    what, redshifts = f"{prefix}catalogue", prefix != "deep: "
    extra = ("redshift_error", "confidence", *REDSHIFT_KEYS) if redshifts else ()
    required = ["redshift"] if redshifts else []
    own = check_keys(
        settings["catalogue"], what, required=required, optional=CATALOGUE_KEYS + extra
    )
    catalogue = CatalogueSettings.from_settings(_inherit(own, main), folder, what)
    if tomography.column and tomography.edges is not None:
        bins = PhotoZBins(tomography.column, tuple(tomography.edges.tolist()))
        catalogue = replace(catalogue, photo_z=bins)
    field = None
    if not main or settings["field"] != "same":
        field = parse_field(settings["field"], f"{prefix}field", folder, lambda: FOOTPRINT)
    if field is FOOTPRINT:
        _need_positions(catalogue, f"{prefix}field: footprint")
    error, confidence = own.get("redshift_error", 0), own.get("confidence", 1)
    return SampleSettings(
        catalogue,
        field,
        check_number(error, f"{what}: redshift_error", minimum=0, maximum=0.2),
        check_number(confidence, f"{what}: confidence", positive=True, maximum=1),
    )


def _need_positions(catalogue: CatalogueSettings, what: str) -> None:
    if not (catalogue.ra and catalogue.dec):
        raise InputError(f"{what} needs positions. Name the catalogue's 'ra' and 'dec' columns.")


def _wide(settings: object, deep: CatalogueSettings, folder: Path) -> WideSettings | None:
    if settings is None:
        return None
    settings = check_keys(settings, "wide", required=("catalogue", "injections"), optional=["som"])
    own = check_keys(settings["catalogue"], "wide: catalogue", optional=CATALOGUE_KEYS)
    catalogue = CatalogueSettings.from_settings(own, folder, "wide: catalogue")
    what = "wide: injections"
    injected = check_keys(settings["injections"], what, required=["id"], optional=CATALOGUE_KEYS)
    # Injections are selected and weighted as the wide sample is, unless they say otherwise.
    alike = {key: own[key] for key in ("cuts", "weight") if key in own}
    injections = CatalogueSettings.from_settings(alike | _inherit(injected, own), folder, what)
    if not deep.id or injections.photometry.bands != catalogue.photometry.bands:
        raise InputError(
            f"{what} must have the wide catalogue's bands, and are matched by ID: "
            f"name the 'id' column of {deep.file.name}."
        )
    som = parse_som(settings.get("som"), catalogue, folder, "wide: som")
    if catalogue.cell or injections.cell or som.count > 1:
        raise InputError("wide: its one SOM is trained on fluxes. Remove 'cell' and 'count' there.")
    return WideSettings(catalogue, injections, som)


def _grouping(settings: object, what: str, count_key: str, default: int, most: int) -> Grouping:
    extra = ["minimum_variance"] if what == "superphenotypes" else ["column"]
    settings = check_keys(settings, what, optional=(count_key, "edges", *extra))
    column = None if settings.get("column") is None else str(settings["column"])
    if "edges" not in settings:
        if column:
            raise InputError(f"{what}: 'column' needs 'edges'. Add them.")
        count = settings.get(count_key, default)
        return Grouping(check_integer(count, f"{what}: {count_key}", minimum=1, maximum=most), None)
    if count_key in settings:
        raise InputError(f"{what}: give '{count_key}' or 'edges', not both.")
    edges = parse_edges(settings["edges"], f"{what}: edges", most=most)
    return Grouping(len(edges) - 1, edges, column)


def stored_tomography(text: str) -> Grouping:
    """That of the configuration which a calibration keeps."""
    return _tomography(yaml.safe_load(text))


def _tomography(settings: dict[str, Any]) -> Grouping:
    return _grouping(
        settings.get("tomography") or {}, "tomography", "bins", 1, MAX_TOMOGRAPHIC_BINS
    )


def _minimum_variance(numbers: object, count: int) -> Bools:
    what = "superphenotypes: minimum_variance"
    if not isinstance(numbers, list | None):
        raise InputError(f"{what} must list superphenotypes by number, from 1.")
    chosen = [check_integer(number, what, minimum=1, maximum=count) for number in numbers or []]
    return np.isin(np.arange(1, count + 1), chosen)
