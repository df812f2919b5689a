"""Galaxies that have only a many-band photo-z each get a redshift, drawn from their posterior.

All later steps take those as they take spectra. `errors/many_band.py` adds what that leaves out.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...catalogues.catalogue import Catalogue, redshift_bins
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...phenotypes.colour_space import ColourSpace
from ...phenotypes.deconvolution import STEP, Deconvolution, Neighbours, PhotoZModel, drawn
from ...phenotypes.photo_z_errors import Core, PhotoZ
from .inputs import Input

log = logging.getLogger(__name__)

_MOST_IN_REFERENCE, _MOST_PAIRS, _PIECE = 20_000, 20_000, 20_000
_LEAST_GALAXIES = 100
_FAINTEST, _FURTHEST = 98, 99  # percentiles, of the magnitudes and of the photo-z
_MAGNITUDE_MARGIN, _REDSHIFT_MARGIN = 0.2, 0.15  # how far beyond the last spectra they still check


@dataclass(frozen=True, eq=False)
class ManyBand:
    """The galaxies that were read from the catalogues with these `numbers`, one after another.

    Attributes
    ----------
    in_reference
        The rows that the `fit` has, which are a random part of all.
    unchecked
        Those that rest on a photo-z, beyond the galaxies that have both redshifts.
    """

    numbers: tuple[int, ...]
    fit: Deconvolution
    in_reference: Ints
    unchecked: Bools


def with_drawn_redshifts(inputs: Sequence[Input]) -> tuple[list[Input], ManyBand | None]:
    numbers = tuple(n for n, each in enumerate(inputs) if each.settings.catalogue.many_band)
    if not numbers:
        return list(inputs), None
    own, rng = [inputs[number] for number in numbers], np.random.default_rng(1)
    photo_z, exact, points = _measurements(own)
    has_photo_z, is_exact = np.isfinite(photo_z.x), np.isfinite(exact)
    pairs = rng.permutation(np.flatnonzero(has_photo_z & is_exact))[:_MOST_PAIRS]
    has_errors = np.mean(photo_z.error > 0) > np.mean(has_photo_z) / 2
    core = Core.fit(photo_z[pairs], exact[pairs], len(own), has_errors=bool(has_errors))

    z_edges = own[0].settings.z_edges
    assert z_edges is not None
    top = max(np.log1p(z_edges[-1]), np.percentile(np.fmax(photo_z.x, exact), _FURTHEST))
    grid = STEP * (np.arange(max(int(top / STEP), 2)) + 0.5)
    chosen = np.sort(rng.permutation(len(exact))[:_MOST_IN_REFERENCE])
    reference = Neighbours(photo_z[chosen], exact[chosen], points[chosen], grid)
    fit = Deconvolution.fit(reference, PhotoZModel(core))

    x = exact.copy()
    x[chosen] = drawn(fit.posterior, rng)
    others = np.flatnonzero(np.isnan(x))
    for start in range(0, len(others), _PIECE):
        rows = others[start : start + _PIECE]
        x[rows] = drawn(fit.posterior_of(photo_z[rows], reference.nearest(points[rows])), rng)
    log.info(
        "Drew the redshifts of %s galaxies from their many-band photo-z, of which %s others have "
        "a spectrum too. About %.0f%% of the faintest are outliers.",
        f"{np.sum(~is_exact):,}",
        f"{np.sum(has_photo_z & is_exact):,}",
        100 * fit.tail[-2:].mean(),
    )

    updated, ends = list(inputs), np.cumsum([len(source.galaxies) for source in own])
    for number, z in zip(numbers, np.split(np.expm1(x), ends[:-1]), strict=True):
        updated[number] = _with_redshifts(inputs[number], z, z_edges)
    unchecked = ~is_exact & _beyond(photo_z.magnitude, x, pairs)
    return updated, ManyBand(numbers, fit, chosen, unchecked)


def _measurements(sources: Sequence[Input]) -> tuple[PhotoZ, Floats, Floats]:
    """Their photo-z, ln(1 + z) of any spectra, and their points in colour space."""
    galaxies = Catalogue.joined([source.galaxies for source in sources])
    if len(galaxies) < _LEAST_GALAXIES:
        raise InputError(
            f"{sources[0].ledger.name}: {len(galaxies)} galaxies are too few to learn the errors "
            f"of 'many_band_redshift' from. It needs {_LEAST_GALAXIES}. Add some, or remove that."
        )
    sizes = [len(source.galaxies) for source in sources]
    declared = np.repeat([source.settings.redshift_error for source in sources], sizes)
    error = np.where(galaxies.z_error > 0, galaxies.z_error / (1 + galaxies.many_band), declared)
    space = ColourSpace.of(galaxies.flux, galaxies.error)
    points = space.points(galaxies.flux)
    magnitude = space.in_magnitudes(points[:, 0], 0)
    magnitude -= np.percentile(magnitude, _FAINTEST)
    catalogue = np.repeat(np.arange(len(sources)), sizes)
    photo_z = PhotoZ(np.log1p(galaxies.many_band), error, magnitude, catalogue)
    return photo_z, np.log1p(galaxies.z), points


def _with_redshifts(source: Input, z: Floats, z_edges: Floats) -> Input:
    galaxies = source.galaxies
    galaxies = replace(galaxies, z=np.where(np.isnan(galaxies.z), z, galaxies.z))
    inside, reason = (
        np.ones(len(z), bool),
        f"have a redshift outside {z_edges[0]:g} to {z_edges[-1]:g}",
    )
    source.ledger.require(inside, redshift_bins(galaxies.z, z_edges) >= 0, reason)
    if not inside.any():
        source.ledger.report()
    return replace(source, galaxies=galaxies.select(inside))


def _beyond(magnitude: Floats, x: Floats, pairs: Ints) -> Bools:
    """Fainter than all the `pairs`, or outside their redshifts."""
    if not len(pairs):
        return np.ones(len(x), bool)
    is_fainter = magnitude > magnitude[pairs].max() + _MAGNITUDE_MARGIN
    lowest, highest = x[pairs].min() - _REDSHIFT_MARGIN, x[pairs].max() + _REDSHIFT_MARGIN
    return is_fainter | (x < lowest) | (x > highest)
