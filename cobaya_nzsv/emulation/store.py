"""The Boltzmann code's runs, kept in a folder with a file for each."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.fingerprints import fingerprint
from ..cosmology.emulator import Needs, Products
from ..files.opening import reading
from .chain import Chain
from .exact import ExactCode
from .requests import SAME_REDSHIFT
from .workers import OncePerProcess, Workers

#: Raise it when the files change, so that earlier ones are left alone.
_LAYOUT = 2
_NAME_LENGTH = 16
#: The chain's settings that do not bear on the code's results.
_NOT_OF_THE_CODE = ("data", "k_max_checked")


class Store:
    """The runs of a `chain`'s code, by their point of its box. None is computed twice."""

    def __init__(self, folder: Path, chain: Chain) -> None:
        self.folder, self.chain = folder, chain
        self._code = OncePerProcess(partial(replace, chain.code))
        self._results = dict(map(_read_run, sorted(folder.glob("point-*.npz"))))

    @classmethod
    def shared(cls, root: Path, chain: Chain) -> Self:
        """The one below `root` whose runs hold all that the chain needs, or else a new one.

        Its `chain` asks the code for all that those runs hold.
        """
        model, asked = model_fingerprint(chain), chain.code.needs
        for path in sorted(root.glob(f"{model}-*/needs.npz")):
            if _holds(stored := _read_needs(path), asked):
                return cls(path.parent, replace(chain, code=replace(chain.code, needs=stored)))
        folder = root / f"{model}-{fingerprint(vars(asked))[:_NAME_LENGTH]}"
        with atomic_path(folder / "needs.npz") as hidden:
            np.savez(hidden, **vars(asked))
        return cls(folder, chain)

    @property
    def points(self) -> Floats:
        """All at which the code has been run."""
        return np.reshape(sorted(self._results), (-1, len(self.chain.box.names)))

    def points_first_seen_by(self, key: str) -> Floats:
        """Those that it had when this `key` was first given, so that a seeded chain repeats."""
        record = self.folder / f"start-{key[:_NAME_LENGTH]}.npy"
        if not record.exists():
            with atomic_path(record) as hidden:
                np.save(hidden, self.points)
        with reading(record, "a list of points"):
            return np.load(record, allow_pickle=False)

    def results_at(self, points: Floats, workers: Workers, title: str) -> list[Products | None]:
        """None where the code fails or the prior forbids. The workers run what is not stored."""
        new = [point for point in np.unique(points, axis=0) if tuple(point) not in self._results]
        jobs = [(p, self.chain.inputs_at(p)) for p in new if self.chain.allows(p)]
        done = workers.map(partial(_run, self._code, self.folder), jobs, title)
        self._results |= {tuple(point): each for (point, _), each in zip(jobs, done, strict=True)}
        return [self._results.get(tuple(point)) for point in points]


def model_fingerprint(chain: Chain) -> str:
    """The same for any two chains whose code gives the same results at each point of one box."""
    settings = {key: value for key, value in chain.settings.items() if key not in _NOT_OF_THE_CODE}
    box = chain.box
    return fingerprint(_LAYOUT, settings, box.names, box.low, box.high)[:_NAME_LENGTH]


def _run(
    code: OncePerProcess[ExactCode], folder: Path, job: tuple[Floats, Mapping[str, float]]
) -> Products | None:
    point, inputs = job
    try:
        products = code()(inputs)
    except Exception as error:  # with 'stop_at_error', or if its settings are wrong
        cause = " ".join(str(error).split())
        raise InputError(f"the Boltzmann code stopped at {inputs}: {cause}") from None
    with atomic_path(folder / f"point-{fingerprint(point)[:_NAME_LENGTH]}.npz") as hidden:
        np.savez(hidden, point=point, **(asdict(products) if products else {}))
    return products


def _read_run(path: Path) -> tuple[tuple[float, ...], Products | None]:
    with reading(path, "a finished point"), np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
        point = tuple(arrays.pop("point"))
        return point, Products(**arrays) if arrays else None


def _holds(stored: Needs, asked: Needs) -> bool:
    def has(held: Floats, wanted: Floats) -> bool:
        distances = np.abs(np.subtract.outer(wanted, held)).min(axis=1)
        return bool(np.all(distances < SAME_REDSHIFT))

    has_grids = has(stored.power_z, asked.power_z) and has(stored.z, asked.z)
    return has_grids and stored.k_max >= asked.k_max and set(stored.derived) >= set(asked.derived)


def _read_needs(path: Path) -> Needs:
    with reading(path, "a list of needs"), np.load(path, allow_pickle=False) as file:
        derived = tuple(file["derived"].tolist())
        return Needs(file["power_z"], float(file["k_max"]), file["z"], derived)
