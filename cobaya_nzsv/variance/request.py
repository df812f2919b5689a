"""A sample variance whose bias is still to be chosen."""

from dataclasses import dataclass

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from .field import Field
from .halo_model import HaloBias, fit_halo_bias
from .model import Bias, ConstantBias, VarianceModel


@dataclass(frozen=True)
class SampledHalo:
    """The halo model, for counts that are only this share of the galaxies."""

    sampling_rate: float


#: A word is ``"halo"``, or in a build also ``"measured"``.
BiasChoice = Bias | SampledHalo | str


@dataclass(frozen=True, eq=False)
class VarianceRequest:
    """The bins and the field of a sample variance, before its bias is settled.

    Attributes
    ----------
    stored_bias
        The calibration's own.
    census
        N(z) and the area that it was counted in, to fit the halo model to.
    """

    z_edges: Floats
    field: Field
    redshift_error: float = 0.0
    stored_bias: Bias | None = None
    census: tuple[Floats, float] | None = None
    redshift_space: bool = False

    def model(self, choice: BiasChoice | None) -> VarianceModel:
        """`choice` is a bias, ``"halo"``, or None for the stored bias or else the default."""
        bias = choice or self.stored_bias or ("halo" if self.census else ConstantBias(1.0))
        if isinstance(bias, str):
            bias = self.stored_bias if isinstance(self.stored_bias, HaloBias) else SampledHalo(1)
        if isinstance(bias, SampledHalo):
            bias = self._halo_bias(bias.sampling_rate)
        return VarianceModel(
            self.z_edges, self.field, bias, self.redshift_error, self.redshift_space
        )

    def _halo_bias(self, sampling_rate: float) -> HaloBias:
        if self.census is None:
            raise InputError("the halo model is fitted to N(z). Give the counts, or another bias.")
        counts, area = self.census
        cosmology = fiducial_cosmology(self.z_edges[-1])
        return fit_halo_bias(self.z_edges, counts / sampling_rate, area, cosmology)
