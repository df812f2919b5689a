"""Realisations as a weight for each galaxy, w = f_zt · M_total / M_zt."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from ..formats.weight_table import GalaxyWeights
from ..resampling.sampler import Sampler
from .data import CalibrationData
from .samples import Calibrators


def galaxy_weights(
    calibration: CalibrationData, sampler: Sampler, covariances: Sequence[Floats]
) -> GalaxyWeights:
    """A row for each galaxy with a redshift. Its weights include its own lensing weight."""
    samples, sources = calibration.samples, sampler.counts.sources
    entry_weight = np.concatenate([source.weight for source in sources])
    sampler.check_size(len(entry_weight) / 2)
    ratios = np.empty((len(entry_weight), sampler.size), np.float32)
    for batch, fractions in sampler.fractions(covariances):
        ratios[:, batch] = fractions * (entry_weight.sum() / entry_weight)[:, None]

    n_cells, entries, start = len(calibration.superphenotype), [], 0
    for sample, source in zip(samples, sources, strict=True):
        keys = source.z_bin * n_cells + source.cell
        cell = calibration.target.unit[sample.cell]
        entries.append(start + np.searchsorted(keys, sample.z_bin * n_cells + cell))
        start += len(keys)
    entry = np.concatenate(entries)
    own_weight = Calibrators(samples).weight.astype(np.float32)
    columns = {
        name.upper(): np.concatenate([getattr(sample, name) for sample in samples])
        for name in ("id", "z", "z_bin", "cell")
    }
    columns |= calibration.binning.columns_for(columns["CELL"])
    cells = calibration.cells
    columns["CELL"] = cells.numbers(columns["CELL"] % cells.som.n_cells)
    if "TOMO_BIN" not in columns or samples[0].membership is not None:
        columns["BIN_WEIGHTS"] = calibration.counts().entry_membership().T[entry]

    weighted = any(np.any(sample.weight != 1) for sample in samples)
    return GalaxyWeights(
        calibration.z_edges, columns, entry, own_weight, ratios, weighted, sampler.displacement
    )
