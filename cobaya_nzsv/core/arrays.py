"""Names for the array types in signatures, and the few helpers that are needed everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def middles(edges: Floats) -> Floats:
    """The middle of each interval."""
    return (edges[1:] + edges[:-1]) / 2


def sums_by(labels: Ints, values: Floats, length: int = 0) -> Floats:
    """The sum of the values that have each label from 0. Those labelled −1 are left out."""
    return np.bincount(labels + 1, values, length + 1)[1:].astype(float, copy=False)


def matrix_root(covariance: Floats, *, symmetric: bool = True) -> Floats:
    """R with R Rᵀ = covariance, for each matrix on the last two axes.

    Negative eigenvalues count as zero. The symmetric root changes smoothly with the matrix. The
    other has the principal axes as its columns.
    """
    values, vectors = np.linalg.eigh(covariance)
    scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return scaled @ np.swapaxes(vectors, -1, -2) if symmetric else scaled
