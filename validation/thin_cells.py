"""Pulls on zCOSMOS and DC2 when a few of the galaxies calibrate the rest, on SOMs of any size."""

import logging
import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import cobaya_nzsv as nzsv
from cobaya_nzsv.calibration.cells.som import default_shape
from cobaya_nzsv.calibration.steps.build import build_calibration
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.calibration.steps.grouping import Grouping
from cobaya_nzsv.calibration.stored.data import CalibrationData
from cobaya_nzsv.calibration.targets.deep import DeepTarget
from cobaya_nzsv.calibration.uses.checks import held_out
from cobaya_nzsv.catalogues.catalogue import read_catalogue
from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.resampling.counts import DeepCounts

from .common import row
from .real import Config, as_table, columns_of, dc2, zcosmos

_SPLITS = 400


def on_som(config: Config, side: int) -> CalibrationData:
    """The SOM is trained on all the galaxies' photometry. It never sees a redshift."""
    config = config | {"som": {"shape": [side, side]}, "bias": 1}
    config["catalogue"] = config["catalogue"] | {"ra": None, "dec": None}
    return build_calibration(read_configuration(config))


def splits(calibration: CalibrationData, n_redshifts: int, count: int, *, as_deep: bool) -> Floats:
    """(offset, stated or expected error, split, bin)."""
    rng, size, found = np.random.default_rng(1), len(calibration.samples[0].z), []
    if as_deep:  # each split makes its own abundances
        unit = calibration.target.unit
        calibration = replace(
            calibration, target=DeepTarget(unit, DeepCounts(0 * unit, 0 * unit), 0 * unit)
        )
    for seed in range(count):
        kept = rng.permutation(size) < n_redshifts
        split = held_out(calibration, kept, Grouping(4, None), draws=200, seed=seed)
        found.append([split.offset, split.stated, split.expected])
    return np.swapaxes(found, 0, 1)


def whole_builds(config: Config, side: int, n_redshifts: int, count: int) -> Floats:
    """As `splits`, with no deep sample, and with a SOM that has not seen the other galaxies."""
    configuration, rng, found = read_configuration(config), np.random.default_rng(1), []
    galaxies = read_catalogue(configuration.samples[0].catalogue, configuration.z_edges)[0]
    table = as_table(galaxies, middles(configuration.z_edges))
    for seed in range(count):
        kept = rng.permutation(len(table)) < n_redshifts
        settings = {
            "catalogue": columns_of(table[kept]),
            "som": {"shape": [side, side], "seed": seed},
        }
        calibration = nzsv.build(config | settings | {"bias": 1})
        truth = table.z[~kept].groupby(np.array(calibration.classify(table[~kept])["TOMO_BIN"]))
        drawn = calibration.draw(300, method="dir", seed=seed).mean_redshift
        stated = drawn.std(axis=0)
        found.append([drawn.mean(axis=0) - truth.mean(), stated, np.hypot(stated, truth.sem())])
    return np.swapaxes(found, 0, 1)


def main(chosen: list[str]) -> None:
    for name, config in (("zcosmos", zcosmos()), ("dc2", dc2())):
        if chosen and name not in chosen:
            continue
        size = len(on_som(config, 8).samples[0].z)
        print(f"{name}, the rest as the deep sample: rms pulls, errors over the best SOM's, and")
        print("the 68th percentile of |pull|")
        for n_redshifts in (500, 2000, 8000):
            sides = {f"{side} × {side}": side for side in (8, 16, 32, 48)}
            sides["default"] = default_shape(n_redshifts, size - n_redshifts)[0]
            found = {
                side: splits(on_som(config, side), n_redshifts, _SPLITS, as_deep=True)
                for side in set(sides.values())
            }
            best = np.min([stated.mean(axis=0) for _, stated, _ in found.values()], axis=0)
            for label, side in sides.items():
                offset, stated, expected = found[side]
                pulls = np.sqrt(np.mean((offset / expected) ** 2, axis=0))
                row(
                    f"  {n_redshifts} redshifts, {label}",
                    np.array(
                        [
                            pulls,
                            stated.mean(axis=0) / best,
                            np.percentile(np.abs(offset / expected), 68.3, axis=0),
                        ]
                    ),
                )
        print(f"{name}, no deep sample: mean offsets over the shot noise, then rms pulls")
        for side, per_cell in ((16, 5), (24, 10), (8, 50)):
            offset, stated, expected = whole_builds(config, side, per_cell * side**2, _SPLITS // 2)
            pulls = np.sqrt(np.mean((offset / expected) ** 2, axis=0))
            bias = offset.mean(axis=0) / stated.mean(axis=0)
            row(f"  {side} × {side}, {per_cell} a cell", np.array([bias, pulls]))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1, "blas"):
        main(sys.argv[1:])
