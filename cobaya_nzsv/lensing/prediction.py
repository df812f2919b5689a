"""Cosmic shear for some data, in Limber's approximation.

The work is split by how often it changes: `ShearModel` holds what is fixed, `Response` what
depends on cosmology, and `Signal` what depends on the nuisance parameters too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from .angular import angular_transform
from .data import ShearData
from .line_of_sight import LineOfSight
from .radial import radial_nodes
from .signal import Signal, Term
from .systematics import DEFAULT_SYSTEMATICS
from .systematics.interface import Effect, Nuisance, Systematic


class ShearModel:
    """The geometry of some data, for distributions on the redshift grid of `nz`."""

    def __init__(
        self,
        data: ShearData,
        nz: RedshiftDistributions,
        *,
        bin_average: bool = False,
        full_sky: bool = False,
        systematics: Sequence[Systematic] = DEFAULT_SYSTEMATICS,
    ) -> None:
        self.data, self.systematics = data, systematics
        transform = partial(angular_transform, data, bin_average=bin_average, full_sky=full_sky)
        self.multipoles, self.transform = transform()
        self._b_transform = cache(lambda: transform(b_modes=True)[1])
        self.nodes = radial_nodes(nz)

    def line_of_sight(self, cosmology: Cosmology) -> LineOfSight:
        return LineOfSight(
            cosmology, self.nodes, self.multipoles, self.transform, self._b_transform
        )

    def response(self, cosmology: Cosmology) -> "Response":
        line = self.line_of_sight(cosmology)
        power = cosmology.power_at(line.z, line.wavenumbers)
        lensing = Term(line.weights(power), line.lensing_kernel())
        effects = [systematic.effect(line) for systematic in self.systematics]
        return Response(self, lensing, effects)


@dataclass(frozen=True, eq=False)
class Response:
    """The `lensing` of one cosmology, and the `effects` that the systematics have there."""

    model: ShearModel
    lensing: Term
    effects: Sequence[Effect]

    def signal(self, nuisance: Nuisance) -> Signal:
        signal = Signal(self.model.data, (self.lensing,))
        for effect in self.effects:
            signal = effect(signal, nuisance)
        return signal

    def predict(self, density: Floats, nuisance: Nuisance) -> Floats:
        """The data as (point, realisation), from a density of (bin, z) or (realisation, bin, z)."""
        return self.signal(nuisance).predict(density)

    def jacobian(self, density: Floats, nuisance: Nuisance) -> Floats:
        """∂(data vector)/∂(density) as (point, bin, z), at one n(z) given as (bin, z)."""
        data, slopes = self.model.data, self.signal(nuisance).slopes(density)
        jacobian = np.zeros((len(data.values), *density.shape))
        for b, (rows, _) in enumerate(data.points_by_bin):
            jacobian[rows, b] = slopes[b] @ self.model.nodes.basis.T
        return jacobian
