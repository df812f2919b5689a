"""Cobaya's own DES Y1 3×2pt likelihood, with our n(z) in place of its shifted ones."""

from typing import Any

import numpy as np
from cobaya.likelihoods.des_y1.joint import joint
from scipy.interpolate import InterpolatedUnivariateSpline

_SHIFTS = {
    "source": [f"DES_DzS{b}" for b in range(1, 5)],
    "lens": [f"DES_DzL{b}" for b in range(1, 6)],
}
_NO_SHIFTS = {name: 0.0 for names in _SHIFTS.values() for name in names}


class Joint(joint):
    """It needs an `NzParameters` with `survey: source`, and one with `survey: lens`."""

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        params = {name: p for name, p in defaults["params"].items() if name not in _NO_SHIFTS}
        return defaults | {"params": params}

    def get_requirements(self) -> dict:
        ours = {f"{sample}_source_nz": {"n_bins": len(bins)} for sample, bins in _SHIFTS.items()}
        return super().get_requirements() | ours

    def logp(self, **params: float) -> float:
        self.zbin_sp, self.zbin_w_sp = self._curves("source"), self._curves("lens")
        return super().logp(**params, **_NO_SHIFTS)

    def _curves(self, sample: str) -> list:
        nz = self.provider.get_result(f"{sample}_source_nz")
        # With an empty row at each end, the curve keeps the end bins whole.
        z = np.concatenate([[2 * nz.z[0] - nz.z[1]], nz.z, [2 * nz.z[-1] - nz.z[-2]]])
        return [InterpolatedUnivariateSpline(z, np.pad(n, 1), ext="zeros") for n in nz.density]
