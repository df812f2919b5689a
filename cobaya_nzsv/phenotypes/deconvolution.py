"""True redshifts from many-band photo-z, by expectation-maximisation.

A galaxy's p(x) is its neighbours' mean p(x) in deep colour, times the density of its photo-z: a
core, and a tail of outliers. Spectra are held exact. Redshifts are x = ln(1 + z).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import expit, logit

from ..core.arrays import Floats, Ints
from .photo_z_errors import MAGNITUDES, USUAL_TAIL, Core, PhotoZ, hats, random_tail

STEP = 0.0125  # of the grid. Each of its points is the middle of such a step.
_NEIGHBOURS, _BALANCING_ROUNDS = 20, 10
_ROUNDS, _FIRST_TILTED = 10, 3
_FLOOR = 1e-3  # the share of the whole sample in every prior
#: Neighbours differ in colour, so their p(x) is too broad. It is raised to this power, and then
#: tilted until broad classes of galaxies have the n(x) that their photo-z ask for.
_SHARPENING, _CLASSES, _TILT_SMOOTHING = 1.8, 8, 0.03
_TILT_PRIOR_COUNT = 1.0  # in each step of the grid, so that a few outliers cannot tilt it
#: This share of the outliers have a photo-z where those of like colours lie, and `_FAR` from x.
_BY_COLOUR, _FAR, _TAIL_SMOOTHING, _TAIL_FLOOR = 0.8, 0.12, 0.04, 0.2
_TAIL_PRIOR_COUNT = 10
_ROUGHLY = 1.0  # lets the search for the nearest colours stop early


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The galaxies that the priors are learnt from, at `points` of colour space.

    `exact` is NaN without a spectrum, and `galaxies.x` without a photo-z.
    """

    galaxies: PhotoZ
    exact: Floats
    points: Floats
    grid: Floats

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def mixing(self) -> sparse.csr_array:
        """Each one's mean over its neighbours. Every galaxy also lends the same weight in all."""
        n = len(self.points)
        near = self.tree.query(self.points, range(2, min(_NEIGHBOURS + 1, n) + 1))[1]
        links = np.ones(near.size), (np.repeat(np.arange(n), near.shape[1]), near.ravel())
        matrix = sparse.csr_array(links, shape=(n, n))
        matrix, scale = matrix + matrix.T, np.ones(n)
        for _ in range(_BALANCING_ROUNDS):
            scale = np.sqrt(scale / (matrix @ scale))
        return sparse.csr_array(matrix * scale * scale[:, None], dtype=np.float32)

    @cached_property
    def nearby_photo_z(self) -> Floats:
        """(galaxy, x): the density of its neighbours' photo-z."""
        seen = self.at(np.where(np.isnan(self.galaxies.x), self.exact, self.galaxies.x))
        mixed = self.mixing @ seen + _TAIL_FLOOR * (seen.mean(axis=0) + _FLOOR / len(self.grid))
        return _normalised(mixed @ _smoothing(self.grid, _TAIL_SMOOTHING)) / np.float32(STEP)

    def nearest(self, points: Floats) -> Ints:
        return self.tree.query(points, eps=_ROUGHLY)[1]

    def index(self, x: Floats) -> Ints:
        return np.clip(x / STEP, 0, len(self.grid) - 1).astype(int)

    def at(self, x: Floats) -> Floats:
        """(galaxy, grid): 1 at each one's redshift."""
        return np.eye(len(self.grid), dtype=np.float32)[self.index(x)]


@dataclass(frozen=True, eq=False)
class PhotoZModel:
    """What is assumed. `tail` is the share of outliers at each of `MAGNITUDES`. None fits it."""

    core: Core
    sharpening: float = _SHARPENING
    by_colour: float = _BY_COLOUR
    tail: Floats | None = None

    def densities(self, galaxies: PhotoZ, reference: Neighbours, like: Ints) -> Floats:
        """(core or tail, galaxy, x), for galaxies with the colours of the reference's `like`."""
        grid, nearby = reference.grid, reference.nearby_photo_z[like]
        offset = (galaxies.x[:, None] - grid).astype(np.float32)
        at_photo_z = nearby[np.arange(len(like)), reference.index(galaxies.x)]
        elsewhere = nearby @ (STEP * (np.abs(grid - grid[:, None]) > _FAR)).astype(np.float32)
        by_colour = at_photo_z[:, None] * (np.abs(offset) > _FAR) / (elsewhere + 1e-9)
        tail = self.by_colour * by_colour + (1 - self.by_colour) * random_tail(offset)
        return np.array([self.core.density(galaxies, grid), tail], np.float32)


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """A fitted model, and the (galaxy, x) `prior` and `posterior` of the reference's galaxies.

    `outliers_seen` is the number among those with both redshifts, at each of `MAGNITUDES`.
    """

    reference: Neighbours
    model: PhotoZModel
    tail: Floats
    prior: Floats
    posterior: Floats
    outliers_seen: Floats

    @classmethod
    def fit(cls, reference: Neighbours, model: PhotoZModel) -> Self:
        has_photo_z, is_exact = np.isfinite(reference.galaxies.x), np.isfinite(reference.exact)
        x = np.where(has_photo_z, reference.galaxies.x, reference.exact)
        galaxies, grid = replace(reference.galaxies, x=x), reference.grid
        in_core, in_tail = model.densities(galaxies, reference, np.arange(len(x)))
        nodes, exact = hats(galaxies.magnitude, MAGNITUDES), reference.at(reference.exact[is_exact])
        tail = np.full(len(MAGNITUDES), USUAL_TAIL) if model.tail is None else model.tail

        posterior = _normalised(in_core + 1e-3 * in_tail)
        posterior[is_exact] = exact
        smoothing, broad = _smoothing(grid, STEP), _smoothing(grid, _TILT_SMOOTHING)
        tilt = np.ones((2 * _CLASSES, len(grid)), np.float32)
        for number in range(_ROUNDS):
            everyone = _FLOOR * (posterior.mean(axis=0) + _FLOOR / len(grid))
            prior = ((reference.mixing @ posterior + everyone) @ smoothing) ** model.sharpening
            if number <= _FIRST_TILTED:
                kind = _classes(prior, galaxies.magnitude)
            prior = _normalised(prior * tilt[kind])

            allowed, share = prior.copy(), (nodes @ tail).astype(np.float32)[:, None]
            allowed[is_exact] = exact
            as_outlier = allowed * in_tail * share
            posterior = as_outlier + allowed * in_core * (1 - share)
            is_outlier = has_photo_z * as_outlier.sum(axis=1) / posterior.sum(axis=1)
            posterior = _normalised(posterior)
            if model.tail is None:
                outliers = is_outlier @ nodes + USUAL_TAIL * _TAIL_PRIOR_COUNT
                tail = outliers / (has_photo_z @ nodes + _TAIL_PRIOR_COUNT)
            if number >= _FIRST_TILTED:
                of_class = np.eye(len(tilt), dtype=np.float32)[kind].T
                wanted, given = (
                    of_class @ each @ broad + _TILT_PRIOR_COUNT for each in (posterior, prior)
                )
                tilt *= wanted / given
        return cls(reference, model, tail, prior, posterior, (is_outlier * is_exact) @ nodes)

    def posterior_of(self, galaxies: PhotoZ, like: Ints) -> Floats:
        """(galaxy, x), for others that have the colours of the reference's `like`."""
        in_core, in_tail = self.model.densities(galaxies, self.reference, like)
        share = (hats(galaxies.magnitude, MAGNITUDES) @ self.tail).astype(np.float32)[:, None]
        return _normalised(self.prior[like] * (in_core * (1 - share) + in_tail * share))

    def alternatives(self) -> list[PhotoZModel]:
        """Models that are each about 1σ from this one, in what the galaxies cannot pin down."""
        model, core = self.model, self.model.core
        error_of_tail = (self.outliers_seen + _TAIL_PRIOR_COUNT) ** -0.5
        return [
            replace(model, sharpening=(1 + model.sharpening) / 2),
            replace(model, by_colour=model.by_colour / 2),
            replace(model, tail=expit(logit(self.tail) + error_of_tail)),
            replace(model, core=replace(core, ln_scatter=core.ln_scatter.raised())),
        ]


def drawn(posterior: Floats, rng: np.random.Generator) -> Floats:
    """A redshift x from each row."""
    chance, within = rng.random((2, len(posterior)))
    below = np.cumsum(posterior, axis=1)
    return STEP * (np.sum(below < below[:, -1:] * chance[:, None], axis=1) + within)


def _classes(prior: Floats, magnitude: Floats) -> Ints:
    """By the median of the prior, and by brightness."""
    below = np.cumsum(prior, axis=1)
    median = np.sum(below < below[:, -1:] / 2, axis=1)
    edges = np.quantile(median, np.linspace(0, 1, _CLASSES + 1)[1:-1])
    return 2 * np.digitize(median, edges) + (magnitude > np.median(magnitude))


def _smoothing(grid: Floats, width: float) -> Floats:
    return _normalised(np.exp(np.maximum(-(((grid - grid[:, None]) / width) ** 2) / 2, -30)))


def _normalised(rows: Floats) -> Floats:
    return (rows / rows.sum(axis=1, keepdims=True)).astype(np.float32, copy=False)
