"""How deep a catalogue's photometry is, and what it would measure of galaxies from a deeper one.

All is learnt from the catalogue's own fluxes and errors. So its cuts are found even where they
were made before the file was written.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from ..core.arrays import Bools, Floats

#: The quantiles of flux between which the noise is averaged. It changes most at the bright end.
_QUANTILES = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.9, 0.95, 0.98, 0.995, 1])
_LEAST_MEASURED = 20  # galaxies, to know a band's noise
_HIGHEST_THRESHOLD = 5.5  # in S/N. A band that ends above this was cut, and is not undetected.
_FAINT, _BRIGHT = 0.2, 0.1  # shares of the galaxies
#: The quantiles of the sources' brightness between which their completeness is found.
_FAINT_END = np.array([0, 0.003, 0.01, 0.02, 0.04, 0.08, 0.13, 0.2, 0.3, 0.45, 0.6, 0.8])
_COMPLETE = 0.7  # of the highest ratio of sources to copies. Smaller dips may be noise.
_MOST_HELD, _LEAST_COPIES = 20_000, 30
_LONGEST_RUN = 4  # bands
_SHARP_EDGE = 0.1  # magnitudes between the quantiles 0.002 and 0.02


@dataclass(frozen=True, eq=False)
class BandDepth:
    """What a catalogue shows of one band.

    Attributes
    ----------
    flux, noise
        The typical noise, against the flux.
    relative_noise
        Each galaxy's noise over the typical one at its flux.
    unobserved
        The chance that each galaxy was not observed in this band.
    least_flux, most_flux, least_signal_to_noise
        The range of its detections.
    undetected
        The flux that it gives below that range, 0 or NaN. None if it has no such galaxies.
    limit
        The error that it gives then.
    """

    flux: Floats
    noise: Floats
    relative_noise: Floats
    unobserved: Floats
    least_flux: float
    most_flux: float
    least_signal_to_noise: float
    undetected: float | None
    limit: float

    @classmethod
    def of(cls, flux: Floats, error: Floats, noise: Floats, is_bright: Bools) -> Self | None:
        """None if it is hardly measured. `error` is as stated, and `noise` is the true one."""
        detected, missing = _detected(flux, error), np.isnan(flux)
        if detected.sum() < _LEAST_MEASURED:
            return None
        ordered = np.flatnonzero(detected)[np.argsort(flux[detected])]
        starts = np.unique((_QUANTILES[1:-1] * len(ordered)).astype(int))
        parts = [part for part in np.split(ordered, starts) if len(part)]
        nodes = np.array([[np.median(flux[part]), np.median(noise[part])] for part in parts]).T
        least_signal_to_noise = float((flux / error)[detected].min())

        undetected, limit, chance = None, np.nan, 1.0
        if np.any(flux == 0):
            undetected, limit = 0.0, float(np.median(error[flux == 0]))
        elif missing.any() and 0 < least_signal_to_noise < _HIGHEST_THRESHOLD:
            # A blank then has two meanings. Among bright galaxies it is no non-detection.
            undetected, chance = np.nan, min(missing[is_bright].mean() / missing.mean(), 1)
        return cls(
            flux=nodes[0],
            noise=nodes[1],
            relative_noise=np.where(detected, noise / np.interp(flux, *nodes), 1),
            unobserved=missing * chance,
            least_flux=float(flux[detected].min()),
            most_flux=float(flux[detected].max()),
            least_signal_to_noise=least_signal_to_noise,
            undetected=undetected if least_signal_to_noise < _HIGHEST_THRESHOLD else None,
            limit=limit,
        )

    def noise_at(self, flux: Floats) -> Floats:
        return np.interp(flux, self.flux, self.noise)


@dataclass(frozen=True, eq=False)
class Depth:
    """That of some sources. `logarithmic` is as `has_logarithmic_errors` finds.

    `some_flux` is that of a part of them.
    """

    bands: tuple[BandDepth | None, ...]
    logarithmic: bool
    n_sources: int
    some_flux: Floats

    @classmethod
    def of(cls, flux: Floats, error: Floats) -> Self:
        """From (source, band) fluxes and errors, as a catalogue is read."""
        logarithmic = has_logarithmic_errors(flux, error)
        noise = _true_noise(flux, error) if logarithmic else error
        brightness = np.nansum(flux / _typical(error), axis=1)
        is_bright = brightness >= np.quantile(brightness, 1 - _BRIGHT)
        each = zip(flux.T, error.T, noise.T, strict=True)
        bands = tuple(BandDepth.of(*band, is_bright) for band in each)
        return cls(bands, logarithmic, len(flux), flux[:: len(flux) // _MOST_HELD + 1])

    @property
    def has_sharp_limit(self) -> bool:
        """Whether they were cut on the flux of one band, or of some adjacent ones together."""
        ends = np.array([np.quantile(own, [0.002, 0.02]) for own in _summed(self.some_flux)])
        return bool(np.any(ends[:, 0] > ends[:, 1] * 10 ** (-0.4 * _SHARP_EDGE)))

    def completeness(self, flux: Floats) -> Floats:
        """Each galaxy's chance to be a source, where the sources grow scarce towards the faint end.

        That is judged in the sum of adjacent bands that rules out most. It finds a cut on several
        bands or on a size only roughly, but the weights do the rest.
        """
        found = [np.ones(len(flux))]
        for own, sources in zip(_summed(flux), _summed(self.some_flux), strict=True):
            edges = np.quantile(sources, _FAINT_END)
            step = np.digitize(own, edges)
            count = np.bincount(step, minlength=len(edges) + 1)[1:-1]
            wanted = np.bincount(np.digitize(sources, edges), minlength=len(edges) + 1)[1:-1]
            ratio = wanted / np.maximum(count, 1)
            best = np.argmax(ratio * (count >= _LEAST_COPIES))
            if count[best] >= _LEAST_COPIES:
                chance = np.ones(len(edges) + 1)
                chance[: best + 1] = [0, *np.minimum(ratio[:best] / (_COMPLETE * ratio[best]), 1)]
                found.append(chance[step])
        return min(found, key=np.sum)

    def magnitudes_deeper(self, flux: Floats, error: Floats) -> Floats:
        """How much deeper other galaxies are measured in each band, or 0 if that is not known.

        Their fainter half is compared with sources of the same fluxes.
        """
        noise, deeper = _noise_of(flux, error), np.zeros(len(self.bands))
        for b, band in enumerate(self.bands):
            rows = _detected(flux[:, b], error[:, b])
            if band and rows.sum() >= _LEAST_MEASURED:
                rows &= flux[:, b] <= np.median(flux[rows, b])
                ratio = band.noise_at(flux[rows, b]) / noise[rows, b]
                deeper[b] = 2.5 * np.log10(np.median(ratio))
        return deeper

    def observe(
        self, flux: Floats, error: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Bools]:
        """The fluxes and errors that galaxies would have as sources, and whether they would be.

        Each takes the place of a random source, and gains the noise that it lacks there.
        """
        place = rng.integers(self.n_sources, size=len(flux))
        chance = rng.random(len(flux))
        own_noise = np.nan_to_num(_noise_of(flux, error))
        new_flux, new_error = np.full((2, *flux.shape), np.nan)
        selected = np.ones(len(flux), bool)
        for b, band in enumerate(self.bands):
            if band is None:
                continue
            noise = band.noise_at(flux[:, b]) * band.relative_noise[place]
            noise = np.maximum(noise, own_noise[:, b])
            seen = rng.normal(flux[:, b], np.sqrt(noise**2 - own_noise[:, b] ** 2))
            seen[chance < band.unobserved[place]] = np.nan
            stated = _stated_error(seen, noise) if self.logarithmic else noise
            below = (seen < band.least_flux) | (seen < band.least_signal_to_noise * stated)
            selected &= ~(seen > band.most_flux)
            if band.undetected is None:
                selected &= ~below
            else:
                seen[below], stated[below] = band.undetected, band.limit
            new_flux[:, b], new_error[:, b] = seen, np.where(np.isnan(seen), np.nan, stated)
        selected &= np.isfinite(new_error).any(axis=1)
        selected[selected] = rng.random(selected.sum()) < self.completeness(new_flux[selected])
        return new_flux, new_error, selected


def has_logarithmic_errors(flux: Floats, error: Floats) -> bool:
    """Whether the errors came from magnitude errors of 2.5 log₁₀(1 + N/S), as LSST's model has.

    Read as linear, those shrink with the flux, where the sky's noise would stay the same.
    """
    as_stated = as_logarithmic = 0.0
    for band, errors in zip(flux.T, error.T, strict=True):
        rows = _detected(band, errors)
        if np.any(band < 0):
            return False
        if rows.sum() >= _LEAST_MEASURED:
            rows &= band <= np.quantile(band[rows], _FAINT)
            as_stated += np.log(errors[rows]).var()
            as_logarithmic += np.log(_true_noise(band[rows], errors[rows])).var()
    return bool(as_logarithmic < as_stated)


def _summed(flux: Floats) -> Iterator[Floats]:
    """The flux of each band, and of each run of adjacent ones."""
    known = np.ascontiguousarray(np.nan_to_num(flux.T))
    for first in range(len(known)):
        yield from accumulate(known[first : first + _LONGEST_RUN])


def _noise_of(flux: Floats, error: Floats) -> Floats:
    return _true_noise(flux, error) if has_logarithmic_errors(flux, error) else error


def _true_noise(flux: Floats, error: Floats) -> Floats:
    """From logarithmic errors. The cap only keeps absurd values finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(flux > 0, flux * np.expm1(np.minimum(error / flux, 30)), error)


def _stated_error(flux: Floats, noise: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(flux > 0, flux * np.log1p(noise / flux), noise)


def _detected(flux: Floats, error: Floats) -> Bools:
    return (flux != 0) & np.isfinite(flux) & (error > 0)


def _typical(error: Floats) -> Floats:
    return np.ma.median(np.ma.masked_invalid(error), axis=0).filled(1)
