"""What Limber's approximation misses at the lowest multipoles: 15% at ℓ = 2, and 0.1% at 20.

    C_ℓ^{ij} ∝ ∫ d ln k  P(k) A_i(k) A_j(k) / k⁴,     A_i = ∫ a_i(χ) J_{ℓ+½}(kχ) k dχ,

with a_i = q_i D / χ^(5/2). Limber's approximation is A_i = a_i((ℓ+½)/k). The ratio of the two
is found for lensing in linear theory, at one flat cosmology, and then scales the whole spectrum.
"""

from copy import copy

import numpy as np
from scipy.fft import fht
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from .prediction import ShearModel

_HIGHEST = 100  # multipole
_LN_DISTANCE = np.linspace(np.log(1e-3), np.log(1e7), 4096)


def without_limber(
    model: ShearModel, nz: RedshiftDistributions, cosmology: Cosmology
) -> ShearModel:
    """The same model, with each pair of bins corrected as it is for this n(z) and cosmology."""
    z, distance = model.nodes.z, np.exp(_LN_DISTANCE)
    nodes = cosmology.distance_at(z)
    lensing = model.response(cosmology).lensing.kernel.matrix
    kernels = nz.density @ lensing.T * cosmology.growth_at(z) / nodes
    smooth = CubicSpline(np.log(nodes), kernels, axis=1)

    def source(at: Floats) -> Floats:
        return smooth(np.log(np.clip(at, nodes[0], nodes[-1]))) * (at < nodes[-1]) / at**1.5

    corrected = copy(model)
    corrected.transform = model.transform.copy()
    sources, step = source(distance), _LN_DISTANCE[1] - _LN_DISTANCE[0]
    for knot, order in enumerate(model.multipoles[model.multipoles < _HIGHEST]):
        exact = fht(sources, step, order, offset=np.log(order), bias=-2.5)[:, ::-1]
        k = order / distance
        weight = cosmology.power_at(cosmology.z[:1], k, linear=True)[0] / k**4
        weight *= (k > 1e-5) & (k < 10)
        ratio = ((exact * weight) @ exact.T) / ((sources * weight) @ sources.T)
        corrected.transform[:, knot] *= ratio[tuple(model.data.bins.T)]
    return corrected
