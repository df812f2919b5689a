"""From a catalogue's columns to fluxes, telling a missing band from a non-detection."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import InputError, check_number
from ..files.tables import Piece

PHOTOMETRY_KEYS = ("bands", "flux", "flux_error", "magnitude", "magnitude_error", "zero_point")
MICROJANSKY_ZERO_POINT = 23.9
_MISSING_MARKS = np.array([-99, -99.9, -99.99, -99.999, -999, -999.9, -9999, -99999])
_PLAUSIBLE_MAGNITUDES = (5, 40)
_ROWS_TO_JUDGE = 20


def is_missing(values: Floats) -> Bools:
    """NaN, or one of the usual marks such as −99. Any other negative flux is a measurement."""
    marked = values < -98
    marked[marked] = np.isclose(values[marked][:, None], _MISSING_MARKS, rtol=1e-6).any(axis=1)
    return marked | ~np.isfinite(values) | (np.abs(values) > 1e29)


@dataclass(frozen=True)
class Photometry:
    """Which columns hold each band's measurement and its error.

    `zero_point` is the AB magnitude of a flux column's unit. Fluxes come out in µJy.
    """

    bands: tuple[str, ...]
    values: tuple[str, ...]
    errors: tuple[str, ...]
    in_magnitudes: bool
    zero_point: float = MICROJANSKY_ZERO_POINT

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], what: str) -> Self:
        bands = settings.get("bands")
        if not isinstance(bands, list) or len(bands) < 2 or len({*map(str, bands)}) < len(bands):
            raise InputError(f"{what}: 'bands' must list two or more different bands.")
        given = [key for key in PHOTOMETRY_KEYS[1:5] if settings.get(key) is not None]
        if given not in (["flux", "flux_error"], ["magnitude", "magnitude_error"]):
            raise InputError(
                f"{what}: give 'flux' and 'flux_error', or 'magnitude' and 'magnitude_error'."
            )
        names = tuple(map(str, bands))
        values, errors = (_columns(settings[key], names, f"{what}: {key}") for key in given)
        zero_point = settings.get("zero_point", MICROJANSKY_ZERO_POINT)
        zero_point = check_number(zero_point, f"{what}: zero_point", minimum=-50, maximum=50)
        return cls(names, values, errors, given[0] == "magnitude", zero_point)

    def fluxes(self, piece: Piece, kept: Bools, remarks: Counter[str]) -> tuple[Floats, Floats]:
        """(galaxy, band) fluxes and errors of the kept rows.

        Both are NaN where a band is missing. A non-detection has zero flux, and an error of NaN
        unless the catalogue gives its 1σ limit: see `fill_limits`.
        """
        values, errors = (
            np.column_stack([piece.numbers[column][kept] for column in columns])
            for columns in (self.values, self.errors)
        )
        missing, undetected = is_missing(values), np.zeros(values.shape, bool)
        self._check_units(values, missing)
        no_error = is_missing(errors) | (errors <= 0)
        if self.in_magnitudes:
            undetected = ~missing & (values >= 90)
            missing |= values <= 0
            is_limit = (errors > 15) & (errors < 40)
            flux = np.where(undetected, 0, _flux(values))
            limit = np.where(is_limit, _flux(errors), np.nan)
            error = np.where(undetected, limit, flux * errors * np.log(10) / 2.5)
        else:
            unit = _flux(np.array(self.zero_point))
            flux, error = values * unit, errors * unit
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

    def _check_units(self, values: Floats, missing: Bools) -> None:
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
