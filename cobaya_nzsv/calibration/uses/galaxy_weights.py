"""Realisations as a weight for each galaxy, w = f_zt · M_total / M_zt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...formats.weight_table import GalaxyWeights
from ...resampling.gamma import ratio
from ...resampling.sampler import Sampler
from ...resampling.systematics import Displacement
from ..stored.data import CalibrationData
from ..stored.samples import Calibrators, entries_of, membership_of
from .drawing import Drawing


def galaxy_weights(calibration: CalibrationData, drawing: Drawing, size: int) -> GalaxyWeights:
    """A row for each galaxy with a redshift. Its weights include its own lensing weight."""
    sampler, covariances = drawing.sampler(size), drawing.covariances
    samples, counts = calibration.samples, sampler.counts
    entry_weight = np.concatenate([source.weight for source in counts.sources])
    sampler.check_size(len(entry_weight) / 2)
    ratios = np.empty((len(entry_weight), sampler.size), np.float32)
    for batch, fractions in sampler.fractions(covariances):
        ratios[:, batch] = fractions * (entry_weight.sum() / entry_weight)[:, None]

    entry, own_weight = entries_of(samples, calibration.target.unit), Calibrators(samples).weight
    columns = {
        name.upper(): np.concatenate([getattr(sample, name) for sample in samples])
        for name in ("id", "z", "z_bin", "cell")
    }
    columns |= calibration.binning.columns_for(columns["CELL"])
    cells = calibration.cells
    columns["CELL"] = cells.numbers(columns["CELL"] % cells.som.n_cells)
    if counts.balance and calibration.balance:
        balanced = calibration.balance.membership
        before = membership_of(samples, calibration.membership).sum(axis=0)
        factor = np.where(before > 0, ratio(balanced.sum(axis=0), before), 1)
        own_weight, columns["BIN_WEIGHTS"] = own_weight * factor, ratio(balanced, factor).T
    elif "TOMO_BIN" not in columns or samples[0].membership is not None:
        columns["BIN_WEIGHTS"] = counts.entry_membership().T[entry]
    displacement = sampler.displacement
    if sampler.moves_moments or counts.smooth or drawing.update:
        wanted = drawing.nz(size)
        displacement = _follow_realisations(ratios, entry_weight, sampler, covariances, wanted)

    weighted = any(np.any(sample.weight != 1) for sample in samples)
    own_weight = own_weight.astype(np.float32)
    return GalaxyWeights(
        calibration.z_edges, columns, entry, own_weight, ratios, weighted, displacement
    )


def _follow_realisations(
    ratios: Floats,
    entry_weight: Floats,
    sampler: Sampler,
    covariances: Sequence[Floats],
    wanted: RedshiftDistributions,
) -> Displacement:
    """Give the `ratios` what balancing each draw does to its bins, and return what is left.

    A galaxy in two bins has one weight, so it takes the mean of what each asks for.
    """
    layout, membership = sampler.layout, sampler.counts.entry_membership()
    shape = len(membership), layout.n_z, sampler.size
    bins, entries = np.nonzero(membership)
    places = bins * layout.n_z + layout.z_bin[entries], entries
    into_bins = sparse.csr_array(
        ((membership * entry_weight)[bins, entries].astype(np.float32), places),
        shape=(shape[0] * shape[1], len(entry_weight)),
    )

    def fractions() -> Floats:
        histograms = (into_bins @ ratios).reshape(shape).astype(float)
        return ratio(histograms, histograms.sum(axis=1, keepdims=True))

    statistical = sampler.of(replace(sampler.counts, systematics=None, smooth=False)).nz(
        covariances
    )
    asked = ratio(statistical.fractions.transpose(1, 2, 0), fractions()).reshape(-1, sampler.size)
    total = into_bins.sum(axis=0)[:, None]
    ratios *= np.where(total > 0, ratio(into_bins.T @ asked.astype(np.float32), total), 1)
    return Displacement.between(fractions().transpose(2, 0, 1), wanted.fractions)
