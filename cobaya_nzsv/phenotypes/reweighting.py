"""Weights that make calibrators stand for a lensing sample.

Each group of cells gets the weight of its sources, as in KiDS. But spectra favour the brighter
galaxies within a group too. So the weights are also tilted, by exp(λ·x), until the calibrators have
the sources' mean of some traits x (entropy balancing; Hainmueller 2012).
"""

import numpy as np
from scipy.optimize import minimize

from ..core.arrays import Floats, Ints, sums_by

_STIFFNESS = 3e-3  # keeps λ finite where no weights could match


def brightness(flux: Floats, error: Floats, typical: Floats) -> Floats:
    """The mean over a galaxy's bands of ln(flux), less each band's `typical` value."""
    excess = np.log(np.fmax(flux, error) + 1e-300) - typical
    known = np.isfinite(excess) & (excess > -100)
    return np.where(known, excess, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)


def balanced(weight: Floats, group: Ints, wanted: Floats, traits: Floats, means: Floats) -> Floats:
    """The factor for each calibrator's weight.

    `wanted` is each group's total, `traits` is (trait, calibrator), and `means` are their aims.
    """
    scaled = (traits - means[:, None]) / (traits.std(axis=1, keepdims=True) + 1e-9)
    share = (wanted / wanted[np.unique(group)].sum())[group]

    def tilted(slopes: Floats) -> tuple[Floats, Floats]:
        tilt = np.exp(np.clip(slopes @ scaled, -30, 30))
        return tilt, sums_by(group, weight * tilt)[group]

    def dual(slopes: Floats) -> tuple[float, Floats]:
        tilt, total = tilted(slopes)
        new = share * weight * tilt / total
        value = new @ np.log(total) + _STIFFNESS * slopes @ slopes / 2
        return float(value), scaled @ new + _STIFFNESS * slopes

    tilt, total = tilted(minimize(dual, np.zeros(len(traits)), jac=True, tol=1e-9).x)
    return wanted[group] * tilt / total
