"""The whole path on a mock: from a catalogue to two posteriors of S8, and their page."""

import logging
from contextlib import chdir
from pathlib import Path
from typing import Any

import cobaya
import numpy as np
from cobaya.mpi import set_mpi_disabled
from cobaya.yaml import yaml_load_file

from ..api.calibration import build
from ..api.results import results
from ..calibration.stored.file import read_calibration
from ..core.arrays import Floats
from ..core.atomic import write_text
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from ..formats.twopoint import write_twopoint
from ..mocks.catalogues import deep_field
from ..mocks.files import configuration, write_columns
from ..report import plots
from ..report.style import panels
from ..report.text import Grid
from .chain_input import ChainInput, ensemble_lines, stored_params
from .mock_shear import shear_of, true_nz

log = logging.getLogger(__name__)

_GALAXIES = 40_000
_AREA_DEG2 = 0.2  # with the galaxy density of COSMOS2015
_ENSEMBLE = {"calibration": "calibration.fits", "method": "correlated", "n_realisations": 500}
#: Each chain's marginalisation, and the theories that it needs.
_CHAINS = {"fixed": ("none", []), "marginalised": ("ensemble", ensemble_lines(_ENSEMBLE))}


def run_demo(folder: Path) -> str:
    """Leave all the files in `folder`, and return a summary."""
    set_mpi_disabled()  # it is one process, and mpi4py may lack its library
    rng = np.random.default_rng(1)
    _write_inputs(folder)
    with chdir(folder):
        log.info("1/5  A mock calibration field of %s galaxies", f"{_GALAXIES:,}")
        write_columns(Path("catalogue.fits"), deep_field(_GALAXIES, _AREA_DEG2, rng)[0])
        log.info("2/5  Its calibration")
        calibration = build("build.yaml", output="calibration.fits")
        log.info("3/5  Shear data from the true n(z), without noise")
        data = read_calibration("calibration.fits")
        truth = true_nz(data, rng)
        write_twopoint(Path("shear.fits"), shear_of(data, truth))
        log.info("4/5  Two Cobaya chains")
        chains = {f"n(z) {name}": _chain(name) for name in _CHAINS}
        log.info("5/5  Their page of results")
        # That one chain holds n(z) fixed is the point here, so only the page warns of it.
        logging.getLogger(results.__module__).addFilter(
            lambda r: "held fixed" not in r.getMessage()
        )
        results([f"chains/{name}" for name in reversed(_CHAINS)])

    true_s8 = fiducial_cosmology(5.01).s8
    figure, (left, right) = panels(2, height=2.8)
    calibration.draw(500, method="correlated").plot(left)
    plots.true_nz(left, truth)
    plots.posteriors(right, chains, true_s8)
    plots.save(figure, folder / "demo.png")
    grid = Grid(["", "S8", "error", "from truth"], [_row(*c, true_s8) for c in chains.items()])
    return (
        f"{grid}\nThe true S8 is {true_s8:.4f}. See {folder / 'demo.png'}, and the YAML files "
        f"beside it.\nThe page of results is {folder / 'results.html'}."
    )


def _write_inputs(folder: Path) -> None:
    inputs = {"build.yaml": configuration(Path("catalogue.fits"), _GALAXIES, _AREA_DEG2)}
    for name, (method, theories) in _CHAINS.items():
        chain = ChainInput(
            heading=[f"From this folder: cobaya-run {name}.yaml --force"],
            nonlinear="takahashi",
            theories=theories,
            options=["data_file: shear.fits", "bin_average: true", f"marginalisation: {method}"],
            params=stored_params("demo"),
            sampler=["cobaya_nzsv.FastSampler: {effective_samples: 1000}"],
            output=f"chains/{name}",
        )
        inputs[f"{name}.yaml"] = str(chain)
    ours = (folder / "marginalised.yaml").exists()
    for name in (*inputs, "catalogue.fits", "calibration.fits", "shear.fits", "results.html"):
        path = folder / name
        if path.exists() and (
            not ours or (name in inputs and path.read_bytes() != inputs[name].encode())
        ):
            raise InputError(
                f"{path} may be your work, which the demo would replace. Name another folder."
            )
    for name, text in inputs.items():
        write_text(folder / name, text)


def _chain(name: str) -> tuple[Floats, Floats]:
    """S8 and the weights."""
    log.info("     cobaya-run %s.yaml", name)
    info: Any = yaml_load_file(f"{name}.yaml")
    info["sampler"]["cobaya_nzsv.FastSampler"]["seed"] = 1  # Cobaya would warn that it repeats
    logging.getLogger("cobaya_nzsv.fastsampler").addFilter(
        lambda record: "SEEDED" not in str(record.msg)
    )
    _, sampler = cobaya.run(info, force=True, debug=logging.WARNING)
    samples = sampler.products()["sample"]
    return np.array(samples["S8"]), np.array(samples["weight"])


def _row(name: str, chain: tuple[Floats, Floats], true_s8: float) -> list[str]:
    mean = np.average(chain[0], weights=chain[1])
    error = np.sqrt(np.average((chain[0] - mean) ** 2, weights=chain[1]))
    return [name, f"{mean:.4f}", f"{error:.4f}", f"{(mean - true_s8) / error:+.1f}σ"]
