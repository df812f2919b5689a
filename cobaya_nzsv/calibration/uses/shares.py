"""Each catalogue's part in the shot noise of the mean redshifts, and each field's in the rest."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...resampling.coverage import merge_alike_cells
from ...resampling.gamma import ratio
from ...resampling.sampler import Sampler
from ..errors import SAMPLE_VARIANCE, SHOT_NOISE, TOTAL
from ..stored.data import CalibrationData
from .drawing import Drawing
from .influence import moment_noise

_REALISATIONS = 400  # for shares, which need not be as exact as the errors


def shares_of(
    calibration: CalibrationData, drawing: Drawing, errors: dict[str, Floats]
) -> dict[str, Floats]:
    """Of each bin's variance, from a budget's `errors`. A lone catalogue needs a name for it."""
    if len(calibration.samples) == 1 and calibration.samples[0].name is None:
        return {}
    variance = {name: error[0, :-1] ** 2 for name, error in errors.items()}
    names, shot = catalogue_names(calibration), shot_noise_by_catalogue(calibration)
    shot *= np.minimum(ratio(variance[SHOT_NOISE], shot.sum(axis=0)), 1)
    parts = {f"{SHOT_NOISE} of {name}": row for name, row in zip(names, shot, strict=True)}
    if calibration.balance:
        parts[f"{SHOT_NOISE} of the target"] = np.maximum(
            variance[SHOT_NOISE] - shot.sum(axis=0), 0
        )
    if SAMPLE_VARIANCE in variance:
        by_field = sample_variance_by_field(drawing)
        scale = ratio(variance[SAMPLE_VARIANCE], np.sum(list(by_field.values()), axis=0))
        for field, row in by_field.items():
            there = [n for n, s in zip(names, calibration.samples, strict=True) if s.field == field]
            parts[f"{SAMPLE_VARIANCE} of {' and '.join(there) or 'the target'}"] = scale * row
    return {name: ratio(part, variance[TOTAL]) for name, part in parts.items()}


def catalogue_names(calibration: CalibrationData) -> list[str]:
    """Their own or their files', with a number where two are the same."""
    each = zip(calibration.samples, calibration.ledgers, strict=False)
    names = [sample.name or ledger.name for sample, ledger in each]
    return [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]


def shot_noise_by_catalogue(calibration: CalibrationData) -> Floats:
    """(catalogue, bin) variances, to first order."""
    starts = np.cumsum([0, *(len(sample.z) for sample in calibration.samples[:-1])])
    return np.add.reduceat(moment_noise(calibration).on_means ** 2, starts, axis=1).T


def sample_variance_by_field(drawing: Drawing) -> dict[int, Floats]:
    """Each bin's variance from the structure of one field, with the shot noise held."""
    counts = merge_alike_cells(replace(drawing.source.counts, systematics=None))
    sampler = Sampler(
        counts, method="correlated", size=_REALISATIONS, seed=drawing.seed, form=drawing.form
    )
    fields = [source.field for source in counts.sources]
    fields += [counts.deep.field] if counts.deep else []

    def means(field: int | None) -> Floats:
        each = zip(drawing.covariances, fields, strict=True)
        return sampler.nz([covariance * (own == field) for covariance, own in each]).mean_redshift

    without = means(None)
    return {field: (means(field) - without).var(axis=0) for field in dict.fromkeys(fields)}
