"""Choosing the galaxy bias that a calibration stores."""

import logging

import numpy as np

from ...catalogues.catalogue import Catalogue, redshift_bins
from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import named
from ...cosmology.boltzmann import fiducial_cosmology
from ...variance.covariance import reach
from ...variance.field import Field
from ...variance.halo_model import fit_halo_bias
from ...variance.measured_bias import measure_bias
from ...variance.model import Bias
from ..configuration import Configuration
from ..data import RedshiftSample, pooled

log = logging.getLogger(__name__)


def census_of(samples: tuple[RedshiftSample, ...], cell: Ints, n_z: int) -> Floats:
    """The unweighted N(z) of galaxies in these cells, by the samples' p(z|t)."""
    known, z_bin, _ = pooled(samples, "z_bin")
    galaxies = sums_by(cell, np.ones(len(cell)), known.max() + 1)
    return sums_by(z_bin, galaxies[known] / np.bincount(known)[known], n_z)


def choose_bias(
    configuration: Configuration, census: tuple[Floats, float], field: Field, main: Catalogue
) -> Bias:
    choice, z_edges = configuration.bias, configuration.z_edges
    if not isinstance(choice, str | None):
        return choice
    error = configuration.samples[0].redshift_error
    cosmology = fiducial_cosmology(reach(z_edges[-1], error))
    if choice == "measured":
        z_bin = redshift_bins(main.z, z_edges)
        with named(configuration.samples[0].catalogue.file):
            arguments = *main.positions(), z_bin, z_edges, field, cosmology
            return measure_bias(*arguments, redshift_error=error).table()
    if choice is None:
        log.info("No bias was named, so the halo model is fitted to N(z). 'bias' sets another.")
    return fit_halo_bias(z_edges, *census, cosmology)
