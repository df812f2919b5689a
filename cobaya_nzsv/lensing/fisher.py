"""The slopes of shear data in any parameters, about a fiducial cosmology."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Floats
from ..cosmology.stepped import SteppedCosmologies
from ..cosmology.tables import Cosmology
from .data import ShearData
from .linear_fit import LinearFit
from .prediction import Nuisance, ShearModel

_NUISANCE_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Fisher:
    """A fit of the parameters with these `names`, each in units of its prior's width.

    `gradients` has a row for each of them, and for what is derived from them, in its own units.
    """

    model: ShearModel
    nuisance: Nuisance
    names: tuple[str, ...]
    gradients: dict[str, Floats]
    fit: LinearFit

    @classmethod
    def of(
        cls,
        data: ShearData,
        cosmologies: SteppedCosmologies,
        nuisance: Mapping[str, float],
        priors: Mapping[str, float],
    ) -> Self:
        """`data` has its n(z) and its covariance. `priors` are the free parameters' widths."""
        assert data.nz is not None
        model, density = ShearModel(data, data.nz, bin_average=True), data.nz.density
        central, response = Nuisance(named=nuisance), model.response(cosmologies.central)

        def at(cosmology: Cosmology) -> Floats:
            return model.response(cosmology).predict(density, central)[:, 0]

        slopes = cosmologies.slopes(at)
        for name in priors.keys() - slopes.keys():
            of_all_bins = nuisance.get(name.rpartition("_")[0], 0)
            steps = nuisance.get(name, of_all_bins) + _NUISANCE_STEP * np.array([-1, 1])
            predictions = response.predict(density, Nuisance(named={**nuisance, name: steps}))
            slopes[name] = np.diff(predictions)[:, 0] / (2 * _NUISANCE_STEP)

        widths = np.array(list(priors.values()))
        gradients = dict(zip(priors, np.diag(widths), strict=True))
        for name, by_parameter in cosmologies.derived_slopes().items():
            gradients.setdefault(name, widths * [by_parameter.get(own, 0) for own in priors])
        whitened = data.whitening @ np.column_stack([slopes[name] for name in priors]) * widths
        jacobian = response.jacobian(density, central).reshape(len(whitened), -1)
        fit = LinearFit(whitened, data.whitening @ jacobian, np.eye(len(widths)))
        return cls(model, central, tuple(priors), gradients, fit)

    def residuals(self, cosmology: Cosmology) -> Floats:
        """The whitened data of another cosmology, less the fiducial ones."""
        data = self.model.data
        assert data.nz is not None
        values = self.model.response(cosmology).predict(data.nz.density, self.nuisance)[:, 0]
        return data.whitening @ (values - data.values)
