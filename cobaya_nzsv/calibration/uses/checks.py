"""A calibration's error bars against its own galaxies: held-out ones, and patches of the field."""

from dataclasses import dataclass, replace

import healpy
import numpy as np

from ...core.arrays import Bools, Floats, Ints, middles
from ...core.errors import InputError
from ...cosmology.tables import Cosmology
from ...resampling.counts import Counts
from ...resampling.coverage import merge_alike_cells, with_whole_sample
from ...resampling.gamma import ratio
from ...resampling.sampler import Sampler, catalogue_nz
from ...variance.field import circle
from ...variance.model import VarianceModel
from ..balancing.balanced import balance_calibrators
from ..balancing.stored import Balance
from ..steps.grouping import Grouping
from ..stored.data import CalibrationData
from ..stored.samples import RedshiftSample, entries_of


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each bin's mean redshift less that of held-out galaxies.

    Attributes
    ----------
    stated
        The calibration's error.
    expected
        The scatter of `offset` if that is right. The held-out galaxies have noise too.
    """

    offset: Floats
    stated: Floats
    expected: Floats


def held_out(
    calibration: CalibrationData,
    kept: Bools,
    tomography: Grouping,
    *,
    draws: int,
    seed: int,
) -> HeldOut:
    """Pool and bin again with the `kept` galaxies of the main catalogue, and test on the others.

    The others are also the target. Both parts see the same structure, so this tests the shot
    noise and the choice of the bins.
    """
    sample = calibration.samples[0]
    own, other = replace(sample.select(kept), membership=None), sample.select(~kept)
    weighed = calibration.target.weigh_again(own, other, calibration.cells, tomography.count)
    binned, others = calibration.binning.bin_again(weighed, tomography, kept, other)
    pool, target = weighed.pools.pool, weighed.target
    sources = (binned.samples[0].counts(pool),)
    membership = binned.binning.membership
    counts = Counts(calibration.z_edges, sources, 0 * pool, membership, target.abundance)
    z_middles = middles(calibration.z_edges)
    balanced = balance_calibrators(weighed, binned, z_middles) if calibration.balance else None
    if balanced:
        entries = entries_of(binned.samples, pool), balanced.galaxies.weight
        balance = Balance.of(balanced, (), z_middles).counts(*entries)
        counts = replace(counts, balance=balance, grid_independent=calibration.grid_independent)
    drawn = Sampler(merge_alike_cells(counts), method="dir", size=draws, seed=seed).nz()
    stated = drawn.mean_redshift.std(axis=0, ddof=1)

    layer, cell = np.divmod(other.cell, calibration.cells.som.n_cells)
    weight = other.weight * target.gold_share(layer, [cell])
    total = (others.membership @ weight)[:, None]
    share = ratio(others.membership * weight, total)
    z = other.z if balanced else z_middles[other.z_bin]
    truth = share @ z
    # What each held-out galaxy does to the truth, less what it does to the estimate as well.
    effect: Floats = share * (z - truth[:, None])
    if others.residual is not None:
        effect = ratio(others.residual * weight, total)
    effect = target.unexplained(effect, replace(other, weight=weight + 1e-300))
    if balanced and balanced.members.rows.share_held:  # then the stated error has their noise
        effect = 0 * effect
    expected = np.sqrt(stated**2 + (effect**2).sum(axis=1))
    return HeldOut(catalogue_nz(counts).mean_redshift - truth, stated, expected)


@dataclass(frozen=True, eq=False)
class Patches:
    """The main catalogue in patches. The last bin is the whole sample.

    Attributes
    ----------
    pulls
        (patch, bin): its mean redshift less the field's, over the error stated for that.
    counts
        Each bin's scatter of N(z) among the patches, over the stated one.
    """

    area_deg2: float
    pulls: Floats
    counts: Floats


def cut_into_patches(position: Floats, halvings: int) -> Ints:
    """Each galaxy's patch, by halving every patch's galaxies across its longer side."""
    points = healpy.ang2vec(*position, lonlat=True)
    patch = np.zeros(len(points), int)
    for _ in range(halvings):
        for number in range(patch.max(), -1, -1):
            rows = np.flatnonzero(patch == number)
            east = np.cross([1e-9, 0, 1], points[rows].mean(axis=0))
            axes = np.array([east, np.cross(points[rows].mean(axis=0), east)])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
            along = max(axes @ points[rows].T, key=np.std)
            patch[rows] = 2 * number + (along > np.median(along))
    return patch


def patches_of(
    calibration: CalibrationData,
    model: VarianceModel,
    cosmology: Cosmology,
    *,
    method: str,
    halvings: int,
    draws: int,
    seed: int,
) -> Patches:
    """Treat each patch as a field of its own, with the sample variance of its smaller area."""
    sample = calibration.samples[0].located()
    if sample.position is None or len(sample.z) < 30 * 2**halvings * len(calibration.membership):
        raise InputError("it needs the catalogue's 'ra' and 'dec', and more galaxies in each bin")
    patch, area = cut_into_patches(sample.position, halvings), model.field.area_deg2 / 2**halvings

    whole = calibration.counts()

    def realised(part: RedshiftSample, covariance: Floats) -> Floats:
        """(estimate or variance, bin, mean redshift and then each slice's share)."""
        alone = (part.counts(np.arange(len(calibration.superphenotype))),)
        counts = replace(
            whole, sources=alone, deep=None, systematics=None, balance=None, smooth=False
        )
        counts = merge_alike_cells(with_whole_sample(counts))
        drawn = Sampler(counts, method=method, size=draws, seed=seed).nz([covariance])
        own, many = (
            np.concatenate([nz.mean_redshift[..., None], nz.fractions], axis=-1)
            for nz in (catalogue_nz(counts), drawn)
        )
        return np.array([own, many.var(axis=0, ddof=1)])

    small = replace(model, field=circle(area)).covariance(cosmology)
    field = realised(sample, model.covariance(cosmology))
    parts = np.array([realised(sample.select(patch == i), small) for i in range(2**halvings)])
    # The field holds the patch, so their difference has the difference of their variances.
    variance = parts[:, 1] * (1 - ratio(field[1], parts[:, 1].mean(axis=0)))
    difference = parts[:, 0] - field[0]
    excess = ratio((difference**2).mean(axis=0), variance.mean(axis=0))[:, 1:]
    return Patches(
        area,
        difference[..., 0] / np.sqrt(variance[..., 0]),
        np.sqrt((excess * field[0, :, 1:]).sum(axis=1)),
    )
