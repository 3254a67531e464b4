"""Small array helpers that work in any namespace and keep gradients finite."""

import math
from typing import Any

import array_api_extra as xpx
import numpy as np

from anynoise.core import checks
from anynoise_backends import Array, Backend, HostArray, backend_for, is_array, is_traced


def safe_sqrt(xp: Any, x: Array) -> Array:
    """``sqrt(max(x, 0))``, with a gradient of 0 at and below 0. NaN stays NaN."""
    clipped = x <= 0
    return xp.where(clipped, 0.0, xp.sqrt(xp.where(clipped, 1.0, x)))


def safe_power(xp: Any, x: Array, power: Array | float) -> Array:
    """``x ** power`` for x >= 0 and power > 0, with finite gradients at 0."""
    zero = x == 0
    return xp.where(zero, 0.0, xp.where(zero, 1.0, x) ** power)


def as_complex(backend: Backend, x: Array) -> Array:
    """In the backend's precision."""
    return backend.xp.astype(x, backend.complex_dtype)


def floating(name: str, value: Any) -> tuple[Backend, Array]:
    """``value`` as a floating array, with its backend. Float32 stays; other types take the default.

    The result is traced whenever work on it would be, so ``is_traced`` of it says whether it can be checked.
    """
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        value = np.where(value.mask, np.nan, value.data)
    if not is_array(value):
        value = checks.real(name, value)
    backend = backend_for(value)
    xp = backend.xp
    if not is_array(value):
        value = backend.asarray(value)
    if not xp.isdtype(value.dtype, ("real floating", "integral", "bool")):
        raise TypeError(f"{name} must be real; got an array of {value.dtype}")
    if value.dtype == xp.float32:
        backend = backend.with_precision("float32")
    return backend, backend.asarray(value)


def take(backend: Backend, array: Array, index: Array, axis: int = -1) -> Array:
    """``numpy.take`` with a NumPy or traced index of any shape. The result may be a view."""
    axis %= array.ndim
    is_list = index.ndim == 1 and index.size and not is_traced(index)
    if is_list and index[-1] - index[0] == index.size - 1 and (np.diff(index) == 1).all():
        return array[(*[slice(None)] * axis, slice(int(index[0]), int(index[-1]) + 1), ...)]
    flat = backend.xp.take(array, backend.indices(index.reshape(-1)), axis=axis)
    return backend.xp.reshape(flat, (*array.shape[:axis], *index.shape, *array.shape[axis + 1 :]))


def interpolate(backend: Backend, knots: Array, table: Array, x: Array) -> Array:
    """Join ``table`` (..., k) at rising ``knots`` (k,) by lines, at ``x`` (..., n). It is 0 outside them."""
    xp, size = backend.xp, table.shape[-1]
    batch = np.broadcast_shapes(table.shape[:-1], x.shape[:-1])
    x, table = xp.broadcast_to(x, (*batch, x.shape[-1])), xp.broadcast_to(table, (*batch, size))
    right = xp.clip(xp.searchsorted(knots, x), 1, size - 1)
    near, far = _either_side(xp, xpx.atleast_nd(knots, ndim=x.ndim, xp=xp), right)
    low, high = _either_side(xp, table, right)
    slack = 8 * backend.eps * xp.abs(x)
    outside = (x < knots[0] - slack) | (x > knots[-1] + slack)
    return xp.where(outside, 0.0, low + (high - low) * ((x - near) / (far - near)))


def interpolate_each(backend: Backend, knots: Array, values: Array, x: Array) -> Array:
    """Like `interpolate` with knots (..., k) of their own for each row, and the end values holding outside."""
    xp, size = backend.xp, knots.shape[-1]
    right = xp.clip(xp.sum(xp.astype(knots[..., None, :] < x[..., None], xp.int32), axis=-1), 1, size - 1)
    batch = np.broadcast_shapes(right.shape[:-1], values.shape[:-1])
    right = xp.broadcast_to(right, (*batch, right.shape[-1]))
    near, far = _either_side(xp, xp.broadcast_to(knots, (*batch, size)), right)
    low, high = _either_side(xp, xp.broadcast_to(values, (*batch, size)), right)
    return low + (high - low) * xp.clip((x - near) / xp.where(far > near, far - near, 1.0), 0.0, 1.0)


def _either_side(xp: Any, values: Array, right: Array) -> tuple[Array, Array]:
    return xp.take_along_axis(values, right - 1, axis=-1), xp.take_along_axis(values, right, axis=-1)


def cells(xp: Any, nodes: Array) -> Array:
    """Values at even nodes as the table that `Backend.lookup` takes."""
    return xp.stack([nodes[..., :-1], nodes[..., 1:] - nodes[..., :-1]], axis=-1)


def quantiles(backend: Backend, values: Array, probabilities: HostArray) -> Array:
    """Over the last axis, at NumPy ``probabilities``, with order statistic k at (k + 1/2) / n."""
    size = values.shape[-1]
    place = np.clip(probabilities * size - 0.5, 0, size - 1)
    below = place.astype(np.intp)
    ordered = backend.xp.sort(values, axis=-1, stable=False)
    low, high = take(backend, ordered, below), take(backend, ordered, np.minimum(below + 1, size - 1))
    return low + (high - low) * backend.asarray(place - below)


def normal_cdf(z: Array) -> HostArray:
    """For NumPy tables, without the cost of importing SciPy."""
    return np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2)) / 2


def fast_size(least: int) -> int:
    """The smallest FFT size of at least ``least`` with no prime factor above 5."""
    best, fives = 1 << (least - 1).bit_length(), 1
    while fives < best:
        odd = fives
        while odd < best:
            doublings = ((least - 1) // odd).bit_length()
            best = min(best, odd << doublings)
            odd *= 3
        fives *= 5
    return best
