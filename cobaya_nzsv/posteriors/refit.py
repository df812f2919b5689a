"""A stored chain's model, made again, and all that a page of results needs from it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.interfaces import files_read, outside_likelihoods, shear_terms
from ..cobaya_bridge.models import bare_model, cobaya_errors
from ..core.arrays import Floats
from ..core.errors import InputError
from ..lensing.data import ShearData
from .best_fit import BestFit, Goodness, best_fit
from .redshifts import Redshifts, redshifts_of
from .shift_scatter import LinearEstimate, have_common_points
from .stored_chain import StoredChain

_TOLERATED_CHANGE = 1.0  # in ln posterior; an emulator's error is far less


@dataclass(frozen=True, eq=False)
class ShearFit:
    """One data file's. `redshifts` is None where it is brief, or another has the same n(z)."""

    name: str
    data: ShearData
    uncut: ShearData
    prediction: Floats
    goodness: Goodness
    redshifts: Redshifts | None


@dataclass(eq=False)
class Refit:
    """It is empty, with a warning, if the model cannot be made again.

    Attributes
    ----------
    other_chi2
        At the best fit, that of each likelihood that is not our shear.
    shifts
        The samples of each Δz and stretch, where the chain has unit normals for them.
    """

    fits: list[ShearFit] = field(default_factory=list)
    best: dict[str, float] = field(default_factory=dict)
    other_chi2: dict[str, float] = field(default_factory=dict)
    shifts: dict[str, Floats] = field(default_factory=dict)
    s8_variance: float = 0.0
    estimate: LinearEstimate | None = None
    nuisances: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def refit(chain: StoredChain, first: Refit | None = None, *, is_brief: bool = False) -> Refit:
    """`first` is that of the chain that it is compared with. A brief one has no n(z)."""
    found, record = Refit(), chain.beside("updated.yaml")
    if not chain.is_cobaya_s:
        return found
    try:
        with _warnings_into(found.warnings, record):
            _fill(found, bare_model(deepcopy(chain.info)), chain, first, is_brief)
    except Exception as error:  # a chain may hold anyone's code
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        found.warnings.append(
            "Its model could not be evaluated, so its fit and its n(z) are not shown. Run this in "
            f"the folder that the chain was run in, with the same files. The cause: {cause}"
        )
    return found


@contextmanager
def _warnings_into(found: list[str], path: Path) -> Iterator[None]:
    """The components warn as they did in the chain's own log, which few read."""
    kept, loggers = BufferingHandler(10**6), (logging.root, logging.getLogger("cobaya_nzsv"))
    before = [logger.handlers for logger in loggers]
    try:
        with cobaya_errors(path):
            logging.disable(logging.INFO)
            for logger in loggers:
                logger.handlers = [kept]
            yield
    finally:
        for logger, handlers in zip(loggers, before, strict=True):
            logger.handlers = handlers
        found += dict.fromkeys(r.getMessage() for r in kept.buffer if r.levelno == logging.WARNING)


def _fill(
    found: Refit, model: Model, chain: StoredChain, first: Refit | None, is_brief: bool
) -> None:
    found.files += files_read(model)
    if not (terms := shear_terms(model)):
        found.warnings.append("It has none of our shear likelihoods, so no fit or n(z) is shown.")
        return
    for term in terms:
        found.nuisances |= {*term.parameters, *term.derived_names}
        found.nuisances |= set(term.nz_theory.parameters if term.nz_theory else ())
    uncut = [term.uncut_data() for term in terms]
    # Slopes that are found at two points differ, which would pass for a scatter of ΔS8.
    common = None
    if first and first.estimate and have_common_points(uncut, [f.uncut for f in first.fits]):
        common = first.estimate.point
    fit = best_fit(model, chain, common)
    found.estimate = LinearEstimate.of(fit, model, common or chain.best_sample)
    if common and not is_brief:
        fit = best_fit(model, chain)
    if abs(fit.change) > _TOLERATED_CHANGE:
        found.warnings.append(
            f"At its best sample, the ln posterior has changed by {fit.change:.1f}. "
            "A code or a file has changed, so the fit shown may not be the chain's."
        )
    at_peak: Any = model.logposterior(fit.point, as_dict=True)
    found.best = dict(zip(model.parameterization.sampled_params(), fit.point, strict=True))
    found.best |= at_peak["derived"]
    found.other_chi2 = {name: -2 * at_peak["loglikes"][name] for name in outside_likelihoods(model)}
    for theory in filter(None, (term.nz_theory for term in terms)):
        if all(name in chain.sampled for name in theory.parameters):
            found.shifts |= theory.shifts(chain.columns)
            peak = theory.shifts({name: np.array([found.best[name]]) for name in theory.parameters})
            found.best |= {name: float(value[0]) for name, value in peak.items()}
    found.nuisances |= found.shifts.keys()
    found.s8_variance = fit.s8_variance
    found.fits = [
        _shear_fit(model, chain, fit, index, uncut[index], is_brief) for index in range(len(terms))
    ]


def _shear_fit(
    model: Model, chain: StoredChain, fit: BestFit, index: int, uncut: ShearData, is_brief: bool
) -> ShearFit:
    term = fit.terms[index]
    misfit = np.linalg.solve(term.data.whitening, fit.residuals[fit.rows[index]])
    is_repeated = term.nz_theory and any(t.nz_theory is term.nz_theory for t in fit.terms[:index])
    return ShearFit(
        name=Path(term.data.name).name + f" ({term.survey})" * bool(term.survey),
        data=term.data,
        uncut=uncut,
        prediction=term.data.values + misfit,
        goodness=fit.goodness(index),
        redshifts=None if is_repeated or is_brief else redshifts_of(model, chain, fit, index),
    )
