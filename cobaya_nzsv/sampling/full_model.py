"""What the surrogate is fitted to: predictions of the whole model. Rows are sampled parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.interfaces import GivesShear, outside_likelihoods, shear_terms
from ..cobaya_bridge.internals import dependencies_of
from ..core.arrays import Floats, Ints
from ..emulation.emulated_model import EmulatedModel


@dataclass(frozen=True, eq=False)
class FullModel:
    """The jobs that workers do for the surrogate."""

    emulated: EmulatedModel

    def predictions(self, rows: Floats) -> list[Floats]:
        """Those of all the terms, joined and whitened. The rows share one cosmology."""
        model, found = self.emulated.cobaya, []
        for number, row in enumerate(rows):
            model.loglike(row, return_derived=False, cached=number > 0)
            found.append(np.concatenate([t.whitened_prediction() for t in shear_terms(model)]))
        return found

    def constants(self, rows: Floats) -> list[tuple[Floats, list[Floats]]]:
        """The whitened data, and each term's (point, mode) scatter from the n(z) that it hides."""
        model = self.emulated.cobaya
        model.loglike(rows[0], return_derived=False, cached=False)
        terms = shear_terms(model)
        data = np.concatenate([term.data.whitening @ term.data.values for term in terms])
        return [(data, [term.whitened_scatter() for term in terms])]

    def at_nuisances(
        self, columns: tuple[Ints, ...], values: list[Floats], rows: Floats
    ) -> list[tuple[float, list[Floats]] | None]:
        """At each row's cosmology: the outside likelihoods' ln L, and each term's predictions for
        all the `values` of its own `columns`. None where the model fails."""
        model, found = self.emulated.cobaya, list[Any]()
        terms, outside = shear_terms(model), outside_likelihoods(model)
        for row in rows:
            loglikes: Any = model.loglikes(row, as_dict=True, return_derived=False, cached=False)
            if not np.isfinite(list(loglikes.values())).all():
                found.append(None)
                continue
            predictions = [
                _predicted(model, *each, row) for each in zip(terms, columns, values, strict=True)
            ]
            found.append((sum(loglikes[name] for name in outside), predictions))
        return found


def _predicted(
    model: Model, term: GivesShear, columns: Ints, values: Floats, row: Floats
) -> Floats:
    """The model must be at `row`. It is asked again only if the n(z) has parameters here."""
    rows, names = np.tile(row, (len(values), 1)), list(model.parameterization.sampled_params())
    rows[:, columns] = values
    users = set().union(*(model.sampled_dependence[names[column]] for column in columns))
    moves_nz, found = bool(users & dependencies_of(model, term)), []
    for each in rows:
        if moves_nz:
            model.loglike(each, return_derived=False)
        inputs = model.parameterization.to_input(each)
        found.append(term.whitened_prediction({name: inputs[name] for name in term.parameters}))
    return np.array(found)
