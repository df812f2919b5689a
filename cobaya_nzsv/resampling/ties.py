"""What ties one calibration's draws to those of others: the random numbers that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..core.arrays import Floats, matrix_root

_ENOUGH_DRAWS = 200  # to measure their own scatter


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """The shot noise of the moments becomes `kept` × its own, plus `loadings` × common normals.

    The moments are those of `BalancedCounts`, and keep their `covariance`.
    """

    kept: float
    loadings: Floats
    covariance: Floats
    seed: int

    @classmethod
    def among(cls, joint: Floats, sizes: Sequence[int], seed: int) -> list["SharedNoise"]:
        """For each calibration, from the `joint` covariance of all their moments."""
        ends = np.cumsum([0, *sizes])
        blocks = [slice(*pair) for pair in pairwise(ends)]
        root = np.zeros(joint.shape)
        for block in blocks:
            root[block, block] = matrix_root(joint[block, block])
        whitening = np.linalg.pinv(root, 1e-9)
        correlation = whitening @ joint @ whitening.T
        for block in blocks:
            correlation[block, block] = np.eye(block.stop - block.start)
        alone = max(np.linalg.eigvalsh(correlation)[0], 0)
        loadings = root @ matrix_root(correlation - alone * np.eye(len(joint)))
        return [cls(np.sqrt(alone), loadings[b], joint[b, b], seed) for b in blocks]

    def moves(self, own: Floats, *, is_exact: bool) -> Floats:
        """What to add to the (moment, bin, realisation) changes that its `own` shot noise makes.

        Unless the `covariance` `is_exact` for them, the common part is scaled to their scatter.
        """
        flat, size = own.reshape(len(self.loadings), -1), own.shape[-1]
        normals = np.random.default_rng(self.seed).normal(size=(size, self.loadings.shape[1]))
        common = self.loadings @ normals.T
        if not is_exact and size >= _ENOUGH_DRAWS:
            common *= np.sqrt(flat.var(axis=1) / (np.diag(self.covariance) + 1e-300))[:, None]
        return ((self.kept - 1) * flat + common).reshape(own.shape)


@dataclass(frozen=True, eq=False)
class Ties:
    """The seeds of its shared fields, and of each term's shared modes, by their numbers.

    The redshift `grids` of all that are tied make the fields quicker to draw.
    """

    field_seeds: Mapping[int, int] = field(default_factory=dict)
    mode_seeds: Mapping[str, Mapping[int, int]] = field(default_factory=dict)
    noise: SharedNoise | None = None
    grids: Sequence[Floats] = ()


UNTIED = Ties()
