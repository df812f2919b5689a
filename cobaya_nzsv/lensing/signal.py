"""The shear signal at one point of a chain, as a quadratic form in n(z).

For a data point of the tomographic bins i and j,

    prediction = offset + Σ_term Σ_node weight · q_i q_j,        q_i = Σ_kernel factor_i · K n_i.

Lensing is one term with one kernel. Each systematic then changes the `Signal`, and the
marginalisations take it as it comes, whatever it is made of.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import njit
from .data import ShearData


@dataclass(frozen=True, eq=False)
class Kernel:
    """K, the (node, z) matrix that takes n(z) to the radial nodes, and those nodes' `basis`."""

    matrix: Floats
    basis: Floats

    @cached_property
    def in_basis(self) -> Floats:
        """K as (node, shape)."""
        return self.matrix @ self.basis


@dataclass(frozen=True, eq=False)
class Term:
    """What one power spectrum gives.

    Attributes
    ----------
    weights
        (point, node).
    kernel, added
        q is `kernel`, plus each of the `added` ones times its (bin, node, 1) factor.
    """

    weights: Floats
    kernel: Kernel
    added: tuple[tuple[Floats, Kernel], ...] = ()

    def q(self, columns: Floats) -> Floats:
        """(bin, node, realisation), for densities of (bin, z, realisation)."""
        q = self.kernel.matrix @ columns
        for factor, kernel in self.added:
            q += factor * (kernel.matrix @ columns)
        return q

    def operator(self) -> Floats:
        """∂q/∂(shape of n) as (bin or 1, node, shape)."""
        operator = self.kernel.in_basis[None]
        for factor, kernel in self.added:
            operator = operator + factor * kernel.in_basis
        return operator


@dataclass(frozen=True, eq=False)
class Signal:
    """The first of its `terms` is that of the matter power. `offset` is 0 or (point, 1)."""

    data: ShearData
    terms: tuple[Term, ...]
    offset: Floats | float = 0.0

    def plus_kernel(self, factor: Floats, kernel: Kernel) -> "Signal":
        """With one more field that traces the matter. `factor` is (bin, node)."""
        matter, *others = self.terms
        added = (*matter.added, (factor[..., None], kernel))
        return Signal(self.data, (Term(matter.weights, matter.kernel, added), *others), self.offset)

    def times(self, factor: Floats) -> "Signal":
        """With each point multiplied by its own factor."""
        column = factor[:, None]
        terms = tuple(Term(term.weights * column, term.kernel, term.added) for term in self.terms)
        return Signal(self.data, terms, self.offset * column)

    def predict(self, density: Floats) -> Floats:
        """The data as (point, realisation), from a density of (bin, z) or (realisation, bin, z)."""
        columns = density.reshape(-1, *density.shape[-2:]).transpose(1, 2, 0)
        parts = (self._predict(term, columns) for term in self.terms)
        return reduce(np.add, parts) + self.offset

    def changes(self, density: Floats, shapes: Floats) -> Floats:
        """How far the data move, as (point, realisation), for (bin, shape, realisation) changes.

        The changes are in the nodes' `basis`, and single precision is enough for them.
        """
        return reduce(np.add, (self._changes(term, density, shapes) for term in self.terms))

    def slopes(self, density: Floats) -> list[Floats]:
        """For each bin, the (point, shape) derivatives of the points in `data.points_by_bin`."""
        by_term = [self._slopes(term, density) for term in self.terms]
        return [reduce(np.add, of_bin) for of_bin in zip(*by_term, strict=True)]

    def _predict(self, term: Term, columns: Floats) -> Floats:
        q = term.q(columns)
        if q.shape[2] == 1:
            first, second = q[self.data.bins.T, :, 0]
            return np.einsum("pn,pn,pn->p", term.weights, first, second)[:, None]
        prediction = np.empty((len(term.weights), q.shape[2]))
        for i, j, rows in self.data.points_by_pair:
            prediction[rows] = term.weights[rows] @ (q[i] * q[j])
        return prediction

    def _changes(self, term: Term, density: Floats, shapes: Floats) -> Floats:
        central = term.q(density[..., None]).astype(np.float32)
        operator = term.operator().astype(np.float32)
        # Scaled to suit single precision, whose range the products would leave.
        scale = np.abs(central).max(axis=0) + np.abs(operator).max(axis=(0, 2))[:, None]
        weights = (term.weights * scale.T.astype(float) ** 2).astype(np.float32)
        central = central / scale
        moved = (operator / scale) @ shapes
        changes = np.empty((len(weights), shapes.shape[2]), np.float32)
        product = np.empty_like(moved[0])
        for i, j, rows in self.data.points_by_pair:
            _change_of_product(central[i, :, 0], central[j, :, 0], moved[i], moved[j], product)
            changes[rows] = weights[rows] @ product
        return changes

    def _slopes(self, term: Term, density: Floats) -> list[Floats]:
        q = term.q(density[..., None])[..., 0]
        operators = np.broadcast_to(term.operator(), (len(q), *term.kernel.in_basis.shape))
        slopes = []
        for b, (rows, other_bins) in enumerate(self.data.points_by_bin):
            occurrences = np.where(other_bins == b, 2, 1)[:, None]
            by_node = term.weights[rows] * q[other_bins] * occurrences
            slopes.append(by_node @ operators[b])
        return slopes


@njit(cache=True)
def _change_of_product(a: Floats, b: Floats, da: Floats, db: Floats, change: Floats) -> None:
    for node in range(len(a)):
        first, second = a[node], b[node]
        for r in range(da.shape[1]):
            change[node, r] = first * db[node, r] + da[node, r] * (second + db[node, r])
