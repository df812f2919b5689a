"""Galaxies whose shapes are sheared by Gaussian fields, in a square on the equator."""

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from ..core.arrays import matrix_root
from .catalogues import Columns

_SIDE_DEG, _NODES = 20.0, 1536
_GALAXIES_IN_A_BIN = 25_000
#: For one component. With so few galaxies, it gives the noise of a survey with 3 per arcmin².
_SHAPE_NOISE = 0.039


def sheared_galaxies(spectra: CubicSpline, rng: np.random.Generator) -> Columns:
    """`spectra` gives the (bin, bin) C_ℓ at ln ℓ. E1 and E2 have TreeCorr's signs.

    The galaxies lie on the nodes of the fields' grid, so that no interpolation smooths the shear.
    """
    step = np.radians(_SIDE_DEG) / _NODES
    along = 2 * np.pi * fft.fftfreq(_NODES, step)
    ell = along[:, None] + 1j * along
    knots = np.linspace(np.log(along[1]), np.log(np.abs(ell).max()), 300)
    roots = matrix_root(spectra(knots))
    n_bins, ln_ell = roots.shape[1], np.log(np.maximum(np.abs(ell), along[1]))
    noise = fft.fft2(rng.standard_normal((n_bins, _NODES, _NODES), np.float32)) / step
    spin = np.exp(2j * np.angle(ell)) * (ell != 0)

    nodes, shapes = [], []
    for root in roots.transpose(1, 2, 0):
        convergence = sum(np.interp(ln_ell, knots, r) * n for r, n in zip(root, noise, strict=True))
        nodes.append(rng.choice(_NODES**2, _GALAXIES_IN_A_BIN, replace=False))
        shapes.append(fft.ifft2(spin * convergence).ravel()[nodes[-1]])
    x, y = np.degrees(step) * np.array(np.divmod(np.concatenate(nodes), _NODES)) - _SIDE_DEG / 2
    shear = np.concatenate(shapes)
    return {
        "RA": 180 - x,  # x runs to the west
        "DEC": y,
        "E1": rng.normal(shear.real, _SHAPE_NOISE),
        "E2": rng.normal(shear.imag, _SHAPE_NOISE),
        "MOCK_BIN": np.repeat(np.arange(n_bins) + 1, _GALAXIES_IN_A_BIN),
    }
