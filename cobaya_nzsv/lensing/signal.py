"""The shear signal at one point of a chain, as a quadratic form in n(z).

For a data point of the tomographic bins i and j,

    prediction = offset + Σ_term Σ_node weight · q_i q_j,        q_i = Σ_kernel factor_i · K n_i.

Lensing is one term with one kernel. Each systematic then changes the `Signal`, and the
marginalisations take it as it comes, whatever it is made of.

A signal may hold many steps of the nuisance parameters at once, on the axis of the realisations.
Only `predict` takes such a one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
from .data import ShearData


@dataclass(frozen=True, eq=False)
class Kernel:
    """K, the (node, z) matrix that takes n(z) to the radial nodes, and those nodes' `basis`."""

    matrix: Floats
    basis: Floats

    def of(self, columns: Floats) -> Floats:
        """K n, for densities of (bin, z, realisation)."""
        if columns.shape[2] == 1:  # one product for all the bins is far faster
            return (columns[..., 0] @ self.matrix.T)[..., None]
        return self.matrix @ columns

    @cached_property
    def in_basis(self) -> Floats:
        """K as (node, shape)."""
        return self.matrix @ self.basis


Held = dict[tuple[Kernel, Kernel | None], tuple[Floats, Iterable[Floats]]]


@dataclass(frozen=True, eq=False)
class Term:
    """What one power spectrum gives.

    Attributes
    ----------
    weights
        (point, node).
    kernel, added
        q is `kernel`, plus each of the `added` ones times its (bin, node, step) factor.
    partner
        With this kernel for another field r, q_i q_j becomes (q_i r_j + r_i q_j)/2.
    amplitude
        (node, step): a factor of the weights, in a signal of many steps.
    """

    weights: Floats
    kernel: Kernel
    added: tuple[tuple[Floats, Kernel], ...] = ()
    partner: Kernel | None = None
    amplitude: Floats | None = None

    def sides(self) -> list["Term"]:
        """The one field that is squared, or the two that are multiplied."""
        return [self, Term(self.weights, self.partner)] if self.partner else [self]

    def q(self, columns: Floats) -> Floats:
        """(bin, node, realisation), for densities of (bin, z, realisation)."""
        q = self.kernel.of(columns)
        for factor, kernel in self.added:
            q = q + factor * kernel.of(columns)
        return q

    def operator(self) -> Floats:
        """∂q/∂(shape of n) as (bin or 1, node, shape)."""
        operator = self.kernel.in_basis[None]
        for factor, kernel in self.added:
            operator = operator + factor * kernel.in_basis
        return operator


@dataclass(frozen=True, eq=False)
class Signal:
    """The first of its `terms` is that of the matter power.

    Their sum is multiplied by `factor`, and `offset` is added. Each is a number or (point, step).
    """

    data: ShearData
    terms: tuple[Term, ...]
    offset: Floats | float = 0.0
    factor: Floats | float = 1.0

    def plus_kernel(self, factor: Floats, kernel: Kernel) -> "Signal":
        """With one more field that traces the matter. `factor` is (bin, node, any steps)."""
        matter, *others = self.terms
        added = (*matter.added, (np.atleast_3d(factor), kernel))
        terms = Term(matter.weights, matter.kernel, added), *others
        return Signal(self.data, terms, self.offset, self.factor)

    def plus_terms(self, *terms: Term) -> "Signal":
        """With further power spectra. Any factor so far applies to them too."""
        return Signal(self.data, (*self.terms, *terms), self.offset, self.factor)

    def plus_offset(self, offset: Floats) -> "Signal":
        """With something added to each point."""
        columns = offset.reshape(len(offset), -1)
        return Signal(self.data, self.terms, self.offset + columns, self.factor)

    def times(self, factor: Floats) -> "Signal":
        """With each point multiplied by its own factor."""
        column = factor.reshape(len(factor), -1)
        return Signal(self.data, self.terms, self.offset * column, self.factor * column)

    def predict(self, density: Floats) -> Floats:
        """The data as (point, realisation), from a density of (bin, z) or (realisation, bin, z)."""
        columns = density.reshape(-1, *density.shape[-2:]).transpose(1, 2, 0)
        parts = (self._predict(term, columns) for term in self.terms)
        return reduce(np.add, parts) * self.factor + self.offset

    def changes(self, density: Floats, shapes: Floats, held: Held | None = None) -> Floats:
        """How far the data move, as (point, realisation), for (bin, shape, realisation) changes.

        The changes are in the nodes' `basis`, and single precision is enough for them. Work that
        no nuisance parameter affects is kept in `held`, for calls with the same other arguments.
        """
        changes = np.empty((len(self.data.values), shapes.shape[2]), np.float32)
        for term in self.terms:
            if held is None or term.added:
                scale, products = self._products(term, density, shapes)
            else:
                if (term.kernel, term.partner) not in held:
                    scale, products = self._products(term, density, shapes)
                    held[term.kernel, term.partner] = scale, [each.copy() for each in products]
                scale, products = held[term.kernel, term.partner]
            weights = (term.weights * scale * self.factor).astype(np.float32)
            for (_, _, rows), product in zip(self.data.points_by_pair, products, strict=True):
                own = weights[rows] @ product
                changes[rows] = own if term is self.terms[0] else own + changes[rows]
        return changes

    def slopes(self, density: Floats) -> list[Floats]:
        """For each bin, the (point, shape) derivatives of the points in `data.points_by_bin`."""
        by_term = [self._slopes(term, density) for term in self.terms]
        return [reduce(np.add, of_bin) for of_bin in zip(*by_term, strict=True)]

    def _predict(self, term: Term, columns: Floats) -> Floats:
        fields = [side.q(columns) for side in term.sides()]
        q, r = fields[0], fields[-1]
        if q.shape[2] == 1 and term.amplitude is None:
            return _one_prediction(term.weights, self.data.bins, q[..., 0], r[..., 0])[:, None]
        if q.shape[2] == 1:
            i, j = self.data.bins.T
            return (term.weights * (q[i] * r[j] + r[i] * q[j])[..., 0] / 2) @ term.amplitude
        prediction = np.empty((len(term.weights), q.shape[2]))
        for i, j, rows in self.data.points_by_pair:
            product = (q[i] * r[j] + r[i] * q[j]) / 2 if term.partner else q[i] * q[j]
            if term.amplitude is not None:
                product *= term.amplitude
            prediction[rows] = term.weights[rows] @ product
        return prediction

    def _products(
        self, term: Term, density: Floats, shapes: Floats
    ) -> tuple[Floats, Iterable[Floats]]:
        """Each node's scale, and over it each pair's (node, realisation) change of q_i q_j."""
        fields = [_moved(side, density, shapes) for side in term.sides()]
        (q_scale, q, dq), (r_scale, r, dr) = fields[0], fields[-1]

        def by_pair() -> Iterator[Floats]:
            product, other = np.empty((2, *dq[0].shape), np.float32)
            for i, j, _ in self.data.points_by_pair:
                _change_of_product(q[i], r[j], dq[i], dr[j], product)
                if term.partner:
                    _change_of_product(r[i], q[j], dr[i], dq[j], other)
                yield (product + other) / 2 if term.partner else product

        return q_scale * r_scale, by_pair()

    def _slopes(self, term: Term, density: Floats) -> list[Floats]:
        sides = term.sides()
        fields = [side.q(density[..., None])[..., 0] for side in sides]
        shape = len(density), *term.kernel.in_basis.shape
        operators = [np.broadcast_to(side.operator(), shape) for side in sides]
        factor, slopes = np.broadcast_to(self.factor, (len(term.weights), 1)), []
        for b, (rows, other_bins) in enumerate(self.data.points_by_bin):
            occurrences = np.where(other_bins == b, 2, 1)[:, None] / len(sides)
            weights = term.weights[rows] * (occurrences * factor[rows])
            pairs = zip(fields[::-1], operators, strict=True)
            slopes.append(reduce(np.add, [(weights * q[other_bins]) @ of[b] for q, of in pairs]))
        return slopes


def _moved(term: Term, density: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Each node's scale, and over it q and its changes. Unscaled products would leave the range
    of single precision."""
    central = term.q(density[..., None]).astype(np.float32)
    operator = term.operator().astype(np.float32)
    scale = np.abs(central).max(axis=0) + np.abs(operator).max(axis=(0, 2))[:, None]
    scale = np.maximum(scale, np.float32(1e-30))
    return scale[:, 0].astype(float), (central / scale)[..., 0], (operator / scale) @ shapes


@njit(cache=True, fastmath=True)
def _one_prediction(weights: Floats, bins: Ints, q: Floats, r: Floats) -> Floats:
    prediction = np.empty(len(weights))
    for point in range(len(weights)):
        i, j, total = bins[point, 0], bins[point, 1], 0.0
        for node in range(weights.shape[1]):
            total += weights[point, node] * (q[i, node] * r[j, node] + r[i, node] * q[j, node])
        prediction[point] = total / 2
    return prediction


@njit(cache=True)
def _change_of_product(a: Floats, b: Floats, da: Floats, db: Floats, change: Floats) -> None:
    for node in range(len(a)):
        first, second = a[node], b[node]
        for r in range(da.shape[1]):
            change[node, r] = first * db[node, r] + da[node, r] * (second + db[node, r])
