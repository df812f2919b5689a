"""Training an emulator: runs all over the prior, and then more until it is right where it matters.

Each round runs the code at fresh points, which a sampler chooses on the table so far. They measure
its error, and then join it. `FastSampler` and `nzsv emulate` differ only in that sampler.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path
from secrets import token_hex

import numpy as np
from cobaya.model import Model

from ..core.arrays import Floats
from ..core.errors import InputError
from ..cosmology.emulator import Box, EmulatorTable, Products, terms_of
from ..formats.emulator_table import write_table
from .emulated_model import EmulatedModel, quiet_model
from .store import Store
from .workers import OncePerProcess, Workers

#: Far from the data, an error in χ² matters only if it is over 1 and this share of the distance.
_FAR_SHARE = 0.05
#: A derived parameter may be off by this share of its scatter, and by the code's relative noise.
_DERIVED_SHARE, _CODE_NOISE = 0.1, 1e-4
#: Of the prior's range. Between runs that are closer, the code's noise would look like a slope.
_LEAST_SPACING = 0.02


@dataclass(frozen=True, eq=False)
class Visit:
    """Rows of all the sampled parameters: some `near` the posterior's peak, and any `far` ones."""

    near: Floats
    far: Floats


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The emulator's χ² less the code's at the near points of a visit, and any other faults."""

    errors: Floats
    faults: list[str]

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
    """The tables go in `scratch`, where the workers read them. `say` logs the progress."""

    store: Store
    workers: Workers
    scratch: Path
    say: Callable[..., None]

    def begun(self, known: Floats, count: int) -> Emulation:
        """On the `known` runs, and on `count` that are spread over the prior."""
        chain = self.store.chain
        points = np.vstack([chain.box.scattered()[:count], known])
        table_file = self._written(points, "Over the prior")
        made: OncePerProcess[Model] = OncePerProcess(
            partial(quiet_model, chain.path, chain.emulated(table_file))
        )
        unchecked = Accuracy(np.empty(0), [])
        return Emulation(EmulatedModel(made, table_file), points, unchecked, points[:0])

    def trained(
        self,
        emulation: Emulation,
        visit: Callable[[Emulation], Visit],
        *,
        tolerance: float,
        most_runs: int,
        mend: str,
    ) -> Emulation:
        """After rounds until one has an rms error in χ² under the `tolerance`.

        If that takes over `most_runs`, the error tells the user the `mend`.
        """
        while True:
            emulation = self._after_round(emulation, visit(emulation))
            if emulation.accuracy.is_within(tolerance):
                return emulation
            if len(emulation.points) >= most_runs:
                raise InputError(
                    f"after {len(emulation.points)} runs of the Boltzmann code, the emulator's "
                    f"{emulation.accuracy}. {mend}"
                )

    def _after_round(self, before: Emulation, visit: Visit) -> Emulation:
        axes, rows = self.store.chain.axes, np.vstack([visit.near, visit.far])
        exact = self.store.results_at(rows[:, axes], self.workers, "Near the posterior")
        accuracy = self._accuracy(before.model, rows, exact, len(visit.near))
        self.say("With %d runs of the Boltzmann code, %s.", len(before.points), accuracy)
        points = np.vstack([before.points, rows[:, axes]])
        model = EmulatedModel(before.model.made, self._written(points, "Near the posterior"))
        return Emulation(model, points, accuracy, np.vstack([before.visited, visit.near[:, axes]]))

    def _accuracy(
        self, model: EmulatedModel, rows: Floats, exact: list[Products | None], n_near: int
    ) -> Accuracy:
        """Only the rows that the table covers and the prior allows are judged."""
        chain, points = self.store.chain, rows[:, self.store.chain.axes]
        judged = np.array([model.table.covers(point) and chain.allows(point) for point in points])
        jobs = list(compress(zip(rows, exact, strict=True), judged))
        emulated, true = np.reshape(self.workers.spread(model.chi2_pairs, jobs), (-1, 2)).T
        errors, is_near = emulated - true, np.flatnonzero(judged) < n_near
        allowed = 1 + _FAR_SHARE * (true - true.min(initial=np.inf))
        faults = []
        if count := np.sum(~is_near & ((np.abs(errors) > allowed) | np.isinf(errors))):
            faults.append(f"too large at {count} far from the data")
        runs = [(row[chain.axes], each) for row, each in compress(jobs, is_near) if each]
        if len(runs) < n_near / 2:
            faults.append("the code fails beside most of the posterior")
        else:
            faults += [f"{name} is not accurate" for name in _inaccurate(model.table, runs)]
        return Accuracy(errors[is_near], faults)

    def _written(self, points: Floats, title: str) -> Path:
        """A new file with the table of the runs at these points."""
        chain = self.store.chain
        points = _spaced(points[[chain.box.holds(point) for point in points]], chain.box)
        results = self.store.results_at(points, self.workers, title)
        ran = np.array([result is not None for result in results])
        if ran.sum() <= terms_of(2, chain.box.names):
            raise InputError(
                f"{chain.path}: the Boltzmann code failed at {(~ran).sum()} of {len(ran)} points. "
                "Narrow the priors, or set 'stop_at_error: true' and run the chain to see why."
            )
        k = max((result.k for result in results if result), key=len)
        values = np.array([result.vector(k) for result in results if result])
        table = EmulatorTable(
            chain.box, chain.code.needs, k, points[ran], values, points[~ran], chain.settings
        )
        write_table(path := self.scratch / f"table-{token_hex(4)}.npz", table)
        return path


def _inaccurate(table: EmulatorTable, runs: list[tuple[Floats, Products]]) -> list[str]:
    """The derived parameters that the table gets wrong at these runs."""
    ours = np.array([table(point).derived for point, _ in runs])
    true = np.array([exact.derived for _, exact in runs])
    allowed = _DERIVED_SHARE * true.std(axis=0) + _CODE_NOISE * np.abs(true.mean(axis=0))
    errors = np.sqrt(np.mean((ours - true) ** 2, axis=0))
    return list(compress(table.needs.derived, errors > allowed + 1e-12))


def _spaced(points: Floats, box: Box) -> Floats:
    """Without those that crowd earlier ones."""
    unit, kept = box.to_unit(points), list[int]()
    for index, point in enumerate(unit):
        if np.all(np.linalg.norm(unit[kept] - point, axis=1) > _LEAST_SPACING):
            kept.append(index)
    return points[kept]
