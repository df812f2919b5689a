"""What the particles sample: the shear's surrogate, times all else that the posterior has.

The other likelihoods and the external priors are not interpolated. They are the input's own,
evaluated one point at a time on the emulator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..cobaya_bridge.evaluation import PartOfModel
from ..cobaya_bridge.interfaces import outside_likelihoods
from ..core.arrays import Floats
from ..emulation.emulated_model import EmulatedModel
from ..emulation.workers import OncePerProcess, Workers
from .predictions import Predictions
from .surrogate import Surrogate

_ROWS_AT_ONCE = 256  # so that the arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class LocalDensity:
    """The density as one worker evaluates it."""

    emulated: EmulatedModel
    surrogate: Surrogate

    def __call__(self, rows: Floats) -> Floats:
        """For each row: ln L with any external priors, and then the linear parameters' pulls."""
        found = np.zeros((len(rows), 1 + len(self.surrogate.linear.columns)))
        found[:, 0] = np.where(
            self.emulated.table.may_cover(rows[:, self.emulated.axes]), 0, -np.inf
        )
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = start + np.flatnonzero(np.isfinite(found[start : start + _ROWS_AT_ONCE, 0]))
            if not len(part):
                continue
            with np.errstate(all="ignore"):  # a prior's far tail may overflow
                residuals = self.surrogate.residuals(rows[part], self._at_centre)
                found[part, 0] = self._ln_others(rows[part]) - (residuals**2).sum(axis=1) / 2
                found[part, 1:] = residuals @ self.surrogate.to_pulls
        found[np.isnan(found[:, 0]), 0] = -np.inf
        return found

    @cached_property
    def _at_centre(self) -> Predictions:
        predictions = Predictions.at(self.emulated, self.surrogate.centre)
        assert predictions  # the surrogate was fitted there
        return predictions

    def _ln_others(self, rows: Floats) -> Floats:
        model, emulator = self.emulated.cobaya, self.emulated.emulator
        outside = [model.likelihood[name] for name in outside_likelihoods(model)]
        found = np.zeros(len(rows))
        if not (outside or model.prior.external):
            return found
        part = PartOfModel(model, outside)
        results = self.emulated.table.at(rows[:, self.emulated.axes], with_power=False)
        for index, (row, products) in enumerate(zip(rows, results, strict=True)):
            inputs = model.parameterization.to_input(row)
            found[index] = sum(model.prior.logps_external(inputs))
            if outside and np.isfinite(found[index]):
                with emulator.giving(products):
                    worked = part.compute(inputs)
                found[index] += sum(each.current_logp for each in outside) if worked else -np.inf
        return found


def on_all_workers(density: LocalDensity, workers: Workers) -> Callable[[Floats], Floats]:
    """The same function, with its rows shared out."""
    work = partial(_evaluated, workers.shared(density))
    return lambda rows: np.vstack(workers.map(work, workers.parts_of(rows)))


def _evaluated(density: OncePerProcess[LocalDensity], rows: Floats) -> Floats:
    return density()(rows)
