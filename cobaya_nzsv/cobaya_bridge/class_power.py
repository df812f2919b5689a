"""CLASS's non-linear power at every redshift.

CLASS has a non-linear correction only up to the redshift at which its wavenumbers still reach the
non-linear scale, which is between 2 and 5 and depends on the cosmology. Cobaya's wrapper then
rejects the point without a word. The collector here takes the place of the wrapper's own.
"""

from typing import Any

import numpy as np

from ..core.arrays import Floats

_KEY = ("Pk_grid", True, "delta_tot", "delta_tot")
_LOWEST_SAFE_END = 1.5


def extend_class_power(theory: Any) -> None:
    """Does nothing to any other Boltzmann code."""
    if not hasattr(theory, "classy") or _KEY not in theory.collectors:
        return
    told = False

    def non_linear(linear: Floats, k: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        nonlocal told
        inside = np.minimum(z, z.max() * (1 - 1e-9)), np.clip(k, k[0] * 1.000001, k[-1] * 0.999999)
        with_boost, without = (
            _power(theory.classy, inside[1], inside[0], non_linear=flag) for flag in (True, False)
        )
        ln_boost = np.log(with_boost / without).reshape(len(z), len(k))
        last = int(np.argmax(np.abs(ln_boost).max(axis=1) > 1e-3))  # z descends
        if z[last] < min(_LOWEST_SAFE_END, z[0]) and not told:
            told = True
            theory.log.warning(
                "CLASS's non-linear power ends at z = %.2g here, and is extrapolated from there. "
                "If such points matter, raise 'nonlinear_min_k_max' in its extra_args.",
                z[last],
            )
        # Beyond its end the correction fades with the growth factor, and does not jump to none.
        ln_boost[:last] = ln_boost[last] * np.sqrt(linear.T[:last] / linear.T[last])
        return k, z, linear.T * np.exp(ln_boost)

    collector = theory.collectors[_KEY]
    theory.collectors[_KEY] = collector._replace(
        kwargs=collector.kwargs | {"nonlinear": False}, post=non_linear
    )


def _power(classy: Any, k: Floats, z: Floats, *, non_linear: bool) -> Floats:
    """Of all matter, flattened from (z, k)."""
    arguments = k, z, len(k), len(z), non_linear
    if hasattr(classy, "get_pk_arrays"):  # CLASS 3.4.5 deprecates the other
        return np.asarray(classy.get_pk_arrays(*arguments)[0])
    return np.asarray(classy.get_pk_array(*arguments))
