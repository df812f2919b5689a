"""The chain's whole model on an emulator, as each worker holds it. Rows are sampled parameters."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import LogPosterior, Model

from ..cobaya_bridge.interfaces import outside_likelihoods, shear_terms
from ..cobaya_bridge.models import EMULATOR, bare_model, cobaya_errors
from ..core.arrays import Floats, Ints
from ..cosmology.emulator import EmulatorTable, Products
from ..formats.emulator_table import read_table

_models: dict[str, Model] = {}  # this process's, which takes seconds to make


@lru_cache(maxsize=1)
def _table(path: Path) -> EmulatorTable:
    return read_table(path)


@dataclass(frozen=True, eq=False)
class FullModel:
    """It is sent to the workers. `key` names the `info`, and `table` is the emulator's latest."""

    key: str
    info: dict[str, Any]
    table: Path

    @property
    def _model(self) -> Model:
        if self.key not in _models:
            _models.clear()
            with cobaya_errors(Path("the input")):
                _models[self.key] = bare_model(self.info)
        model = _models[self.key]
        model.theory[EMULATOR].train_with(_table(self.table))
        return model

    def posteriors(self, rows: Floats) -> list[LogPosterior]:
        model = self._model
        return [model.logposterior(row, cached=False) for row in rows]

    def errors(self, jobs: list[tuple[Floats, Products | None]]) -> list[float]:
        """ln L with the code's own results, less that with the emulator's."""
        model, found = self._model, []
        for row, products in jobs:
            emulated = model.loglike(row, return_derived=False, cached=False)
            with model.theory[EMULATOR].giving(products):
                exact = model.loglike(row, return_derived=False, cached=False)
            found.append(float(exact - emulated) if products else -np.inf)
        return found

    def predictions(self, rows: Floats) -> list[Floats]:
        """Those of all the terms, joined and whitened. The rows share one cosmology."""
        model, found = self._model, []
        for number, row in enumerate(rows):
            model.loglike(row, return_derived=False, cached=number > 0)
            found.append(np.concatenate([t.whitened_prediction() for t in shear_terms(model)]))
        return found

    def constants(self, rows: Floats) -> list[tuple[Floats, list[Floats]]]:
        """The whitened data, and each term's (point, mode) scatter from the n(z) that it hides."""
        model = self._model
        model.loglike(rows[0], return_derived=False, cached=False)
        terms = shear_terms(model)
        data = np.concatenate([term.data.whitening @ term.data.values for term in terms])
        return [(data, [term.whitened_scatter() for term in terms])]

    def at_nuisances(
        self, columns: tuple[Ints, ...], values: list[Floats], rows: Floats
    ) -> list[tuple[float, list[Floats]] | None]:
        """At each row's cosmology: the outside likelihoods' ln L, and each term's predictions for
        all the `values` of its own `columns`. None where the model fails."""
        model, found = self._model, list[Any]()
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


def _predicted(model: Model, term: Any, columns: Ints, values: Floats, row: Floats) -> Floats:
    """The model must be at `row`. It is asked again only if the n(z) has parameters here."""
    rows, names = np.tile(row, (len(values), 1)), list(model.parameterization.sampled_params())
    rows[:, columns] = values
    users = set().union(*(model.sampled_dependence[names[column]] for column in columns))
    moves_nz, found = bool(users & model._dependencies[term]), []
    for each in rows:
        if moves_nz:
            model.loglike(each, return_derived=False)
        inputs = model.parameterization.to_input(each)
        found.append(term.whitened_prediction({name: inputs[name] for name in term.input_params}))
    return np.array(found)
