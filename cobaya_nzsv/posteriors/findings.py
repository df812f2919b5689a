"""What one chain found, with or without the values of its cosmological parameters."""

import logging
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ..lensing.systematics.priors import normal_of
from .convergence import Convergence, convergence_of
from .refit import Refit, refit
from .stored_chain import StoredChain

log = logging.getLogger(__name__)

_SUSPICIOUS_PULL, _LEAST_P_VALUE = 3.0, 0.01
_FIRST = ("S8", "omegam", "sigma8")
#: The table of n(z) has the whole error of a mean redshift. The scatter of mean_z_i is a part.
_SHOWN_ELSEWHERE = re.compile(r"(\w+_)?(mean_z_(error_)?\d+|shear_chi2|nz_ess)")


@dataclass(frozen=True, eq=False)
class Findings:
    name: str
    chain: StoredChain
    convergence: Convergence
    refit: Refit
    blind: bool

    @classmethod
    def of(cls, name: str, chain: StoredChain, *, blind: bool) -> Self:
        log.info("%s: finding the best fit.", name)
        return cls(name, chain, convergence_of(chain), refit(chain), blind)

    @cached_property
    def parameters(self) -> list[str]:
        """Those to show: S8 first, and no unit normal whose own parameter is there."""
        varied = self.chain.varied
        normals = set(map(normal_of, varied))
        shown = [n for n in varied if n not in normals and not _SHOWN_ELSEWHERE.fullmatch(n)]
        return sorted(shown, key=lambda name: (*_FIRST, name).index(name))

    def hides(self, name: str) -> bool:
        """What is not known to be a nuisance parameter may give the cosmology away."""
        return self.blind and name not in self.refit.nuisances

    def constraint(self, name: str) -> tuple[float, float]:
        """The mean, or NaN if it is hidden, and the standard deviation."""
        mean, error = self.chain.mean_and_error(name)
        return np.nan if self.hides(name) else mean, error

    @cached_property
    def warnings(self) -> list[str]:
        found = list(self.refit.warnings)
        if self.blind:  # a component may name the point at which it failed
            found = [re.sub(r"(?s)\{.*\}", "a hidden point", warning) for warning in found]
        if not self.convergence.is_reached:
            found.insert(0, "It has not converged. Run it on before you use any number here.")
        for fit in self.refit.fits:
            if (p_value := fit.goodness.p_value) < _LEAST_P_VALUE:
                found.append(
                    f"The model fits {fit.name} poorly, with a p-value of {p_value:.2g}. Check the "
                    "scale cuts, the covariance and the systematics."
                )
            if fit.redshifts and fit.redshifts.is_fixed:
                found.append(
                    f"n(z) is held fixed for {fit.name}, so no error here includes its own."
                )
            for b, pull in enumerate(fit.redshifts.pulls if fit.redshifts else ()):
                if abs(pull) > _SUSPICIOUS_PULL:
                    found.append(
                        f"The shear of {fit.name} pulls the mean redshift of bin {b + 1} "
                        f"{'up' if pull > 0 else 'down'} by {abs(pull):.1f}σ, against the "
                        "calibration. Look for an error that is not in its budget."
                    )
        return found


def short_names(roots: list[Path]) -> list[str]:
    """Their last parts if those tell them apart, and else all below the folder that they share."""
    names, paths = [root.name for root in roots], [root.absolute() for root in roots]
    if len(set(names)) == len(names):
        return names
    return [str(path.relative_to(os.path.commonpath([p.parent for p in paths]))) for path in paths]
