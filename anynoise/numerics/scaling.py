"""Bringing values near 1 before they are squared or summed, so that no amplitude underflows or overflows.

Scales are powers of two, so dividing by one changes no digit, and they have no gradient.
"""

from typing import Any

from anynoise_backends import Array

_LARGEST_EXPONENT = {32: 120, 64: 1000}
"""By bits. Both a scale and its inverse must be normal numbers, because XLA flushes the others to zero."""


def power_of_two(xp: Any, size: Array) -> Array:
    """The power of two at or just below each ``size``; 1 where that is zero, negative or not finite."""
    usable = (size > 0) & xp.isfinite(size)
    limit = float(_LARGEST_EXPONENT[xp.finfo(size.dtype).bits])
    exponent = xp.clip(xp.floor(xp.log2(xp.where(usable, size, 1.0))), -limit, limit)
    # Passing through whole numbers stops every derivative.
    return 2.0 ** xp.astype(xp.astype(exponent, xp.int32), size.dtype)


def magnitude(xp: Any, values: Array, axis: int | tuple[int, ...] | None = -1) -> Array:
    """A power of two near the largest magnitude along ``axis``, which is kept."""
    return power_of_two(xp, xp.max(xp.abs(values), axis=axis, keepdims=True))
