"""What a cross-correlation sees of n(z), in Limber's approximation.

A reference slice at z gives the estimate b(z) √w(z) [n(z) + magnification], where w is the matter's
own correlation in that slice, and b is the sources' bias.
"""

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.special import j1

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology

_NEAREST_Z = 0.01


def slice_means(z_edges: Floats, slices: Floats) -> Floats:
    """(slice, z): the weights that give the mean density in each slice from a histogram's."""
    widths = np.diff(z_edges)
    below = CubicSpline(z_edges, np.tri(len(z_edges), len(widths), -1) * widths)
    low, high = np.clip(slices, z_edges[0], z_edges[-1])
    return (below(high) - below(low)) / (slices[1] - slices[0])[:, None]


def projected_correlation(cosmology: Cosmology, z: Floats, inner: Floats, outer: Floats) -> Floats:
    """w_p in Mpc at each redshift, averaged over a ring between its own two comoving radii."""
    x = np.geomspace(1e-3, 300, 1500)
    k, ratio = x / outer[:, None], (inner / outer)[:, None]
    window = 2 * (j1(x) - ratio * j1(ratio * x)) / (x * (1 - ratio**2))
    return np.trapezoid(k**2 * cosmology.power_at(z, k) * window, np.log(x)) / (2 * np.pi)


def matter_factor(
    cosmology: Cosmology, slices: Floats, scales: tuple[float, float], *, proper: bool = False
) -> Floats:
    """√w/D: all that multiplies n(z), but for b D. The `scales` are comoving unless `proper`."""
    z = slices.mean(axis=0)
    projected = projected_correlation(cosmology, z, *np.outer(scales, _stretch(z, proper)))
    depth = cosmology.distance_at(slices[1]) - cosmology.distance_at(slices[0])
    return np.sqrt(projected / depth) / cosmology.growth_at(z)


def magnification(
    cosmology: Cosmology,
    nz: RedshiftDistributions,
    z: Floats,
    scales: tuple[float, float],
    *,
    proper: bool = False,
) -> tuple[Floats, Floats]:
    """What lensing adds to n at each of `z`, as (bin, z), for each unit of (5s − 2)/b.

    The first is that of the sources behind the slice, and the second that of the references by
    the sources in front.
    """
    source_z = np.maximum(nz.z, _NEAREST_Z)
    reference, source = cosmology.distance_at(z)[:, None], cosmology.distance_at(source_z)
    strength = 1.5 * cosmology.omega_m * cosmology.hubble[0] ** 2 / cosmology.hubble_at(z)[:, None]
    behind = (1 + z[:, None]) * reference * np.maximum(1 - reference / source, 0)
    in_front = (1 + source_z) * source * np.maximum(1 - source / reference, 0)

    # The lens in front is seen at the same angles, so at smaller radii and a later time.
    stretch = _stretch(z, proper)
    widest = scales[0] * stretch.max(), scales[1] * stretch.max()
    ln_correlation = _ln_correlation(cosmology, float(z.max()), widest)
    ln_own = np.log(stretch / stretch.max())
    nearer = ln_correlation.ev(
        source_z + 0 * reference, ln_own[:, None] + np.log(source / reference)
    )
    in_front *= np.exp(nearer - ln_correlation.ev(z, ln_own)[:, None])
    return nz.fractions @ (strength * behind).T, nz.fractions @ (strength * in_front).T


def _stretch(z: Floats, proper: bool) -> Floats:
    """From the given radii to comoving ones."""
    return 1 + z if proper else np.ones(len(z))


def _ln_correlation(
    cosmology: Cosmology, z_max: float, scales: tuple[float, float]
) -> RectBivariateSpline:
    """ln w_p against z, and the logarithm of a factor that shrinks the ring."""
    z, ln_factor = np.linspace(0, z_max, 8), np.linspace(-4, 0, 9)
    rings = [np.outer(scales, np.full(len(z), factor)) for factor in np.exp(ln_factor)]
    table = [projected_correlation(cosmology, z, *ring) for ring in rings]
    return RectBivariateSpline(z, ln_factor, np.log(table).T)
