"""A mixture of Student's t distributions, fitted to some particles, to propose new ones from."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp

from ..core.arrays import Floats

_DEGREES_OF_FREEDOM = 8  # tails that are heavier than those of what it is fitted to
#: A component needs so many distinct particles for each axis.
_PARTICLES_PER_AXIS, _MOST_COMPONENTS = 8, 8
#: Added to each component's variances, as a share of the particles' own.
_LEAST_VARIANCE = 1e-3
_MOST_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each component has a share, a mean, and the Cholesky factor of its scale matrix."""

    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def fitted(cls, particles: Floats, rng: np.random.Generator) -> Self:
        from sklearn.mixture import GaussianMixture  # late, as the workers do without it

        n_axes, middle = particles.shape[1], particles.mean(axis=0)
        covariance = np.atleast_2d(np.cov(particles.T))
        root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance) + 1e-10))
        distinct = len(np.unique(particles[:, 0]))
        mixture = GaussianMixture(
            int(np.clip(distinct // (_PARTICLES_PER_AXIS * (n_axes + 1)), 1, _MOST_COMPONENTS)),
            reg_covar=_LEAST_VARIANCE,
            max_iter=_MOST_ITERATIONS,
            tol=0.01,
            init_params="k-means++",
            random_state=rng.integers(2**31),
        )
        with warnings.catch_warnings(action="ignore"):  # it need not converge to be of use
            mixture.fit(np.linalg.solve(root, (particles - middle).T).T)
        roots = root @ np.linalg.cholesky(mixture.covariances_)
        return cls(mixture.weights_, middle + mixture.means_ @ root.T, roots)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        normals = rng.standard_normal((count, self.means.shape[1], 1))
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        return self.means[chosen] + stretch * (self.roots[chosen] @ normals)[..., 0]

    def ln_density(self, points: Floats) -> Floats:
        nu, n_axes = _DEGREES_OF_FREEDOM, self.means.shape[1]
        whitened = (points - self.means[:, None]) @ np.linalg.inv(self.roots).transpose(0, 2, 1)
        ln_shapes = -(nu + n_axes) / 2 * np.log1p((whitened**2).sum(axis=2) / nu)
        ln_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        ln_norm = gammaln((nu + n_axes) / 2) - gammaln(nu / 2) - n_axes / 2 * np.log(nu * np.pi)
        return ln_norm + logsumexp(ln_shapes.T + np.log(self.shares) - ln_volumes, axis=1)
