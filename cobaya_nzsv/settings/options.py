"""Options that the build configuration, the command line and the Cobaya classes share."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_keys, check_number, suggestion
from ..core.limits import MAX_REDSHIFT, MAX_REDSHIFT_BINS
from ..files.opening import existing
from ..files.text_table import read_numbers
from ..variance.field import FULL_SKY_DEG2, SMALLEST_AREA_DEG2, Field, circle, separate_fields
from ..variance.model import ConstantBias, TabulatedBias
from ..variance.regions import mask_field, rectangle
from ..variance.request import BiasChoice, SampledHalo
from .masks import read_mask, without_column

FIELD_KEYS = ("area_deg2", "rectangle_deg", "mask", "fields")
_NARROWEST_BIN = 1e-3


def parse_edges(values: object, what: str, *, most: int) -> Floats:
    """A list of ascending numbers that bound at most `most` intervals."""
    if not isinstance(values, list | tuple | np.ndarray) or not 2 <= len(values) <= most + 1:
        raise InputError(f"{what} must be a list of 2 to {most + 1} numbers.")
    edges = np.array([check_number(value, what) for value in values])
    if np.any(np.diff(edges) <= 0):
        raise InputError(f"{what} must ascend. Sort them, and remove any that repeat.")
    return edges


def parse_redshift_bins(settings: object, what: str) -> Floats:
    """Edges from ``{min, max, width}`` or from ``{edges}``."""
    settings = check_keys(settings, what, optional=("min", "max", "width", "edges"))
    if "edges" in settings:
        check_keys(settings, what, required=["edges"])
        edges = parse_edges(settings["edges"], f"{what}: edges", most=MAX_REDSHIFT_BINS)
    else:
        check_keys(settings, what, required=("min", "max", "width"))
        low = check_number(settings["min"], f"{what}: min", minimum=0)
        width = check_number(settings["width"], f"{what}: width", positive=True)
        high = check_number(settings["max"], f"{what}: max", minimum=low + width * (1 - 1e-6))
        count = (high - low) / width
        if count > MAX_REDSHIFT_BINS + 0.5:
            raise InputError(
                f"{what}: {count:.0f} bins are over the limit of {MAX_REDSHIFT_BINS}. Widen them."
            )
        if abs(count - round(count)) > 1e-4:
            raise InputError(
                f"{what}: {low:g} to {high:g} is not a whole number of bins of {width:g}. "
                f"End at {low + np.ceil(count) * width:g}."
            )
        edges = np.round(np.linspace(low, high, round(count) + 1), 12)
    if edges[0] < 0 or edges[-1] > MAX_REDSHIFT or np.diff(edges).min() < _NARROWEST_BIN * 0.999:
        raise InputError(
            f"{what} must lie between 0 and {MAX_REDSHIFT:g}, and be at least "
            f"{_NARROWEST_BIN:g} wide."
        )
    return edges


def parse_field(
    settings: object, what: str, folder: Path = Path(), footprint: Callable[[], Field] | None = None
) -> Field:
    """A field from one of `FIELD_KEYS`, or from ``footprint: true`` where that is offered."""
    keys = (*FIELD_KEYS, *(["footprint"] if footprint else []))
    settings = check_keys(settings, what, optional=keys)
    given = {key: value for key, value in settings.items() if value is not None}
    if not given and settings:
        raise InputError(f"{what}: {next(iter(settings))} has no value. Fill it in.")
    if len(given) != 1 or given.get("footprint", True) is not True:
        raise InputError(f"{what}: give exactly one of {', '.join(keys)}.")
    ((key, value),) = given.items()
    what = f"{what}: {key}"
    if footprint and key == "footprint":
        return footprint()
    if key == "area_deg2":
        return circle(check_number(value, what, minimum=SMALLEST_AREA_DEG2, maximum=FULL_SKY_DEG2))
    if key == "mask":
        return mask_field(read_mask(folder / str(value)))
    if not isinstance(value, list | tuple) or not value or (key != "fields" and len(value) != 2):
        raise InputError(f"{what} must be {'a list' if key == 'fields' else '[width, height]'}.")
    if key == "fields":
        return separate_fields([parse_field(part, what, folder) for part in value])
    return rectangle(*(check_number(side, what, minimum=1e-3) for side in value))


def mask_files(settings: object) -> list[object]:
    """The masks that a field's settings name."""
    if not isinstance(settings, dict):
        return []
    parts = settings.get("fields")
    nested = [mask_files(part) for part in parts] if isinstance(parts, list) else []
    mask = settings.get("mask")
    own = mask.partition("[")[0] if isinstance(mask, str) and without_column(mask)[1] else mask
    return [own, *(name for names in nested for name in names)]


def parse_bias(
    value: object, what: str, folder: Path = Path(), words: tuple[str, ...] = ("halo",)
) -> BiasChoice:
    """A number, a table of z and b (a file, rows or two lists), one of `words`, or a rate."""
    if isinstance(value, dict) and "halo" in value:
        check_keys(value, what, required=["halo"])
        rate = check_keys(value["halo"], f"{what}: halo", required=["sampling_rate"])[
            "sampling_rate"
        ]
        return SampledHalo(check_number(rate, f"{what}: sampling_rate", positive=True, maximum=1))
    if isinstance(value, str):
        if value.lower() in words:
            return value.lower()
        path = folder / value
        if not path.is_file():
            hint = suggestion(value, words) if words else "Check the path."
            raise InputError(f"{what}: '{value}' is not a number, a file or a known word. {hint}")
        names, rows = read_numbers(path)
        place = {name.lower(): i for i, name in enumerate(names)}
        order = [place[name] for name in ("z", "redshift", "b", "bias") if name in place]
        rows = rows[:, order] if len(order) == 2 else rows
        return _bias_table(rows, str(path), f"the table {path.name}")
    if isinstance(value, dict):
        key = "b" if "b" in value else "bias"
        columns = check_keys(value, what, required=("z", key))
        try:
            value = list(zip(columns["z"], columns[key], strict=True))
        except (TypeError, ValueError):
            raise InputError(f"{what}: 'z' and '{key}' must be lists of equal length.") from None
    if isinstance(value, list | tuple | np.ndarray):
        return _bias_table(value, what, "a table")
    return ConstantBias(check_number(value, what, minimum=0, maximum=100))


def _bias_table(rows: object, what: str, description: str) -> TabulatedBias:
    try:
        z, bias = np.array(rows, float).T
        order = np.argsort(z)
        sound = len(z) > 1 and np.all(np.diff(z[order]) > 0) and z.min() >= 0
    except (TypeError, ValueError):
        sound = False
    if not sound or not np.all((bias > 0) & (bias <= 100)):
        raise InputError(
            f"{what}: a bias table needs two columns, z and b, with two or more different "
            "redshifts and b above 0. Mend the table."
        )
    return TabulatedBias(z[order], bias[order], description)


def parse_counts(values: object, z_edges: Floats, what: str) -> Floats:
    """The number of galaxies in each redshift bin."""
    counts = np.asarray(values, float)
    if counts.shape != (len(z_edges) - 1,) or not np.all(counts >= 0) or not counts.any():
        raise InputError(
            f"{what}: give a number of galaxies for each of the {len(z_edges) - 1} redshift bins."
        )
    return counts


def _numbers(value: object, what: str) -> Floats:
    """The numbers of a text file, or of a list."""
    if isinstance(value, str | Path):
        return read_numbers(existing(value))[1]
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a text file or a list of numbers.") from None


def parse_vector(value: object, what: str, length: int, each: str = "tomographic bin") -> Floats:
    vector = _numbers(value, what).ravel()
    if len(vector) != length or not np.isfinite(vector).all():
        raise InputError(f"{what} must be {length} numbers, one for each {each}.")
    return vector


def parse_covariance(value: object, what: str, *, singular: bool = False) -> Floats:
    """With `singular`, some combination may have no variance."""
    matrix = _numbers(value, what)
    what = f"{what} {value}" if isinstance(value, str | Path) else what
    if (
        matrix.ndim != 2
        or matrix.shape != matrix.T.shape
        or not np.allclose(matrix, matrix.T, 1e-3, 0)
    ):
        raise InputError(f"{what} must be a symmetric matrix, with a row for each tomographic bin.")
    if np.linalg.eigvalsh(matrix)[0] + singular * (1e-6 * matrix.max() + 1e-30) <= 0:
        raise InputError(f"{what} is not positive definite. Check its numbers.")
    return matrix
