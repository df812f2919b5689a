"""Noise-free shear data of a model survey."""

from dataclasses import replace

from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from ..lensing.data import ShearData
from ..lensing.prediction import Nuisance
from ..lensing.survey import points_of, predicted
from ..settings.shear_survey import Survey


def mock_shear(
    nz: RedshiftDistributions, cosmology: Cosmology, survey: Survey, nuisance: Nuisance
) -> ShearData:
    """Averaged over their bins of scale."""
    data = points_of(survey.statistic, nz)
    covariance = survey.covariance(data, cosmology, nuisance)
    return replace(data, values=predicted(data, cosmology, nuisance), covariance=covariance)
