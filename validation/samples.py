"""Calibration samples with known truth, and GLASS patches to observe them in."""

from dataclasses import dataclass, replace
from functools import cached_property

import healpy
import numpy as np

from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.cosmology.tables import Cosmology
from cobaya_nzsv.mocks.catalogues import population
from cobaya_nzsv.mocks.clustering import BIAS, Z_EDGES
from cobaya_nzsv.mocks.photometry import DEEP_BANDS, observe, true_fluxes
from cobaya_nzsv.phenotypes.grouping import group_by_count, group_by_edges
from cobaya_nzsv.phenotypes.training import train_som
from cobaya_nzsv.resampling.counts import Counts, DeepCounts, RedshiftCounts
from cobaya_nzsv.variance.field import Field, circle
from cobaya_nzsv.variance.model import VarianceModel

from .common import COSMOS_GALAXIES, MICE_EDGES, cached, mice
from .glass_sky import Sky

PATCH_NSIDE = 32
PATCH = circle(healpy.nside2pixarea(PATCH_NSIDE, degrees=True))


@dataclass(frozen=True, eq=False)
class Sample:
    """Mock galaxies within a range of redshift, on a 32 × 32 map with four tomographic bins."""

    name: str
    z_edges: Floats
    n_galaxies: int
    superphenotype_edges: Floats
    minimum_variance: tuple[int, ...] = ()

    @property
    def cosmology(self) -> Cosmology:
        return mice() if self.z_edges[-1] < 2 else fiducial_cosmology(5.01)

    @cached_property
    def truth(self) -> Counts:
        """The expected counts of a patch."""
        table = cached(f"table_{self.name}", self._table)
        table = table[:, table.any(axis=0)] * self.n_galaxies / table.sum()
        abundance = table.sum(axis=0)
        mean_redshift = middles(self.z_edges) @ table / abundance
        return Counts(
            self.z_edges,
            (RedshiftCounts.from_table(table),),
            group_by_edges(mean_redshift, self.superphenotype_edges),
            1.0 * (group_by_count(mean_redshift, abundance, 4) == np.arange(4)[:, None]),
            minimum_variance=np.isin(
                np.arange(len(self.superphenotype_edges) - 1), self.minimum_variance
            ),
        )

    def with_deep_sample(self, times_larger: float) -> Counts:
        source = self.truth.sources[0]
        weight = times_larger * np.bincount(source.cell, source.weight)
        return replace(self.truth, deep=DeepCounts(weight, weight, field=1))

    def covariance(self, field: Field = PATCH) -> Floats:
        return VarianceModel(self.z_edges, field, BIAS).covariance(self.cosmology)

    def densities(self) -> Floats:
        """1 + Δ_z in the 12,288 patches of one GLASS sky, in random order."""

        def make() -> Floats:
            rng = np.random.default_rng(1)
            shells = np.column_stack([self.z_edges[:-1], self.z_edges[1:]])
            bias = BIAS.at(middles(self.z_edges), self.cosmology)
            return rng.permutation(
                1 + Sky(self.cosmology, shells, bias, 256).patches(PATCH_NSIDE, rng)
            )

        return cached(f"patches_{self.name}", make)

    def _table(self) -> Floats:
        rng = np.random.default_rng(1)
        galaxies = population(2_000_000, rng)
        inside = (galaxies.z > self.z_edges[0]) & (galaxies.z < self.z_edges[-1])
        flux, error = observe(true_fluxes(galaxies, DEEP_BANDS)[inside], DEEP_BANDS, rng=rng)
        cell = train_som(flux, error, shape=(32, 32), rng=rng).classify(flux, error)[0]
        return np.histogram2d(galaxies.z[inside], cell, [self.z_edges, np.arange(1025)])[0]


SHALLOW = Sample("shallow", MICE_EDGES, 56_000, MICE_EDGES[::6])
DEEP = Sample(
    "deep",
    Z_EDGES,
    COSMOS_GALAXIES,
    np.array([0, 0.4375, 0.875, 1.3125, 1.75, 3.375, 5.01]),
    (4, 5),
)
