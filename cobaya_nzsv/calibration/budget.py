"""The error of each bin's mean redshift and width, by source."""

import numpy as np

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..resampling.diagnostics import scatter
from ..resampling.sampler import METHODS_WITH_SAMPLE_VARIANCE
from .recipe import Recipe

REALISATIONS = 1000
SHOT_NOISE, SAMPLE_VARIANCE, TOTAL = "shot noise", "sample variance", "total"


def errors_by_source(
    recipe: Recipe, drawn: RedshiftDistributions | None = None
) -> dict[str, Floats]:
    """(2, bin) errors of the mean and the width. The last bin is the whole sample.

    The sources add in quadrature to the total. `drawn` are the recipe's realisations with the
    whole sample, if they are at hand.
    """
    if drawn is None or len(drawn.density) < REALISATIONS:
        drawn = recipe.draw(REALISATIONS)
    total = np.std([drawn.mean_redshift, drawn.width], axis=1, ddof=1)
    if recipe.method not in METHODS_WITH_SAMPLE_VARIANCE:
        return {SHOT_NOISE: total, TOTAL: total}
    shot = scatter(recipe.counts, (), method="dir", seed=recipe.seed, form=recipe.form)
    shot = np.minimum(shot, total)
    return {SHOT_NOISE: shot, SAMPLE_VARIANCE: np.sqrt(total**2 - shot**2), TOTAL: total}
