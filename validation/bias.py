"""The halo model against pyccl, and the measured bias on mocks and on zCOSMOS."""

import numpy as np
import pyccl

from cobaya_nzsv.calibration.configuration import read_configuration
from cobaya_nzsv.catalogues.catalogue import read_catalogue, redshift_bins
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology, fiducial_cosmology
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.mocks.clustering import BIAS, Z_EDGES, clustered_galaxies
from cobaya_nzsv.variance.halo_model import LOG_MASSES, fit_halo_bias, haloes
from cobaya_nzsv.variance.measured_bias import measure_bias
from cobaya_nzsv.variance.regions import rectangle

from .common import SHARED, row
from .shear import ccl_cosmology

_AT_REDSHIFT_ONE = 19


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
    """At z = 1: (measured − true)/error, and measured/true, for 100,000 galaxies in 1.44 deg²."""
    z, ra, dec = clustered_galaxies(100_000, 1.44, cosmology, np.random.default_rng(seed))
    found = measure_bias(
        ra, dec, redshift_bins(z, Z_EDGES), Z_EDGES, rectangle(1.2, 1.2), cosmology
    )
    bias, error, truth = (
        b[_AT_REDSHIFT_ONE] for b in (found.bias, found.error, BIAS.at(found.z, cosmology))
    )
    return (bias - truth) / error, bias / truth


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

    configuration = read_configuration(SHARED / "examples/zcosmos.yaml")
    edges, sample = configuration.z_edges, configuration.samples[0]
    galaxies = read_catalogue(sample.catalogue, edges)[0]
    z_bin = redshift_bins(galaxies.z, edges)
    measured = measure_bias(galaxies.ra, galaxies.dec, z_bin, edges, sample.field, cosmology)
    counts = np.bincount(z_bin, minlength=len(edges) - 1)
    halo = fit_halo_bias(edges, counts, sample.field.area_deg2, cosmology)
    shown = [5, 10, 15, 19]
    row("zCOSMOS at z =", measured.z[shown], 3)
    row("  measured", measured.bias[shown])
    row("  its error", measured.error[shown])
    row("  halo model", halo.at(measured.z, cosmology)[shown])


if __name__ == "__main__":
    main()
