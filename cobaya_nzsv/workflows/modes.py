"""The modes of an ensemble that a shear data file can see."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.stored.archive import is_calibration
from ..calibration.stored.file import read_calibration
from ..calibration.uses.drawing import Drawing
from ..calibration.uses.sources import Source
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer
from ..formats.shear import read_realisations
from ..lensing.data import ShearData
from ..lensing.parameterisations import (
    TOLERATED_CHI2_LOSS,
    Modes,
    modes_needed,
    pick_modes,
    shear_sensitivity,
)
from ..lensing.prediction import ShearModel
from ..report.text import Grid
from ..resampling.sampler import DEFAULT_METHOD

log = logging.getLogger(__name__)

_LEAST_ROWS = 12


@dataclass(frozen=True, eq=False)
class PickedModes:
    """The ensemble's mean, what `pick_modes` gives, and the shapes of the modes that are needed."""

    mean: RedshiftDistributions
    encoder: Floats
    chi2: Floats
    shapes: Floats

    def __str__(self) -> str:
        needed = modes_needed(self.chi2)
        counts = range(min(max(needed + 2, _LEAST_ROWS), len(self.chi2)) + 1)
        rows = [[str(n), f"{self.chi2[n:].sum():.4g}"] for n in counts]
        advice = f"'n_parameters: {needed}' loses under {TOLERATED_CHI2_LOSS}."
        return f"{Grid(['modes', 'mean χ² lost'], rows)}\n{advice}"


def ensemble_of(
    source: Path | Mapping[str, Any], size: int, options: Mapping[str, Any]
) -> RedshiftDistributions:
    """Of a calibration, a file of realisations, or the settings of histograms.

    `options` are those of `Drawing.prepare`.
    """
    if isinstance(source, Mapping):
        counts = Source.from_histograms(source)
    elif is_calibration(source):
        counts = Source.from_calibration(read_calibration(source))
    else:
        chosen = [options[name] for name in ("bias", "cosmology", "form")]
        if chosen != [None] * 3 or options["method"] not in (None, DEFAULT_METHOD):
            raise InputError(f"{source} is already drawn. Leave out the options for drawing.")
        rng = np.random.default_rng(check_integer(options["seed"], "seed"))
        return read_realisations(source, size=size, rng=rng)
    drawing = Drawing.prepare(counts, **options)
    for caution in drawing.cautions:
        log.warning("%s", caution)
    return drawing.nz(size)


def modes_for(
    data: ShearData, ensemble: RedshiftDistributions, *, bin_average: bool
) -> PickedModes:
    if ensemble.n_bins != data.n_bins or len(ensemble.density) < 2:
        raise InputError(
            f"{data.name} has {data.n_bins} tomographic bins. The ensemble needs as many, and 2 "
            f"realisations or more; it has {ensemble.n_bins} and {len(ensemble.density)}."
        )
    mean = ensemble.average()
    sensitivity = shear_sensitivity(ShearModel(data, mean, bin_average=bin_average), mean)
    encoder, chi2 = pick_modes(ensemble, sensitivity)
    return PickedModes(mean, encoder, chi2, Modes(ensemble, encoder[: modes_needed(chi2)]).shapes)
