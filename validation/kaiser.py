"""The Kaiser term of the fast covariance, against CAMB's source windows."""

import numpy as np
from scipy.special import ndtr

from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.variance.field import Field, circle
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel
from cobaya_nzsv.variance.source_windows import (
    EDGE_SMOOTHING,
    highest_multipole,
    source_window_spectra,
    summed_spectra,
)

from .common import row


def kaiser_terms(edges: Floats, areas: list[float], bias: float, *, linear: bool) -> Floats:
    """(area, ours or CAMB's, real or redshift space, z, z′) covariances."""
    fields, cosmology = [circle(area) for area in areas], fiducial_cosmology(edges[-1] + 0.5)
    biases, ell_max = np.full(len(edges) - 1, bias), highest_multipole(circle(min(areas)))
    spectra = [
        source_window_spectra(edges, biases, ell_max, effects=effects, linear=linear)
        for effects in ((), ("redshift_space",))
    ]
    # CAMB's windows have smoothed edges. Ours get the same, as sums of thin bins.
    sigma = EDGE_SMOOTHING * (edges[1] - edges[0])
    fine = np.arange(edges[0] - 5 * sigma, edges[-1] + 5 * sigma, sigma / 3)
    windows = -np.diff(ndtr((middles(fine) - edges[:, None]) / sigma), axis=0)
    windows /= windows.sum(axis=1, keepdims=True)

    def ours(field: Field, moving: bool) -> Floats:
        model = VarianceModel(fine, field, ConstantBias(bias), redshift_space=moving)
        return windows @ model.covariance(cosmology, linear=linear) @ windows.T

    return np.array(
        [[[ours(f, False), ours(f, True)], [summed_spectra(s, f) for s in spectra]] for f in fields]
    )


def main() -> None:
    print(
        "The term's share of the variance; then ours/CAMB's for the term, for the whole variance,"
    )
    print("and for the term's part in the covariance of neighbours")
    areas = [1.38, 13.4, 100]
    for low, width, linear in (
        (0.3, 0.05, True),
        (1, 0.03, True),
        (2, 0.1, True),
        (0.5, 0.05, False),
    ):
        found = kaiser_terms(low + width * np.arange(3), areas, 1.2, linear=linear)
        for area, (ours, camb) in zip(areas, found, strict=True):
            term = (ours[1] - ours[0]) / (camb[1] - camb[0])
            share, whole = 1 - camb[0] / camb[1], ours[1] / camb[1]
            name = f"z = {low}, Δz = {width}, {area} deg²{', linear' * linear}"
            row(name, np.array([share[0, 0], term[0, 0], whole[0, 0], term[0, 1]]), 3)


if __name__ == "__main__":
    main()
