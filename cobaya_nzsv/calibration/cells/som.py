"""The cells of our own SOM: trained now, or kept from an earlier calibration."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...catalogues.photometry import PHOTOMETRY_KEYS, Photometry, fill_limits, sky_errors
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, check_choice, check_integer, check_keys
from ...core.limits import MAX_CELLS, MAX_TRAINING_STEPS
from ...files.opening import existing
from ...files.tables import TableSource
from ...phenotypes.som import KINDS, Som
from ...phenotypes.training import default_steps, train_som
from ..steps.inputs import Input
from ..stored.archive import Archive, numbered, opened_archive
from . import Cells, CellSettings

log = logging.getLogger(__name__)

SOM_KEYS = ("shape", "seed", "kind", "reference_band", "steps", "count", "file")
_MOST_SOMS = 50
_ROWS_FOR_FAR_MISFIT = 50_000


@dataclass(frozen=True, eq=False)
class SomCells(Cells):
    """A galaxy is in the cell whose fluxes are nearest its own.

    Attributes
    ----------
    sky_error
        Each band's error for a non-detection that comes without one.
    far_misfit
        The `Som.misfit` that only one training galaxy in a thousand exceeds.
    others
        Further SOMs, which were trained apart.
    """

    sky_error: Floats
    far_misfit: float
    others: tuple[Som, ...] = ()

    knows_empty_cells = True
    unplaced = "have no colour to compare"
    column_keys = PHOTOMETRY_KEYS

    def place(self, flux: Floats, error: Floats, label: NDArray[Any]) -> tuple[Ints, Floats, Bools]:
        return self.classify(flux, error)

    def place_moved(self, galaxies: Catalogue, factor: Floats) -> Ints:
        return self.classify(galaxies.flux * factor, galaxies.error * factor)[0]

    def classify(self, flux: Floats, error: Floats) -> tuple[Ints, Floats, Bools]:
        error = fill_limits(flux, error, self.sky_error)
        cell, distance = self.som.classify(flux, error)
        return cell, distance, self.som.misfit(flux, error, distance) > self.far_misfit

    @property
    def soms(self) -> tuple[Som, ...]:
        return self.som, *self.others

    def on_each_som(self, cell: Ints, flux: Floats, error: Floats) -> Iterator[Ints]:
        yield cell
        for som in self.others:
            yield som.classify(flux, fill_limits(flux, error, self.sky_error))[0]

    def catalogue_settings(
        self, file: TableSource, given: dict[str, Any], what: str
    ) -> CatalogueSettings:
        photometry, bands = self.photometry, self.photometry.bands
        if own := {key: value for key, value in given.items() if key in PHOTOMETRY_KEYS}:
            trained = {} if own.keys() & {"flux", "magnitude"} else photometry.as_settings(own)
            photometry = Photometry.from_settings({"bands": list(bands)} | trained | own, what)
        if photometry.bands != bands:
            raise InputError(f"{what}: the bands must be those of the SOM, {', '.join(bands)}.")
        return CatalogueSettings(file, photometry)

    @property
    def description(self) -> str:
        return self.som.kind.replace("_", "-")

    def store(self, archive: Archive, key: str = "map", table: str | None = None) -> None:
        """A SOM whose cells are the phenotypes shares their table."""
        if table is None:
            n_phenotypes = len(next(iter(archive.tables["CELLS"].values())))
            table = "CELLS" if n_phenotypes == self.som.n_cells and not self.others else "SOM"
        for index, som in enumerate(self.soms):
            archive.put(numbered(table, index), FEATURES=som.features)
        own = {"sky_error": self.sky_error, "far_misfit": self.far_misfit}
        archive.settings[key] = self._settings() | own

    @classmethod
    def load(cls, archive: Archive, key: str = "map", table: str | None = None) -> Self:
        table = table or ("CELLS" if "FEATURES" in archive.tables["CELLS"] else "SOM")
        settings = archive.settings[key]
        som, photometry, id_column = cls._from_settings(
            settings, archive.vectors(table, "FEATURES")
        )
        stored = (archive.vectors(numbered(table, i), "FEATURES") for i in range(1, _MOST_SOMS))
        others = tuple(replace(som, features=each) for each in stored if each is not None)
        sky_error = np.array(settings["sky_error"], float)
        return cls(som, photometry, id_column, sky_error, settings["far_misfit"], others)


@dataclass(frozen=True)
class SomSettings(CellSettings):
    """`count` SOMs are trained apart, unless they are taken from the calibration in `file`."""

    shape: tuple[int, int] | None = None
    seed: int = 1
    reference_band: int | None = None
    steps: int | None = None
    count: int = 1
    file: Path | None = None

    @classmethod
    def parse(cls, given: object, catalogue: CatalogueSettings, folder: Path, what: str) -> Self:
        settings = check_keys(given or {}, what, optional=SOM_KEYS)
        if "file" in settings:
            if len(settings) > 1:
                raise InputError(f"{what}: 'file' brings a trained SOM. Remove the other keys.")
            file = settings["file"]
            return cls(file=file if isinstance(file, Path) else folder / str(file))
        steps, count = settings.get("steps"), settings.get("count", 1)
        if steps is not None:
            steps = check_integer(steps, f"{what}: steps", minimum=1, maximum=MAX_TRAINING_STEPS)
        return cls(
            shape=parse_shape(settings.get("shape"), what),
            seed=check_integer(settings.get("seed", 1), f"{what}: seed"),
            reference_band=_reference_band(settings, catalogue.photometry.bands, what),
            steps=steps,
            count=check_integer(count, f"{what}: count", minimum=1, maximum=_MOST_SOMS),
        )

    def build(self, inputs: Sequence[Input], parent: Input) -> SomCells:
        columns = parent.settings.catalogue
        if self.file:
            return self.kept(columns)
        n_redshifts = sum(int(np.isfinite(source.galaxies.z).sum()) for source in inputs)
        first, *others = (
            train(parent.galaxies, columns, replace(self, seed=self.seed + index), n_redshifts)
            for index in range(self.count)
        )
        return replace(first, others=tuple(other.som for other in others))

    def kept(
        self, columns: CatalogueSettings, key: str = "map", table: str | None = None
    ) -> SomCells:
        """The SOMs that `file` has under this key, for a catalogue with these columns."""
        wide = "wide " if table else ""
        with opened_archive(existing(self.file)) as archive:
            stored = archive.settings.get(key)
            if not stored or stored.get("cell_column"):
                raise InputError(f"som: {self.file} has no {wide or 'trained '}SOM. Remove 'file'.")
            cells = SomCells.load(archive, key, table)
        if (bands := cells.photometry.bands) != columns.photometry.bands:
            raise InputError(
                f"som: {self.file} has the bands {', '.join(bands)}. List those, in that order."
            )
        log.info("The %sSOM is that of %s.", wide, self.file)
        return replace(cells, photometry=columns.photometry, id_column=columns.id)


def _reference_band(settings: dict[str, Any], bands: tuple[str, ...], what: str) -> int | None:
    if check_choice(settings.get("kind", KINDS[0]), KINDS, f"{what}: kind") == "colour":
        band = settings.get("reference_band", bands[len(bands) // 2])
        return bands.index(check_choice(band, bands, f"{what}: reference_band"))
    if "reference_band" in settings:
        raise InputError(
            f"{what}: reference_band belongs to 'kind: colour'. Add that, or remove it."
        )
    return None


def parse_shape(shape: object, what: str) -> tuple[int, int] | None:
    if shape is None:
        return None
    if not isinstance(shape, list) or len(shape) != 2:
        raise InputError(f"{what}: shape must be [rows, columns], not {shape!r}.")
    rows, columns = (check_integer(side, f"{what}: shape", minimum=1) for side in shape)
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{what}: {rows} × {columns} cells are over the limit of {MAX_CELLS:,}. Use fewer."
        )
    return rows, columns


def default_shape(n_redshifts: int, n_training: int) -> tuple[int, int]:
    """At least 2 redshifts and 10 training galaxies a cell. Pooling mends the thin ones."""
    side = int(np.clip(np.sqrt(min(n_redshifts / 2, n_training / 10)), 2, 32))
    return side, side


def train(
    catalogue: Catalogue, columns: CatalogueSettings, settings: SomSettings, n_redshifts: int
) -> SomCells:
    """Train with a progress bar. Without a shape, the SOM is sized for the redshifts."""
    shape = settings.shape or default_shape(n_redshifts, len(catalogue))
    flux, sky = catalogue.flux, sky_errors(catalogue.flux, catalogue.error)
    if np.isnan(sky).any():
        band = columns.photometry.bands[np.isnan(sky).argmax()]
        raise InputError(f"{columns.file}: no galaxy is measured in {band}. Remove that band.")
    n_cells = shape[0] * shape[1]
    if len(flux) < n_cells:
        raise InputError(
            f"{columns.file}: {len(flux):,} galaxies cannot fill {n_cells:,} cells. Choose a "
            "smaller 'som: shape', with about 100 galaxies for each cell."
        )
    error = fill_limits(flux, catalogue.error, sky)
    steps = settings.steps or default_steps(len(flux), n_cells)
    title = "Training a {} × {} SOM".format(*shape)
    with tqdm(
        total=steps,
        desc=title,
        unit=" steps",
        unit_scale=True,
        mininterval=0.5,
        disable=not log.isEnabledFor(logging.ERROR),
    ) as bar:
        som = train_som(
            flux,
            error,
            shape=shape,
            rng=np.random.default_rng(settings.seed),
            reference_band=settings.reference_band,
            steps=steps,
            progress=bar.update,
        )
    some = slice(None, None, len(flux) // _ROWS_FOR_FAR_MISFIT + 1)
    distance = som.classify(flux[some], error[some])[1]
    misfit = som.misfit(flux[some], error[some], distance)
    far = float(np.nanpercentile(misfit, 99.9))
    return SomCells(som, columns.photometry, columns.id, sky, far)
