"""A coherent error in the redshifts of each sample."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Floats, middles
from ...resampling.systematics import ErrorTerm
from .built import Built

NAME, KEY = "redshift bias", "redshift_bias_error"


def terms(built: Built) -> list[ErrorTerm]:
    is_declared = any(catalogue.redshift_bias_error for catalogue in built.catalogues)
    each = enumerate(sample.settings.catalogue for sample in built.spectra)
    labels = [(number, "") for number, catalogue in each if catalogue.redshift_bias_error]
    return [built.term(NAME, _modes(built), labels)] if is_declared else []


def _modes(built: Built) -> Iterator[Floats]:
    """For each sample, δn = −∂(n δz)/∂z when all its redshifts move by 1σ."""
    weighting = built.weighting
    weights = weighting.galaxy_weights()
    for sample, rows in built.spectra_with_rows():
        if declared := sample.settings.catalogue.redshift_bias_error:
            step = np.zeros(len(weighting.pool))
            size = declared.at(sample.as_read.flux)[sample.galaxies.row]
            if sample.settings.catalogue.many_band:
                size = size * ~sample.has_spectrum
            step[rows] = size * (1 + sample.galaxies.z)
            moved = weighting.histograms(weights * step)
            moved[:, [0, -1]] *= 2  # these bins have one edge to cross, and the others two
            flow = (moved[:, 1:] + moved[:, :-1]) / 2 / np.diff(middles(built.z_edges))
            yield -np.diff(np.pad(flow, ((0, 0), (1, 1))), axis=1)
