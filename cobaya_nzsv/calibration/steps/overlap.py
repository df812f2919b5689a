"""Catalogues that are taken to be independent, but share galaxies or sky."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...catalogues.catalogue import Catalogue
from ...catalogues.matching import Places, pairs_by_id, pairs_by_position, shared_sky
from .inputs import Input

_LARGE_SHARE = 0.01
#: The geometric mean of two fields' shared fractions is about the correlation of their structure.
_CORRELATED = 0.2
#: A target's field may hold a smaller redshift field. Only one that is much the same is a fault.
_THE_SAME = 0.7


def about_overlaps(inputs: Sequence[Input]) -> list[str]:
    found = []
    for first, second in combinations(inputs, 2):
        names = f"{first.ledger.name} and {second.ledger.name}"
        are_spectra = all(source.settings.z_edges is not None for source in (first, second))
        places = _places(first.galaxies), _places(second.galaxies)
        shared = _shared_galaxies(*places) if are_spectra else 0
        if shared > _LARGE_SHARE * min(len(first.galaxies), len(second.galaxies)):
            found.append(
                f"{names} overlap: about {shared:,} galaxies are in both. Each counts twice, so "
                "the errors are too small. Cut them from one of the two."
            )
        if first.field == second.field:
            continue
        shares = shared_sky(*places)
        if np.sqrt(shares.prod()) > _CORRELATED if are_spectra else shares.min() > _THE_SAME:
            found.append(
                f"the fields of {names} overlap, by {shares[0]:.0%} and {shares[1]:.0%} of their "
                "galaxies. Their structure counts as independent, so the errors are wrong. Give "
                "the second 'field: same', or cut the overlap from one."
            )
    return found


def _places(galaxies: Catalogue) -> Places:
    return Places(galaxies.id, galaxies.z, galaxies.ra, galaxies.dec)


def _shared_galaxies(first: Places, second: Places) -> int:
    """By position, or without any by ID and redshift."""
    by_position = first.is_located and second.is_located
    return (pairs_by_position if by_position else pairs_by_id)(first, second).shape[1]
