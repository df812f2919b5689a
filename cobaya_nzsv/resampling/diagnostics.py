"""What to know about a sampler's error bars: their shot noise, and when not to trust them."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from .counts import Counts
from .coverage import merge_alike_cells
from .gamma import ratio
from .sampler import METHODS_WITH_SAMPLE_VARIANCE, Sampler, catalogue_nz

_TOLERATED_SHORTFALL = 0.1
_TOLERATED_DIFFERENCE = 0.2


def cautions(sampler: Sampler, covariances: Sequence[Floats], *, named: bool = True) -> list[str]:
    """Warnings for the user, each with what to do instead. `named` is False for the default."""
    found = []
    if sampler.method not in METHODS_WITH_SAMPLE_VARIANCE:
        lacking = "sample variance" + " or systematic errors" * bool(sampler.counts.systematics)
        found.append(f"the method '{sampler.method}' has shot noise only, and no {lacking}.")
    if sampler.method == "3sdir":
        found += (_about_three_steps if named else _about_the_default)(sampler, covariances)
    return found + _about_thin_cells(sampler)


def _about_the_default(sampler: Sampler, covariances: Sequence[Floats]) -> list[str]:
    """Where 3sDir's error on some bin's mean redshift is far from that of `correlated`."""
    default, better = (
        scatter(sampler.counts, covariances, method=method, seed=1, form=sampler.form)[0]
        for method in ("3sdir", "correlated")
    )
    difference = ratio(default - better, better)
    worst = np.abs(difference).argmax()
    if abs(difference[worst]) <= _TOLERATED_DIFFERENCE:
        return []
    return [
        "no method was named, so this is the paper's 3sdir. Its error on the mean redshift of bin "
        f"{worst + 1} is {default[worst]:.4f}, where the more accurate 'correlated' gives "
        f"{better[worst]:.4f}. Name the method 'correlated', here or in the build's "
        "configuration, or '3sdir' to keep this one."
    ]


def _about_three_steps(sampler: Sampler, covariances: Sequence[Floats]) -> list[str]:
    found, nz = [], catalogue_nz(sampler.counts, sampler.form)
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
    if sampler.form == "des":
        found.append(
            "in the form 'des', 3sdir makes the errors of tomographic bins up to three times "
            "too large. Use the method 'correlated'."
        )
    return found


def _about_thin_cells(sampler: Sampler) -> list[str]:
    counts, layout = sampler.counts, sampler.layout
    if counts.deep is None or counts.deep.pooled or sampler.form != "des":
        return []
    cells = layout.entries[layout.observed].summed(layout.cell[layout.observed])
    # A Dirichlet draw of n galaxies has (n − 1)/(n + 1) of the variance of their mean.
    kept = np.maximum(cells.effective - 1, 0) / (cells.effective + 1)
    weight = (counts.deep.weight * counts.membership.sum(axis=0))[: len(kept)]
    shortfall = 1 - np.sqrt(np.average(kept, weights=weight))
    if shortfall <= _TOLERATED_SHORTFALL:
        return []
    return [
        "cells hold so few redshifts that the uncertainty of p(z|t) comes out about "
        f"{shortfall:.0%} too small. Build the calibration again, which pools them."
    ]


def scatter(
    counts: Counts, covariances: Sequence[Floats], *, method: str, seed: int, form: str | None
) -> Floats:
    """The standard deviations of each bin's mean redshift and of its width, among 1000 draws."""
    sampler = Sampler(merge_alike_cells(counts), method=method, size=1000, seed=seed, form=form)
    drawn = sampler.nz(covariances)
    return np.std([drawn.mean_redshift, drawn.width], axis=1, ddof=1)
