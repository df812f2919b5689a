"""The bias and the scatter of many-band photo-z, from the galaxies that have a spectrum too.

Redshifts are x = ln(1 + z) here. Both are Gaussian processes in magnitude and in the true x, so
they are known where there are spectra, and grow uncertain away from those.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Floats, Ints, matrix_root

#: Where the processes are tabulated. Magnitudes count from that of the faintest galaxies.
MAGNITUDES = np.array([-4.5, -3.2, -2.2, -1.4, -0.7, 0.0])
_REDSHIFTS = np.linspace(0, 1.4, 9)
_MAGNITUDE_SCALE, _REDSHIFT_SCALE = 1.5, 0.2  # over which they are correlated
_GROWTH = np.linspace(0.5, 1.5, len(MAGNITUDES))  # of what varies, towards the faint end

# The priors. Without an error of its own, a photo-z has about COSMOS2020's at i = 24.
_USUAL_SCATTER = 0.02
#: The rms of what all galaxies share, of what varies among them, and of what a catalogue has alone.
_BIAS_PRIOR = 0.01, 0.005, 0.003
_LN_SCATTER_PRIOR = 0.6, 0.35, 0.2
_LN_STATED_SCATTER_PRIOR = 0.25, 0.2, 0.2

_ROUNDS = 15
USUAL_TAIL, _TAIL_PRIOR_COUNT = 0.1, 10
_TAIL_WIDTH = 0.15


@dataclass(frozen=True, eq=False)
class PhotoZ:
    """Each galaxy's photo-z `x`, the `error` that is stated for it or NaN, and its catalogue."""

    x: Floats
    error: Floats
    magnitude: Floats
    catalogue: Ints

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @property
    def first_scatter(self) -> Floats:
        return np.where(self.error > 0, self.error, _USUAL_SCATTER)


@dataclass(frozen=True, eq=False)
class Process:
    """Values at the nodes of magnitude and redshift, then one for each catalogue."""

    mean: Floats
    covariance: Floats

    @classmethod
    def prior(cls, sizes: tuple[float, float, float], n_catalogues: int) -> Self:
        shared, varying, own = sizes
        by_magnitude, by_redshift = (
            np.exp(-np.abs(nodes - nodes[:, None]) / scale)
            for nodes, scale in ((MAGNITUDES, _MAGNITUDE_SCALE), (_REDSHIFTS, _REDSHIFT_SCALE))
        )
        by_magnitude *= np.outer(_GROWTH, _GROWTH)
        nodes = shared**2 + varying**2 * np.kron(by_magnitude, by_redshift)
        covariance = np.diag(np.full(len(nodes) + n_catalogues, own**2 * (n_catalogues > 1)))
        covariance[: len(nodes), : len(nodes)] = nodes
        return cls(np.zeros(len(covariance)), covariance)

    def given(self, design: Floats, values: Floats, weight: Floats) -> Self:
        """The posterior after measurements of `design @ mean`, of these inverse variances."""
        information = (design.T * weight) @ design
        shrinking = np.eye(len(self.mean)) + self.covariance @ information
        covariance = np.linalg.solve(shrinking, self.covariance)
        return type(self)(covariance @ (design.T @ (weight * values)), covariance)

    def design(self, galaxies: PhotoZ, x: Floats) -> Floats:
        """(galaxy, value), for galaxies at the true redshifts `x`."""
        nodes = hats(galaxies.magnitude, MAGNITUDES)[:, :, None] * hats(x, _REDSHIFTS)[:, None]
        nodes = nodes.reshape(len(x), len(MAGNITUDES) * len(_REDSHIFTS))
        own = np.eye(len(self.mean) - nodes.shape[1])[galaxies.catalogue]
        return np.hstack([nodes, own])

    def on_grid(self, galaxies: PhotoZ, grid: Floats) -> Floats:
        """(galaxy, true redshift), in single precision."""
        nodes, own = np.split(self.mean, [len(MAGNITUDES) * len(_REDSHIFTS)])
        by_redshift = hats(galaxies.magnitude, MAGNITUDES) @ nodes.reshape(len(MAGNITUDES), -1)
        by_redshift += own[galaxies.catalogue, None]
        return by_redshift.astype(np.float32) @ hats(grid, _REDSHIFTS).T.astype(np.float32)

    def raised(self) -> Self:
        """With every node higher by its own error."""
        return replace(self, mean=self.mean + np.sqrt(np.abs(np.diag(self.covariance))))

    def modes(self) -> Floats:
        """(value, mode)."""
        return matrix_root(self.covariance, symmetric=False)


@dataclass(frozen=True, eq=False)
class Core:
    """The Gaussian in which most photo-z lie. `ln_scatter` is relative to the `first_scatter`."""

    bias: Process
    ln_scatter: Process

    @classmethod
    def fit(cls, pairs: PhotoZ, x: Floats, n_catalogues: int, *, has_errors: bool) -> Self:
        """To galaxies whose true redshifts `x` are known, of which there may be none."""
        sizes = _LN_STATED_SCATTER_PRIOR if has_errors else _LN_SCATTER_PRIOR
        prior = cls(Process.prior(_BIAS_PRIOR, n_catalogues), Process.prior(sizes, n_catalogues))
        if not len(x):
            return prior
        design, offset = prior.bias.design(pairs, x), pairs.x - x
        nodes = hats(pairs.magnitude, MAGNITUDES)
        residual, ln_scatter, tail = offset - np.median(offset), np.zeros(len(x)), USUAL_TAIL
        for _ in range(_ROUNDS):
            scatter = pairs.first_scatter * np.exp(ln_scatter)
            core = (
                (1 - tail) * np.exp(-((residual / scatter) ** 2) / 2) / scatter / np.sqrt(2 * np.pi)
            )
            in_core = core / (core + tail * random_tail(offset))
            outliers = (1 - in_core) @ nodes + USUAL_TAIL * _TAIL_PRIOR_COUNT
            tail = nodes @ (outliers / (nodes.sum(axis=0) + _TAIL_PRIOR_COUNT))

            bias = prior.bias.given(design, offset, in_core / scatter**2)
            residual = offset - design @ bias.mean
            # One step of Fisher's scoring.
            aimed = ln_scatter + np.minimum((residual / scatter) ** 2 - 1, 20) / 2
            fitted = prior.ln_scatter.given(design, aimed, 2 * in_core)
            ln_scatter = design @ fitted.mean
        return cls(bias, fitted)

    def density(self, galaxies: PhotoZ, grid: Floats) -> Floats:
        """(galaxy, true redshift): that of each one's photo-z, averaged over a step of the grid."""
        scatter = np.exp(self.ln_scatter.on_grid(galaxies, grid))
        scatter *= galaxies.first_scatter[:, None].astype(np.float32)
        variance = scatter**2 + np.float32((grid[1] - grid[0]) ** 2 / 12)
        residual = (galaxies.x[:, None] - grid).astype(np.float32)
        residual -= self.bias.on_grid(galaxies, grid)
        return np.exp(np.maximum(-(residual**2) / (2 * variance), -30)) / np.sqrt(
            np.float32(2 * np.pi) * variance
        )


def random_tail(offset: Floats) -> Floats:
    """The density of an outlier's photo-z less its redshift, if its colours play no part."""
    return _TAIL_WIDTH / np.pi / (offset**2 + _TAIL_WIDTH**2)


def hats(values: Floats, nodes: Floats) -> Floats:
    """(value, node): the weights of linear interpolation, which is level beyond the nodes."""
    return np.column_stack([np.interp(values, nodes, row) for row in np.eye(len(nodes))])
