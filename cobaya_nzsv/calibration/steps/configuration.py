"""The build configuration, checked in full before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...catalogues.catalogue import CatalogueSettings
from ...core.arrays import Bools, Floats
from ...core.errors import InputError, check_choice, check_flag, check_integer, check_keys, named
from ...files.file_sets import paths_of
from ...resampling.methods import METHODS
from ...settings.given import file_or_table, plain
from ...settings.options import parse_redshift_bins
from ...settings.shifts import Shift, parse_shifts
from ...settings.yaml_file import read_settings
from .. import kinds
from ..binnings import BinningSettings
from ..cells import CellSettings
from ..errors import RESERVED_NAMES
from ..targets import TargetSettings
from .clustering_input import ClusteringInput, read_clustering
from .galaxy_bias import NamedBias, parse_named_bias
from .grouping import Grouping
from .inputs import SampleParser, SampleSettings

PRESETS = {path.stem: path for path in (Path(__file__).parent / "presets").glob("*.yaml")}
_OPTIONAL_KEYS = (
    "superphenotypes", "tomography", "bias", "more_redshifts", "redshift_space", "shifts",
    "smooth", "clustering", "method", *kinds.KEYS,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Configuration:
    """`samples` have redshifts. `cells`, `target` and `binning` each hold their own settings."""

    text: str
    z_edges: Floats
    samples: tuple[SampleSettings, ...]
    cells: CellSettings
    target: TargetSettings
    binning: BinningSettings
    superphenotypes: Grouping
    minimum_variance: Bools
    bias: NamedBias
    redshift_space: bool
    smooth: bool
    method: str | None
    shifts: tuple[Shift, ...]
    clustering: ClusteringInput | None

    @property
    def all_samples(self) -> list[SampleSettings]:
        """The redshift samples, then any that the target adds."""
        return [*self.samples, *self.target.samples]

    @property
    def catalogues(self) -> list[CatalogueSettings]:
        return [*(sample.catalogue for sample in self.all_samples), *self.binning.catalogues]

    @property
    def files(self) -> list[Path]:
        """The tables that it reads, and any calibrations that it takes a SOM from."""
        tables = [path for catalogue in self.catalogues for path in paths_of(catalogue.file)]
        tables += self.clustering.files if self.clustering else ()
        return [*tables, *filter(None, [self.cells.file, self.binning.som_file])]


class _Dumper(yaml.SafeDumper):
    """Writes what is no plain value, such as a table in memory, by its name."""


_Dumper.add_representer(None, lambda dumper, value: dumper.represent_str(str(value)))  # type: ignore[arg-type]


def read_configuration(
    given: str | Path | Mapping[str, Any], catalogue: object = None
) -> Configuration:
    """Read a file, a preset or a mapping. `catalogue` replaces the main catalogue's file."""
    if isinstance(given, Mapping):
        return _configuration(plain(given), Path(), catalogue)
    if not isinstance(given, str | Path):
        raise InputError(
            f"the configuration is of type {type(given).__name__}. Give a YAML file, a preset or "
            "a dict, and put a table under 'catalogue: file'."
        )
    is_preset = str(given) in PRESETS and not Path(given).is_file()
    settings = read_settings(PRESETS[str(given)] if is_preset else Path(given))
    with named(given):
        return _configuration(settings, Path() if is_preset else Path(given).parent, catalogue)


def _configuration(settings: dict[str, Any], folder: Path, catalogue: object) -> Configuration:
    if catalogue is not None and isinstance(settings.get("catalogue"), dict):
        # A Path is not joined to the configuration's folder, so it starts at the working one.
        settings["catalogue"]["file"] = file_or_table(catalogue, "the catalogue")
    required = ("catalogue", "field", "redshift_bins")
    check_keys(settings, "the configuration", required=required, optional=_OPTIONAL_KEYS)
    z_edges = parse_redshift_bins(settings["redshift_bins"], "redshift_bins")
    tomography = Grouping.of_tomography(settings)

    parser = SampleParser(settings["catalogue"], folder, tomography.photo_z)
    samples = [parser.parse({key: settings[key] for key in ("catalogue", "field")}, "", z_edges)]
    more = settings.get("more_redshifts") or []
    for number, other in enumerate(more if isinstance(more, list) else [more], 1):
        samples.append(parser.parse(other, f"more_redshifts {number}", z_edges))
    cells, target, binning = kinds.choose(settings, parser, samples, tomography)

    supers = settings.get("superphenotypes") or {}
    superphenotypes = Grouping.of_superphenotypes(supers)
    method, clustering = settings.get("method"), None
    if settings.get("clustering") is not None:
        clustering = read_clustering(settings["clustering"], tomography.count, z_edges, folder)
    return Configuration(
        text=yaml.dump(
            settings, None, _Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        z_edges=z_edges,
        samples=tuple(samples),
        cells=cells,
        target=target,
        binning=binning,
        superphenotypes=superphenotypes,
        minimum_variance=_minimum_variance(supers.get("minimum_variance"), superphenotypes.count),
        bias=parse_named_bias(settings.get("bias"), samples[0], folder),
        shifts=parse_shifts(settings.get("shifts"), tomography.count, folder, RESERVED_NAMES),
        redshift_space=check_flag(settings.get("redshift_space", True), "redshift_space"),
        smooth=check_flag(settings.get("smooth", False), "smooth"),
        method=None if method is None else check_choice(method, METHODS, "method"),
        clustering=clustering,
    )


def _minimum_variance(numbers: object, count: int) -> Bools:
    what = "superphenotypes: minimum_variance"
    if not isinstance(numbers, list | None):
        raise InputError(f"{what} must list superphenotypes by number, from 1.")
    chosen = [check_integer(number, what, minimum=1, maximum=count) for number in numbers or []]
    return np.isin(np.arange(1, count + 1), chosen)
