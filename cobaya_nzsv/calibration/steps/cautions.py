"""What a user must be told about a calibration. It is stored, and repeated at each use."""

import healpy
import numpy as np

from ...catalogues.ledger import Ledger
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError
from ...phenotypes.grouping import selection_bias
from ...variance.field import FULL_SKY_DEG2, Field
from ..configuration import Configuration
from .reading import Input
from .soms import FAR, SUSPICIOUS_FAR_SHARE

_LARGE_SHARE_LOST = 0.005
_NEGLIGIBLE_OFFSET = 0.003  # in redshift


def about_rows(ledger: Ledger) -> list[str]:
    """Galaxies that passed the cuts and are still not in the n(z), or that fit no cell."""
    found = [
        f"{count:,} galaxies of {ledger.name} {reason}, and are left out of the n(z)."
        for reason, count in ledger.left_out.items()
        if reason.startswith("have") and count > _LARGE_SHARE_LOST * ledger.kept
    ]
    if ledger.remarks[FAR] > SUSPICIOUS_FAR_SHARE * ledger.kept:
        found.append(
            f"{ledger.remarks[FAR] / ledger.kept:.0%} of {ledger.name} {FAR}, against 0.1% in "
            "training. Check its bands and its 'zero_point'."
        )
    return found


def about_area(field: Field, source: Input) -> list[str]:
    """A field much larger than the circle that holds all the positions."""
    catalogue, name = source.galaxies, source.ledger.name
    known = (np.abs(catalogue.dec) <= 90) & np.isfinite(catalogue.ra)
    if known.sum() < 100:
        return []
    points = healpy.ang2vec(catalogue.ra[known], catalogue.dec[known], lonlat=True)
    centre = points.mean(axis=0)
    enclosing = FULL_SKY_DEG2 * (1 - (points @ centre).min() / np.linalg.norm(centre)) / 2
    if field.area_deg2 < 1.5 * enclosing:
        return []
    return [
        f"the galaxies of {name} all lie within {enclosing:.3g} deg², but its field is "
        f"{field.description}. That understates the sample variance: check the area and its unit."
    ]


def about_samples(configuration: Configuration) -> list[str]:
    """Combinations of samples and weights that are seldom what was meant."""
    found, samples = [], configuration.all_samples
    weighted = [sample.catalogue.file.name for sample in samples if sample.catalogue.weight]
    if weighted and configuration.wide and configuration.wide.injections.weight:
        found.append(
            f"the weights of {weighted[0]} multiply those of the injections. If they are the same "
            "shear weights, remove its 'weight'."
        )
    elif 0 < len(weighted) < len(samples):
        found.append(
            f"{weighted[0]} has weights, but not all the deep and redshift catalogues do, so "
            "n(z) is only partly weighted. Name a 'weight' in each, on one scale."
        )
    if len(samples) > 1 and not configuration.deep:
        found.append(
            "with no deep sample, the redshift samples are pooled, so each must be a fair "
            "sample of the same galaxies. If one is brighter, add a 'deep' catalogue."
        )
    return found


def about_cells_without_redshifts(weight: Floats, lacking: Bools, rule: str) -> list[str]:
    """Their share of the deep sample. With the rule `stop`, any share is an error."""
    if not lacking.any():
        return []
    share = weight[lacking].sum() / weight.sum()
    fact = f"{lacking.sum():,} deep galaxies ({share:.2%} by weight) lie in cells without redshifts"
    if rule == "stop":
        raise InputError(
            f"{fact}. Use a smaller SOM, or set 'cells_without_redshifts' to 'nearest' or 'drop'."
        )
    if rule == "drop":
        return [f"{fact}. They are left out of the n(z): leave them out of the shear sample too."]
    return [f"{fact}. They take the nearest cell's, and that guess is not in the error bars."]


def about_thin_cells(
    cell: Ints, z: Floats, weight: Floats, abundance: Floats, bins: Ints, edges: Floats
) -> list[str]:
    """An offset of a bin's mean redshift, from choosing its cells by the same redshifts."""
    reweighted = weight * abundance[cell] / sums_by(cell, weight)[cell]
    offset, shot_noise = selection_bias(cell, z, reweighted, bins, edges)
    excess = np.nan_to_num(np.abs(offset) / np.maximum(shot_noise, _NEGLIGIBLE_OFFSET))
    if excess.max() < 1:
        return []
    worst = excess.argmax()
    return [
        f"cells hold only {len(z) / len(np.unique(cell)):.0f} redshifts on average, so the bins "
        f"look sharper than they are: new galaxies in bin {worst + 1} would have a mean redshift "
        f"that differs by about {offset[worst]:+.3f}. That is not in the error bars. "
        "Use a smaller SOM."
    ]
