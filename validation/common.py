"""What the studies share: the paper's simulation, the public data, and a cache."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.cosmology.tables import Cosmology

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
CACHE = ROOT / ".cache"
COSMOS_GALAXIES = 305_835
MICE_EDGES = np.linspace(0.15, 1.41, 43)
MICE_SIGMA8 = 0.8


@cache
def mice_parameters() -> dict[str, float]:
    """Ω_m = 0.25, Ω_b = 0.044, h = 0.7, n_s = 0.95 and σ₈ = 0.8."""
    known = {"H0": 70, "ombh2": 0.044 * 0.49, "omch2": 0.206 * 0.49, "ns": 0.95, "mnu": 0}
    trial = camb_cosmology({**known, "As": 2e-9}, z_max=0.1, k_max=5)
    return {**known, "As": 2e-9 * (MICE_SIGMA8 * np.sqrt(0.25 / 0.3) / trial.s8) ** 2}


@cache
def mice() -> Cosmology:
    return camb_cosmology(mice_parameters(), z_max=2.1)


def cached(name: str, make: Callable[[], Floats]) -> Floats:
    """An array that takes minutes to make. Delete .cache/ to make it again."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(path, make())
    return np.load(path)


def row(name: str, values: Floats, digits: int = 2) -> None:
    print(f"{name:<44}", *(f"{value:7.{digits}f}" for value in np.ravel(values)), flush=True)
