"""What a user must be told about the catalogues. It is stored, and repeated at each use."""

from collections.abc import Sequence

import numpy as np

from ...catalogues.catalogue import ON_EDGE, CatalogueSettings
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import UNIT_OVERRULED
from ...catalogues.plausibility import about_fluxes, about_photometry, enclosing_area
from ...catalogues.repeats import REPEATED
from ...catalogues.spelling import about_spelling
from ...variance.field import Field
from ..cells import FAR, SUSPICIOUS_FAR_SHARE
from .inputs import Input
from .overlap import about_overlaps

LARGE_SHARE_LOST = 0.005


def about_rows(ledger: Ledger) -> list[str]:
    """Galaxies that passed the cuts and are still not in the n(z), or that fit no cell."""
    found = [
        f"{count:,} galaxies of {ledger.name} {reason}, and are left out of the n(z)."
        for reason, count in ledger.left_out.items()
        if reason.startswith("have") and count > LARGE_SHARE_LOST * ledger.kept
    ]
    if ledger.remarks[ON_EDGE] > LARGE_SHARE_LOST * ledger.kept:
        found.append(
            f"{ledger.remarks[ON_EDGE]:,} galaxies of {ledger.name} {ON_EDGE}. If your survey puts "
            "them below, as KiDS does, add 0.001 to the edges."
        )
    if ledger.remarks[REPEATED] > LARGE_SHARE_LOST * ledger.kept:
        found.append(
            f"about {ledger.remarks[REPEATED]:,} rows of {ledger.name} {REPEATED}, in their IDs or "
            "in all their values, and so count twice. Remove any tiles that overlap or repeat."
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
    enclosing, name = enclosing_area(source.as_read), source.ledger.name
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
        found += about_photometry(source.as_read, source.settings.catalogue)
        found += _about_labels(source)
        if source is not parent:
            found += about_fluxes(
                source.galaxies, parent.galaxies, (source.ledger.name, parent.ledger.name)
            )
    return found + about_overlaps(inputs)


def _about_labels(source: Input) -> list[str]:
    settings, found = source.settings.catalogue, []
    zones = settings.zero_points.column if settings.zero_points else None
    for column, labels in ((settings.cell, source.galaxies.label), (zones, source.galaxies.zone)):
        if column and labels.dtype.kind == "S":
            words, counts = np.unique(labels, return_counts=True)
            tally = dict(zip(words.astype(str).tolist(), counts.tolist(), strict=True))
            found += about_spelling(tally, column, source.ledger.name)
    return found


def about_blanks(catalogues: Sequence[CatalogueSettings]) -> list[str]:
    return [
        f"'{key}' is blank for {catalogue.file.name}, so none is used. Fill it in, or remove it."
        for catalogue in catalogues
        for key in catalogue.blank
    ]


def about_partial_weights(inputs: Sequence[Input]) -> list[str]:
    """Of catalogues that should all have the same kind of weight."""
    weighted = [source.ledger.name for source in inputs if source.settings.catalogue.weight]
    if len(weighted) in (0, len(inputs)):
        return []
    return [
        f"{weighted[0]} has weights, but not all the deep and redshift catalogues do, so "
        "n(z) is only partly weighted. Name a 'weight' in each, on one scale."
    ]
