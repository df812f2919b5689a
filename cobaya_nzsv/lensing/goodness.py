"""Whether a model fits its shear data."""

from pathlib import Path

from scipy import stats

from .data import ShearData

#: Of a χ² as large, with a degree of freedom for each point. Free parameters only lower χ².
_LEAST_PROBABILITY = 1e-3


def poor_fit(data: ShearData, least_chi2: float) -> str | None:
    """A caution, if the best χ² that a chain found is too large for chance."""
    points, simulations = len(data.values), data.simulations
    if simulations:  # Hotelling's T², as this χ² has no correction of Hartlap's
        scaled = least_chi2 * (simulations - points) / (points * (simulations - 1))
        probability = stats.f.sf(scaled, points, simulations - points)
    else:
        probability = stats.chi2.sf(least_chi2, points)
    if probability >= _LEAST_PROBABILITY:
        return None
    return (
        f"The model does not fit {Path(data.name).name}: its best χ² is {least_chi2:.0f} for "
        f"{points} points. Do not trust this posterior. Check the order of the covariance, the "
        "unit of the angles, the n(z), the scale cuts and the priors."
    )
