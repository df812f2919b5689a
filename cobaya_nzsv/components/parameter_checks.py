"""Parameters that an input should sample and does not, and those that it samples in vain."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from cobaya.model import Model

from ..core.arrays import Floats
from ..lensing.analysis import ShearAnalysis
from ..lensing.systematics.alignments import NonLinearAlignments
from ..lensing.systematics.priors import normal_of
from .emulator import Emulator

_WITH_FEEDBACK, _CAMB_S_DEFAULT = "mead2020_feedback", "mead2020"
_FIRST_HMCODES = ("mead", "mead2015", "mead2016")
#: CAMB takes these with any `halofit_version`, but only those that are listed use them.
_BARYONS = {
    "HMCode_logT_AGN": (_WITH_FEEDBACK,),
    "HMCode_A_baryon": _FIRST_HMCODES,
    "HMCode_eta_baryon": _FIRST_HMCODES,
}
#: Two values of a nuisance parameter at which it hides no other's effect.
_ONE_VALUE, _ANOTHER_VALUE = 0.3, 0.7


@dataclass(frozen=True)
class Inputs:
    """A model's input parameters: those that change from step to step, and the others' values."""

    varied: list[str]
    fixed: dict[str, float]

    @classmethod
    def of(cls, model: Model) -> Self:
        constants = model.parameterization.constant_params()
        # In `post`, a stored derived parameter is a constant whose value is NaN.
        fixed = {name: value for name, value in constants.items() if not _is_nan(value)}
        return cls([n for n in model.parameterization.input_params() if n not in fixed], fixed)

    def among(self, names: Collection[str], prefix: str) -> "Inputs":
        """Only these, without their survey's `prefix`."""
        return Inputs(
            [name.removeprefix(prefix) for name in names if name in self.varied],
            {name.removeprefix(prefix): self.fixed[name] for name in names if name in self.fixed},
        )

    def is_zero(self, name: str) -> bool:
        """Whether a nuisance parameter is always 0, as one is that the input does not name."""
        has_prior = normal_of(name) in (*self.varied, *self.fixed)
        return not (has_prior or name in self.varied or self.fixed.get(name))


def unsampled(
    analysis: ShearAnalysis, inputs: Inputs, prefix: str, *, is_model_chosen: bool
) -> list[str]:
    """A caution for each part of the model that is switched off by parameters left at 0.

    No alignments at all is the default of an input that chooses no model of them.
    """
    cautions = []
    for systematic in analysis.systematics:
        if isinstance(systematic, NonLinearAlignments) and not is_model_chosen:
            continue
        for part, names in systematic.switches(analysis.data.n_bins).items():
            if all(map(inputs.is_zero, names)):
                cautions.append(
                    f"The model has no {part}, as nothing sets {_listed(names, prefix, 'or')}. "
                    "Give a prior or a value under 'params'."
                )
    return cautions


def idle(analysis: ShearAnalysis, inputs: Inputs, prefix: str) -> list[str]:
    """A caution if some sampled nuisance parameters leave the prediction exactly as it is."""
    if not inputs.varied:
        return []
    predict = analysis.rough_predictor()
    start = inputs.fixed | dict.fromkeys(inputs.varied, _ONE_VALUE)

    def moved(name: str) -> Floats:
        return predict(start | {name: _ANOTHER_VALUE})

    at_start = predict(start)
    names = [name for name in inputs.varied if np.array_equal(moved(name), at_start)]
    if not names:
        return []
    return [
        f"Sampling {_listed(names, prefix, 'and')} has no effect on these data, so its posterior "
        "will be its prior. An amplitude may be fixed at 0, or the cuts may leave a bin no point."
    ]


def about_baryons(model: Model, theory: Any, inputs: Inputs) -> list[str]:
    """Cautions where the parameters of baryons are not those of CAMB's non-linear model."""
    name, options = type(theory).__name__, model.info()["theory"].get(theory.get_name())
    if isinstance(theory, Emulator):
        ((name, options),) = theory.code.items()
    settings = (options or {}).get("extra_args") or {}
    if name.lower() != "camb" or "non_linear_model" in settings:
        return []
    version = settings.get("halofit_version", _CAMB_S_DEFAULT)
    given = {*inputs.varied, *inputs.fixed, *settings}
    cautions = [
        f"{parameter} has no effect with 'halofit_version: {version}'. Remove it, or set "
        f"'halofit_version: {versions[-1]}' under camb's extra_args."
        for parameter, versions in _BARYONS.items()
        if parameter in given and version not in versions
    ]
    if version == _WITH_FEEDBACK and "HMCode_logT_AGN" not in given:
        cautions.append(
            "The strength of feedback is held at CAMB's default, as nothing sets HMCode_logT_AGN. "
            "Give a prior or a value under 'params'."
        )
    return cautions


def _listed(names: list[str], prefix: str, conjunction: str) -> str:
    *others, last = (prefix + name for name in names)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and np.isnan(value)
