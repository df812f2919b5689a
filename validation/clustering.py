"""Builds with clustering redshifts: on synthetic points, on patches of DESI, and for HSC.

python -m validation.clustering [synthetic] [interlopers] [desi] [hsc]
"""

import logging
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import cobaya_nzsv as nzsv
from cobaya_nzsv.clustering.response import magnification, matter_factor
from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.mocks.clustering import BIAS, Z_EDGES, draw_redshifts, redshift_density
from cobaya_nzsv.resampling.structure import lognormal_field
from cobaya_nzsv.variance.field import circle
from cobaya_nzsv.variance.model import VarianceModel

from .common import SHARED, row
from .desi import strip

FILES = SHARED / "data/clustering"
SCALES = 1.5, 5.0
_AREA_DEG2, _GALAXIES, _PHOTO_Z_SCATTER = 1.0, 12_000, 0.06
_TOMOGRAPHY = np.array([0.2, 0.5, 0.8, 1.1, 1.5])
_EDGES, _FINE = Z_EDGES[:60], np.linspace(0.06, 3.01, 296)
#: Each reference's slices, and the errors of its points in n.
_REFERENCES = {"near": (np.linspace(0.1, 1.1, 21), 0.12), "far": (np.linspace(0.8, 2.6, 37), 0.1)}
#: b D(z). None is a power of 1 + z, as the prior's mean is.
BIASES: dict[str, Callable[[Floats], Floats]] = {
    "b = 1 + z²/2": lambda z: (1 + z**2 / 2) / (1 + z) ** 0.85,
    "a constant b": lambda z: fiducial_cosmology(7).growth_at(z),
    "a step of 25% at z = 0.8": lambda z: 1 + 0.25 * (z > 0.8),
    "a peak of 40% at z = 0.9": lambda z: 1 + 0.4 * np.exp(-(((z - 0.9) / 0.4) ** 2)),
    "b D = e^(0.7 z)": lambda z: np.exp(0.7 * z),
}
_strip = cache(strip)
HSC_SHIFTS, HSC_MEANS = [0.024, 0.022, 0.031, 0.034], [0.423, 0.769, 1.120, 1.378]
HSC_ERRORS = [0.008, 0.008, 0.021, 0.012]


@cache
def _population() -> RedshiftDistributions:
    z = middles(_FINE)
    below = stats.norm.cdf(_TOMOGRAPHY[:, None], z, _PHOTO_Z_SCATTER * (1 + z))
    return RedshiftDistributions.from_counts(_FINE, np.diff(below, axis=0) * redshift_density(z))


@cache
def _structure() -> Floats:
    return VarianceModel(Z_EDGES, circle(_AREA_DEG2), BIAS).covariance(fiducial_cosmology(7))


def field(rng: np.random.Generator) -> dict[str, Any]:
    """The configuration of a new calibration field."""
    density = np.exp(lognormal_field(_structure(), rng.standard_normal((len(Z_EDGES) - 1, 1))))
    z = draw_redshifts(_GALAXIES, rng, density[:, 0])
    photo_z = rng.normal(z, _PHOTO_Z_SCATTER * (1 + z))
    table = {"z": z, "photo_z": photo_z, "cell": np.digitize(photo_z, np.arange(0.2, 1.5, 0.1))}
    return {
        "catalogue": {"file": table, "redshift": "z", "cell": "cell"},
        "field": {"area_deg2": _AREA_DEG2},
        "redshift_bins": {"edges": _EDGES},
        "tomography": {"column": "photo_z", "edges": _TOMOGRAPHY},
        "bias": {"z": BIAS.z, "b": BIAS.value},
        "redshift_space": False,
    }


def with_interlopers(width: float, rng: np.random.Generator) -> tuple[RedshiftDistributions, int]:
    """5% of one of the first three bins, in a bump of this full width at half maximum."""
    nz, chosen = _population(), int(rng.integers(3))
    density = nz.density.copy()
    bump = stats.norm.pdf(nz.z, rng.uniform(1.6, 2.3), width / 2.355)
    density[chosen] = 0.95 * density[chosen] + 0.05 * bump
    return nz.with_density(density), chosen


def measured(
    truth: RedshiftDistributions, bias: Callable[[Floats], Floats], folder: Path, rng: Any
) -> list[dict[str, Any]]:
    """Write each reference's table. The bias is applied finely, within the slices."""
    cosmology, references = fiducial_cosmology(7), []
    amplitude, of_sources = rng.lognormal(0, 0.3, (4, 1)), rng.normal(0.5, 0.5, (4, 1))
    for name, (edges, noise) in _REFERENCES.items():
        slices, z = np.array([edges[:-1], edges[1:]]), middles(edges)
        within = (truth.z > slices[0, :, None]) & (truth.z < slices[1, :, None])
        biased = (truth.density * bias(truth.z)) @ within.T / within.sum(axis=1)
        behind, in_front = magnification(cosmology, truth, z, SCALES)
        biased += bias(z) * (of_sources * behind + rng.normal(1, 0.5) * in_front)
        factor = amplitude * rng.lognormal(0, 0.07) * matter_factor(cosmology, slices, SCALES)
        error = noise * factor * bias(z)
        table = {"bin": np.repeat([1, 2, 3, 4], len(z)), "error": error.ravel()}
        table |= {"z_low": np.tile(slices[0], 4), "z_high": np.tile(slices[1], 4)}
        table["value"] = rng.normal(factor * biased, error).ravel()
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
        references.append({"files": str(folder / f"{name}.csv"), "scales_mpc": SCALES})
    return references


def trial(
    seed: int, bias: str, folder: Path, *, interlopers: float = 0, missing: float = 0
) -> dict[str, Any]:
    """`interlopers` is the width of their bump, or 0 for none."""
    rng = np.random.default_rng(seed)
    truth, chosen = with_interlopers(interlopers, rng) if interlopers else (_population(), 0)
    clustering = {"references": measured(truth, BIASES[bias], folder, rng), "missing": missing}
    built = nzsv.build(field(rng) | {"clustering": clustering})
    drawn = built.draw(500, method="correlated", seed=seed)
    values = np.array([drawn.mean_redshift, drawn.width])
    errors = values.std(axis=1, ddof=1)
    # A histogram overstates a width, by Sheppard's correction.
    true = truth.mean_redshift, np.sqrt(truth.width**2 + 0.05**2 / 12)
    warned = [text for text in built.warnings if "clustering" in text]
    return {
        "pulls": (values.mean(axis=1) - true) / errors,
        "errors": errors,
        "chosen": chosen,
        "warned": bool(warned),
        "right bump": any(f"bump in bin {chosen + 1}" in text for text in warned),
    }


def _rms(values: Any, axis: Any = 0) -> Floats:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def synthetic(folder: Path, trials: int = 30) -> None:
    print(f"rms pulls of the mean and of the width, over four bins and {trials} builds")
    everything = []
    for number, bias in enumerate(BIASES):
        found = [trial(1000 * number + 100 + seed, bias, folder) for seed in range(trials)]
        row(f"  {bias}", _rms([each["pulls"] for each in found], (0, 2)))
        everything += found
    pulls = [each["pulls"] for each in everything]
    row("  all", _rms(pulls, (0, 2)))
    row("  by bin", _rms(pulls))
    row("  errors of the means", np.mean([each["errors"][0] for each in everything], axis=0), 4)
    print(f"  {sum(each['warned'] for each in everything)} of {len(everything)} builds warn")


def interlopers(folder: Path, trials: int = 60) -> None:
    print("The share of builds that name the right bump, and the bin's pulls of mean and width")
    biases = list(BIASES)
    for width, missing in ((0.1, 0), (0.2, 0), (0.1, 0.1), (0.2, 0.1), (0, 0.1)):
        found = [
            trial(20_000 + seed, biases[seed % 5], folder, interlopers=width, missing=missing)
            for seed in range(trials)
        ]
        pulls = _rms([each["pulls"][:, each["chosen"]] for each in found])
        error = np.median([each["errors"][0, each["chosen"]] for each in found])
        named = np.mean([each["right bump"] for each in found])
        row(f"  a bump {width} wide, missing: {missing}", np.array([named, *pulls, error]), 3)


def _desi_patch(patch: int) -> tuple[Floats, bool]:
    """(without or with, error of the mean or its pull or error of the shape, tracer)."""
    logging.disable(logging.WARNING)
    table, edges = _strip(), np.linspace(0.4, 1.6, 25)
    counts = [np.histogram(table.z[table.tracer == name], edges)[0] for name in ("LRG", "ELG")]
    truth = RedshiftDistributions.from_counts(edges, np.array(counts, float))
    references = [
        {"files": str(FILES / f"{name}_nz_est_{{bin}}.dat"), "scales_mpc": SCALES}
        for name in ("lrg", "elg")
    ]
    catalogue = {"file": table[table.patch == patch], "redshift": "z", "cell": "tracer"}
    config = {"catalogue": catalogue | {"ra": "ra", "dec": "dec"}}
    config |= {"field": {"rectangle_deg": [1.2, 1.2]}, "redshift_bins": {"edges": edges}}
    config |= {"tomography": {"edges": [0, 0.96, 2]}, "clustering": {"references": references}}
    with threadpool_limits(1, "blas"):
        built = nzsv.build(config)
        drawing, found = built._drawing("correlated", None, patch, None, None), []
        for drawn in (drawing.before_clustering(500).without_last_bin(), drawing.nz(500)):
            offset = drawn.mean_redshift.mean(axis=0) - truth.mean_redshift
            shape = _rms(drawn.density.mean(axis=0) - truth.density, 1)
            found.append([offset, offset / drawn.mean_redshift.std(axis=0), shape])
    return np.array(found), any("clustering" in text for text in built.warnings)


def desi(folder: Path) -> None:
    """Each patch is a calibration field, and the points are those of the whole strip."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found, warned = zip(*pool.map(_desi_patch, range(216)), strict=True)
    print("For the LRGs and the ELGs: the rms error of the mean, its pull, and the error of shape")
    for name, values in zip(("without", "with"), _rms(found), strict=True):
        row(f"  {name} clustering", values, 4)
    print(f"  {sum(warned)} of {len(warned)} builds warn of it")


def hsc_ensemble(**options: Any) -> RedshiftDistributions:
    nz = {"file": str(SHARED / "data/hsc_y3_photometric_nz.txt"), "z_column": "middle"}
    reference = {"files": str(FILES / "hsc_y3_desi.csv"), "corrected": True}
    info = {"realisations": nz | {"shifts": {"error": HSC_SHIFTS}}}
    info |= {"clustering": {"references": [reference]}} | options
    return nzsv.NzEnsemble(info).fiducial


def hsc(folder: Path) -> None:
    means = hsc_ensemble().mean_redshift
    row("HSC's means", means.mean(axis=0), 3)
    row("  their errors", means.std(axis=0), 3)
    errors = np.hypot(means.std(axis=0), HSC_ERRORS)
    row("  from the published ones, in σ", (means.mean(axis=0) - HSC_MEANS) / errors)


def main() -> None:
    logging.disable(logging.WARNING)
    studies: dict[str, Any] = {f.__name__: f for f in (hsc, desi, synthetic, interlopers)}
    with TemporaryDirectory() as folder, threadpool_limits(1, "blas"):
        for name in sys.argv[1:] or studies:
            studies[name](Path(folder))


if __name__ == "__main__":
    main()
