"""Shot noise: the part of a draw that does not depend on cosmology."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Ints
from .gamma import label_maxima
from .layout import Tally

_VALUES_PER_BATCH = 2_000_000
_LEAST_PLAIN_SHAPE = 0.05  # a plain Gamma draw underflows once in 10¹⁵ at this shape


def noisy_weights(
    tally: Tally, group: Ints, size: int, seed: list[int], *, bootstrap: bool
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield batches: the realisations, (entry, realisation) values, and each group's ln factor.

    An entry's noisy weight is its value times its group's factor. That is 1 unless counts
    are so small that Gamma variates would underflow. Realisation r is the same for any `size`.
    """
    rng, tail_rng = np.random.default_rng(seed).spawn(2)
    shape, scale = tally.effective, tally.scale[:, None]
    batch = max(_VALUES_PER_BATCH // len(shape), 1)
    for start in range(0, size, batch):
        n = min(batch, size - start)
        ln_factor = np.zeros((group.max() + 1, n))
        drawn: NDArray[Any]
        if bootstrap:
            drawn = rng.multinomial(max(round(shape.sum()), 1), shape / shape.sum(), n).T
        elif shape.min() >= _LEAST_PLAIN_SHAPE:
            drawn = rng.standard_gamma(shape, (n, len(shape))).T
        else:  # Gamma(a) = Gamma(a + 1) · U^(1/a)
            ln_drawn = np.log(rng.standard_gamma(shape + 1, (n, len(shape))))
            ln_drawn -= tail_rng.standard_exponential(ln_drawn.shape) / shape
            ln_factor = label_maxima(np.ascontiguousarray(ln_drawn.T), group)
            drawn = np.exp(ln_drawn.T - ln_factor[group])
        yield slice(start, start + n), np.multiply(drawn, scale, order="C"), ln_factor
