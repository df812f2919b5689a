"""The calibrators' final weights in a build, and the noise of the moments that they give."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...catalogues.catalogue import Measured
from ...core.arrays import Floats, sums_by
from ...phenotypes.colour_space import ColourSpace
from ...resampling.gamma import ratio
from ...resampling.systematics import ErrorTerm
from ..binnings import Binned
from ..stored.samples import Calibrators, membership_of, photometry_of
from ..targets import Weighed
from .fits import BalancedMoments, fit_by_colour, fit_by_pool, fit_by_wide_cell, parts_in_moments
from .members import Members


@dataclass(frozen=True, eq=False)
class Colours:
    """The calibrators and the target as (galaxy, coordinate) points of the target's `space`.

    After the magnitude and the colours comes any photo-z.
    """

    space: ColourSpace
    calibrators: Floats
    target: Floats

    @classmethod
    def of(cls, calibrators: Measured, target: Measured) -> Self:
        space = ColourSpace.of(target.flux, target.error)
        points = [space.points(galaxies.flux) for galaxies in (calibrators, target)]
        if np.isfinite(target.photo_z).all():
            middle, scale = target.photo_z.mean(), target.photo_z.std() + 1e-9
            for index, galaxies in enumerate((calibrators, target)):
                photo_z = (galaxies.photo_z - middle) / scale
                points[index] = np.column_stack([points[index], photo_z])
        return cls(space, *points)


@dataclass(frozen=True, eq=False)
class Balanced:
    """What balancing gives.

    Attributes
    ----------
    z
        The middle of each calibrator's redshift bin.
    unweighted
        (bin, calibrator): their shares of each bin, before any weight from the target.
    membership
        (bin, calibrator): the factor that takes their pools' weights to those of the `fit`.
    bin_share
        Each bin's share of the galaxies.
    """

    galaxies: Calibrators
    z: Floats
    members: Members
    colours: Colours | None
    fit: BalancedMoments
    unweighted: Floats
    membership: Floats
    bin_share: Floats

    @property
    def effective_number(self) -> Floats:
        return self.galaxies.effective_number(self.fit.weights)

    def response(self) -> Floats:
        """That of `BalancedCounts`. The weighted calibrators stand for the target in it."""
        baselines = [self.members.baselines(values)[1] for values in self.fit.of_target]
        return self.fit.weights * (self.fit.of_calibrators - baselines)

    def covariance(self) -> Floats:
        """That of `BalancedCounts`."""
        fit, shares, held = self.fit, self.members.shares, self.members.rows.share_held
        of_calibrators = _covariance(fit.influence / np.sqrt(self.galaxies.confidence))
        baselines = [self.members.baselines(values)[0] for values in fit.of_target]
        of_a_sample = _covariance(shares * (fit.of_target - baselines))
        # If the rows are all the sources, their colours are exact, but their redshifts scatter.
        scatter = _covariance(fit.residual * np.sqrt(fit.weights))
        of_the_sources = scatter * np.tile(np.diag((shares**2).sum(axis=1)), (2, 2))
        return of_calibrators + (1 - held) * of_a_sample + held * of_the_sources

    def covariance_of(self, term: ErrorTerm, z_middles: Floats) -> Floats:
        """The same from a term's modes."""
        z_bin, n_z = self.galaxies.z_bin, len(z_middles)
        weights = np.array([sums_by(z_bin, row, n_z) for row in self.fit.weights])
        parts = parts_in_moments(z_middles, weights) / self.bin_share[:, None]
        return _covariance(np.einsum("kbz,mbz->kbm", parts, term.modes))


def balance_calibrators(weighed: Weighed, binned: Binned, z_middles: Floats) -> Balanced | None:
    """None if the target knows nothing but the abundances of the pools."""
    members = binned.members or Members.by_pool(weighed.rows, binned.binning.membership)
    rows, weighting, galaxies = members.rows, weighed.weighting, Calibrators(binned.samples)
    if rows.colours is None and binned.members is None:
        return None
    z = z_middles[galaxies.z_bin]
    membership = membership_of(binned.samples, binned.binning.membership)
    pooled, colours = weighting.weights_for(weighting.abundance()), None
    if target := rows.colours:
        colours = Colours.of(photometry_of(binned.samples, target.flux.shape[1]), target)
        abundance = sums_by(rows.pool, rows.weight, weighting.n_pools)
        start = membership * replace(weighting, weight=weighed.first_weight).weights_for(abundance)
        points = colours.calibrators, colours.target
        fit = fit_by_colour(z, galaxies.confidence, start, *points, members.shares)
    elif binned.members and weighed.target.abundance is None:
        fit = fit_by_wide_cell(z, _shares(membership * pooled), binned.members, pooled)
    else:
        fit = fit_by_pool(z, _shares(membership * pooled), weighting.pool, rows.pool)
    bin_weight = membership @ pooled
    factor = ratio(fit.weights * bin_weight[:, None], pooled)
    unweighted = _shares(membership * weighed.first_weight)
    bin_share = bin_weight / bin_weight.sum()
    return Balanced(galaxies, z, members, colours, fit, unweighted, factor, bin_share)


def _shares(weight: Floats) -> Floats:
    return ratio(weight, weight.sum(axis=1, keepdims=True))


def _covariance(effects: Floats) -> Floats:
    """Of the moments, from each galaxy's (moment, bin, galaxy) effect."""
    flat = effects.reshape(-1, effects.shape[-1])
    return flat @ flat.T
