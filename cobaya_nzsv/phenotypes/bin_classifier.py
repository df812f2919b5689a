"""Tomographic bins that are learnt: a ridge regression of each bin's probability on colours."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..core.arrays import Floats, Ints
from .colour_space import ColourSpace
from .regression import SmoothFunctions

#: On DC2, twice as many functions or a neural network put under 1% more in the right bin.
_CENTRES, _WIDTH = 600, 0.45
_RIDGES = np.geomspace(1e-2, 1e3, 6)
_FOLDS = 10
_MOST_ROWS = 80_000


@dataclass(frozen=True, eq=False)
class BinClassifier:
    """A galaxy goes to its most probable bin. `slopes` is (function and then a constant, bin)."""

    space: ColourSpace
    centres: Floats
    slopes: Floats

    @property
    def n_bins(self) -> int:
        return self.slopes.shape[1]

    def __call__(self, flux: Floats) -> Ints:
        return _most_probable(_functions(self.centres), self.space.points(flux), self.slopes)

    @classmethod
    def fit(
        cls, sources: tuple[Floats, Floats], flux: Floats, chance: Floats, galaxy: Ints
    ) -> tuple[Self, Ints]:
        """To rows of `flux` with a (row, bin) `chance`, for `sources` with these fluxes and errors.

        Also returns each row's bin as it is predicted without any row of its `galaxy`. The rows
        that taught a bin would otherwise be in the right one more often than sources are.
        """
        space, rng = ColourSpace.of(*sources), np.random.default_rng(1)
        chosen = rng.choice(len(sources[0]), min(_CENTRES, len(sources[0])), replace=False)
        centres = space.points(sources[0][chosen])
        functions, points = _functions(centres), space.points(flux)
        fold = rng.permutation(galaxy.max() + 1)[galaxy] % _FOLDS
        teaches = rng.random(len(fold)) < _MOST_ROWS / len(fold)
        parts = (teaches & (fold == number) for number in range(_FOLDS))
        sums = np.array([_sums(functions, points[rows], chance[rows]) for rows in parts])
        others = sums.sum(axis=0) - sums

        def misfit(ridge: float) -> float:
            return sum(_misfit(own, _solve(o, ridge)) for own, o in zip(sums, others, strict=True))

        ridge, bins = min(_RIDGES, key=misfit), np.empty(len(fold), int)
        for number, rest in enumerate(others):
            rows = fold == number
            bins[rows] = _most_probable(functions, points[rows], _solve(rest, ridge))
        return cls(space, centres, _solve(sums.sum(axis=0), ridge)), bins


def _functions(centres: Floats) -> SmoothFunctions:
    return SmoothFunctions(centres, _WIDTH)


def _most_probable(functions: SmoothFunctions, points: Floats, slopes: Floats) -> Ints:
    bins, single = np.empty(len(points), int), slopes.astype(np.float32)
    for rows, values in functions.pieces(points):
        bins[rows] = (values @ single[:-1] + single[-1]).argmax(axis=1)
    return bins


def _sums(functions: SmoothFunctions, points: Floats, chance: Floats) -> Floats:
    """Σφφ and Σφy side by side, where φ are the functions and a constant."""
    size = len(functions.centres) + points.shape[1] + 1
    sums = np.zeros((size, size + chance.shape[1]))
    for rows, values in functions.pieces(points):
        design = np.column_stack([values, np.ones(len(values))])
        sums[:, :size] += design.T @ design
        sums[:, size:] += design.T @ chance[rows]
    return sums


def _solve(sums: Floats, ridge: float) -> Floats:
    products, with_chance = np.split(sums, [len(sums)], axis=1)
    return cho_solve(cho_factor(products + ridge * np.eye(len(sums))), with_chance)


def _misfit(sums: Floats, slopes: Floats) -> float:
    """Σ(y − φ·β)², less the Σy² that every β has."""
    products, with_chance = np.split(sums, [len(sums)], axis=1)
    return float(np.sum(slopes * (products @ slopes - 2 * with_chance)))
