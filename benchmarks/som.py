"""A 64 × 64 map in 9 bands, beside the authors' code (pz-rail-sompz) in one process."""

import contextlib
import io
import time

import numpy as np
from rail.estimation.algos import som as authors

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.phenotypes.training import default_steps, train_som
from validation.cosmos import COSMOS_GALAXIES
from validation.som import mock

from .measure import seconds

_SHAPE = (64, 64)
_THEIR_GALAXIES = 300


def _theirs(flux: Floats, error: Floats) -> tuple[float, float]:
    """Seconds a galaxy to train and to classify, with 41 flux scales."""
    metric = authors.AsinhMetric(lnScaleSigma=0.4, lnScaleStep=0.06)
    some = flux[-_THEIR_GALAXIES:], error[-_THEIR_GALAXIES:]
    options = {"shape": _SHAPE, "wrap": False, "logF": True, "minError": 0.02}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        authors.NoiseSOM(metric, flux[:3], error[:3], authors.hFunc(3), **options)  # compiles
        start = time.perf_counter()
        som = authors.NoiseSOM(
            metric, *some, authors.hFunc(_THEIR_GALAXIES, sigma=(30, 1)), **options
        )
        training = time.perf_counter() - start
        return training / _THEIR_GALAXIES, seconds(lambda: som.classify(*some), 1) / _THEIR_GALAXIES


def main() -> None:
    _, flux, error = mock(COSMOS_GALAXIES)
    their_training, their_classifying = _theirs(flux, error)
    print(
        f"authors: {1e3 * their_training:.1f} ms to train, {1e3 * their_classifying:.1f} ms to "
        "classify"
    )

    train_som(flux, error, shape=(2, 2), steps=10, rng=np.random.default_rng(1))
    start = time.perf_counter()
    som = train_som(flux, error, shape=_SHAPE, rng=np.random.default_rng(1))
    each = (time.perf_counter() - start) / len(flux)
    passes = default_steps(len(flux), som.n_cells) / len(flux)
    print(
        f"train ({passes:.2f} passes): {1e6 * each:.1f} µs a galaxy, {their_training / each:.0f} "
        "times as fast"
    )
    snr = flux[:, 4] / error[:, 4]
    for name, rows in {
        "all": snr > -np.inf,
        "faint, S/N < 7": snr < 7,
        "bright, S/N > 40": snr > 40,
    }.items():
        some = flux[rows], error[rows]
        each = seconds(lambda some=some: som.classify(*some), 3) / rows.sum()
        print(
            f"classify {name}: {1e6 * each:.1f} µs a galaxy, {their_classifying / each:.0f} "
            "times as fast"
        )


if __name__ == "__main__":
    main()
