"""Outliers so rare that the spectra have none of them, as at z = 3 with the colours of z = 0.2.

A count of k galaxies leaves their rate as Gamma(k + ½), under Jeffreys's prior. The draws have the
k. So a bin whose faint sources lie at low redshifts gets Gamma(½) of a faint calibrator more, where
Lyman's break would pass for Balmer's. Other outliers are rarer, and are known only by the far
redshifts that like colours are seen to have.
"""

import numpy as np
from scipy.spatial import KDTree

from ...catalogues.photometry import MICROJANSKY_ZERO_POINT
from ...core.arrays import Floats, Ints, middles, sums_by
from ...resampling.systematics import ErrorTerm
from ..balancing.balanced import Balanced
from .built import Built

NAME, KEY = "missed outliers", None

_SOURCES_TRIED = 300  # in each bin
_NEAREST, _LIKE = 5, 100  # calibrators: those that give a source its redshift, and its alternatives
_ROUGHLY = 1.0  # lets the search for neighbours stop early
_FAR = 0.6  # Δz/(1 + z)
_HALF_RISK = 0.05  # the share of sources at risk for which the term has half its full size
_OTHER_KINDS = 0.5  # their size among faint sources, beside an average calibrator's Gamma(½)
_FAINT_SHARE = 0.3  # of a bin's weight
_LOW_REDSHIFT, _BALMER_OVER_LYMAN = 0.5, 3.0
_LYMAN_MAGNITUDES = 22.5, 23.5  # between which galaxies at z = 3 appear


def terms(built: Built) -> list[ErrorTerm]:
    """A mode for each bin's outliers at higher redshifts, and one for those at lower ones."""
    balanced = built.balanced
    if balanced is None or balanced.colours is None:
        return []
    # Outliers are fainter than the galaxies that they resemble, so magnitudes are left out.
    in_colour = slice(1, len(balanced.colours.space.mean))
    tree, z = (
        KDTree(balanced.colours.calibrators[: len(balanced.galaxies.z), in_colour]),
        middles(built.z_edges),
    )
    central = built.weighting.histograms()
    modes = np.zeros((len(central), 2, *central.shape))
    for b, shares in enumerate(balanced.members.shares):
        sources = balanced.colours.target[_evenly(shares), in_colour]
        like = balanced.galaxies.z_bin[tree.query(sources, min(_LIKE, tree.n), eps=_ROUGHLY)[1]]
        faintness = _faintness(balanced, b)
        others = _where_outliers_lie(like, z) * np.interp(faintness, [0, 1], [1, _OTHER_KINDS])
        above, below = others / balanced.effective_number[b]
        above = max(above, faintness * _swapped_breaks(balanced, b, built.z_edges), key=np.sum)
        # An amplitude of unit variance is √2 × Gamma(½).
        modes[b, :, b] = np.array([above, below]) * central[b].sum() / np.sqrt(2)
    modes = modes.reshape(-1, *central.shape) / central.sum()
    return [ErrorTerm(NAME, modes, np.zeros(modes.shape[:2]), one_sided=True)]


def _faintness(balanced: Balanced, b: int) -> float:
    """From 0 to 1, as a bin's fainter sources reach the magnitudes of galaxies at z = 3."""
    assert balanced.colours is not None
    sources = balanced.colours.target[_evenly(balanced.members.shares[b]), 0]
    typical = balanced.colours.space.in_magnitudes(np.quantile(sources, [1 - _FAINT_SHARE / 2]), 0)
    return float(np.interp(typical[0] + MICROJANSKY_ZERO_POINT, _LYMAN_MAGNITUDES, [0, 1]))


def _swapped_breaks(balanced: Balanced, b: int, z_edges: Floats) -> Floats:
    """The share of a bin that one more faint calibrator would put at each such redshift."""
    colours, galaxies, weight = balanced.colours, balanced.galaxies, balanced.fit.weights[b]
    assert colours is not None
    by_magnitude = np.argsort(-colours.calibrators[: len(weight), 0])
    faint = by_magnitude[: np.searchsorted(np.cumsum(weight[by_magnitude]), _FAINT_SHARE) + 1]
    share = weight[faint] / weight[faint].sum()
    one_galaxy = share @ (weight / galaxies.confidence)[faint]
    z = galaxies.z[faint]
    far = np.digitize(_BALMER_OVER_LYMAN * (1 + z) - 1, z_edges[1:-1])
    return one_galaxy * sums_by(far, share * (z < _LOW_REDSHIFT), len(z_edges) - 1)


def _evenly(shares: Floats) -> Ints:
    """Rows that each stand for an equal part of the weight."""
    quantiles = middles(np.linspace(0, shares.sum(), _SOURCES_TRIED + 1))
    return np.searchsorted(np.cumsum(shares), quantiles)


def _where_outliers_lie(like: Ints, z: Floats) -> Floats:
    """(above or below, z), of sum up to 1, from the (source, neighbour) redshift bins."""
    own = np.median(z[like[:, :_NEAREST]], axis=1)
    furthest = like[np.arange(len(like)), np.abs(z[like] - own[:, None]).argmax(axis=1)]
    jump = (z[furthest] - own) / (1 + np.minimum(z[furthest], own))
    shares = np.array([sums_by(furthest, sign * jump > _FAR, len(z)) for sign in (1, -1)])
    risk = shares.sum(axis=1, keepdims=True) / len(like)
    return shares / len(like) * (1 + _HALF_RISK) / (risk + _HALF_RISK)
