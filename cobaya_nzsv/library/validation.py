"""Checks of a calibration's error bars."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from ..calibration.data import CalibrationData
from ..calibration.recipe import GivenCosmology, Recipe
from ..calibration.sources import Source
from ..core.arrays import middles
from ..core.errors import check_integer
from ..core.limits import MAX_REALISATIONS
from ..report import plots
from ..report.text import Grid, bin_names
from ..resampling.coverage import coverage, lognormal_patches

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Validation:
    text: str
    figure: Figure


def validate(
    calibration: CalibrationData,
    *,
    patches: int,
    draws: int,
    methods: Sequence[str],
    form: str | None,
    seed: int,
    bias: Any,
    cosmology: GivenCosmology,
) -> Validation:
    """Each method's pulls on mock patches that are shaped like the calibration."""
    check_integer(patches, "--patches", minimum=10, maximum=MAX_REALISATIONS)
    check_integer(draws, "-n", minimum=10, maximum=MAX_REALISATIONS)
    source = Source.from_calibration(calibration)
    for caution in source.cautions:
        log.warning("%s", caution)
    recipe = Recipe.prepare(source, method="correlated", bias=bias, cosmology=cosmology)
    log.info(
        "The patches are lognormal, with this same sample variance. That tests the samplers, "
        "and not the bias or the cosmology."
    )
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    densities = lognormal_patches(source.counts, recipe.covariances, patches, rng)
    results = coverage(
        source.counts,
        recipe.covariances,
        tqdm(densities, "Patches", mininterval=0.5),
        list(dict.fromkeys(methods)),
        draws=draws,
        rng=rng,
        form=form,
    )
    rows = [
        [method, name, *(f"{value:.2f}" for value in pulls.std(axis=0, ddof=1))]
        for method, result in results.items()
        for name, pulls in (("mean", result.mean_pulls), ("width", result.width_pulls))
    ]
    return Validation(
        f"Standard deviation of the pulls: 1 ± {(2 * patches) ** -0.5:.2f} is right, "
        "and more means error bars too small.\n"
        f"{Grid(['method', 'of the', *bin_names(len(rows[0]) - 2)], rows)}",
        plots.coverage_figure(middles(calibration.z_edges), results),
    )
