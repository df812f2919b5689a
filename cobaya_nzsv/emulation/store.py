"""The Boltzmann code's runs, kept for later chains with the same cosmological model."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..cosmology.emulator import Needs
from ..files.opening import reading
from .chain import Chain

_NOT_OF_THE_CODE = ("data", "k_max_checked")


def digest(*parts: Any) -> str:
    text = json.dumps(
        parts, sort_keys=True, default=lambda each: np.ravel(each).astype(str).tolist()
    )
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Store:
    """A `folder` of runs. It makes the chain's code give all that those runs hold."""

    def __init__(self, root: Path, chain: Chain) -> None:
        settings = {key: v for key, v in chain.settings.items() if key not in _NOT_OF_THE_CODE}
        model, asked = (
            digest(settings, vars(chain.box)["names"], chain.box.low, chain.box.high),
            chain.code.needs,
        )
        for path in sorted(root.glob(f"{model}-*/needs.npz")):
            if _holds(stored := _read_needs(path), asked):
                self.folder, chain.code = path.parent, replace(chain.code, needs=stored)
                return
        self.folder = root / f"{model}-{digest(vars(asked))}"
        with atomic_path(self.folder / "needs.npz") as partial:
            np.savez(partial, **vars(asked))

    def starting_points(self, key: str | None, n_axes: int) -> Floats:
        """All that are known. With a `key`, those that were known when it was first used, so that
        a seeded chain repeats."""
        record = self.folder / f"start-{key}.npy"
        if key and record.exists():
            return _read(record)
        known = [_read(path) for path in sorted(self.folder.glob("batch-*.npy"))]
        points = np.unique(np.vstack([np.empty((0, n_axes)), *known]), axis=0)
        if key:
            _write(record, points)
        return points

    def note(self, points: Floats) -> None:
        """That these have been run."""
        if not (path := self.folder / f"batch-{digest(points)}.npy").exists():
            _write(path, points)


def _holds(stored: Needs, asked: Needs) -> bool:
    def has(held: Floats, wanted: Floats) -> bool:
        return bool(np.all(np.abs(np.subtract.outer(wanted, held)).min(axis=1) < 1e-7))

    has_grids = has(stored.power_z, asked.power_z) and has(stored.z, asked.z)
    return has_grids and stored.k_max >= asked.k_max and set(stored.derived) >= set(asked.derived)


def _read_needs(path: Path) -> Needs:
    with reading(path, "a list of needs"), np.load(path, allow_pickle=False) as file:
        return Needs(
            file["power_z"], float(file["k_max"]), file["z"], tuple(file["derived"].tolist())
        )


def _read(path: Path) -> Floats:
    with reading(path, "a list of points"):
        return np.load(path, allow_pickle=False)


def _write(path: Path, points: Floats) -> None:
    with atomic_path(path) as partial:
        np.save(partial, points)
