"""Cosmic shear as a quadratic form in n(z), in Limber's approximation.

    C_ℓ^{ij} ∝ ∫ dχ q_i q_j P((ℓ+½)/f_K(χ), z) / f_K(χ)²,
    q_i = (3/2) Ω_m H₀² (1+z) f_K(χ) ∫ dz′ n_i(z′) f_K(χ′−χ)/f_K(χ′)
          − A_IA C₁ρ_crit Ω_m/D(z) [(1+z)/(1+z₀)]^η n_i dz/dχ.

The work is split by how often it changes: `ShearModel` holds what is fixed, and `Response` what
depends on cosmology.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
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
        #: For each bin, the points that it is in, and their other bin.
        self.partners = [
            (rows, data.bins[rows].sum(axis=1) - b)
            for b in range(nz.n_bins)
            for rows in np.nonzero((data.bins == b).any(axis=1))
        ]

    @cached_property
    def basis(self) -> Floats:
        """(z, shape): orthonormal changes of the density, which hold all that the nodes can see."""
        rows = self.nodes.projection
        _, singular, shapes = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), False)
        return shapes[singular > 1e-6 * singular[0]].T.copy()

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
class Response:
    """A point is Σ_node weights · q_i q_j, and the (node, z) matrices take n(z) to q."""

    model: ShearModel
    weights: Floats
    lensing: Floats
    alignment: Floats

    def predict(self, density: Floats, nuisance: Nuisance) -> Floats:
        """The data as (point, realisation), from a density of (bin, z) or (realisation, bin, z)."""
        columns = density.reshape(-1, *density.shape[-2:]).transpose(1, 2, 0)
        q, weights = self._kernels(columns, nuisance), self._weights(nuisance)
        if q.shape[2] == 1:
            first, second = q[self.model.data.bins.T, :, 0]
            return np.einsum("pn,pn,pn->p", weights, first, second)[:, None]
        prediction = np.empty((len(weights), q.shape[2]))
        for i, j, rows in self.model.pairs:
            prediction[rows] = weights[rows] @ (q[i] * q[j])
        return prediction

    def changes(self, density: Floats, shapes: Floats, nuisance: Nuisance) -> Floats:
        """How far the data move, as (point, realisation), for (bin, shape, realisation) changes.

        The changes are in the model's `basis`, and single precision is enough for them.
        """
        central = self._kernels(density[..., None], nuisance).astype(np.float32)
        operator = self._operator(nuisance).astype(np.float32)
        weights = self._weights(nuisance)
        # Scaled to suit single precision, whose range the products would leave.
        scale = np.abs(central).max(axis=0) + np.abs(operator).max(axis=(0, 2))[:, None]
        weights = (weights * scale.T.astype(float) ** 2).astype(np.float32)
        moved, central = (operator / scale) @ shapes, central / scale
        changes, product = np.empty((len(weights), shapes.shape[2]), np.float32), moved[0].copy()
        for i, j, rows in self.model.pairs:
            _change_of_product(central[i, :, 0], central[j, :, 0], moved[i], moved[j], product)
            changes[rows] = weights[rows] @ product
        return changes

    def slopes(self, density: Floats, nuisance: Nuisance) -> list[tuple[Ints, Floats]]:
        """For each bin, the points that depend on it and their (point, shape) derivatives."""
        q, weights = self._kernels(density[..., None], nuisance)[..., 0], self._weights(nuisance)
        operators = np.broadcast_to(self._operator(nuisance), (len(q), *self._in_basis[0].shape))
        return [
            (
                rows,
                (weights[rows] * q[others] * np.where(others == b, 2, 1)[:, None]) @ operators[b],
            )
            for b, (rows, others) in enumerate(self.model.partners)
        ]

    def jacobian(self, density: Floats, nuisance: Nuisance) -> Floats:
        """∂(data vector)/∂(density) as (point, bin, z), at one n(z) given as (bin, z)."""
        jacobian = np.zeros((len(self.weights), *density.shape))
        for b, (rows, slopes) in enumerate(self.slopes(density, nuisance)):
            jacobian[rows, b] = slopes @ self.model.basis.T
        return jacobian

    def _kernels(self, columns: Floats, nuisance: Nuisance) -> Floats:
        """q as (bin, node, realisation)."""
        return self.lensing @ columns + self._alignment_factor(nuisance) * (
            self.alignment @ columns
        )

    @cached_property
    def _in_basis(self) -> tuple[Floats, Floats]:
        return self.lensing @ self.model.basis, self.alignment @ self.model.basis

    def _operator(self, nuisance: Nuisance) -> Floats:
        """(bin or 1, node, shape)."""
        lensing, alignment = self._in_basis
        return (lensing + self._alignment_factor(nuisance) * alignment).reshape(-1, *lensing.shape)

    def _alignment_factor(self, nuisance: Nuisance) -> Floats:
        evolution = self.model.redshift_ratio[:, None] ** nuisance.alignment_slope
        return np.multiply.outer(nuisance.alignment_amplitude, evolution)

    def _weights(self, nuisance: Nuisance) -> Floats:
        data = self.model.data
        calibration = np.ones(data.n_bins) + nuisance.shear_bias
        return self.weights * calibration[data.bins].prod(axis=1, keepdims=True)


@njit(cache=True)
def _change_of_product(a: Floats, b: Floats, da: Floats, db: Floats, change: Floats) -> None:
    for node in range(len(a)):
        first, second = a[node], b[node]
        for r in range(da.shape[1]):
            change[node, r] = first * db[node, r] + da[node, r] * (second + db[node, r])
