"""The shot noise of a calibration's means and widths, to first order, galaxy by galaxy."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, middles, sums_by
from ...resampling.gamma import ratio
from ..balancing.fits import parts_in_moments
from ..stored.data import CalibrationData
from ..stored.samples import Calibrators


@dataclass(frozen=True, eq=False)
class MomentNoise:
    """The moments are each bin's mean, and then each one's variance.

    Attributes
    ----------
    influence
        (moment, calibrator): the scatter that each one's shot noise gives.
    covariance
        That of all the calibrators, and of the target.
    """

    influence: Floats
    covariance: Floats

    @property
    def on_means(self) -> Floats:
        return self.influence[: len(self.influence) // 2]


def moment_noise(calibration: CalibrationData) -> MomentNoise:
    galaxies = Calibrators(calibration.samples)
    n_galaxies, per_galaxy = len(galaxies.z), galaxies.confidence**-0.5
    if balance := calibration.balance:
        return MomentNoise(
            balance.influence.reshape(-1, n_galaxies) * per_galaxy, balance.covariance
        )
    weights = calibration.calibrator_weights()
    weights /= weights.sum(axis=1, keepdims=True)
    z = middles(calibration.z_edges)[galaxies.z_bin]
    effect = (weights * parts_in_moments(z, weights)).reshape(-1, n_galaxies)
    of_target = np.zeros((len(effect), 0))
    if target := calibration.target.abundance:
        # It sets each unit's abundance, so only what varies within a unit is the calibrators'.
        unit = calibration.target.unit[galaxies.cell]
        of_units = np.array([sums_by(unit, row, len(target.weight)) for row in effect])
        effect -= of_units[:, unit] * galaxies.weight / sums_by(unit, galaxies.weight)[unit]
        of_target = of_units * np.sqrt(ratio(target.squared_weight, target.weight**2))
    effect *= per_galaxy
    return MomentNoise(effect, effect @ effect.T + of_target @ of_target.T)
