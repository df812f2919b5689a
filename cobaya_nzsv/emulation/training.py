"""Training an emulator: runs all over the prior, and then more until it is right where it matters.

Each round runs the code at fresh points, which a sampler chooses on the table so far. They measure
its error, and then join it. `FastSampler` and `nzsv emulate` differ only in that sampler.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path
from secrets import token_hex
from typing import Generic, TypeVar

import numpy as np
from cobaya.model import Model

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.emulator import EmulatorTable, Products
from ..formats.emulator_table import write_table
from .design import companions_of
from .emulated_model import EmulatedModel, quiet_model
from .store import Store
from .workers import OncePerProcess, Workers

#: A derived parameter may be off by this share of its scatter, and by the code's relative noise.
_DERIVED_SHARE, _CODE_NOISE = 0.1, 1e-4
#: The share of a posterior that may lie where the code would fail, though the table does not know.
_TOLERATED_FALSE_SHARE = 0.03
_LEAST_JUDGED, _LEAST_RUNS_PER_AXIS = 6, 2
_ROUNDS_OF_NOISE = 3
Sampler = TypeVar("Sampler")


@dataclass(frozen=True, kw_only=True)
class Goal:
    """When training ends.

    Attributes
    ----------
    tolerance
        The rms error in χ² to get under, in the posterior.
    noise
        An error that stays under this for three rounds is the code's own noise, and is accepted.
        To wait for a lucky round under the tolerance would be no check.
    far_share
        Elsewhere, an error matters if it is over 1 and this share of the χ² above the best.
    most_runs, mend
        After so many new runs it gives up, and tells the user the mend.
    """

    tolerance: float
    noise: float = 0.0
    far_share: float
    most_runs: int
    mend: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Visit(Generic[Sampler]):
    """Where a sampler has been, as rows of all the sampled parameters.

    Attributes
    ----------
    near, far
        Where to measure the error: in the posterior, and away from it.
    samples
        Further rows of the posterior, which show how its cheap axes scatter.
    unsure, unsure_share
        Some rows between the runs that worked and those that failed, and the posterior's share.
    sampler
        What the sampler wants back for its next visit.
    is_final
        Whether the posterior was sampled well enough for the training to end on it.
    """

    near: Floats
    far: Floats
    samples: Floats
    unsure: Floats
    unsure_share: float = 0.0
    sampler: Sampler
    is_final: bool = True


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The emulator's χ² less the code's at the near points of a visit, and any other faults.

    `false_share` is that of the posterior in which the code fails.
    """

    errors: Floats
    faults: list[str]
    false_share: float = 0.0

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2))) if len(self.errors) else np.inf

    def is_within(self, tolerance: float) -> bool:
        return self.rms < tolerance and not self.faults

    def __str__(self) -> str:
        worst = np.abs(self.errors).max() if len(self.errors) else np.inf
        fact = f"Δχ² is {self.rms:.2g} (rms) and at most {worst:.2g}"
        return ", and ".join([f"{fact} at {len(self.errors)} fresh points", *self.faults])


@dataclass(frozen=True, eq=False)
class Emulation:
    """The `model` on a table of the runs at some `points`.

    `accuracy` is that of the last round, before its runs joined. `visited` are all the near points.
    """

    model: EmulatedModel
    points: Floats
    accuracy: Accuracy
    visited: Floats


@dataclass(frozen=True, eq=False)
class Trainer:
    """Trains an emulator on the runs of a `store`. `say` logs the progress."""

    store: Store
    workers: Workers
    say: Callable[..., None]

    def begun(self, points: Floats) -> Emulation:
        """On the runs at these points."""
        chain, points = self.store.chain, np.unique(points, axis=0)
        table_file = self._written(points, "Over the prior")
        made: OncePerProcess[Model] = OncePerProcess(
            partial(quiet_model, chain.path, chain.emulated(table_file))
        )
        model = EmulatedModel(made, table_file, chain.axes)
        return Emulation(model, points, Accuracy(np.empty(0), []), points[:0])

    def trained(
        self,
        emulation: Emulation,
        visit: Callable[[Emulation, Visit[Sampler] | None], Visit[Sampler]],
        goal: Goal,
    ) -> tuple[Emulation, Visit[Sampler]]:
        """After rounds until one meets the goal, with that round's visit. Each sees the last."""
        last, at_first, level = None, len(emulation.points), list[Floats]()
        while True:
            last = visit(emulation, last)
            emulation = self.after_round(emulation, last, goal)
            accuracy = emulation.accuracy
            level = [*level, accuracy.errors] if accuracy.is_within(goal.noise) else []
            if last.is_final and len(level) >= _ROUNDS_OF_NOISE:
                pooled = replace(accuracy, errors=np.concatenate(level))
                self.say("That may be the code's own noise. Over these rounds, %s.", pooled)
                return replace(emulation, accuracy=pooled), last
            if last.is_final and accuracy.is_within(goal.tolerance):
                return emulation, last
            if len(emulation.points) - at_first >= goal.most_runs:
                raise InputError(
                    f"after {len(emulation.points)} runs of the Boltzmann code, the emulator's "
                    f"{emulation.accuracy}. {goal.mend}"
                )

    def after_round(self, before: Emulation, visit: Visit[Sampler], goal: Goal) -> Emulation:
        """With the runs at a visit's points, and its error there before they joined."""
        chain = self.store.chain
        fresh = np.vstack([visit.near, visit.far, visit.unsure])[:, chain.axes]
        companions = companions_of(chain, fresh, visit.samples[:, chain.axes])
        points = np.unique(np.vstack([before.points, fresh, companions]), axis=0)
        model = replace(before.model, table_file=self._written(points, "Near the posterior"))
        accuracy = self._accuracy(before.model, visit, goal)
        self.say("With %d runs of the Boltzmann code, %s.", len(before.points), accuracy)
        return Emulation(
            model, points, accuracy, np.vstack([before.visited, fresh[: len(visit.near)]])
        )

    def _accuracy(self, model: EmulatedModel, visit: Visit[Sampler], goal: Goal) -> Accuracy:
        """Only the rows that the table covers are judged."""
        near, far = (self._runs_covered(model, rows) for rows in (visit.near, visit.far))
        emulated, true = np.reshape(self.workers.spread(model.chi2_pairs, near + far), (-1, 2)).T
        errors, faults = emulated - true, []
        allowed = 1 + goal.far_share * (true - true.min(initial=np.inf))
        if count := np.sum((np.abs(errors) > allowed)[len(near) :]):
            faults.append(f"too large at {count} far from the data")
        runs = [(row[model.axes], products) for row, products in near if products]
        if len(runs) < max(len(visit.near) / 2, _LEAST_JUDGED):
            faults.append("the code fails beside most of the posterior")
        else:
            faults += [f"{name} is not accurate" for name in _inaccurate(model.table, runs)]
        unsure = [self.store.result_at(row[model.axes]) for row in visit.unsure]
        false_share = visit.unsure_share * unsure.count(None) / max(len(unsure), 1)
        if false_share > _TOLERATED_FALSE_SHARE:
            faults.append(f"the code fails at {false_share:.0%} of the posterior")
        return Accuracy(errors[: len(near)], faults, false_share)

    def _runs_covered(
        self, model: EmulatedModel, rows: Floats
    ) -> list[tuple[Floats, Products | None]]:
        covered = [row for row in rows if model.table.covers(row[model.axes])]
        return [(row, self.store.result_at(row[model.axes])) for row in covered]

    def _written(self, points: Floats, title: str) -> Path:
        """A new file with the table of the runs at these points. Any that are lacking are run."""
        chain = self.store.chain
        points = points[[chain.box.holds(point) for point in points]]
        self.store.run_at(points, self.workers, title)
        results = [self.store.result_at(point) for point in points]
        ran = np.array([result is not None for result in results])
        if ran.sum() < _LEAST_RUNS_PER_AXIS * (len(chain.axes) + 1):
            raise InputError(
                f"{chain.path}: the Boltzmann code failed at {(~ran).sum()} of {len(ran)} points. "
                "Narrow the priors, or set 'stop_at_error: true' and run the chain to see why."
            )
        k = max((result.k for result in results if result), key=len)
        values = np.array([result.vector(k) for result in results if result])
        table = EmulatorTable(
            chain.box, chain.code.needs, k, points[ran], values, points[~ran], chain.settings
        )
        path = self.workers.scratch / f"table-{token_hex(4)}.npz"
        write_table(path, table.with_kernels())
        return path


def _inaccurate(table: EmulatorTable, runs: list[tuple[Floats, Products]]) -> list[str]:
    """The derived parameters that the table gets wrong at these runs."""
    ours = np.array([table(point).derived for point, _ in runs])
    true = np.array([exact.derived for _, exact in runs])
    allowed = _DERIVED_SHARE * true.std(axis=0) + _CODE_NOISE * np.abs(true.mean(axis=0))
    errors = np.sqrt(np.mean((ours - true) ** 2, axis=0))
    return list(compress(table.needs.derived, errors > allowed + 1e-12))
