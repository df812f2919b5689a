"""The calibrators' final weights in a build, and the noise of the moments that they give."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, sums_by
from ...resampling.gamma import ratio
from ...resampling.systematics import ErrorTerm
from ..binnings import Binned
from ..stored.samples import Calibrators, membership_of, photometry_of
from ..targets import Copies, Weighed
from .fits import (
    BalancedMoments,
    fit_by_colour,
    fit_by_pool,
    fit_by_wide_cell,
    parts_in_moments,
    without_rounding,
)
from .members import Colours, Members

_STEP, _ENOUGH_SOURCES = 0.02, 10_000  # for slopes in the magnitudes


@dataclass(frozen=True, eq=False)
class Balanced:
    """What balancing gives.

    Attributes
    ----------
    unweighted
        The shares of each bin that the rows of `colours` have, before any weight from the target.
    membership
        (bin, calibrator): the factor that takes their pools' weights to those of the `fit`.
    bin_share
        Each bin's share of the galaxies.
    """

    galaxies: Calibrators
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

    def magnitude_slopes(self) -> Floats | None:
        """(band, bin): how the fitted mean redshift grows with each magnitude.

        None unless the fit is to the fluxes alone: what an offset does to a photo-z is not known.
        """
        target, fitted = self.members.rows.colours, self.fit.redshift
        if not (target and fitted and self.colours) or np.isfinite(target.photo_z).all():
            return None
        some = slice(None, None, len(target.flux) // _ENOUGH_SOURCES + 1)
        flux, members = target.flux[some], _shares(self.members.shares[:, some])
        steps, space = 10 ** (-0.4 * _STEP * np.eye(flux.shape[1])), self.colours.space
        fainter, brighter = (
            np.array([fitted.mean_at(space.points(flux * factor), members) for factor in factors])
            for factors in (steps, 1 / steps)
        )
        return (fainter - brighter) / (2 * _STEP)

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
    z = galaxies.z
    membership = membership_of(binned.samples, binned.binning.membership)
    pooled, colours = weighting.weights_for(weighting.abundance()), None
    unweighted: Floats = membership * weighed.first_weight
    if target := rows.colours:
        own = photometry_of(binned.samples, target.flux.shape[1])
        copies, weight, in_bins = _with_copies(weighed, binned, own.flux, membership)
        colours = Colours.of(copies.flux, own.photo_z, target, copies.owner)
        abundance = sums_by(rows.pool, rows.weight, weighting.n_pools)
        of_copies = replace(weighting, weight=weight, pool=weighed.pools.pool[copies.cell])
        unweighted, start = in_bins * weight, in_bins * of_copies.weights_for(abundance)
        points = colours.calibrators, colours.target
        fit = fit_by_colour(z, galaxies.confidence, start, *points, members.shares, copies.owner)
    elif binned.members and weighed.target.abundance is None:
        fit = fit_by_wide_cell(z, _shares(membership * pooled), binned.members, pooled)
    else:
        fit = fit_by_pool(z, _shares(membership * pooled), weighting.pool, rows.pool)
    fit = replace(fit, weights=without_rounding(fit.weights, z, z_middles[galaxies.z_bin]))
    bin_weight = membership @ pooled
    factor = ratio(fit.weights * bin_weight[:, None], pooled)
    bin_share = bin_weight / bin_weight.sum()
    return Balanced(galaxies, members, colours, fit, _shares(unweighted), factor, bin_share)


def _with_copies(
    weighed: Weighed, binned: Binned, flux: Floats, membership: Floats
) -> tuple[Copies, Floats, Floats]:
    """The calibrators and then any copies, with their first weights and their memberships."""
    cell, pool = Calibrators(binned.samples).cell, weighed.pools.pool
    first = Copies(np.arange(len(cell)), cell, np.ones(len(cell)), flux)
    if (further := weighed.copies) is None:
        return first, weighed.first_weight, membership
    columns = zip(vars(first).values(), vars(further).values(), strict=True)
    copies = Copies(*map(np.concatenate, columns))
    weight = (weighed.first_weight / np.bincount(copies.owner))[copies.owner] * copies.gold
    # A calibrator helped to choose the bin of its own pool, and is held out of that one only.
    stays = pool[copies.cell] == pool[cell[copies.owner]]
    of_cell = binned.binning.membership[:, copies.cell]
    return copies, weight, np.where(stays, membership[:, copies.owner], of_cell)


def _shares(weight: Floats) -> Floats:
    return ratio(weight, weight.sum(axis=1, keepdims=True))


def _covariance(effects: Floats) -> Floats:
    """Of the moments, from each galaxy's (moment, bin, galaxy) effect."""
    flat = effects.reshape(-1, effects.shape[-1])
    return flat @ flat.T
