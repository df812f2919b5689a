"""What a user must be told about a calibration. It is stored, and repeated at each use."""

import logging

import numpy as np

from ...catalogues.catalogue import ON_EDGE
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import UNIT_OVERRULED
from ...catalogues.plausibility import about_fluxes, about_photometry, enclosing_area
from ...core.arrays import Bools, Floats
from ...core.errors import InputError
from ...variance.field import Field
from ...variance.halo_model import HaloBias
from ..configuration import Configuration
from ..data import POOR_SUCCESS_RATE, CalibrationData, Completeness
from .reading import Input
from .soms import FAR, SUSPICIOUS_FAR_SHARE

log = logging.getLogger(__name__)

_LARGE_SHARE_LOST = 0.005
_GOOD_SUCCESS_RATE = 0.95
LEAST_INJECTED = 5  # deep galaxies in a wide cell
_LARGE_SHARE_THIN = 0.1


def about_rows(ledger: Ledger) -> list[str]:
    """Galaxies that passed the cuts and are still not in the n(z), or that fit no cell."""
    found = [
        f"{count:,} galaxies of {ledger.name} {reason}, and are left out of the n(z)."
        for reason, count in ledger.left_out.items()
        if reason.startswith("have") and count > _LARGE_SHARE_LOST * ledger.kept
    ]
    if ledger.remarks[ON_EDGE] > _LARGE_SHARE_LOST * ledger.kept:
        found.append(
            f"{ledger.remarks[ON_EDGE]:,} galaxies of {ledger.name} {ON_EDGE}. If your survey puts "
            "them below, as KiDS does, add 0.001 to the edges."
        )
    if ledger.remarks[UNIT_OVERRULED]:
        found.append(
            f"the galaxies of {ledger.name} {UNIT_OVERRULED}. Remove it to follow the unit."
        )
    if ledger.remarks[FAR] > SUSPICIOUS_FAR_SHARE * ledger.kept:
        found.append(
            f"{ledger.remarks[FAR] / ledger.kept:.0%} of {ledger.name} {FAR}, against 0.1% in "
            "training. Check its bands and its 'zero_point'."
        )
    return found


def about_area(field: Field, source: Input) -> list[str]:
    """A field much larger than the circle that holds all the positions."""
    enclosing, name = enclosing_area(source.galaxies), source.ledger.name
    if enclosing is None or field.area_deg2 < 1.5 * enclosing:
        return []
    return [
        f"the galaxies of {name} all lie within {enclosing:.3g} deg², but its field is "
        f"{field.description}. That understates the sample variance: check the area and its "
        "unit, and 'position_unit'."
    ]


def about_inputs(inputs: list[Input], fields: list[Field], parent: Input) -> list[str]:
    """Each catalogue by itself, and beside the one that trains the SOM."""
    found = []
    for source in inputs:
        found += about_area(fields[source.field], source)
        found += about_photometry(source.galaxies, source.settings.catalogue)
        if source is not parent:
            found += about_fluxes(
                source.galaxies, parent.galaxies, (source.ledger.name, parent.ledger.name)
            )
    return found


def about_samples(configuration: Configuration) -> list[str]:
    """Combinations of samples and weights that are seldom what was meant."""
    found, samples = [], configuration.all_samples
    weighted = [sample.catalogue.file.name for sample in samples if sample.catalogue.weight]
    if weighted and configuration.wide and configuration.wide.injections.weight:
        found.append(
            f"the weights of {weighted[0]} multiply those of the injections. If they are the same "
            "shear weights, remove its 'weight'."
        )
    elif 0 < len(weighted) < len(samples) and not configuration.tomography.column:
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


def about_cells_without_redshifts(
    weight: Floats, lacking: Bools, missed: Bools, rule: str
) -> list[str]:
    """The deep galaxies in such cells, and in regions that the redshifts all but miss.

    An empty cell among like ones with redshifts is chance, which the pool's error covers.
    """
    share, missed_share = (np.average(rows, weights=weight) for rows in (lacking, missed))
    fact = f"{lacking.sum():,} deep galaxies ({share:.2%} by weight) lie in cells without redshifts"
    if lacking.any() and rule == "stop":
        raise InputError(
            f"{fact}. Use a smaller SOM, or set 'cells_without_redshifts' to 'nearest' or 'drop'."
        )
    if lacking.any() and rule == "drop":
        return [f"{fact}. They are left out of the n(z): leave them out of the shear sample too."]
    if missed_share > _LARGE_SHARE_LOST:
        return [
            f"{fact}, and {missed_share:.1%} in regions of colour that the redshifts all but miss. "
            "They take the redshifts of the nearest colours, and that guess is not in the error "
            "bars. Add redshifts there, or cut those galaxies from the deep and shear samples."
        ]
    if lacking.any():
        log.info("%s. They share those of their pools.", fact)
    return []


def about_unordered_cells(share: float) -> list[str]:
    """`share` is that of the deep sample in cells without redshifts."""
    if share <= _LARGE_SHARE_LOST:
        return []
    return [
        f"{share:.1%} of the deep sample lies in cells without redshifts, and takes those of the "
        "cells that are next in number. If those are not alike, name the photometry beside 'cell', "
        "or set 'cells_without_redshifts: drop'."
    ]


def about_injections(
    name: str,
    *,
    unreached: float,
    thin: float,
    never: float,
    not_injected: float,
    all_selected: bool,
) -> list[str]:
    """Each number is the share of a sample that the injections serve poorly."""
    shares = {
        "of the wide sample lies in cells that no injection reached. Those cells are in no "
        "tomographic bin: leave their galaxies out of the shear sample.": unreached,
        f"of the wide sample lies in cells that under {LEAST_INJECTED} deep galaxies reached, so "
        "the bins look sharper than they are. Use a smaller wide SOM, or more injections.": (
            thin * (thin > _LARGE_SHARE_THIN)
        ),
        "of the deep sample lies in cells with no injections. They are taken to be absent "
        "from the wide sample.": never,
        "of the redshift galaxies have no injections under their ID, so the wide selection within "
        "their cells is ignored. That biases n(z) if the deep cells are coarse.": not_injected,
    }
    found = [f"{share:.2%} {fact}" for fact, share in shares.items() if share > 0]
    if all_selected:
        found.append(
            f"every injection in {name} was selected. If it lists detections only, "
            "faint galaxies get too much weight: give it a row for every injection."
        )
    return found


def about_format_1(calibration: CalibrationData) -> str:
    """What a calibration of release 0.1 lacks. It still gives the numbers that it gave then."""
    faults = {
        "its errors are too small where cells hold few redshifts": calibration.deep is not None,
        "its bins were chosen by the same redshifts, which biases their means": (
            len(calibration.membership) > 1
        ),
        "its halo-model bias is too high if the sample is sparsely targeted": (
            isinstance(calibration.bias, HaloBias)
        ),
        "the shot noise of its injections is left out": calibration.wide is not None,
        "red and blue galaxies share one bias": True,
        "its sample variance has no redshift-space term": True,
    }
    listed = "; ".join(fault for fault, applies in faults.items() if applies)
    return f"this calibration is from release 0.1. Building it again would mend this: {listed}."


def about_completeness(completeness: Completeness | None) -> list[str]:
    if completeness is None or completeness.success_rate.min() > _GOOD_SUCCESS_RATE:
        return []
    worst = completeness.success_rate.argmin()
    return [
        f"only {completeness.success_rate[worst]:.0%} of the targets in bin {worst + 1} have a "
        f"secure redshift, and {completeness.poor_share[worst]:.0%} of its weight lies in cells "
        f"where under {POOR_SUCCESS_RATE:.0%} do. If the failures lie at other redshifts, n(z) is "
        "biased, and that is not in the error bars. Cut any rows that were never targets."
    ]
