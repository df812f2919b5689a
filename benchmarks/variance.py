"""The 99 × 99 covariance, beside a CAMB step and beside CAMB's source windows."""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.mocks.clustering import Z_EDGES
from cobaya_nzsv.variance.field import circle
from cobaya_nzsv.variance.halo_model import HaloBias
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel
from cobaya_nzsv.variance.regions import rectangle
from cobaya_nzsv.variance.source_windows import MAX_WINDOWS, source_window_covariance

from .measure import seconds


def main() -> None:
    step = seconds(lambda: camb_cosmology(z_max=5.01))
    cosmology, field = camb_cosmology(z_max=5.01), circle(1.38)
    print(f"a CAMB step: {step:.2f} s")
    for name, model in {
        "fixed bias": VarianceModel(Z_EDGES, field, ConstantBias(1)),
        "fixed bias, redshift space": VarianceModel(Z_EDGES, field, ConstantBias(1), 0, True),
        "halo model": VarianceModel(Z_EDGES, field, HaloBias(10.5, 9.3)),
        "fixed bias, a strip": VarianceModel(Z_EDGES, rectangle(4, 0.4), ConstantBias(1)),
    }.items():
        each = seconds(partial(model.covariance, cosmology), 30)
        print(f"{name}: {1e3 * each:.1f} ms, {each / step:.2%} of that step")
    for count in (3, MAX_WINDOWS):
        edges = Z_EDGES[9 : 10 + count]
        start = time.perf_counter()
        source_window_covariance(edges, field, np.ones(count))
        theirs = time.perf_counter() - start
        ours = seconds(
            partial(VarianceModel(edges, field, ConstantBias(1)).covariance, cosmology), 30
        )
        print(
            f"{count} bins: source windows {theirs:.0f} s, {theirs / ours:,.0f} times our "
            f"{1e3 * ours:.1f} ms"
        )


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
