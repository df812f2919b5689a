"""A likelihood that knows nothing of cobaya_nzsv but the product ``source_nz``."""

import numpy as np
from cobaya.likelihood import Likelihood


class MeanRedshifts(Likelihood):
    """Another measurement of each bin's mean redshift, such as one from clustering."""

    measured: list[float]
    error: float

    def get_requirements(self) -> dict:
        return {"source_nz": {"n_bins": len(self.measured)}}

    def logp(self, **params: float) -> float:
        nz = self.provider.get_source_nz()  # z, z_edges, and density as (bin, z)
        means = (nz.density * np.diff(nz.z_edges)) @ nz.z
        return -0.5 * np.sum(((means - self.measured) / self.error) ** 2)
