"""Cosmic shear as a quadratic form in n(z), in Limber's approximation.

    C_ℓ^{ij} ∝ ∫ dχ q_i q_j P((ℓ+½)/f_K(χ), z) / f_K(χ)²,
    q_i = (3/2) Ω_m H₀² (1+z) f_K(χ) ∫ dz′ n_i(z′) f_K(χ′−χ)/f_K(χ′)
          − A_IA C₁ρ_crit Ω_m/D(z) [(1+z)/(1+z₀)]^η n_i dz/dχ.

The work is split by how often it changes: `ShearModel` holds what is fixed, `Response` what
depends on cosmology, and `Kernels` what depends on n(z) too.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from .angular import angular_transform
from .data import ShearData
from .radial import radial_nodes

#: C₁ρ_crit, with C₁ = 5×10⁻¹⁴ h⁻² Mpc³/M_⊙ (Bridle & King 2007).
ALIGNMENT_SCALE = 0.01387683
DEFAULT_ALIGNMENT_PIVOT = 0.62


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A_IA, η_IA and the multiplicative shear bias m. A_IA and m may differ between bins."""

    alignment_amplitude: Floats | float = 0.0
    alignment_slope: float = 0.0
    shear_bias: Floats | float = 0.0


class ShearModel:
    """The geometry of some data, for distributions on the redshift grid of `nz`."""

    def __init__(
        self,
        data: ShearData,
        nz: RedshiftDistributions,
        *,
        bin_average: bool = False,
        full_sky: bool = False,
        alignment_pivot: float = DEFAULT_ALIGNMENT_PIVOT,
    ) -> None:
        self.data = data
        self.multipoles, self.transform = angular_transform(
            data, bin_average=bin_average, full_sky=full_sky
        )
        self.nodes = radial_nodes(nz)
        self.redshift_ratio = (1 + self.nodes.z) / (1 + alignment_pivot)
        pairs, which = np.unique(np.sort(data.bins, axis=1), axis=0, return_inverse=True)
        self.pairs = [(i, j, np.flatnonzero(which == n)) for n, (i, j) in enumerate(pairs)]

    def response(self, cosmology: Cosmology) -> "Response":
        z, projection = self.nodes.z, self.nodes.projection
        distance = cosmology.distance_at(z)
        width = cosmology.transverse(distance)
        depth = self.nodes.step / cosmology.hubble_at(z)
        power = cosmology.power_at(z, self.multipoles / width[:, None])
        efficiency = np.triu(cosmology.transverse(distance - distance[:, None]) / width)
        # The Euler-Maclaurin term for the kink where the source meets the lens.
        efficiency += np.diag(depth / width / 12)
        strength = 1.5 * cosmology.omega_m * cosmology.hubble[0] ** 2 * (1 + z) * width
        alignment = -ALIGNMENT_SCALE * cosmology.omega_m / cosmology.growth_at(z) / depth
        return Response(
            self,
            weights=(self.transform @ power.T) * depth / width**2,
            lensing=strength[:, None] * (efficiency @ projection),
            alignment=alignment[:, None] * projection,
        )


@dataclass(frozen=True, eq=False)
class Kernels:
    """The two parts of q as (bin, node, realisation), for A_IA = 1 and η = 0."""

    lensing: Floats
    alignment: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """A point is Σ_node weights · q_i q_j, and the (node, z) matrices take n(z) to q."""

    model: ShearModel
    weights: Floats
    lensing: Floats
    alignment: Floats

    def kernels(self, density: Floats) -> Kernels:
        """Of one n(z) as (bin, z), or of many as (realisation, bin, z)."""
        columns = np.ascontiguousarray(density.reshape(-1, *density.shape[-2:]).transpose(1, 2, 0))
        return Kernels(self.lensing @ columns, self.alignment @ columns)

    def predict(self, kernels: Kernels, nuisance: Nuisance) -> Floats:
        """The data vector as (point, realisation)."""
        q = self._alignment_factor(nuisance) * kernels.alignment
        q += kernels.lensing
        weights = self._weights(nuisance)
        if q.shape[2] == 1:
            first, second = self.model.data.bins.T
            return np.einsum("pn,pnr,pnr->pr", weights, q[first], q[second])
        prediction = np.empty((len(weights), q.shape[2]))
        for i, j, rows in self.model.pairs:
            prediction[rows] = weights[rows] @ (q[i] * q[j])
        return prediction

    def jacobian(self, density: Floats, nuisance: Nuisance) -> Floats:
        """∂(data vector)/∂(density) as (point, bin, z), at one n(z) given as (bin, z)."""
        operator = self.lensing + self._alignment_factor(nuisance) * self.alignment
        operator = np.broadcast_to(operator, (len(density), *self.lensing.shape))
        q = np.einsum("bz,bnz->bn", density, operator)
        weights, bins = self._weights(nuisance), self.model.data.bins.T
        jacobian = np.zeros((len(weights), *density.shape))
        for varied, other in (bins, bins[::-1]):
            for b, own in enumerate(operator):
                rows = varied == b
                jacobian[rows, b] += (weights[rows] * q[other[rows]]) @ own
        return jacobian

    def _alignment_factor(self, nuisance: Nuisance) -> Floats:
        evolution = self.model.redshift_ratio[:, None] ** nuisance.alignment_slope
        return np.multiply.outer(nuisance.alignment_amplitude, evolution)

    def _weights(self, nuisance: Nuisance) -> Floats:
        data = self.model.data
        calibration = np.ones(data.n_bins) + nuisance.shear_bias
        return self.weights * calibration[data.bins].prod(axis=1, keepdims=True)
