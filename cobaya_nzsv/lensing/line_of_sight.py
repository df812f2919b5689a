"""Limber's integral at one cosmology.

C_ℓ^{ij} ∝ ∫ dχ q_i q_j P((ℓ+½)/f_K(χ), z) / f_K(χ)²
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Floats
from ..cosmology.tables import Cosmology
from .radial import RadialNodes
from .signal import Kernel


class LineOfSight:
    """Makes the weights and the kernels of a `Term`. `transform` takes C_ℓ to the data points.

    `b_transform` gives the same for B modes, which few models have.

    Attributes
    ----------
    z, distance, width, depth
        At each node: the redshift, χ, f_K(χ) and dχ.
    wavenumbers
        (node, multipole): where a power spectrum is needed.
    """

    def __init__(
        self,
        cosmology: Cosmology,
        nodes: RadialNodes,
        multipoles: Floats,
        transform: Floats,
        b_transform: Callable[[], Floats],
    ) -> None:
        self._b_transform = b_transform
        self.cosmology, self._nodes, self._transform = cosmology, nodes, transform
        self.z = nodes.z
        self.distance = cosmology.distance_at(self.z)
        self.width = cosmology.transverse(self.distance)
        self.depth = nodes.step / cosmology.hubble_at(self.z)
        self.wavenumbers = multipoles / self.width[:, None]

    def weights(self, power: Floats, *, b_modes: bool = False) -> Floats:
        """(point, node), for a power spectrum at the `wavenumbers`."""
        transform = self._b_transform() if b_modes else self._transform
        return (transform @ power.T) * self.depth / self.width**2

    def lensing_kernel(self) -> Kernel:
        """q = (3/2) Ω_m H₀² (1+z) f_K(χ) ∫ dz′ n(z′) f_K(χ′−χ)/f_K(χ′)."""
        cosmology = self.cosmology
        lens_to_source = cosmology.transverse(self.distance - self.distance[:, None])
        efficiency = np.triu(lens_to_source / self.width)
        # The Euler-Maclaurin term for the kink where the source meets the lens.
        efficiency += np.diag(self.depth / self.width / 12)
        strength = 1.5 * cosmology.omega_m * cosmology.hubble[0] ** 2 * (1 + self.z) * self.width
        matrix = strength[:, None] * (efficiency @ self._nodes.projection)
        return Kernel(matrix, self._nodes.basis)

    def unresolved(self) -> Floats:
        """(bin, bin, node): what the product of two unit local kernels lacks of a rough n(z)."""
        return self._nodes.unresolved * self._nodes.step / self.depth**2

    def local_kernel(self, strength: Floats) -> Kernel:
        """q = strength(z) n(z) dz/dχ, for a field at the galaxies themselves."""
        matrix = (strength / self.depth)[:, None] * self._nodes.projection
        return Kernel(matrix, self._nodes.basis)
