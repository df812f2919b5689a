"""The Boltzmann code's runs, kept in a folder with a file for each."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, astuple, replace
from functools import partial
from pathlib import Path
from secrets import token_hex
from typing import Any, Self

import numpy as np

from ..cobaya_bridge.interfaces import is_k_max_set
from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.fingerprints import file_digest, fingerprint
from ..cosmology.emulator import Needs, Products
from .chain import Chain
from .exact import ExactCode
from .requests import SAME_REDSHIFT
from .workers import OncePerProcess, Workers

#: Raise it when the files change, so that earlier ones are left alone.
_LAYOUT = 2
_NAME_LENGTH, _PROBES, _RUNS_IN_A_JOB = 16, 4, 8
#: A run that is computed again may differ by this share, as on another processor.
_SAME_RESULT = 1e-4
#: The chain's settings that do not bear on the code's results.
_NOT_OF_THE_CODE = ("data", "k_max_checked")


class Store:
    """The runs of a `chain`'s code, by their point of its box. A damaged one is computed again."""

    def __init__(self, folder: Path, chain: Chain) -> None:
        self.folder, self.chain = folder, chain
        self._code = OncePerProcess(partial(replace, chain.code))
        self._results: dict[tuple[float, ...], Products | None] = {}
        for path in sorted(folder.glob("point-*.npz")):
            if arrays := _arrays_in(path):
                point = tuple(arrays.pop("point"))
                self._results[point] = Products(**arrays) if arrays else None

    @classmethod
    def shared(cls, root: Path, chain: Chain, workers: Workers) -> Self:
        """The cheapest below `root` whose runs hold all that the chain needs, or else a new one.

        Its `chain` asks the code for all that those runs hold.
        """
        model, asked = model_fingerprint(chain), chain.code.needs
        held = {path.parent: _needs_in(path) for path in sorted(root.glob(f"{model}-*/needs.npz"))}
        usable = [
            (folder, needs)
            for folder, needs in held.items()
            if needs and _holds(needs, asked, may_be_finer=not is_k_max_set(chain.model))
        ]
        for folder, needs in sorted(usable, key=lambda each: (each[1].k_max, len(each[1].power_z))):
            store = cls(folder, replace(chain, code=replace(chain.code, needs=needs)))
            if store.is_current(workers):
                return store
        folder = root / f"{model}-{token_hex(4)}"
        with atomic_path(folder / "needs.npz") as hidden:
            np.savez(hidden, **vars(asked))
        return cls(folder, chain)

    @property
    def points(self) -> Floats:
        """All at which the code has been run."""
        return np.reshape(sorted(self._results), (-1, len(self.chain.box.names)))

    def is_current(self, workers: Workers) -> bool:
        """Whether the code still gives what is stored, at one point that is run again."""
        for point, stored in self._results.items():
            if stored:
                inputs = self.chain.inputs_at(np.array(point))
                (now,) = workers.map(partial(_computed, self._code), [inputs])
                return now is not None and _agree(now, stored)
        return True

    def points_first_seen_by(self, key: str) -> Floats:
        """Those that it had when this `key` was first given, so that a seeded chain repeats."""
        record = self.folder / f"start-{key[:_NAME_LENGTH]}.npz"
        if arrays := _arrays_in(record):
            return arrays["points"]
        with atomic_path(record) as hidden:
            np.savez(hidden, points=self.points)
        return self.points

    def run_at(self, points: Floats, workers: Workers, title: str) -> None:
        """Run the code at those that are not stored. Those that share dear axes share a job."""
        by_dear_axes = defaultdict(list)
        for point in np.unique(points, axis=0):
            if tuple(point) not in self._results:
                by_dear_axes[tuple(point[~self.chain.is_cheap])].append(point)
        jobs = [
            [
                (point, self.chain.inputs_at(point))
                for point in group[start : start + _RUNS_IN_A_JOB]
            ]
            for group in by_dear_axes.values()
            for start in range(0, len(group), _RUNS_IN_A_JOB)
        ]
        for results in workers.map(partial(_run, self._code, self.folder), jobs, title):
            self._results |= results

    def result_at(self, point: Floats) -> Products | None:
        """That of a point that has been run. None if the code failed there."""
        return self._results[tuple(point)]


def model_fingerprint(chain: Chain) -> str:
    """The same for any two chains whose code gives the same results at each point of one box.

    The code counts by its files, and a formula by its text and by its values at a few points.
    """
    settings = {key: value for key, value in chain.settings.items() if key not in _NOT_OF_THE_CODE}
    box, files = chain.box, map(file_digest, chain.code_files())
    values = []
    for point in box.scattered()[:_PROBES]:
        with suppress(ArithmeticError, TypeError, ValueError):  # an external prior may guard it
            values += [f"{value:.10g}" for value in chain.inputs_at(point).values()]
    return fingerprint(_LAYOUT, settings, box.names, box.low, box.high, values, *files)[
        :_NAME_LENGTH
    ]


def _computed(code: OncePerProcess[ExactCode], inputs: Mapping[str, float]) -> Products | None:
    try:
        return code()(inputs)
    except Exception as error:  # with 'stop_at_error', or if its settings are wrong
        cause = " ".join(str(error).split())
        raise InputError(f"the Boltzmann code stopped at {inputs}: {cause}") from None


def _run(
    code: OncePerProcess[ExactCode], folder: Path, job: list[tuple[Floats, Mapping[str, float]]]
) -> dict[tuple[float, ...], Products | None]:
    results = {}
    for point, inputs in job:
        results[tuple(point)] = products = _computed(code, inputs)
        with atomic_path(folder / f"point-{fingerprint(point)[:_NAME_LENGTH]}.npz") as hidden:
            np.savez(hidden, point=point, **(asdict(products) if products else {}))
    return results


def _agree(now: Products, stored: Products) -> bool:
    pairs = zip(astuple(now), astuple(stored), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, _SAME_RESULT, 0) for a, b in pairs)


def _arrays_in(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged. NumPy checks each array's CRC."""
    with suppress(Exception), np.load(path, allow_pickle=False) as file:
        return dict(file)
    return {}


def _holds(stored: Needs, asked: Needs, *, may_be_finer: bool) -> bool:
    """More distances or derived parameters do no harm.

    A finer grid of P(k) moves the shear slightly, so a user who sets `k_max` gets that very grid.
    """

    def has(held: Floats, wanted: Floats) -> bool:
        distances = np.abs(np.subtract.outer(wanted, held)).min(axis=1)
        return bool(np.all(distances < SAME_REDSHIFT))

    if may_be_finer:
        has_power = stored.k_max >= asked.k_max and has(stored.power_z, asked.power_z)
    else:
        has_power = stored.k_max == asked.k_max and np.array_equal(stored.power_z, asked.power_z)
    return has_power and has(stored.z, asked.z) and set(stored.derived) >= set(asked.derived)


def _needs_in(path: Path) -> Needs | None:
    if not (arrays := _arrays_in(path)):
        return None
    derived = tuple(arrays["derived"].tolist())
    return Needs(arrays["power_z"], float(arrays["k_max"]), arrays["z"], derived)
