"""From a catalogue's columns to fluxes, telling a missing band from a non-detection."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import InputError, check_number
from ..files.tables import Piece
from .units import is_magnitude, microjanskys_in

_COLUMN_KEYS = ("flux", "flux_error", "flux_inverse_variance", "magnitude", "magnitude_error")
PHOTOMETRY_KEYS = ("bands", *_COLUMN_KEYS, "zero_point", "missing", "undetected")
MICROJANSKY_ZERO_POINT = 23.9
_MISSING_MARKS = np.array([-99, -99.9, -99.99, -99.999, -999, -999.9, -9999, -99999])
_PLAUSIBLE_MAGNITUDES = (5, 40)
_ROWS_TO_JUDGE = 20
_WIDEST_ERROR_RATIO = 1e9  # between the bands of one galaxy
UNIT_OVERRULED = "have fluxes whose unit disagrees with 'zero_point', which was followed"


def is_missing(values: Floats) -> Bools:
    """NaN, or one of the usual marks such as −99. Any other negative flux is a measurement."""
    marked = values < -98
    marked[marked] = np.isclose(values[marked][:, None], _MISSING_MARKS, rtol=1e-6).any(axis=1)
    return marked | ~np.isfinite(values) | (np.abs(values) > 1e29)


@dataclass(frozen=True)
class Photometry:
    """Which columns hold each band's measurement and its error.

    `zero_point` is the AB magnitude of a flux column's unit. Fluxes come out in µJy.

    Attributes
    ----------
    follows_units
        Whether a column's own unit, where it has one, comes before `zero_point`.
    missing, undetected
        The user's own marks, which come before the usual ones.
    """

    bands: tuple[str, ...]
    values: tuple[str, ...]
    errors: tuple[str, ...]
    in_magnitudes: bool
    zero_point: float = MICROJANSKY_ZERO_POINT
    follows_units: bool = False
    inverse_variances: bool = False
    missing: tuple[float, ...] = ()
    undetected: tuple[float, ...] = ()

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], what: str) -> Self:
        """`inherited_zero_point` stands in for `zero_point`, but gives way to a column's unit."""
        bands = settings.get("bands")
        if not isinstance(bands, list) or len(bands) < 2 or len({*map(str, bands)}) < len(bands):
            raise InputError(f"{what}: 'bands' must list two or more different bands.")
        given = [key for key in _COLUMN_KEYS if settings.get(key) is not None]
        if len(given) != 2 or not given[1].startswith(f"{given[0]}_"):
            raise InputError(
                f"{what}: give 'flux' with 'flux_error' or 'flux_inverse_variance', or 'magnitude' "
                "with 'magnitude_error'."
            )
        names = tuple(map(str, bands))
        values, errors = (_columns(settings[key], names, f"{what}: {key}") for key in given)
        zero_point = settings.get(
            "zero_point", settings.get("inherited_zero_point", MICROJANSKY_ZERO_POINT)
        )
        zero_point = check_number(zero_point, f"{what}: zero_point", minimum=-50, maximum=50)
        return cls(
            names,
            values,
            errors,
            given[0] == "magnitude",
            zero_point,
            "zero_point" not in settings,
            given[1] == "flux_inverse_variance",
            *(_marks(settings.get(key), f"{what}: {key}") for key in ("missing", "undetected")),
        )

    def as_settings(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """What `from_settings` would make this from, to which the `changes` can be added."""
        kind = "magnitude" if self.in_magnitudes else "flux"
        settings: dict[str, Any] = {
            kind: list(self.values),
            "inherited_zero_point": self.zero_point,
        }
        if not changes.keys() & set(_COLUMN_KEYS):
            ending = "inverse_variance" if self.inverse_variances else "error"
            settings[f"{kind}_{ending}"] = list(self.errors)
        if not self.follows_units:
            settings["zero_point"] = self.zero_point
        return settings | {"missing": list(self.missing), "undetected": list(self.undetected)}

    def fluxes(self, piece: Piece, kept: Bools, remarks: Counter[str]) -> tuple[Floats, Floats]:
        """(galaxy, band) fluxes and errors of the kept rows.

        Both are NaN where a band is missing. A non-detection has zero flux, and an error of NaN
        unless the catalogue gives its 1σ limit: see `fill_limits`.
        """
        if not self.bands:
            return np.empty((kept.sum(), 0)), np.empty((kept.sum(), 0))
        values, errors = (
            np.column_stack([piece.numbers[column][kept] for column in columns])
            for columns in (self.values, self.errors)
        )
        unobserved, undetected = _marked(values, self.missing), _marked(values, self.undetected)
        if self.in_magnitudes:
            undetected |= ((values >= 90) & ~is_missing(values)) | (values == np.inf)
        undetected &= ~unobserved
        missing = (is_missing(values) | unobserved) & ~undetected
        self._check_units(piece, values, missing | undetected)
        no_error = is_missing(errors) | (errors <= 0) | _marked(errors, self.missing)
        if self.in_magnitudes:
            missing |= (values <= 0) & ~undetected
            is_limit = (errors > 15) & (errors < 40)
            flux = np.where(undetected, 0, _flux(values))
            limit = np.where(is_limit, _flux(errors), np.nan)
            error = np.where(
                undetected, limit, flux * np.where(no_error, 0, errors) * np.log(10) / 2.5
            )
        else:
            unit, error_unit = self._units(piece, kept, remarks)
            errors = np.where(no_error, np.nan, errors)
            flux = np.where(undetected, 0, values) * unit
            error = errors**-0.5 * unit if self.inverse_variances else errors * error_unit
        # A placeholder such as 1e20 says nothing, and is beyond the SOM's single precision.
        least = np.where((error > 0) & ~missing, error, np.inf).min(axis=1, keepdims=True)
        no_error |= error > _WIDEST_ERROR_RATIO * least
        no_error &= ~missing & ~undetected
        measured = ~(missing | no_error).all(axis=1)
        for remark, flags in (
            ("have a missing band, which counts as no information", missing),
            (
                "have a band whose error is missing, zero or negative; it counts as missing",
                no_error,
            ),
            ("have a non-detection, which counts as zero flux", undetected),
        ):
            remarks[remark] += int(np.sum(flags.any(axis=1) & measured))
        flux[missing | no_error] = error[missing | no_error] = np.nan
        return flux, error

    def _units(self, piece: Piece, kept: Bools, remarks: Counter[str]) -> tuple[Floats, Floats]:
        """Of each band's flux and of its error, in µJy."""
        named = float(_flux(np.array(self.zero_point)))
        own, own_error = (
            np.array([microjanskys_in(piece.units.get(column)) for column in columns], float)
            for columns in (self.values, self.errors)
        )
        if not self.follows_units:
            if np.any(np.abs(own / named - 1) > 0.01):
                remarks[UNIT_OVERRULED] += int(kept.sum())
            return np.full(len(own), named), np.full(len(own), named)
        unit = np.where(np.isnan(own), named, own)
        return unit, np.where(np.isnan(own_error), unit, own_error)

    def _check_units(self, piece: Piece, values: Floats, missing: Bools) -> None:
        for column in self.values:
            unit = piece.units.get(column)
            if microjanskys_in(unit) if self.in_magnitudes else is_magnitude(unit):
                other = "flux" if self.in_magnitudes else "magnitude"
                raise InputError(f"the column '{column}' is in {unit}. Name it under '{other}'.")
        low, high = _PLAUSIBLE_MAGNITUDES
        for b, column in enumerate(self.values):
            usable = ~missing[:, b] & (np.round(values[:, b]) != 99) & (values[:, b] != 0)
            if usable.sum() < _ROWS_TO_JUDGE:
                continue
            first, median, last = np.percentile(values[usable, b], [5, 50, 95])
            if self.in_magnitudes and not (low < first and median < high):
                raise InputError(
                    f"the column '{column}' has a median of {median:.3g}, so it does not hold "
                    "apparent magnitudes. If these are fluxes, name it under 'flux'."
                )
            if not self.in_magnitudes and first > 12 and last < 33 and last < 1.7 * first:
                raise InputError(
                    f"the column '{column}' runs from {first:.1f} to {last:.1f}, so it holds "
                    "magnitudes and not fluxes. Name it under 'magnitude'."
                )


#: That of a catalogue which has the user's own cells, and nothing else.
NO_PHOTOMETRY = Photometry((), (), (), False)


def _marks(given: object, what: str) -> tuple[float, ...]:
    listed = [] if given is None else given if isinstance(given, list) else [given]
    return tuple(np.nan if str(m).lower() == "nan" else check_number(m, what) for m in listed)


def _marked(values: Floats, marks: tuple[float, ...]) -> Bools:
    found = np.zeros(values.shape, bool)
    for mark in marks:
        found |= np.isnan(values) if np.isnan(mark) else np.abs(values - mark) <= 1e-6 * abs(mark)
    return found


def _columns(pattern: object, bands: tuple[str, ...], what: str) -> tuple[str, ...]:
    if isinstance(pattern, list) and len(pattern) == len(bands):
        return tuple(map(str, pattern))
    if not isinstance(pattern, str) or "{band}" not in pattern:
        raise InputError(
            f'{what} must be a pattern such as "mag_{{band}}", or a column for each band.'
        )
    return tuple(pattern.replace("{band}", band) for band in bands)


def _flux(magnitude: Floats) -> Floats:
    return 10 ** (-0.4 * (np.clip(magnitude, -60, 90) - MICROJANSKY_ZERO_POINT))


def sky_errors(flux: Floats, error: Floats) -> Floats:
    """Each band's median error among its faintest tenth of measurements, or NaN if it has none."""
    limits = np.full(flux.shape[1], np.nan)
    for b in range(len(limits)):
        known = np.isfinite(error[:, b])
        if known.any():
            faint = flux[known, b] <= np.percentile(flux[known, b], 10)
            limits[b] = np.median(error[known, b][faint])
    return limits


def fill_limits(flux: Floats, error: Floats, limits: Floats) -> Floats:
    """The errors, with the band's limit for each non-detection that has none of its own."""
    return np.where((flux == 0) & np.isnan(error), limits, error)
