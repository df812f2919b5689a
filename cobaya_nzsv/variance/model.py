"""The sample variance of galaxies: a field's matter covariance times their bias."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, middles
from ..core.errors import InputError
from ..cosmology.tables import Cosmology
from .covariance import MatterCovariance
from .field import Field
from .halo_model import HaloBias


@dataclass(frozen=True)
class ConstantBias:
    value: float

    @property
    def description(self) -> str:
        return f"a constant {self.value:g}"

    def at(self, z: Floats, cosmology: Cosmology) -> Floats:
        return np.full(len(z), self.value)


@dataclass(frozen=True, eq=False)
class TabulatedBias:
    """b(z), interpolated linearly."""

    z: Floats
    value: Floats
    description: str = "a table"

    def at(self, z: Floats, cosmology: Cosmology) -> Floats:
        return np.interp(z, self.z, self.value)


Bias = ConstantBias | TabulatedBias | HaloBias


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """Everything but the cosmology that SV(z, z′) depends on.

    `redshift_error` is the calibrators' σ_z/(1 + z). `redshift_space` adds Kaiser's term.
    """

    z_edges: Floats
    field: Field
    bias: Bias
    redshift_error: float = 0.0
    redshift_space: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.bias, TabulatedBias):
            first, last = self.bias.z[[0, -1]]
            if first > self.z_edges[1] + 1e-9 or last < self.z_edges[-2] - 1e-9:
                raise InputError(
                    f"the bias ({self.bias.description}) covers z = {first:g} to {last:g}, but "
                    f"the redshift bins run from {self.z_edges[0]:g} to {self.z_edges[-1]:g}. "
                    "Extend the table."
                )

    @cached_property
    def matter(self) -> MatterCovariance:
        return MatterCovariance(
            self.z_edges,
            self.field,
            redshift_error=self.redshift_error,
            redshift_space=self.redshift_space,
        )

    @property
    def z_max(self) -> float:
        return self.matter.z_max

    def bias_in_bins(self, cosmology: Cosmology) -> Floats:
        return self.bias.at(middles(self.z_edges), cosmology)

    def covariance(self, cosmology: Cosmology, *, linear: bool = False) -> Floats:
        """SV(z, z′) = Cov(Δ_z, Δ_z′)."""
        return self.matter.terms(cosmology, linear=linear).of_galaxies(self.bias_in_bins(cosmology))
