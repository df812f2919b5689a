"""Each bin's weights, and what the target's photometry predicts of its redshifts.

The values that are fitted are a galaxy's parts in a bin's two moments: z − z̄, and (z − z̄)² − σ².
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...phenotypes.entropy_balance import EntropyBalance
from ...phenotypes.regression import Regression, SmoothFunctions
from ...resampling.gamma import ratio
from .members import WideMembers

#: The stiffness of the balance in the predicted redshift, in its square, and in the other traits.
_PREDICTED, _SQUARED, _OTHERS = 1e-4, 0.03, 0.05
_ROUNDING = 1e-4  # that of the mean z. It gives way in a bin narrower than 0.01.
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class FittedRedshift:
    """Each bin's fit of z: (bin, trait) `slopes`, with the prediction taken about its `middle`."""

    regression: Regression
    middle: Floats
    slopes: Floats

    def mean_at(self, points: Floats, members: Floats) -> Floats:
        """Its mean in each bin of these (bin, galaxy) `members`, but for a constant."""
        predicted = self.regression.predict(points, members)[0]
        each = zip(members, self.middle, self.slopes, strict=True)
        return np.array([row @ _traits(predicted - z, points) @ slopes for row, z, slopes in each])


@dataclass(frozen=True, eq=False)
class BalancedMoments:
    """The (bin, calibrator) `weights`, of sum 1 in each bin, and (moment, bin, galaxy) arrays.

    Attributes
    ----------
    of_target, of_calibrators
        The fitted values.
    residual
        The calibrators' values less those.
    influence
        How much a moment changes if a calibrator counts twice.
    of_copies
        The weights of the rows of any `Colours`, which add up to those of their owners.
    """

    weights: Floats
    of_target: Floats
    of_calibrators: Floats
    residual: Floats
    influence: Floats
    of_copies: Floats | None = None
    redshift: FittedRedshift | None = None


def parts_in_moments(z: Floats, weights: Floats) -> Floats:
    """(moment, bin, calibrator)."""
    lever = z - (weights @ z)[:, None]
    return np.array([lever, lever**2 - (weights * lever**2).sum(axis=1, keepdims=True)])


def fit_by_wide_cell(
    z: Floats, weights: Floats, members: WideMembers, own_weight: Floats
) -> BalancedMoments:
    """Calibrators that are their own target keep their weights, but for those of the wide cells."""
    parts = parts_in_moments(z, weights)
    residual = np.array([_left_out(*members.within_cells(part, own_weight)) for part in parts])
    return BalancedMoments(
        weights, np.zeros((2, *members.weight.shape)), 0 * parts, residual, weights * residual
    )


def fit_by_pool(z: Floats, weights: Floats, pool: Ints, target_pool: Ints) -> BalancedMoments:
    """Without colours the weights stay, and all that is known of a galaxy is its pool."""
    parts, n_pools = parts_in_moments(z, weights), max(pool.max(), target_pool.max()) + 1
    means, leverage = np.zeros((2, len(weights), n_pools)), np.zeros(weights.shape)
    for b, weight in enumerate(weights):
        total = sums_by(pool, weight, n_pools)
        means[:, b] = [ratio(sums_by(pool, weight * part, n_pools), total) for part in parts[:, b]]
        leverage[b] = ratio(weight, total[pool])
    residual = _left_out(parts - means[..., pool], leverage)
    return BalancedMoments(
        weights, means[..., target_pool], means[..., pool], residual, weights * residual
    )


def fit_by_colour(
    z: Floats,
    confidence: Floats,
    start: Floats,
    points: Floats,
    target: Floats,
    members: Floats,
    owner: Ints | None = None,
) -> BalancedMoments:
    """Balance each bin's `start` weights, at these `points`, to the `members` at the `target`'s.

    The trait that matters most is the redshift that a regression predicts. A calibrator's own is
    predicted without it, so that it is as wrong as a source's. `owner` is that of `Colours`.
    """
    n = len(z)
    owner = np.arange(n) if owner is None else owner
    regression = Regression.fit(SmoothFunctions.around(target), points[:n], z, confidence)
    predicted, target_sums = regression.predict(target, members)
    left_out = regression.left_out_at(points[n:], owner[n:])

    def summed(values: Floats) -> Floats:
        return np.apply_along_axis(lambda row: sums_by(owner, row), -1, values)

    weights, leverage = np.zeros((2, *start.shape))
    of_target, of_calibrators = np.zeros((2, *members.shape)), np.zeros((2, *start.shape))
    by_prediction, by_trait = np.zeros((2, len(start), 1)), []
    for b in range(len(start)):
        own, weight, middle = np.flatnonzero(start[b]), members[b], members[b] @ predicted
        wanted = _traits(predicted - middle, target)
        mean = weight @ wanted
        wanted -= mean
        scale = np.sqrt(weight @ wanted**2) + 1e-9
        traits = (_traits(left_out.values[own] - middle, points[own]) - mean) / scale
        stiffness = np.array([_PREDICTED, _SQUARED, *[_OTHERS] * (len(mean) - 2)])
        balance = EntropyBalance.solve(start[b, own], traits, stiffness)

        slopes = balance.slopes(parts_in_moments(z[owner[own]], balance.weight[None])[:, 0])
        weights[b, own], leverage[b, own] = balance.weight, balance.leverage()
        of_calibrators[:, b, own] = slopes @ (traits - balance.imbalance).T
        of_target[:, b] = slopes / scale @ wanted.T
        by_prediction[:, b, 0] = slopes[:, 0] / scale[0]
        by_trait.append(slopes[0] / scale)

    missed = (z - regression.left_out) * np.sqrt(1 - regression.leverage)
    through_regression = by_prediction * left_out.sensitivity(target_sums, weights) * missed
    of_galaxies = summed(weights)
    fitted = ratio(summed(weights * of_calibrators), of_galaxies)
    residual = _left_out(parts_in_moments(z, of_galaxies) - fitted, summed(leverage))
    influence = of_galaxies * residual + through_regression
    redshift = FittedRedshift(regression, members @ predicted, np.array(by_trait))
    return BalancedMoments(of_galaxies, of_target, fitted, residual, influence, weights, redshift)


def without_rounding(weights: Floats, z: Floats, rounded: Floats) -> Floats:
    """(bin, calibrator) weights, tilted so that their histograms have the means of the exact z."""
    tilted = np.zeros(weights.shape)
    for b, weight in enumerate(weights):
        rows = np.flatnonzero(weight)
        if len(rows):
            lever = (rounded[rows] - weight @ z)[:, None]
            tilted[b, rows] = EntropyBalance.solve(
                weight[rows], lever, np.array([_ROUNDING])
            ).weight
    return tilted


def _traits(predicted: Floats, points: Floats) -> Floats:
    """The first coordinate of the points is the magnitude."""
    return np.column_stack([predicted, predicted**2, points, points[:, 0] ** 2])


def _left_out(residual: Floats, leverage: Floats) -> Floats:
    """A fit takes up some of the scatter, which this gives back."""
    return residual / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))
