"""The shear's likelihood for many points at once, with only the cosmology interpolated.

A term's prediction at a cosmology c and nuisance parameters a is

    Σ_k y_k(a) B_k(c).

The shapes B_k are sums of the predictions at a few anchors in a, which span all the others. The
amplitudes y_k are read off the exact prediction at one central cosmology. So no prior on the
alignments, however wide, can lead it astray.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag, qr

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..cosmology.emulator import Box
from ..cosmology.gaussian_process import GaussianProcess, fitted_kernel
from ..emulation.emulated_model import EmulatedModel
from ..emulation.workers import Workers
from .linear_part import LinearPart
from .predictions import Inputs, Predictions
from .roles import Roles

#: In whitened units: the most that the anchors may miss of any prediction, and the rms change
#: below which a direction in the data or a pattern in cosmology is dropped.
_MISSED_BY_ANCHORS, _NEGLIGIBLE = 0.02, 0.004
_MOST_ANCHORS, _MOST_VECTORS = 80, 1000


@dataclass(frozen=True, eq=False)
class Anchors:
    """Those of one shear term.

    Attributes
    ----------
    inputs
        The nuisance parameters of each anchor and, last, of the centre.
    to_shapes
        (anchor, k): takes the anchors' predictions to the shapes B.
    to_amplitudes
        (k, point): takes a prediction at the central cosmology to the amplitudes y, of rms 1.
    """

    inputs: Inputs
    to_shapes: Floats
    to_amplitudes: Floats


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Residuals are in a basis of the few directions that predictions take.

    Attributes
    ----------
    centre
        The row at whose cosmology the amplitudes are read.
    in_cosmology
        Gives the logarithm of the signal's size, times `size_unit`, and the weight of each pattern.
    patterns
        (pattern × k, direction): the shapes over that size. The first pattern has the weight 1.
    to_pulls
        (direction, column): takes residuals to the best values of the linear parameters.
    """

    centre: Floats
    axes: Ints
    box: Box
    linear: LinearPart
    to_amplitudes: list[Floats]
    in_cosmology: GaussianProcess
    size_unit: float
    patterns: Floats
    data: Floats
    to_pulls: Floats

    @classmethod
    def fitted(
        cls,
        emulated: EmulatedModel,
        workers: Workers,
        roles: Roles,
        *,
        centre: Floats,
        cosmologies: Floats,
        nuisances: Floats,
    ) -> Self:
        """To the cosmologies of some rows, and to the nuisance parameters of others."""
        centre, box = centre.copy(), emulated.table.box
        centre[roles.linear] = roles.middle[roles.linear]
        analysis = partial(_analysed, emulated, roles, centre)
        ((linear, anchors, data),) = workers.map(analysis, [nuisances])
        rows = np.tile(centre, (len(cosmologies), 1))
        rows[:, roles.cosmology] = cosmologies[:, roles.cosmology]
        found = workers.spread(partial(_shapes_at, emulated, anchors), rows)
        worked = [each for each in found if each is not None]
        if len(worked) < len(found) / 2:
            raise InputError("the shear's likelihood is zero at most of the prior.")
        points = box.to_unit(rows[[each is not None for each in found]][:, roles.cosmology])

        # The size of the signal varies by orders of magnitude, so it is interpolated apart.
        sizes = np.array([size for size, _ in worked])
        sizes, data = sizes / np.median(sizes), linear.whiten(data)
        shapes = linear.whiten(np.array([each for _, each in worked])) / sizes[:, None, None]
        basis = _directions(shapes, data)
        flat = (shapes @ basis).reshape(len(points), -1)
        changes = _principal_axes(flat - flat.mean(axis=0), len(points))
        size_unit = float(np.linalg.norm(data)) + 1
        values = np.column_stack([size_unit * np.log(sizes), (flat - flat.mean(axis=0)) @ changes])
        return cls(
            centre=centre,
            axes=roles.cosmology,
            box=box,
            linear=linear,
            to_amplitudes=[each.to_amplitudes for each in anchors],
            in_cosmology=GaussianProcess(points, values, fitted_kernel(points, values)),
            size_unit=size_unit,
            patterns=np.vstack([flat.mean(axis=0), changes.T]).reshape(-1, basis.shape[1]),
            data=data @ basis,
            to_pulls=-basis.T @ linear.slopes,
        )

    def residuals(self, rows: Floats, at_centre: Predictions) -> Floats:
        """(row, direction), of unit noise. The linear parameters of the `rows` are ignored."""
        inputs, count = at_centre.inputs(self.linear.held(rows)), len(rows)
        amplitudes = np.vstack(
            [
                read @ at_centre.of_term(i, inputs, count)
                for i, read in enumerate(self.to_amplitudes)
            ]
        )
        weights = self.in_cosmology(self.box.to_unit(rows[:, self.axes]))
        size, weights[:, 0] = np.exp(weights[:, :1] / self.size_unit), 1
        products = weights[:, :, None] * np.ascontiguousarray(amplitudes.T)[:, None]
        return size * (products.reshape(count, -1) @ self.patterns) - self.data


def _analysed(
    emulated: EmulatedModel, roles: Roles, centre: Floats, nuisances: Floats
) -> tuple[LinearPart, list[Anchors], Floats]:
    """What one cosmology tells: the linear part, each term's anchors, and the whitened data."""
    predictions = Predictions.at(emulated, centre)
    if predictions is None:
        raise InputError("the shear's likelihood is zero in the middle of the prior.")
    linear = LinearPart.at(centre, predictions, roles)
    rows = linear.held(np.vstack([nuisances, centre]))
    with np.errstate(all="ignore"):  # a prior's far tail may overflow
        whitened = predictions.whitened(rows)
    anchors = []
    for term, vectors in zip(predictions.terms, whitened, strict=True):
        chosen, to_shapes, to_amplitudes = _anchors(np.nan_to_num(vectors, posinf=0, neginf=0))
        inputs = predictions.inputs(rows[[*chosen, -1]])
        anchors.append(Anchors(inputs, to_shapes, to_amplitudes @ term.data.whitening))
    data = [term.data.whitening @ term.data.values for term in predictions.terms]
    return linear, anchors, np.concatenate(data)


def _anchors(vectors: Floats) -> tuple[Ints, Floats, Floats]:
    """Of (point, row) predictions: the rows that span the rest, and the matrices of `Anchors`.

    None counts as longer than the last, which is the centre's, or the wildest would rule.
    """
    lengths = np.linalg.norm(vectors, axis=0)
    factors = lengths[-1] / np.maximum(lengths, lengths[-1])
    spanning, triangle, order = qr(vectors * factors, mode="economic", pivoting=True)
    count = int(np.clip(np.sum(np.abs(np.diag(triangle)) > _MISSED_BY_ANCHORS), 1, _MOST_ANCHORS))
    axes, sizes, _ = np.linalg.svd(triangle[:count] / np.sqrt(len(factors)), full_matrices=False)
    chosen = order[:count]
    to_shapes = factors[chosen, None] * np.linalg.solve(triangle[:count, :count], axes * sizes)
    return chosen, to_shapes, (spanning[:, :count] @ axes / sizes).T


def _shapes_at(
    emulated: EmulatedModel, anchors: list[Anchors], rows: Floats
) -> list[tuple[float, Floats] | None]:
    """At each row's cosmology: the signal's size, and the whitened shapes as (k, point)."""
    found: list[tuple[float, Floats] | None] = []
    for row in rows:
        if (predictions := Predictions.at(emulated, row)) is None:
            found.append(None)
            continue
        squares, shapes = 0.0, []
        for index, (term, own) in enumerate(zip(predictions.terms, anchors, strict=True)):
            predicted = predictions.of_term(index, own.inputs, len(own.to_shapes) + 1)
            whitened = term.data.whitening @ predicted
            squares += float(np.sum(whitened[:, -1] ** 2))
            shapes.append((whitened[:, :-1] @ own.to_shapes).T)
        found.append((float(np.sqrt(squares)), block_diag(*shapes)))
    return found


def _directions(shapes: Floats, data: Floats) -> Floats:
    """(point, direction): orthonormal axes for the data and the (cosmology, k, point) shapes."""
    some = shapes[:: 1 + shapes.shape[0] * shapes.shape[1] // _MOST_VECTORS]
    vectors = np.vstack([*some, np.sqrt(len(some)) * data])
    return _principal_axes(vectors, len(some))


def _principal_axes(vectors: Floats, count: int) -> Floats:
    """As columns: those along which the rows' sum of squares, over `count`, is not negligible."""
    _, sizes, axes = np.linalg.svd(vectors, full_matrices=False)
    return axes[sizes > _NEGLIGIBLE * np.sqrt(count)].T
