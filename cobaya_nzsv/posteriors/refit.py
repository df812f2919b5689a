"""A stored chain's model, made again, and all that a page of results needs from it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.interfaces import files_read, shear_terms
from ..cobaya_bridge.models import bare_model, cobaya_errors
from ..core.arrays import Floats
from ..core.errors import InputError
from ..lensing.data import ShearData
from .best_fit import BestFit, Goodness, best_fit
from .redshifts import Redshifts, redshifts_of
from .stored_chain import StoredChain

_TOLERATED_CHANGE = 1.0  # in ln posterior; an emulator's error is far less


@dataclass(frozen=True, eq=False)
class ShearFit:
    """One data file's. `redshifts` is None where an earlier one of the chain has the same n(z)."""

    name: str
    data: ShearData
    uncut: ShearData
    prediction: Floats
    goodness: Goodness
    redshifts: Redshifts | None


@dataclass(eq=False)
class Refit:
    """It is empty, with a warning, if the model cannot be made again."""

    fits: list[ShearFit] = field(default_factory=list)
    best: dict[str, float] = field(default_factory=dict)
    s8_variance: float = 0.0
    nuisances: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def refit(chain: StoredChain) -> Refit:
    found, record = Refit(), chain.beside("updated.yaml")
    try:
        with _warnings_into(found.warnings, record):
            _fill(found, bare_model(deepcopy(chain.info)), chain)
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


def _fill(found: Refit, model: Model, chain: StoredChain) -> None:
    found.files += files_read(model)
    if not (terms := shear_terms(model)):
        found.warnings.append("It has none of our shear likelihoods, so no fit or n(z) is shown.")
        return
    for term in terms:
        found.nuisances |= {*term.parameters, *term.derived_names}
        found.nuisances |= set(term.nz_theory.parameters if term.nz_theory else ())
    fit = best_fit(model, chain)
    if abs(fit.change) > _TOLERATED_CHANGE:
        found.warnings.append(
            f"At its best sample, the ln posterior has changed by {fit.change:.1f}. "
            "A code or a file has changed, so the fit shown may not be the chain's."
        )
    derived = model.logposterior(fit.point, as_dict=True)["derived"]  # type: ignore[index]
    found.best = (
        dict(zip(model.parameterization.sampled_params(), fit.point, strict=True)) | derived
    )
    found.s8_variance = fit.s8_variance
    found.fits = [_shear_fit(model, chain, fit, index) for index in range(len(terms))]


def _shear_fit(model: Model, chain: StoredChain, fit: BestFit, index: int) -> ShearFit:
    term = fit.terms[index]
    misfit = np.linalg.solve(term.data.whitening, fit.residuals[fit.rows[index]])
    is_repeated = term.nz_theory and any(t.nz_theory is term.nz_theory for t in fit.terms[:index])
    return ShearFit(
        name=Path(term.data.name).name + f" ({term.survey})" * bool(term.survey),
        data=term.data,
        uncut=term.uncut_data(),
        prediction=term.data.values + misfit,
        goodness=fit.goodness(index),
        redshifts=None if is_repeated else redshifts_of(model, chain, fit, index),
    )
