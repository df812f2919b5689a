"""Calibrators whose photometry is deeper than the sources' are observed again, as sources.

Each becomes a few copies, with the sources' noise and cuts. The first copy that passes stands for
it. Only balancing uses the others, and it adds up their weights, so a galaxy still counts once.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...core.arrays import Bools, Floats
from ...phenotypes.depth import Depth
from .inputs import Input

log = logging.getLogger(__name__)

_DEEPER = 0.25  # magnitudes in any band. Fields of one survey differ by less.
_MUCH_SHALLOWER = 0.5  # magnitudes in most bands
#: More copies would hardly lower the noise, which is then that of the galaxies.
_MOST_COPIES, _ENOUGH_ROWS = 16, 60_000
_LEAST_GALAXIES = 100  # to say that a band is absent, and not just faint


def copies_for(n_galaxies: int) -> int:
    return int(np.clip(_ENOUGH_ROWS // n_galaxies, 1, _MOST_COPIES))


def match_depth(
    spectra: Sequence[Input], target: Input, obstacle: str | None
) -> tuple[list[Input], list[str]]:
    """The `spectra` in the target's bands and at its depth, and any cautions.

    An `obstacle` says why they cannot be observed again, and what to do instead.
    """
    bands = target.settings.catalogue.photometry.bands
    if not bands:
        return list(spectra), []
    depth = Depth.of(target.galaxies.flux, target.galaxies.error)
    n_copies = copies_for(sum(len(source.galaxies) for source in spectra))
    matched, cautions = [], []
    for number, given in enumerate(spectra):
        source = _in_bands(given, bands)
        deeper = depth.magnitudes_deeper(source.galaxies.flux, source.galaxies.error)
        cautions += _about_shallower(source, target, deeper)
        if deeper.max() > _DEEPER:
            listed = ", ".join(f"{d:.1f} in {band}" for band, d in zip(bands, deeper, strict=True))
            fact = f"{source.ledger.name} is deeper than {target.ledger.name}, by {listed} mag."
            if obstacle:
                cautions.append(
                    f"the photometry of {fact} Noise scatters galaxies between the bins, so n(z) "
                    f"is biased and too narrow, and that is not in the error bars. {obstacle}"
                )
            else:
                source = _observed(source, depth, n_copies, np.random.default_rng([1, number]))
                log.info(
                    "Matching the depth: %s Each of its galaxies is observed again with that "
                    "noise and those cuts, in %d copies. %s of them are then no sources.",
                    fact,
                    n_copies,
                    f"{len(given.galaxies) - len(source.galaxies):,}",
                )
        matched.append(source)
    if len(bands) < spectra[0].as_read.flux.shape[1] and not depth.has_sharp_limit:
        cautions.append(
            f"{target.ledger.name} has no sharp limit in any of its bands, which are fewer than "
            "the calibrators'. If it was selected in another one, n(z) is biased, and that is not "
            "in the error bars. List that band for it too."
        )
    return matched, cautions


def _in_bands(source: Input, bands: tuple[str, ...]) -> Input:
    settings: CatalogueSettings = source.settings.catalogue
    if settings.photometry.bands == bands:
        return source
    kept = [settings.photometry.bands.index(band) for band in bands]

    def cut(galaxies: Catalogue) -> Catalogue:
        return replace(galaxies, flux=galaxies.flux[:, kept], error=galaxies.error[:, kept])

    if zero_points := settings.zero_points:
        settings = replace(
            settings, zero_points=replace(zero_points, error=zero_points.error[kept])
        )
    return replace(
        source,
        settings=replace(source.settings, catalogue=settings),
        galaxies=cut(source.galaxies),
        failures=[cut(piece) for piece in source.failures],
    )


def _observed(source: Input, depth: Depth, n_copies: int, rng: np.random.Generator) -> Input:
    def again(galaxies: Catalogue) -> tuple[Catalogue, Bools]:
        flux, error, is_source = depth.observe(galaxies.flux, galaxies.error, rng)
        return replace(galaxies, flux=flux, error=error), is_source

    owner = np.repeat(np.arange(len(source.galaxies)), n_copies)
    copies, is_source = again(source.galaxies.select(owner))
    passed = np.flatnonzero(is_source)
    _, first, count = np.unique(owner[passed], return_index=True, return_counts=True)
    reason = "would not be among the sources, at their depth"
    source.ledger.left_out[reason] += len(source.galaxies) - len(first)
    if source.ledger.kept == 0:
        source.ledger.report()
    galaxies = copies.select(passed[first])
    return replace(
        source,
        galaxies=replace(galaxies, weight=galaxies.weight * count / n_copies),
        copies=copies.select(np.delete(passed, first)),
        failures=[seen.select(rows) for seen, rows in map(again, source.failures)],
    )


def _about_shallower(source: Input, target: Input, deeper: Floats) -> list[str]:
    """Noise cannot be taken away, and a band cannot be made up."""
    names, found = (source.ledger.name, target.ledger.name), []
    if (gap := -np.median(deeper)) > _MUCH_SHALLOWER:
        found.append(
            f"the photometry of {names[0]} is shallower than that of {names[1]}, by {gap:.1f} mag "
            "in a typical band. So n(z) is biased and too wide, and that is not in the error bars. "
            "Give its galaxies the survey's own photometry, or a deeper one."
        )
    own, wanted = (np.mean(each.galaxies.flux > 0, axis=0) for each in (source, target))
    absent = np.compress((own == 0) & (wanted > 0.5), target.settings.catalogue.photometry.bands)
    if len(absent) and len(source.galaxies) >= _LEAST_GALAXIES:
        found.append(
            f"no galaxy of {names[0]} is detected in {', '.join(absent)}, as most of {names[1]} "
            "are. Their colours then differ, which biases n(z). Leave that out of the bands."
        )
    return found
