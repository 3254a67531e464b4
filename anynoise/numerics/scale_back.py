"""Giving a result that was found near 1 its true size, which its precision may be unable to hold."""

import math

import numpy as np

from anynoise.core import checks
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, is_traced, to_host

_TOLERANCE = 1e-3


def scale_back(backend: Backend, name: str, unit: Array, *factors: Array | float, floor: float = 1.0) -> Array:
    """``unit`` (..., n) times positive ``factors``: Python numbers, or powers of two (..., 1).

    What float32 cannot hold comes in float64 where the backend has that, and otherwise with a warning,
    or as NaN under tracing. Values need their own digits down to ``floor`` times the largest of their row.
    """
    xp, info = backend.xp, np.finfo(backend.precision)
    # Exponents are added, since a product of some of the factors may overflow where that of all does not.
    exponent: Array | float = 0.0
    for factor in factors:
        if isinstance(factor, float):
            fraction, whole = math.frexp(factor)
            unit, exponent = unit * fraction, exponent + whole
        else:
            exponent = exponent + xp.round(xp.log2(factor))
    size = magnitude(xp, unit)
    unit = unit / size
    exponent = xp.where(xp.any(unit != 0, axis=-1, keepdims=True), exponent + xp.round(xp.log2(size)), 0.0)
    power = 2.0 ** xp.clip(exponent, float(info.minexp), float(info.maxexp - 1))
    result = unit * power
    in_range = (exponent >= info.minexp) & (exponent < info.maxexp)
    if is_traced(result):
        return checks.nan_unless(in_range, result)
    error = xp.abs(result / power - unit) / xp.clip(xp.abs(unit), floor, None)
    lost = ~in_range | (error > _TOLERANCE)
    if not bool(xp.any(lost)):
        return result
    if backend.precision == "float32" and (wide := backend.widened()) is not backend:
        return scale_back(wide, name, wide.asarray(unit), 2.0 ** wide.asarray(exponent), floor=floor)
    decade = float(to_host(exponent)[to_host(xp.any(lost, axis=-1))][0, 0]) * math.log10(2)
    checks.warn(
        f"{name} reaches about 1e{decade:+.0f}, and {backend.precision} holds {info.tiny:.0e} to {info.max:.0e}, so"
        f" {int(to_host(lost).sum()):,} of its values are lost; change the data's units"
        + (", or use float64" if backend.precision == "float32" else "")
    )
    return checks.nan_unless(in_range, result)
