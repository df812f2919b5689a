"""What to know about a sampler's error bars: their shot noise, and when not to trust them."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from .counts import Counts
from .coverage import merge_alike_cells
from .sampler import METHODS_WITH_SAMPLE_VARIANCE, Sampler, catalogue_nz

_TOLERATED_SHORTFALL = 0.1


def cautions(sampler: Sampler, covariances: Sequence[Floats]) -> list[str]:
    """Warnings for the user, each with what to do instead."""
    found = []
    if sampler.method not in METHODS_WITH_SAMPLE_VARIANCE:
        found.append(f"the method '{sampler.method}' has shot noise only, and no sample variance.")
    counts, layout = sampler.counts, sampler.layout
    if sampler.method == "3sdir":
        nz = catalogue_nz(counts, sampler.form)
        lever = nz.fractions * (nz.z - nz.mean_redshift[:, None])
        full = np.einsum("bi,ij,bj->b", lever, covariances[0], lever)
        diagonal = lever**2 @ np.diag(covariances[0])
        shortfall = 1 - np.sqrt(np.divide(diagonal, full, np.ones(len(full)), where=full > 0))
        if shortfall.max() > _TOLERATED_SHORTFALL:
            found.append(
                "3sdir ignores the correlation between redshift bins, which here lowers the error "
                f"on the mean redshift of bin {shortfall.argmax() + 1} by about "
                f"{shortfall.max():.0%}. Use the method 'correlated', or wider redshift bins."
            )
    if sampler.method == "3sdir" and sampler.form == "des":
        found.append(
            "in the form 'des', 3sdir makes the errors of tomographic bins up to three times "
            "too large. Use the method 'correlated'."
        )
    if counts.deep is not None and sampler.form == "des":
        cells = layout.entries[layout.observed].summed(layout.cell[layout.observed])
        # A Dirichlet draw of n galaxies has (n − 1)/(n + 1) of the variance of their mean.
        kept = np.maximum(cells.effective - 1, 0) / (cells.effective + 1)
        weight = (counts.deep.weight * counts.membership.sum(axis=0))[: len(kept)]
        shortfall = 1 - np.sqrt(np.average(kept, weights=weight))
        if shortfall > _TOLERATED_SHORTFALL:
            found.append(
                "cells hold so few redshifts that the uncertainty of p(z|t) comes out about "
                f"{shortfall:.0%} too small. Build with a smaller SOM, or add redshifts."
            )
    return found


def shot_noise_scatter(counts: Counts, *, seed: int, form: str | None = None) -> Floats:
    """The standard deviation of each bin's mean redshift among 1000 Dirichlet draws."""
    sampler = Sampler(merge_alike_cells(counts), method="dir", size=1000, seed=seed, form=form)
    return sampler.nz().mean_redshift.std(axis=0, ddof=1)
