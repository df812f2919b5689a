"""Training an emulator: points all over the prior, then more until it is right where it matters.

Each round runs the code at fresh points, of which most come from a short chain on the table so
far. They measure its error, and then join it.
"""

import hashlib
import itertools
import json
import logging
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from cobaya.mpi import set_mpi_disabled

from ..core.arrays import Floats
from ..core.atomic import atomic_path, write_text
from ..core.errors import InputError, check_integer, check_number
from ..core.ranks import Ranks
from ..cosmology.emulator import EmulatorTable, terms_of
from ..files.opening import reading
from ..files.outputs import check_ending, check_new, check_output
from ..formats.emulator_table import write_table
from ..formats.kinds import EMULATOR, check_replaceable
from .chain import Chain
from .check import Check, inaccurate_derived
from .runs import Runs, started, table_of

log = logging.getLogger(__name__)

_VISITED, _SCATTERED = 32, 16  # fresh points in a round, from the posterior and from the prior
#: Far from the data, an error matters only if it is this share of the distance in χ².
_FAR_SHARE = 0.05


@dataclass(frozen=True)
class Accuracy:
    """|Δχ²| at those of a round's visited points that the table covered, and any other faults."""

    errors: Floats
    faults: list[str]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2))) if len(self.errors) else np.inf

    def __str__(self) -> str:
        worst = self.errors.max() if len(self.errors) else np.inf
        fact = f"Δχ² is {self.rms:.2g} (rms) and at most {worst:.2g}"
        return ", and ".join([f"{fact} at {len(self.errors)} fresh points", *self.faults])


def emulate(
    path: Path,
    output: Path,
    *,
    tolerance: float,
    max_points: int,
    processes: int | None,
    force: bool,
) -> Path | None:
    """Write the table and two inputs. Rank 0 gets back the name of the input that checks."""
    ranks, table_file = Ranks(), output.with_suffix(".npz")
    check_file, folder = output.with_stem(f"{output.stem}_check"), Path(f"{table_file}.parts")
    set_mpi_disabled()  # each rank has a model of its own
    with ranks.together():
        check_number(tolerance, "--tolerance", positive=True)
        check_integer(1 if processes is None else processes, "--processes", minimum=1)
        check_ending(output, ".yaml", ".yml")
        for name in (output, check_file):
            check_output(name, path)
            check_new(name, force=force)
        check_replaceable(table_file, EMULATOR, force=force)
        chain = Chain.read(path)
        if ranks.rank == 0:
            _prepare(folder, chain)
    with started(chain.code, folder, ranks, processes) as runs:
        table = _Training(chain, runs, folder, ranks).run(tolerance, max_points)
    with ranks.together():
        if table:
            write_table(table_file, table)
            fast, check = chain.texts(output, table_file, check_file)
            write_text(check_file, check)
            write_text(output, fast)
            shutil.rmtree(folder)
    return check_file if table else None


def _prepare(folder: Path, chain: Chain) -> None:
    described = json.dumps([chain.settings, vars(chain.code.needs)], default=np.ndarray.tolist)
    described += f"{chain.box.names} {chain.box.low} {chain.box.high} {list(chain.reference)}"
    mark, fingerprint = folder / "fingerprint", hashlib.sha256(described.encode()).hexdigest()
    done = len(list(folder.glob("point-*")))
    if any(folder.glob("[!.f]*")) and not (mark.exists() and mark.read_text() == fingerprint):
        raise InputError(
            f"{folder} is left from a run with other settings. Delete it, or choose another output."
        )
    if done:
        log.info("Going on from %d finished points in %s.", done, folder)
    write_text(mark, fingerprint)


class _Training:
    """All ranks run the code. Rank 0 alone plans each round, in a file, and judges it."""

    def __init__(self, chain: Chain, runs: Runs, folder: Path, ranks: Ranks) -> None:
        self._chain, self._runs, self._folder, self._ranks = chain, runs, folder, ranks
        self._leads = ranks.rank == 0
        self._sequence = chain.box.scattered()
        self._first = max(4 * terms_of(2, chain.box.names), 16)
        self._axes = [list(chain.reference).index(name) for name in chain.box.names]

    def run(self, tolerance: float, max_points: int) -> EmulatorTable | None:
        if self._leads:
            log.info("Emulating in %s.", ", ".join(self._chain.box.names))
        rows = self._scattered(0, self._first)
        self._compute(rows, "Over the prior")
        with self._ranks.together():
            if self._leads:
                table = self._table(rows)
                write_table(self._folder / "table.npz", table)
                check = Check(self._chain, self._folder / "table.npz")
        visited = []
        for turn in itertools.count():
            plan = self._folder / f"round-{turn}.npy"
            with self._ranks.together():
                if self._leads and not plan.exists():
                    log.info("Round %d: a short chain on the table so far.", turn + 1)
                    more = self._scattered(self._first + turn * _SCATTERED, _SCATTERED)
                    with atomic_path(plan) as partial:
                        np.save(partial, np.vstack([check.visited(_VISITED, turn + 1), more]))
            with reading(plan, "a round's points"):
                fresh = np.load(plan)
            visited.append(fresh[:_VISITED, self._axes])
            self._compute(fresh, f"Round {turn + 1}")
            rows, good = np.vstack([rows, fresh]), False
            with self._ranks.together():
                if self._leads:
                    accuracy = self._accuracy(check, table, fresh)
                    log.info("With %d points, %s.", len(table.points), accuracy)
                    good = accuracy.rms < tolerance and not accuracy.faults
                    check.use(table := self._table(rows))
                    if not good and len(rows) >= max_points:
                        raise InputError(
                            f"after {len(rows)} points, {accuracy}. Narrow the priors, or raise "
                            "--max-points or --tolerance. The finished points are kept."
                        )
            if any(self._ranks.gathered(good)):
                break
        if not self._leads:
            return None
        settings = {**table.settings, "accuracy": str(accuracy)}
        checked = np.array([point for point in np.vstack(visited) if table.box.holds(point)])
        return replace(table, settings=settings, checked=checked)

    def _scattered(self, start: int, count: int) -> Floats:
        points = self._sequence[start : start + count]
        return np.array([list(self._chain.sampled_at(point).values()) for point in points])

    def _compute(self, rows: Floats, title: str) -> None:
        self._runs.compute_at(self._chain, rows[:, self._axes], title)

    def _table(self, rows: Floats) -> EmulatorTable:
        points = np.unique(rows[:, self._axes], axis=0)
        return table_of(self._chain, self._runs, points, least=self._first / 3)

    def _accuracy(self, check: Check, table: EmulatorTable, fresh: Floats) -> Accuracy:
        chi2, visited = np.full((len(fresh), 2), np.nan), []
        for i, (row, point) in enumerate(zip(fresh, fresh[:, self._axes], strict=True)):
            if table.covers(point) and self._chain.allows(point):
                exact = self._runs.result_at(self._chain, point)
                chi2[i] = check.chi2(row), check.chi2(row, exact) if exact else np.inf
                visited += [(point, exact)] if exact and i < _VISITED else []
        near, far = np.split(np.abs(chi2[:, 0] - chi2[:, 1]), [_VISITED])
        near, faults = near[~np.isnan(near)], []
        distance = chi2[_VISITED:, 1] - np.nanmin([*chi2[:, 1], np.inf])
        if count := np.sum((far > 1 + _FAR_SHARE * distance) | np.isinf(far)):
            faults.append(f"too large at {count} far from the data")
        if len(visited) < _VISITED / 2:
            return Accuracy(near, [*faults, "the code fails beside most of the posterior"])
        faults += [f"{name} is not accurate" for name in inaccurate_derived(table, visited)]
        return Accuracy(near, faults)
