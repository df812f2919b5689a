"""Joining a calibration's realisations with its clustering redshifts, and storing those."""

from collections.abc import Sequence

import numpy as np

from ...clustering.measurements import Clustering
from ...clustering.update import Held, Update
from ...core.arrays import Floats
from ...core.distributions import RedshiftDistributions
from ...resampling.coverage import merge_alike_cells
from ...resampling.sampler import Sampler

#: The realisations that the gain is found from. They are not those that it is applied to.
_SIZE, _SEED = 3000, 271_828


def update_for(clustering: Clustering, sampler: Sampler, covariances: Sequence[Floats]) -> Update:
    """For draws of this sampler's kind. `covariances` are those of the fiducial cosmology."""
    counts = merge_alike_cells(sampler.counts)
    own = Sampler(counts, method=sampler.method, size=_SIZE, seed=_SEED, form=sampler.form)
    return Update.fitted(clustering, own.nz(covariances))


def with_whole_sample_updated(held: Held, drawn: RedshiftDistributions) -> RedshiftDistributions:
    """The last bin of `drawn` is the whole sample, which gains what its tomographic bins gain."""
    before, whole = drawn.without_last_bin(), drawn.density[:, -1]
    after = held(before).density
    shares = np.linalg.lstsq(before.average().density.T, whole.mean(axis=0))[0]
    whole = np.maximum(whole + np.einsum("b,rbz->rz", shares, after - before.density), 0)
    whole /= whole @ np.diff(drawn.z_edges)[:, None]
    return drawn.with_density(np.concatenate([after, whole[:, None]], axis=1))
