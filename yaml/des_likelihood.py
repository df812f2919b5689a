"""Cobaya's own DES Y1 likelihoods, with ``source_nz`` in place of their shifted n(z)."""

from typing import Any

import numpy as np
from cobaya.likelihoods.des_y1.shear import shear
from scipy.interpolate import InterpolatedUnivariateSpline

_SHIFTS = [f"DES_DzS{i}" for i in (1, 2, 3, 4)]


class Shear(shear):
    """For 3×2pt, derive it from ``cobaya.likelihoods.des_y1.joint.joint``."""

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        params = {name: p for name, p in defaults["params"].items() if name not in _SHIFTS}
        return defaults | {"params": params}

    def get_requirements(self) -> dict:
        return super().get_requirements() | {"source_nz": {"n_bins": len(_SHIFTS)}}

    def logp(self, **params: float) -> float:
        nz = self.provider.get_source_nz()
        # With an empty row at each end, the curve keeps the end bins whole.
        z = np.concatenate([[2 * nz.z[0] - nz.z[1]], nz.z, [2 * nz.z[-1] - nz.z[-2]]])
        self.zbin_sp = [
            InterpolatedUnivariateSpline(z, np.pad(density, 1), ext="zeros")
            for density in nz.density
        ]
        return super().logp(**params, **dict.fromkeys(_SHIFTS, 0.0))
