"""Single-precision exp and log that the compiler can turn into vector instructions.

Numba calls the C library for these, one number at a time, which is ten times slower.
Both are good to a few parts in 10⁷.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..core.compiled import njit

f32 = np.float32
i32 = np.int32

#: Reordering is allowed, but not the assumption that no value is NaN or infinite.
FAST: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "cache": True,
}


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _as_float(typing_context: Any, bits: Any) -> Any:
    return types.float32(types.int32), _reinterpret


@intrinsic
def as_bits(typing_context: Any, value: Any) -> Any:
    """The bits of a float32 as an int32. Positive numbers keep their order."""
    return types.int32(types.float32), _reinterpret


@njit(inline="always", **FAST)
def exp32(x: np.float32) -> np.float32:
    """exp(x), with x clipped to ±60."""
    x = min(max(x, f32(-60)), f32(60))
    power = np.floor(x * f32(1.4426950409) + f32(0.5))
    r = x - power * f32(0.6931471806)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return series * _as_float(i32((i32(power) + i32(127)) << i32(23)))  # type: ignore


@njit(inline="always", **FAST)
def log32(x: np.float32) -> np.float32:
    """ln(x) of a positive, finite x."""
    bits = as_bits(x)  # type: ignore
    power = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))  # leaves a mantissa in [√½, √2)
    mantissa = _as_float(i32(bits - i32(power << i32(23))))  # type: ignore
    r = (mantissa - f32(1)) / (mantissa + f32(1))
    r2 = r * r
    series = f32(2) + r2 * (f32(2 / 3) + r2 * (f32(2 / 5) + r2 * f32(2 / 7)))
    return r * series + f32(power) * f32(0.6931471806)
