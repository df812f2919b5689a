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

_ROWS_AT_ONCE = 50  # interpolated in one product of matrices


@dataclass(frozen=True, eq=False)
class EmulatedModel:
    """A light handle that workers can be sent. A row holds all the sampled parameters."""

    made: OncePerProcess[Model]
    table_file: Path
    #: Where the table's axes are in a row.
    axes: list[int]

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
        """The full model at each row. It is zero where the code is known to fail."""
        model, found = self.cobaya, []
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            covered = self.table.may_cover(some[:, self.axes])
            results = iter(self.table.at(some[covered][:, self.axes]))
            for row, is_covered in zip(some, covered, strict=True):
                with self.emulator.giving(next(results) if is_covered else None):
                    found.append(model.logposterior(row, cached=False))
        return found

    def chi2_pairs(self, jobs: list[tuple[Floats, Products | None]]) -> list[tuple[float, float]]:
        """At each row, χ² with the emulator, and with the code's own results that come with it."""
        return [
            (self._chi2(row, None), self._chi2(row, exact) if exact else np.inf)
            for row, exact in jobs
        ]

    def _chi2(self, row: Floats, products: Products | None) -> float:
        with self.emulator.giving(products):
            return -2 * float(self.cobaya.loglike(row, return_derived=False, cached=False))


def quiet_model(path: Path, info: dict[str, Any]) -> Model:
    """The chain's own model has already given its notes. `path` names it in messages."""
    with cobaya_errors(path):
        return bare_model(info)


@lru_cache(maxsize=2)
def _latest_table(path: Path) -> EmulatorTable:
    return read_table(path)
