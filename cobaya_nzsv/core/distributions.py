"""Tomographic redshift distributions, one set or many realisations."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .arrays import Floats, middles
from .errors import InputError


def check_filled(totals: Floats, axis: int) -> None:
    """Refuse an empty tomographic bin. They lie along `axis`."""
    if not np.all(totals > 0):
        empty = np.argwhere(~(totals > 0))[0][axis] + 1
        raise InputError(
            f"tomographic bin {empty} is empty or not finite in some n(z). "
            "Use fewer bins, or more galaxies."
        )


@dataclass(frozen=True, eq=False)
class RedshiftDistributions:
    """n(z) as (bin, z) or (realisation, bin, z), each of unit integral.

    ``numpy.asarray`` of this object is `density`.

    Attributes
    ----------
    z_edges
        Edges of the redshift bins.
    z
        The redshift at which each bin's density applies, as a rule its middle.
    density
        dn/dz.
    """

    z_edges: Floats
    z: Floats
    density: Floats

    @classmethod
    def from_counts(cls, z_edges: Floats, counts: Floats, z: Floats | None = None) -> Self:
        """Normalise the (weighted) numbers of galaxies in each redshift bin."""
        totals = counts.sum(axis=-1, keepdims=True)
        check_filled(totals, axis=-2)
        z = middles(z_edges) if z is None else z
        density = counts / totals
        density /= np.diff(z_edges)
        return cls(z_edges, z, density)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.density, dtype=dtype, copy=copy)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.density.shape

    @property
    def n_bins(self) -> int:
        """The number of tomographic bins."""
        return self.density.shape[-2]

    @property
    def fractions(self) -> Floats:
        """The share of each tomographic bin's galaxies in each redshift bin."""
        return self.density * np.diff(self.z_edges)

    @property
    def mean_redshift(self) -> Floats:
        return self._moment(1)

    @property
    def width(self) -> Floats:
        """The standard deviation of redshift."""
        return np.sqrt(np.maximum(self._moment(2) - self._moment(1) ** 2, 0))

    def _moment(self, power: int) -> Floats:
        return np.einsum("...z,z->...", self.density, self.z**power * np.diff(self.z_edges))

    def has_means_of(self, other: "RedshiftDistributions") -> bool:
        """Whether their bins' mean redshifts agree so well that they are of the same galaxies."""
        return self.n_bins == other.n_bins and np.allclose(
            self.mean_redshift, other.mean_redshift, atol=1e-3, rtol=0
        )

    def check_bins(self, wanted: int, what: str) -> None:
        """Refuse another number of tomographic bins than a likelihood's. `what` names this n(z)."""
        if wanted != self.n_bins:
            raise InputError(
                f"{what} has {self.n_bins} tomographic bins, but the likelihood's data have "
                f"{wanted}. Use the n(z) that was made for these data. In a joint chain, set each "
                "'survey'."
            )

    def with_density(self, density: Floats) -> Self:
        """Other distributions on the same grid."""
        return type(self)(self.z_edges, self.z, density)

    def without_last_bin(self) -> Self:
        return self.with_density(self.density[..., :-1, :])

    def average(self) -> Self:
        """The mean over realisations."""
        return self.with_density(self.density.mean(axis=0))
