"""An emulator's error in χ², with a chain's own data, at points that the chain would visit."""

from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.sampler import get_sampler

from ..cobaya_bridge.models import EMULATOR, cobaya_errors, model_of
from ..core.arrays import Floats
from ..cosmology.emulator import EmulatorTable, Products
from ..formats.emulator_table import read_table
from .chain import Chain

_TEMPERATURE = 2  # so that the posterior's tails are checked too
_STEPS_PER_PARAMETER = 60


class Check:
    """The chain on an emulator, whose table can be replaced."""

    def __init__(self, chain: Chain, table_file: Path) -> None:
        self._path = chain.path
        self._sampler: dict[str, Any] = {}
        with cobaya_errors(chain.path):
            self._model = model_of(chain.emulated(table_file))
        self._emulator: Any = self._model.theory[EMULATOR]
        self.names = list(self._model.parameterization.sampled_params())
        self.use(table := read_table(table_file))
        self._start_in_cover(chain, table)

    def use(self, table: EmulatorTable) -> None:
        self._emulator.train_with(table)

    def _start_in_cover(self, chain: Chain, table: EmulatorTable) -> None:
        start = np.array([chain.reference[name] for name in table.box.names])
        if not table.covers(start):
            inside = np.clip(start, table.box.low, table.box.high)
            covered = np.array([point for point in table.points if table.covers(point)] or [start])
            offsets = table.box.to_unit(covered) - table.box.to_unit(inside)
            start = covered[(offsets**2).sum(axis=1).argmin()]
            self._model.prior.set_reference(chain.sampled_at(start))

    def visited(self, count: int, seed: int) -> Floats:
        """Rows of all the sampled parameters, from a short chain that goes on from the last."""
        options = self._sampler | {
            "temperature": _TEMPERATURE,
            "max_samples": _STEPS_PER_PARAMETER * max(len(self.names), 5),
            "max_tries": 10**6,
            "Rminus1_stop": 0,
            "learn_every": "10d",
            "learn_proposal_Rminus1_max": 30,
            "measure_speeds": False,
            "seed": seed,
        }
        with cobaya_errors(self._path):
            sampler = get_sampler({"mcmc": options}, self._model)
            sampler.run()
            rows = sampler.products()["sample"].data[self.names].to_numpy(float)
        self._model.prior.set_reference(dict(zip(self.names, rows[-1].tolist(), strict=True)))
        proposal = sampler.proposer.get_covariance() / _TEMPERATURE
        self._sampler = {"covmat": proposal, "covmat_params": self.names}
        return rows[np.linspace(len(rows) // 4, len(rows) - 1, count).astype(int)]

    def chi2(self, row: Floats, products: Products | None = None) -> float:
        """With the emulator, or with these results of the code itself."""
        with cobaya_errors(self._path), self._emulator.giving(products):
            return -2 * float(self._model.loglike(row, return_derived=False, cached=False))


def inaccurate_derived(table: EmulatorTable, runs: list[tuple[Floats, Products]]) -> list[str]:
    """The derived parameters that are off by over a tenth of their scatter among these runs."""
    ours = np.array([table(point).derived for point, _ in runs])
    true = np.array([exact.derived for _, exact in runs])
    allowed = 0.1 * true.std(axis=0) + 1e-4 * np.abs(true.mean(axis=0)) + 1e-12
    errors = np.sqrt(np.mean((ours - true) ** 2, axis=0))
    return list(compress(table.needs.derived, errors > allowed))
