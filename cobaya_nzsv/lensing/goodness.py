"""Whether a model fits its shear data."""

from pathlib import Path

from scipy import stats

from .data import ShearData

#: Of a χ² as large, with a degree of freedom for each point. Free parameters only lower χ².
_LEAST_PROBABILITY = 1e-3


def p_value(chi2: float, freedom: float, data: ShearData, simulations: int | None) -> float:
    """The chance of a larger χ². With `simulations`, χ² must lack Hartlap's factor.

    Against a covariance that is estimated from them, it is then Hotelling's T².
    """
    if not simulations:
        return float(stats.chi2.sf(chi2, freedom))
    spare = simulations - len(data.values)
    return float(stats.f.sf(chi2 * spare / (freedom * (simulations - 1)), freedom, spare))


def poor_fit(data: ShearData, least_chi2: float) -> str | None:
    """A caution, if the best χ² that a chain found is too large for chance."""
    points = len(data.values)
    if p_value(least_chi2, points, data, data.simulations) >= _LEAST_PROBABILITY:
        return None
    return (
        f"The model does not fit {Path(data.name).name}: its best χ² is {least_chi2:.0f} for "
        f"{points} points. Do not trust this posterior. Check the order of the covariance, the "
        "unit of the angles, the n(z), the scale cuts and the priors."
    )
