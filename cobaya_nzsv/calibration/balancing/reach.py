"""How far the calibrators reach into each bin of the target, and where n(z) is a guess."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...catalogues.photometry import MICROJANSKY_ZERO_POINT
from ...core.arrays import Bools, Floats
from ..stored.archive import Archive
from .balanced import Balanced
from .members import Colours

#: A share beyond the calibrators matters if it is large, or if it is not small and would hold many
#: of them. A fair sample leaves room for about five.
_SMALL_SHARE, _LARGE_SHARE, _MANY = 0.02, 0.1, 15
_ENOUGH_CALIBRATORS = 100
_ROUNDING = 1e-4  # the calibrators' fluxes are held in single precision
_STEPS = 24  # of a histogram


@dataclass(frozen=True, eq=False)
class Comparison:
    """The (sample, bin, step) shares of the sources, the calibrators, and those with weights."""

    name: str
    edges: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Reach:
    """`beyond` is the share of each bin's weight that lies beyond the calibrators.

    The `comparisons` are in the magnitude, and in the colour in which the two differ most.
    """

    beyond: Floats
    comparisons: tuple[Comparison, ...]

    @classmethod
    def of(cls, balanced: Balanced, bands: tuple[str, ...]) -> Self | None:
        if (colours := balanced.colours) is None:
            return None
        shares, before = balanced.members.shares, balanced.unweighted
        outside = _outside(colours.target, colours.calibrators).any(axis=1)
        beyond = [
            row @ (outside | _past_the_end(colours, row, own))
            for row, own in zip(shares, before, strict=True)
        ]
        gaps = np.abs(shares @ colours.target - before @ colours.calibrators).sum(axis=0)
        coordinates = 0, 1 + gaps[1 : len(bands)].argmax()
        return cls(np.array(beyond), tuple(_compared(balanced, c, bands) for c in coordinates))

    def store(self, archive: Archive) -> None:
        comparisons = [vars(comparison) for comparison in self.comparisons]
        archive.settings["reach"] = {"beyond": self.beyond, "comparisons": comparisons}

    @classmethod
    def load(cls, archive: Archive) -> Self | None:
        if (settings := archive.settings.get("reach")) is None:
            return None
        comparisons = tuple(
            Comparison(each["name"], np.array(each["edges"]), np.array(each["shares"]))
            for each in settings["comparisons"]
        )
        return cls(np.array(settings["beyond"]), comparisons)


def _outside(points: Floats, others: Floats) -> Bools:
    return (points < others.min(axis=0) - _ROUNDING) | (points > others.max(axis=0) + _ROUNDING)


def _past_the_end(colours: Colours, shares: Floats, own: Floats) -> Bools:
    """The sources past a bin's last calibrator in magnitude, or in the direction of their excess.

    That direction is Fisher's, and so finds a cut that runs across several colours.
    """
    rows = np.flatnonzero(shares)
    sources, calibrators = colours.target[rows], colours.calibrators[own > 0]
    scatter = np.cov(sources.T, aweights=shares[rows], ddof=0) + 0.01 * np.eye(sources.shape[1])
    excess = np.linalg.solve(scatter, shares[rows] @ sources - own @ colours.calibrators)
    directions = np.column_stack([np.eye(len(excess))[0], excess])
    past = np.zeros(len(shares), bool)
    last = (calibrators @ directions).max(axis=0) + _ROUNDING
    past[rows] = (sources @ directions > last).any(axis=1)
    return past


def _compared(balanced: Balanced, coordinate: int, bands: tuple[str, ...]) -> Comparison:
    assert balanced.colours is not None and balanced.fit.of_copies is not None
    space = balanced.colours.space
    sources, calibrators = (
        space.in_magnitudes(points[:, coordinate], coordinate)
        + MICROJANSKY_ZERO_POINT * (coordinate == 0)
        for points in (balanced.colours.target, balanced.colours.calibrators)
    )
    low, high = np.percentile(sources, [0.5, 99.5])
    edges = np.linspace(low, high + 1e-6, _STEPS + 1)
    samples = (
        (sources, balanced.members.shares),
        (calibrators, balanced.unweighted),
        (calibrators, balanced.fit.of_copies),
    )
    shares = [[np.histogram(x, edges, weights=row)[0] for row in rows] for x, rows in samples]
    name = " − ".join(bands[band] for band in space.bands_of(coordinate))
    return Comparison(f"{'colour' if coordinate else 'magnitude'} {name}", edges, np.array(shares))


def about_reach(reach: Reach | None, effective_number: Floats) -> list[str]:
    """A caution for each bin whose errors may not cover what the calibrators lack."""
    found = []
    for index, number in enumerate(effective_number):
        if reach and reach.beyond[index] > np.clip(_MANY / number, _SMALL_SHARE, _LARGE_SHARE):
            found.append(
                f"{reach.beyond[index]:.0%} of the weight of bin {index + 1} lies beyond the "
                "spectra in colour or magnitude. Its redshifts there are extrapolated, and that "
                "guess is not in the error bars. Add spectra there, or cut those sources."
            )
        elif number < _ENOUGH_CALIBRATORS:
            found.append(
                f"with their weights, the calibrators of bin {index + 1} count as only "
                f"{number:.0f}. So few can miss whole kinds of its galaxies, and its error can "
                "then be half what it should be. Add faint spectra, or use fewer bins."
            )
    return found
