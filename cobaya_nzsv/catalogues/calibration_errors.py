"""What a catalogue declares about the errors of its zero points and of its redshifts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Bools, Floats
from ..core.errors import InputError, check_choice, check_keys, check_number
from ..files.opening import existing
from ..files.text_table import read_numbers
from .photometry import MICROJANSKY_ZERO_POINT

ZERO_POINT_KEYS = ("zero_point_error", "zero_point_field", "zero_point_reference")
_LARGEST_ZERO_POINT_ERROR = 0.2  # n(z) is far from linear in larger ones
_LARGEST_REDSHIFT_BIAS = 0.2
_MOST_ZONES = 100


@dataclass(frozen=True, eq=False)
class ZeroPoints:
    """Each band's rms in magnitudes, the column of fields, and the field that has no offset."""

    error: Floats
    column: str | None
    reference: str | None

    @classmethod
    def from_settings(
        cls, settings: Mapping[str, Any], bands: tuple[str, ...], what: str
    ) -> Self | None:
        error, column, reference = (settings.get(key) for key in ZERO_POINT_KEYS)
        for key, value, needed in zip(
            ZERO_POINT_KEYS[1:], (column, reference), (error, column), strict=True
        ):
            if value is not None and needed is None:
                before = ZERO_POINT_KEYS[ZERO_POINT_KEYS.index(key) - 1]
                raise InputError(f"{what}: '{key}' needs '{before}'. Add that, or remove this.")
        if error is None:
            return None
        what = f"{what}: zero_point_error"
        if isinstance(error, Mapping):
            named = check_keys({str(band): e for band, e in error.items()}, what, optional=bands)
            error = [named.get(band, 0) for band in bands]
        errors = error if isinstance(error, list) else [error] * len(bands)
        if len(errors) != len(bands):
            raise InputError(
                f"{what} must be one number, or one for each of the {len(bands)} bands."
            )
        checked = [
            check_number(e, what, minimum=0, maximum=_LARGEST_ZERO_POINT_ERROR) for e in errors
        ]
        return cls(np.array(checked), *(None if v is None else str(v) for v in (column, reference)))


@dataclass(frozen=True, eq=False)
class ByMagnitude:
    """A value of Δz/(1 + z) that is linear between magnitudes in one band, and level beyond."""

    band: int
    magnitude: Floats
    value: Floats

    @classmethod
    def parse(
        cls, given: object, bands: tuple[str, ...], folder: Path, what: str, minimum: float
    ) -> Self:
        """A number, or ``{band, table}`` with rows of magnitude and value, or a file of them."""
        if not isinstance(given, Mapping | list):
            number = check_number(given, what, minimum=minimum, maximum=_LARGEST_REDSHIFT_BIAS)
            return cls(0, np.zeros(1), np.array([number]))
        if not bands:
            raise InputError(f"{what}: a table against magnitude needs photometry. Give a number.")
        if not isinstance(given, Mapping) or given.keys() != {"band", "table"}:
            raise InputError(
                f"{what} must be a number, or a band and a table against its magnitude, such as "
                f"{{band: {bands[len(bands) // 2]}, table: [[22, 0.002], [25, 0.01]]}}."
            )
        band, rows = (
            bands.index(check_choice(given["band"], bands, f"{what}: band")),
            given["table"],
        )
        rows = read_numbers(existing(folder / rows))[1].tolist() if isinstance(rows, str) else rows
        if not (isinstance(rows, list) and rows and all(np.shape(row) == (2,) for row in rows)):
            raise InputError(f"{what}: the table needs two columns, the magnitude and the value.")
        magnitude, value = np.transpose(
            sorted(
                [
                    check_number(m, f"{what}: a magnitude", minimum=5, maximum=40),
                    check_number(v, what, minimum=minimum, maximum=_LARGEST_REDSHIFT_BIAS),
                ]
                for m, v in rows
            )
        )
        return cls(band, magnitude, value)

    def at(self, flux: Floats) -> Floats:
        """For (galaxy, band) fluxes. One that is missing or not above 0 counts as the faintest."""
        if len(self.value) == 1:
            return np.full(len(flux), self.value[0])
        magnitude = MICROJANSKY_ZERO_POINT - 2.5 * np.log10(np.fmax(flux[:, self.band], 1e-30))
        return np.interp(magnitude, self.magnitude, self.value)


def redshift_biases(
    settings: Mapping[str, Any], bands: tuple[str, ...], folder: Path, what: str
) -> dict[str, ByMagnitude]:
    """Those of `redshift_bias` and `redshift_bias_error` that are set."""
    least = {"redshift_bias": -_LARGEST_REDSHIFT_BIAS, "redshift_bias_error": 0}
    return {
        key: ByMagnitude.parse(settings[key], bands, folder, f"{what}: {key}", minimum)
        for key, minimum in least.items()
        if settings.get(key) is not None
    }


def zones_of(labels: NDArray[Any]) -> Iterator[tuple[str, Bools]]:
    """Each field of zero points by name, with its rows."""
    names = np.unique(labels)
    if len(names) > _MOST_ZONES:
        raise InputError(
            f"'zero_point_field' names {len(names):,} fields, and at most {_MOST_ZONES} can have "
            "offsets of their own. Group them, or name another column."
        )
    return ((str(name.astype(str)), labels == name) for name in names)
