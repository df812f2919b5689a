"""The halo model against pyccl, and the measured bias on mocks and on zCOSMOS."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyccl

from cobaya_nzsv.calibration.binnings.by_cell import CellBinning
from cobaya_nzsv.calibration.steps.build import build_calibration
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.calibration.stored.data import CalibrationData
from cobaya_nzsv.calibration.uses.checks import patches_of
from cobaya_nzsv.calibration.uses.sources import Source
from cobaya_nzsv.catalogues.catalogue import read_catalogue
from cobaya_nzsv.core.arrays import Bools, Floats
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology, fiducial_cosmology
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.mocks.clustering import BIAS, Z_EDGES, clustered_galaxies
from cobaya_nzsv.variance.halo_model import LOG_MASSES, haloes
from cobaya_nzsv.variance.measured_bias import FREE_AMPLITUDE, CountsInCells
from cobaya_nzsv.variance.regions import rectangle

from .common import row
from .real import Config, zcosmos
from .shear import ccl_cosmology


def halo_model_differences() -> Floats:
    """The largest relative differences of the mass function and the bias, to 10¹⁴ M_⊙ and z = 2."""
    z, chosen = np.array([0, 1.0, 2]), (LOG_MASSES >= 10) & (LOG_MASSES <= 14)
    ours = np.array(haloes(camb_cosmology({"mnu": 0}, z_max=2), z))[..., chosen]
    cosmology, mass = ccl_cosmology({"mnu": 0}), 10 ** LOG_MASSES[chosen]
    abundance, bias = pyccl.halos.MassFuncSheth99(), pyccl.halos.HaloBiasSheth99()
    theirs = np.array([[f(cosmology, mass, 1 / (1 + x)) for x in z] for f in (abundance, bias)])
    theirs[0] /= np.log(10)
    return np.abs(ours / theirs - 1).max(axis=(1, 2))


def mock_pull(cosmology: Cosmology, seed: int) -> tuple[float, float]:
    """At z = 1: (measured − true)/error, and measured/true, for 100,000 galaxies in 1.44 deg².

    A quarter of them, at random, are called red.
    """
    rng, one = np.random.default_rng(seed), np.ones(1)
    z, *position = clustered_galaxies(100_000, 1.44, cosmology, rng)
    red = (rng.random(len(z)) < 0.25).astype(int)
    field = rectangle(1.2, 1.2)
    found = CountsInCells(np.array(position), z, red, Z_EDGES, field, cosmology).bias(
        FREE_AMPLITUDE
    )
    ratio = np.exp(np.log(found.at(one)[:, 0]) @ [0.75, 0.25]) / BIAS.at(one, cosmology)[0]
    return np.log(ratio) / found.relative_error(one, 0.25), ratio


def zcosmos_patches(calibration: CalibrationData, red: Bools, halvings: int = 4) -> Floats:
    """The scatter of the blue and the red galaxies' N(z) among patches, over the stated one.

    Shot noise is taken out of both.
    """
    sample = replace(calibration.samples[0], membership=np.array([~red, red], float))
    split = replace(calibration, samples=(sample,), binning=CellBinning(calibration.membership[:2]))
    model = Source.from_calibration(split).models()[0]
    options = {"halvings": halvings, "draws": 1000, "seed": 1}
    total, shot = (
        patches_of(split, model, fiducial_cosmology(2), method=method, **options).counts[:2] ** -2
        for method in ("correlated", "dir")
    )
    return np.sqrt((1 - shot) / (total - shot))


def reddest_quarter(config: Config) -> Bools:
    """By each galaxy's own r − K colour among those at its redshift, without the SOM."""
    configuration = read_configuration(config)
    galaxies = read_catalogue(configuration.samples[0].catalogue, configuration.z_edges)[0]
    colour = pd.Series(galaxies.flux[:, 4] / galaxies.flux[:, 8])
    return (colour.groupby(galaxies.z // 0.05).rank(pct=True) < 0.25).to_numpy()


def main() -> None:
    cosmology = fiducial_cosmology(5.01)
    row("halo model / pyccl − 1: mass function, bias", halo_model_differences(), 4)
    pulls, ratios = np.transpose([mock_pull(cosmology, seed) for seed in range(1, 31)])
    row("30 mocks: mean and scatter of the pull", np.array([pulls.mean(), pulls.std(ddof=1)]))
    row(
        "30 mocks: mean and scatter of measured/true",
        np.array([ratios.mean(), ratios.std(ddof=1)]),
        3,
    )

    config, shown = zcosmos(), np.array([0.285, 0.535, 0.785, 0.985])
    built = {
        name: build_calibration(read_configuration(config | {"bias": bias}))
        for name, bias in (("default", None), ("halo model", "halo"))
    }
    row("zCOSMOS at z =", shown, 3)
    for name, calibration in built.items():
        row(f"  {name}", calibration.bias.at(shown, cosmology))
    calibration = built["default"]
    print(f"  {calibration.bias.description}")
    classes = calibration.colours.of_cell[calibration.samples[0].cell] == 1
    print("The scatter of N(z) over the stated one, for blue and red, in 16 and in 32 patches")
    for name, red in (("our classes", classes), ("r − K", reddest_quarter(config))):
        for words, given in (("", calibration), (", one bias", replace(calibration, colours=None))):
            scatter = [zcosmos_patches(given, red, halvings) for halvings in (4, 5)]
            row(f"  {name} ({red.mean():.0%} red){words}", np.array(scatter))


if __name__ == "__main__":
    main()
