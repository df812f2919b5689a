"""Signs in the numbers themselves that a catalogue was misread."""

import re

import healpy
import numpy as np
from scipy.special import ndtr

from ..core.errors import InputError
from ..variance.field import FULL_SKY_DEG2
from .catalogue import Catalogue, CatalogueSettings, match_ids
from .photometry import sky_errors

_ENOUGH = 50  # galaxies, to judge by
_DENSEST = 3e5  # galaxies a deg², which only the deepest images pass


def enclosing_area(galaxies: Catalogue) -> float | None:
    """That of a circle around all the positions, in deg². None if there are too few."""
    known = (np.abs(galaxies.dec) <= 90) & np.isfinite(galaxies.ra)
    if known.sum() < 2 * _ENOUGH:
        return None
    points = healpy.ang2vec(galaxies.ra[known], galaxies.dec[known], lonlat=True)
    centre = points.mean(axis=0)
    return FULL_SKY_DEG2 * (1 - (points @ centre).min() / np.linalg.norm(centre)) / 2


def check_density(galaxies: Catalogue, settings: CatalogueSettings) -> None:
    """Radians that are read as degrees crowd the galaxies 3283 times."""
    area = enclosing_area(galaxies)
    if not area or settings.position_unit or len(galaxies) < _DENSEST * area:
        return
    if np.nanmax(np.abs(galaxies.ra)) <= 2 * np.pi and np.nanmax(np.abs(galaxies.dec)) <= np.pi / 2:
        raise InputError(
            f"its positions put {len(galaxies):,} galaxies in {area:.2g} deg², so they seem to be "
            "in radians. Set 'position_unit' to 'rad', or to 'deg' if they are right."
        )


def about_photometry(galaxies: Catalogue, settings: CatalogueSettings) -> list[str]:
    if not settings.photometry.bands:
        return []
    return _about_errors(galaxies, settings) + _about_non_detections(galaxies, settings)


def _about_errors(galaxies: Catalogue, settings: CatalogueSettings) -> list[str]:
    """Errors that are really inverse variances, or the reverse."""
    photometry = settings.photometry
    if photometry.in_magnitudes:
        return []
    named = re.search(r"ivar|inv_?var", photometry.errors[0].lower())
    # With errors this large, noise would make some fluxes negative in every band.
    expected = np.nansum(ndtr(-np.abs(galaxies.flux) / galaxies.error), axis=0)
    too_large = np.all((expected > _ENOUGH / 2) & ((galaxies.flux < 0).sum(axis=0) < expected / 20))
    too_large &= expected.min() > 0.03 * len(galaxies)
    if too_large or (named and not photometry.inverse_variances):
        kind, key = (
            ("errors", "flux_error")
            if photometry.inverse_variances
            else ("inverse variances", "flux_inverse_variance")
        )
        return [
            f"'{photometry.errors[0]}' in {settings.file.name} seems to hold {kind}. If so, "
            f"name those columns under '{key}'."
        ]
    return []


def _about_non_detections(galaxies: Catalogue, settings: CatalogueSettings) -> list[str]:
    """Galaxies that are too bright in their next band to have gone undetected in this one."""
    flux, limits = galaxies.flux, sky_errors(galaxies.flux, galaxies.error)
    implausible = np.zeros(flux.shape, bool)
    for b in np.flatnonzero((flux == 0).any(axis=0)):
        judged = np.zeros(len(flux), bool)
        for other in sorted(range(flux.shape[1]), key=lambda o: abs(o - b - 0.1))[1:]:
            clear = flux[:, other] > 10 * galaxies.error[:, other]
            both = clear & (flux[:, b] > 0)
            if both.sum() > _ENOUGH:
                faintest = np.percentile(flux[both, b] / flux[both, other], 2) * flux[:, other]
                limit = np.where(np.isnan(galaxies.error[:, b]), limits[b], galaxies.error[:, b])
                implausible[:, b] |= (flux[:, b] == 0) & clear & ~judged & (faintest > 3 * limit)
            judged |= flux[:, other] > 0
    count = int(implausible.any(axis=1).sum())
    if count < max(10, 0.01 * len(flux)):
        return []
    band = settings.photometry.bands[implausible.sum(axis=0).argmax()]
    return [
        f"{count:,} galaxies of {settings.file.name} count as undetected in a band such as {band}, "
        "but are too bright in the others for that. If their mark means 'not observed', list it "
        "under 'missing'."
    ]


def about_fluxes(first: Catalogue, second: Catalogue, names: tuple[str, str]) -> list[str]:
    """Two catalogues whose fluxes cannot be in one unit. `second` trains the SOM."""
    if not first.flux.size:
        return []
    mend = "Check their units, and set each one's 'zero_point'."
    row = match_ids(first.id, second.id)
    with np.errstate(all="ignore"):
        ratios = np.log(first.flux[row >= 0] / second.flux[row[row >= 0]])
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) > _ENOUGH * first.flux.shape[1]:
        low, middle, high = np.percentile(ratios, [25, 50, 75])
        if abs(middle) > 0.15 and high - low < min(abs(middle), 0.3):  # they are the same galaxies
            factor = f"{np.exp(middle):.3g}"
            return [
                f"galaxies of {names[0]} are {factor} times as bright as those with their "
                f"IDs in {names[1]}. {mend}"
            ]
    band = np.isfinite(second.flux).sum(axis=0).argmax()
    own, other = (c.flux[np.isfinite(c.flux[:, band]), band] for c in (first, second))
    if min(len(own), len(other)) < _ENOUGH:
        return []
    faintest, brightest = np.percentile(other, [0.5, 99.5])
    outside = max(np.mean(own < faintest), np.mean(own > brightest))
    if outside < 0.25:
        return []
    return [
        f"{outside:.0%} of the galaxies of {names[0]} have fluxes beyond those of nearly all "
        f"in {names[1]}. {mend}"
    ]
