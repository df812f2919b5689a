"""``nzsv demo``"""

import argparse
import logging
from contextlib import chdir
from pathlib import Path

import cobaya
import numpy as np
from cobaya.yaml import yaml_load_file

from ..calibration.build import build_calibration
from ..calibration.configuration import read_configuration
from ..calibration.data import CalibrationData
from ..calibration.file import write_calibration
from ..calibration.sources import Source, covariances_at
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.atomic import write_text
from ..formats.twopoint import write_twopoint
from ..lensing.prediction import Nuisance
from ..mocks.catalogues import deep_field, population
from ..mocks.photometry import DEEP_BANDS, observe, true_fluxes
from ..mocks.shear import Survey, mock_shear
from ..report import plots
from ..report.text import Grid
from ..resampling.sampler import Sampler
from . import mock

log = logging.getLogger(__name__)

_GALAXIES = 40_000
_AREA_DEG2 = 0.2  # with the galaxy density of COSMOS2015
_GALAXIES_FOR_TRUTH = 400_000
_SURVEY = Survey(area_deg2=2000, galaxies_per_arcmin2=6)
_CHAINS = {"fixed": "none", "marginalised": "ensemble"}
_BURN_IN = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path("demo"), metavar="DIR", help="default: demo"
    )


def run(arguments: argparse.Namespace) -> None:
    folder, rng = arguments.folder, np.random.default_rng(1)
    _write_inputs(folder)
    with chdir(folder):
        log.info("1/4  A mock calibration field of %s galaxies", f"{_GALAXIES:,}")
        mock.write_columns(Path("catalogue.fits"), deep_field(_GALAXIES, _AREA_DEG2, rng)[0])
        log.info("2/4  Its calibration")
        calibration = build_calibration(read_configuration("build.yaml"))
        write_calibration(Path("calibration.fits"), calibration)
        log.info("3/4  Shear data from the true n(z), without noise")
        truth = _true_nz(calibration, rng)
        shear = mock_shear(truth, fiducial_cosmology(5.01), _SURVEY, Nuisance(0.5))
        write_twopoint(Path("shear.fits"), shear)
        log.info("4/4  Two Cobaya chains")
        chains = {f"n(z) {name}": _chain(name) for name in _CHAINS}

    true_s8 = fiducial_cosmology(5.01).s8
    source = Source.from_calibration(calibration)
    sampler = Sampler(source.counts, method="correlated", size=500, seed=1)
    figure, (left, right) = plots.panels(2, width=5)
    plots.nz_bands(left, sampler.nz(covariances_at(source.models())), truth)
    plots.posteriors(right, chains, true_s8)
    plots.save(figure, folder / "demo.png")
    print(
        Grid(["", "S8", "error", "from truth"], [_row(*item, true_s8) for item in chains.items()])
    )
    print(f"The true S8 is {true_s8:.4f}. See {folder / 'demo.png'}, and the YAML files beside it.")


def _write_inputs(folder: Path) -> None:
    template = Path(__file__).with_name("demo_chain.yaml").read_text(encoding="utf-8")
    inputs = {"build.yaml": mock.configuration(Path("catalogue.fits"), _GALAXIES, _AREA_DEG2)}
    for name, method in _CHAINS.items():
        inputs[f"{name}.yaml"] = template.replace("@NAME@", name).replace(
            "@MARGINALISATION@", method
        )
    ours = (folder / "marginalised.yaml").exists()
    for name in (*inputs, "catalogue.fits", "calibration.fits", "shear.fits"):
        path = folder / name
        if path.exists() and (
            not ours or (name in inputs and path.read_bytes() != inputs[name].encode())
        ):
            raise InputError(
                f"{path} may be your work, which the demo would replace. Name another folder."
            )
    for name, text in inputs.items():
        write_text(folder / name, text)


def _true_nz(calibration: CalibrationData, rng: np.random.Generator) -> RedshiftDistributions:
    """That of galaxies from the whole sky, sorted into the calibration's bins."""
    galaxies = population(_GALAXIES_FOR_TRUTH, rng)
    photometry = observe(true_fluxes(galaxies, DEEP_BANDS), DEEP_BANDS, rng=rng)
    weights = calibration.membership[:, calibration.classifier.classify(*photometry)[0]]
    counts = [np.histogram(galaxies.z, calibration.z_edges, weights=row)[0] for row in weights]
    return RedshiftDistributions.from_counts(calibration.z_edges, np.array(counts))


def _chain(name: str) -> tuple[Floats, Floats]:
    """S8 and the weights."""
    log.info("     cobaya-run %s.yaml", name)
    _, sampler = cobaya.run(yaml_load_file(f"{name}.yaml"), force=True, debug=logging.WARNING)
    samples = sampler.products(skip_samples=_BURN_IN)["sample"]
    return np.array(samples["S8"]), np.array(samples["weight"])


def _row(name: str, chain: tuple[Floats, Floats], true_s8: float) -> list[str]:
    mean = np.average(chain[0], weights=chain[1])
    error = np.sqrt(np.average((chain[0] - mean) ** 2, weights=chain[1]))
    return [name, f"{mean:.4f}", f"{error:.4f}", f"{(mean - true_s8) / error:+.1f}σ"]
