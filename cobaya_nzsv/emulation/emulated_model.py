"""A chain's whole model with an emulator in the place of its Boltzmann code."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import LogPosterior, Model

from ..cobaya_bridge.interfaces import StandsInForCode, emulator_of
from ..cobaya_bridge.models import bare_model, cobaya_errors
from ..core.arrays import Floats
from ..cosmology.emulator import EmulatorTable, Products
from ..formats.emulator_table import read_table
from .workers import OncePerProcess


@dataclass(frozen=True, eq=False)
class EmulatedModel:
    """A light handle that workers can be sent. A row holds all the sampled parameters."""

    made: OncePerProcess[Model]
    table_file: Path

    @property
    def table(self) -> EmulatorTable:
        return _latest_table(self.table_file)

    @property
    def emulator(self) -> StandsInForCode:
        emulator = emulator_of(self.made())
        assert emulator
        return emulator

    @property
    def cobaya(self) -> Model:
        """This process's own model, on this table. Its cache may hold another table's results."""
        self.emulator.train_with(self.table)
        return self.made()

    def posteriors(self, rows: Floats) -> list[LogPosterior]:
        model = self.cobaya
        return [model.logposterior(row, cached=False) for row in rows]

    def chi2_pairs(self, jobs: list[tuple[Floats, Products | None]]) -> list[tuple[float, float]]:
        """At each row, χ² with the emulator, and with the code's own results that come with it."""
        found = []
        for row, products in jobs:
            with self.emulator.giving(products):
                exact = self._chi2(row) if products else np.inf
            found.append((self._chi2(row), exact))
        return found

    def _chi2(self, row: Floats) -> float:
        return -2 * float(self.cobaya.loglike(row, return_derived=False, cached=False))


def quiet_model(path: Path, info: dict[str, Any]) -> Model:
    """The chain's own model has already given its notes. `path` names it in messages."""
    with cobaya_errors(path):
        return bare_model(info)


@lru_cache(maxsize=1)
def _latest_table(path: Path) -> EmulatorTable:
    return read_table(path)
