"""The exact shear at one cosmology, for many rows of the sampled parameters at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.evaluation import PartOfModel
from ..cobaya_bridge.interfaces import GivesShear, Predictor, shear_terms
from ..core.arrays import Floats
from ..emulation.emulated_model import EmulatedModel
from .roles import inputs_of_term

#: Each input parameter's value: a number if it is the same in all rows, and otherwise an array.
Inputs = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Predictions:
    """The shear `terms` of a model, and a function of the nuisance parameters for each."""

    model: Model
    terms: list[GivesShear]
    predictors: list[Predictor]

    @classmethod
    def at(cls, emulated: EmulatedModel, row: Floats) -> Self | None:
        """At this row's cosmology, where it leaves the terms. None if they reject it."""
        model = emulated.cobaya
        terms = shear_terms(model)
        with emulated.emulator.giving(emulated.table(row[emulated.axes])):
            if not PartOfModel(model, terms).compute(model.parameterization.to_input(row)):
                return None
        return cls(model, terms, [term.predictor() for term in terms])

    def inputs(self, rows: Floats) -> Inputs:
        parameterization = self.model.parameterization
        names = {name for term in self.terms for name in inputs_of_term(term)}
        found: dict[str, Any] = dict(parameterization.constant_params())
        found |= dict(zip(parameterization.sampled_params(), rows.T, strict=True))
        if formulas := sorted(names - found.keys()):
            by_row = [
                [each[name] for name in formulas] for each in map(parameterization.to_input, rows)
            ]
            found |= dict(zip(formulas, np.transpose(by_row), strict=True))
        return {name: _number_if_constant(found[name]) for name in names}

    def of_term(self, index: int, inputs: Inputs, count: int) -> Floats:
        """(point, row) for `count` rows."""
        predicted = self.predictors[index](inputs)
        return np.broadcast_to(predicted, (len(predicted), count))

    def whitened(self, rows: Floats) -> list[Floats]:
        """Each term's (point, row), in units in which its covariance is the identity."""
        inputs = self.inputs(rows)
        return [
            term.data.whitening @ self.of_term(index, inputs, len(rows))
            for index, term in enumerate(self.terms)
        ]


def _number_if_constant(values: Any) -> Any:
    return float(np.ravel(values)[0]) if np.ptp(values) == 0 else values
