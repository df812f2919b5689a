"""The galaxies and the sky that two catalogues have in common."""

from dataclasses import dataclass
from typing import Any

import healpy
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..core.arrays import Floats, Ints
from .catalogue import match_ids

_MATCH = np.radians(1 / 3600)
_MOST_POINTS, _LEAST_POINTS = 50_000, 20
_NONE = np.empty((2, 0), int)


@dataclass(frozen=True, eq=False)
class Places:
    """Some galaxies' IDs, redshifts and positions in degrees, of which any may be NaN."""

    id: NDArray[Any]
    z: Floats
    ra: Floats
    dec: Floats

    def points(self, north: float = 0.0) -> tuple[Ints, Floats]:
        """The rows that have a position, and their unit vectors, moved `north` by some degrees."""
        rows = np.flatnonzero((np.abs(self.dec + north) <= 90) & (np.abs(self.ra) <= 360))
        if not len(rows):
            return rows, np.empty((0, 3))
        return rows, healpy.ang2vec(self.ra[rows], self.dec[rows] + north, lonlat=True)

    @property
    def is_located(self) -> bool:
        return np.isfinite(self.ra + self.dec).sum() >= _LEAST_POINTS


def pairs_by_position(first: Places, second: Places) -> Ints:
    """(2, pair) rows within 1″, or none if chance would give about as many."""
    own_rows, own = first.points()
    tree, (rows, points) = KDTree(own, balanced_tree=False), second.points()
    distance, nearest = tree.query(points, distance_upper_bound=_MATCH)
    by_chance = np.isfinite(
        tree.query(second.points(0.01)[1], distance_upper_bound=_MATCH)[0]
    ).sum()
    found = np.isfinite(distance)
    if found.sum() - by_chance <= 5 * np.sqrt(by_chance + 1):
        return _NONE
    return np.array([own_rows[nearest[found]], rows[found]])


def pairs_by_id(first: Places, second: Places) -> Ints:
    """The same for equal IDs, unless their redshifts agree only by chance.

    Two surveys may each number their galaxies from 1.
    """
    rows = match_ids(second.id, first.id)
    pairs = np.array([rows[rows >= 0], np.flatnonzero(rows >= 0)])
    z, other_z = first.z[pairs[0]], second.z[pairs[1]]
    matches, by_chance = (
        int(np.sum(np.abs(z - each) < 0.03 * (1 + z)))
        for each in (other_z, np.random.default_rng(1).permutation(other_z))
    )
    are_equal = len(z) > 5 and np.allclose(z, other_z, atol=1e-5) and np.ptp(z) > 0
    return pairs if are_equal or matches - by_chance > max(0.3 * len(z), 5) else _NONE


def shared_sky(first: Places, second: Places) -> Floats:
    """The share of each one's galaxies that lie among the other's."""
    if not (first.is_located and second.is_located):
        return np.zeros(2)
    rng = np.random.default_rng(1)
    ours, theirs = (rng.permutation(each.points()[1])[:_MOST_POINTS] for each in (first, second))
    if min(len(ours), len(theirs)) < _LEAST_POINTS:
        return np.zeros(2)
    return np.array([_share_among(ours, theirs), _share_among(theirs, ours)])


def _share_among(points: Floats, others: Floats) -> float:
    tree = KDTree(others)
    reach = float(np.median(tree.query(others[:: len(others) // 2000 + 1], 6)[0][:, -1]))
    return float(np.isfinite(tree.query(points, distance_upper_bound=reach)[0]).mean())
