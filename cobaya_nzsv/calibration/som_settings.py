"""The key `som` of a build configuration."""

from dataclasses import dataclass
from pathlib import Path

from ..catalogues.catalogue import CatalogueSettings
from ..core.errors import InputError, check_choice, check_integer, check_keys
from ..core.limits import MAX_CELLS, MAX_TRAINING_STEPS
from ..phenotypes.som import KINDS

_MOST_SOMS = 50


@dataclass(frozen=True)
class SomSettings:
    """`count` SOMs are trained apart, unless they are taken from the calibration in `file`."""

    shape: tuple[int, int] | None
    seed: int
    reference_band: int | None
    steps: int | None
    count: int = 1
    file: Path | None = None


def parse_som(
    settings: object, catalogue: CatalogueSettings, folder: Path, what: str
) -> SomSettings:
    keys = ("shape", "seed", "kind", "reference_band", "steps", "count", "file")
    settings, bands = check_keys(settings or {}, what, optional=keys), catalogue.photometry.bands
    if catalogue.cell and (unused := sorted(settings.keys() - {"shape", "seed"})):
        raise InputError(
            f"{what}: '{unused[0]}' is for a SOM of fluxes, not for 'cell'. Remove it."
        )
    if "file" in settings:
        if len(settings) > 1:
            raise InputError(f"{what}: 'file' brings a trained SOM. Remove the other keys.")
        file = settings["file"]
        return SomSettings(
            None, 1, None, None, file=file if isinstance(file, Path) else folder / str(file)
        )
    reference = None
    if check_choice(settings.get("kind", KINDS[0]), KINDS, f"{what}: kind") == "colour":
        band = settings.get("reference_band", bands[len(bands) // 2])
        reference = bands.index(check_choice(band, bands, f"{what}: reference_band"))
    elif "reference_band" in settings:
        raise InputError(
            f"{what}: reference_band belongs to 'kind: colour'. Add that, or remove it."
        )
    steps = settings.get("steps")
    if steps is not None:
        steps = check_integer(steps, f"{what}: steps", minimum=1, maximum=MAX_TRAINING_STEPS)
    seed = check_integer(settings.get("seed", 1), f"{what}: seed")
    count = check_integer(settings.get("count", 1), f"{what}: count", minimum=1, maximum=_MOST_SOMS)
    return SomSettings(_shape(settings.get("shape"), what), seed, reference, steps, count)


def _shape(shape: object, what: str) -> tuple[int, int] | None:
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
