"""A prior that n(z) is smooth, which takes the calibration field's own peaks out of its shape.

Each histogram c becomes the n of min Σ (n − c)² + ℓ⁶ Σ (d³n/dz³)² (Whittaker 1923), which is the
posterior mean under a Gaussian prior on that derivative. It keeps its mean and its width.
"""

import numpy as np

from ..core.arrays import Floats, middles
from .moments import moments_of, set_moments

_LENGTH = 0.03  # ℓ, in redshift. A longer one rounds off the true edges of the bins.
_LONGEST = 0.15  # of the range that holds the middle 68% of a bin


class Smoother:
    """For histograms like these (bin, z) ones."""

    def __init__(self, central: Floats, z_edges: Floats, z: Floats) -> None:
        self._z, roughness = z, _roughness(z, np.diff(z_edges))
        cumulative = np.pad(np.cumsum(central, axis=1), ((0, 0), (1, 0)))
        ranges = [np.interp([0.16 * row[-1], 0.84 * row[-1]], row, z_edges) for row in cumulative]
        lengths = np.minimum(_LENGTH, _LONGEST * np.diff(ranges))
        self._matrices = np.linalg.inv(np.eye(len(z)) + lengths[..., None] ** 6 * roughness)

    def __call__(self, counts: Floats) -> Floats:
        """Of (bin, z, realisation) counts."""
        smooth = np.maximum(self._matrices @ counts, 0)
        set_moments(smooth, self._z, *moments_of(counts, self._z))
        return smooth


def _roughness(z: Floats, step: Floats) -> Floats:
    """The matrix that takes counts to the gradient of the penalty, in the same unit."""
    derivative, spacing = np.diag(1 / step), step
    for _ in range(3):
        spacing, z = np.diff(z), middles(z)
        derivative = np.diff(derivative, axis=0) / spacing[:, None]
    return step[:, None] * ((derivative.T * spacing) @ derivative)
