"""A sample variance whose bias is still to be chosen."""

from dataclasses import dataclass

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from .field import Field
from .halo_model import HaloBias, fit_halo_bias
from .model import Bias, ConstantBias, VarianceModel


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

    def model(self, choice: Bias | str | None) -> VarianceModel:
        """`choice` is a bias, ``"halo"``, or None for the stored bias or else the default."""
        bias = choice or self.stored_bias or ("halo" if self.census else ConstantBias(1.0))
        if isinstance(bias, str):
            bias = self._halo_bias()
        return VarianceModel(
            self.z_edges, self.field, bias, self.redshift_error, self.redshift_space
        )

    def _halo_bias(self) -> HaloBias:
        if isinstance(self.stored_bias, HaloBias):
            return self.stored_bias
        if self.census is None:
            raise InputError("the halo model is fitted to N(z). Give the counts, or another bias.")
        return fit_halo_bias(self.z_edges, *self.census, fiducial_cosmology(self.z_edges[-1]))
