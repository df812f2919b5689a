"""What one chain found, with or without the values of its cosmological parameters."""

import logging
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from loky import cpu_count

from ..emulation.workers import new_pool
from ..lensing.systematics.priors import normal_of
from .convergence import Convergence, convergence_of
from .refit import Refit, refit
from .stored_chain import StoredChain

log = logging.getLogger(__name__)

_SUSPICIOUS_PULL, _LEAST_P_VALUE = 3.0, 0.01
#: For fewer chains, starting the processes takes longer than they save.
_LEAST_IN_PARALLEL = 4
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
    is_brief: bool = False

    @classmethod
    def of(
        cls,
        name: str,
        chain: StoredChain,
        *,
        blind: bool,
        found: Refit | None = None,
        is_brief: bool = False,
    ) -> Self:
        """A brief one has no sections of its own."""
        found = found or refit(chain)
        chain = chain.with_derived(found.shifts, {n: _symbol_of_shift(n) for n in found.shifts})
        return cls(name, chain, convergence_of(chain), found, blind, is_brief)

    @cached_property
    def parameters(self) -> list[str]:
        """Those to show: S8 first, and no unit normal whose own parameter is there."""
        varied = self.chain.varied
        normals = set(map(normal_of, varied))
        shown = [n for n in varied if n not in normals and not _SHOWN_ELSEWHERE.fullmatch(n)]
        return sorted(shown, key=lambda name: (*_FIRST, name).index(name))

    @cached_property
    def shown(self) -> list[str]:
        """Those parameters, less any that is there in another form, as a shift is as Δz."""
        normals = {
            re.sub(r"(delta_z|(stretch))(?=_\d+$)", lambda m: f"nz_{m[2] or 'shift'}", name)
            for name in self.refit.shifts
        }
        repeated = {"Omega_m"} if "omegam" in self.parameters else set()
        return [name for name in self.parameters if name not in normals | repeated]

    @cached_property
    def other_chi2(self) -> dict[str, float]:
        """That of each likelihood but our shear. With no best fit, it is at the best sample."""
        if self.refit.fits:
            return self.refit.other_chi2
        best, named = self.chain.best_sample, self.chain.info.get("likelihood")
        found = {n.removeprefix("chi2__"): best[n] for n in best if n.startswith("chi2__")}
        return {name: chi2 for name, chi2 in found.items() if not named or name in named}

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
            found = list(map(without_points, found))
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


def findings_of(
    chains: Mapping[str, StoredChain], *, blind: bool, in_brief: bool
) -> list[Findings]:
    """With `in_brief`, all but the first are brief. Many chains share the cores."""
    (name, chain), *others = chains.items()
    log.info("%s: finding the best fit.", name)
    first = Findings.of(name, chain, blind=blind)
    found, work = [first], partial(refit, first=first.refit, is_brief=in_brief)
    with ExitStack() as stack:
        each_of: Any = map
        if len(others) >= _LEAST_IN_PARALLEL and (cores := min(cpu_count(), len(others))) > 1:
            pool = new_pool(cores)
            stack.callback(pool.shutdown, kill_workers=True)
            each_of = pool.map
        refits = each_of(work, [chain for _, chain in others])
        for name, chain in others:
            if chain.is_cobaya_s:
                log.info("%s: finding the best fit.", name)
            found.append(
                Findings.of(name, chain, blind=blind, found=next(refits), is_brief=in_brief)
            )
    return found


def without_points(message: str) -> str:
    """A point is a mapping of names to values. A set of names gives nothing away."""
    return re.sub(r"(?s)\{.*:.*\}", "a hidden point", message)


def _symbol_of_shift(name: str) -> str:
    survey, stem, number = re.findall(r"(.*)(delta_z|stretch)_(\d+)", name)[0]
    symbol = rf"\Delta z_{{{number}}}" if stem == "delta_z" else f"s_{{{number}}}"
    return symbol + rf"\,(\mathrm{{{survey.replace('_', '')}}})" * bool(survey)


def short_names(roots: list[Path]) -> list[str]:
    """Their last parts if those tell them apart, and else all below the folder that they share."""
    names, paths = [root.name for root in roots], [root.absolute() for root in roots]
    if len(set(names)) == len(names):
        return names
    return [str(path.relative_to(os.path.commonpath([p.parent for p in paths]))) for path in paths]
