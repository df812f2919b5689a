"""Cross-correlations of the sources with reference samples, and the priors that go with them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Reference:
    """`scales_mpc` are comoving unless they `are_proper`. An estimate of n(z) itself has none."""

    name: str
    scales_mpc: tuple[float, float] | None
    are_proper: bool = False


@dataclass(frozen=True, eq=False)
class Clustering:
    """A point for each reference, tomographic bin and slice of redshift that was measured.

    Attributes
    ----------
    reference, bin
        Each point's, from 0.
    slices
        (2, point): the redshifts between which its reference galaxies lie.
    bias_evolution
        The mean and the error of γ in b D ∝ (1 + z)^γ, or None for the default.
    missing
        The share of a bin that may lie where the spectra have no galaxies.
    """

    references: tuple[Reference, ...]
    reference: Ints
    bin: Ints
    slices: Floats
    value: Floats
    covariance: Floats
    bias_evolution: tuple[float, float] | None = None
    missing: float = 0.0

    @property
    def z(self) -> Floats:
        return self.slices.mean(axis=0)

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def is_corrected(self) -> Bools:
        """For each point."""
        return np.array([each.scales_mpc is None for each in self.references])[self.reference]

    def series(self) -> dict[str, Bools]:
        """The points of each reference and bin, under a name for messages."""
        pairs = np.unique(np.column_stack([self.reference, self.bin]), axis=0)
        return {
            f"bin {b + 1} of {self.references[r].name}": (self.reference == r) & (self.bin == b)
            for r, b in pairs
        }
