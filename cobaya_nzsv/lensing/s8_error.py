"""How an error of n(z) reaches S8, in a linear fit about Planck 2018."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..cosmology.boltzmann import PLANCK_2018, fiducial_cosmology, standard_cosmology
from ..cosmology.tables import Cosmology
from .linear_fit import LinearFit
from .parameterisations import FIDUCIAL_NUISANCE, deviations, shear_sensitivity
from .prediction import Nuisance, ShearModel

#: The parameters that are fitted beside A_IA, and the Gaussian priors on their logarithms.
PRIORS = {"As": 10, "omch2": 0.5, "ns": 0.08}
_STEP = 0.02


@dataclass(frozen=True, eq=False)
class S8Fit:
    """The best linear estimate of S8.

    Attributes
    ----------
    response
        (bin, z): its change for a change in the density of n(z).
    data_variance
        The part of its variance that comes from the shear data and the priors.
    """

    response: Floats
    data_variance: float


def fit_s8(model: ShearModel, ensemble: RedshiftDistributions) -> S8Fit:
    """The data are weighted as a chain would weight them, knowing the scatter of `ensemble`."""
    nz, z_max = ensemble.average(), float(np.ceil(model.nodes.z[-1]))

    def predicted(cosmology: Cosmology, nuisance: Nuisance = FIDUCIAL_NUISANCE) -> Floats:
        response = model.response(cosmology)
        return model.data.whitening @ response.predict(nz.density, nuisance)[:, 0]

    planck, stepped = fiducial_cosmology(z_max), _stepped(max(z_max, 7))
    central, amplitude = predicted(planck), FIDUCIAL_NUISANCE.alignment_amplitude
    slopes = np.array(
        [(predicted(cosmology) - central) / _STEP for cosmology in stepped]
        + [(predicted(planck, Nuisance(amplitude + _STEP)) - central) / _STEP]
    )
    s8_slope = np.append([(cosmology.s8 - planck.s8) / _STEP for cosmology in stepped], 0)

    sensitivity = shear_sensitivity(model, nz)
    prior = np.append(np.array(list(PRIORS.values())) ** -2.0, 0)
    estimator = LinearFit(slopes.T, sensitivity, np.diag(prior)).estimator(deviations(ensemble))
    weights, gain = s8_slope @ estimator.weights, estimator.covariance @ s8_slope
    return S8Fit((weights @ sensitivity).reshape(nz.shape), weights @ weights + prior @ gain**2)


def _stepped(z_max: float) -> list[Cosmology]:
    steps = [{name: PLANCK_2018[name] * np.exp(_STEP)} for name in PRIORS]
    return [standard_cosmology(z_max, **step) for step in steps]
