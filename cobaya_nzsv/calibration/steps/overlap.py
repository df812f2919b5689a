"""Catalogues that are taken to be independent, but share galaxies or sky."""

from collections.abc import Sequence
from itertools import combinations

import healpy
import numpy as np
from scipy.spatial import KDTree

from ...catalogues.catalogue import Catalogue, match_ids
from ...core.arrays import Floats
from .inputs import Input

_MATCH = np.radians(1 / 3600)
_LARGE_SHARE = 0.01
_MOST_POINTS = 50_000
#: The geometric mean of two fields' shared fractions is about the correlation of their structure.
_CORRELATED = 0.2
#: A target's field may hold a smaller redshift field. Only one that is much the same is a fault.
_THE_SAME = 0.7


def about_overlaps(inputs: Sequence[Input]) -> list[str]:
    found = []
    for first, second in combinations(inputs, 2):
        names = f"{first.ledger.name} and {second.ledger.name}"
        are_spectra = all(source.settings.z_edges is not None for source in (first, second))
        shared = _shared_galaxies(first.galaxies, second.galaxies) if are_spectra else 0
        if shared > _LARGE_SHARE * min(len(first.galaxies), len(second.galaxies)):
            found.append(
                f"{names} overlap: about {shared:,} galaxies are in both. Each counts twice, so "
                "the errors are too small. Cut them from one of the two."
            )
        if first.field == second.field:
            continue
        shares = _shared_sky(first.galaxies, second.galaxies)
        if np.sqrt(shares.prod()) > _CORRELATED if are_spectra else shares.min() > _THE_SAME:
            found.append(
                f"the fields of {names} overlap, by {shares[0]:.0%} and {shares[1]:.0%} of their "
                "galaxies. Their structure counts as independent, so the errors are wrong. Give "
                "the second 'field: same', or cut the overlap from one."
            )
    return found


def _points(galaxies: Catalogue, north: float = 0.0) -> Floats:
    """Unit vectors of those with a position, moved `north` by some degrees."""
    valid = (np.abs(galaxies.dec + north) <= 90) & (np.abs(galaxies.ra) <= 360)
    if not valid.any():
        return np.empty((0, 3))
    return healpy.ang2vec(galaxies.ra[valid], galaxies.dec[valid] + north, lonlat=True)


def _shared_galaxies(first: Catalogue, second: Catalogue) -> int:
    """By position, or without any by ID and redshift. Chance matches are taken off."""
    ours, theirs = _points(first), _points(second)
    if len(ours) and len(theirs):
        tree = KDTree(ours)
        matches, chance = (
            int(np.isfinite(tree.query(points, distance_upper_bound=_MATCH)[0]).sum())
            for points in (theirs, _points(second, north=0.01))
        )
        return matches - chance if matches - chance > 5 * np.sqrt(chance + 1) else 0
    rows = match_ids(second.id, first.id)
    z, other_z = first.z[rows[rows >= 0]], second.z[rows >= 0]
    matches, chance = (
        int(np.sum(np.abs(z - each) < 0.03 * (1 + z)))
        for each in (other_z, np.random.default_rng(1).permutation(other_z))
    )
    # Two surveys may each number their galaxies from 1. The redshifts then agree only by chance.
    return len(z) if matches - chance > max(0.3 * len(z), 5) else 0


def _shared_sky(first: Catalogue, second: Catalogue) -> Floats:
    """The share of each one's galaxies that lie among the other's."""
    rng = np.random.default_rng(1)
    ours, theirs = (rng.permutation(_points(each))[:_MOST_POINTS] for each in (first, second))
    if min(len(ours), len(theirs)) < 20:
        return np.zeros(2)
    return np.array([_share_among(ours, theirs), _share_among(theirs, ours)])


def _share_among(points: Floats, others: Floats) -> float:
    tree = KDTree(others)
    reach = float(np.median(tree.query(others[:: len(others) // 2000 + 1], 6)[0][:, -1]))
    return float(np.isfinite(tree.query(points, distance_upper_bound=reach)[0]).mean())
