"""Inverse FFTs of several signals at once, one a SIMD lane.

SciPy's FFT is built for the oldest processors and took three quarters of the time of a synthesis. A
buffer holds complex elements as a vector of real parts followed by a vector of imaginary parts.
"""

import functools
import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import simd
from anynoise_backends.cpu.jit import inlined, outlined
from anynoise_backends.cpu.memory import load, store
from anynoise_backends.cpu.simd import Pointer, Vector, fma

LANES = 8
Complex = tuple[Vector, Vector]
_SIN_60 = math.sqrt(3) / 2
_COS_72, _SIN_72 = math.cos(math.tau / 5), math.sin(math.tau / 5)
_COS_144, _SIN_144 = math.cos(math.tau * 2 / 5), math.sin(math.tau * 2 / 5)


def is_smooth(size: int) -> bool:
    """Whether ``size`` has no prime factor above 5."""
    return pow(30, size.bit_length(), size) == 0


@functools.lru_cache(64)
def twiddles(size: int, dtype: str) -> HostArray:
    angles = np.arange(size) * (math.tau / size)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).astype(dtype).ravel()


@inlined
def get(buffer: Pointer, index: int) -> Complex:
    like = simd.zeros(buffer, LANES)
    return load(buffer, 2 * index * LANES, like), load(buffer, (2 * index + 1) * LANES, like)


@inlined
def put(buffer: Pointer, index: int, value: Complex) -> None:
    store(buffer, 2 * index * LANES, value[0])
    store(buffer, (2 * index + 1) * LANES, value[1])


@inlined
def turn(value: Complex, table: Pointer, index: int) -> Complex:
    cosine, sine = table[2 * index], table[2 * index + 1]
    return fma(value[0], cosine, value[1] * -sine), fma(value[0], sine, value[1] * cosine)


@inlined
def _butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def quarter_butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """a + ib and a - ib."""
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


@inlined
def _add_scaled(a: Complex, b: Complex, factor: float) -> Complex:
    return fma(b[0], factor, a[0]), fma(b[1], factor, a[1])


@inlined
def _scaled(a: Complex, factor: float) -> Complex:
    return a[0] * factor, a[1] * factor


@outlined
def inverse(x: Pointer, y: Pointer, size: int, table: Pointer, table_step: int) -> Pointer:
    """Stockham's self-sorting transform of ``x``, unnormalised. Returns whichever buffer holds the result."""
    remaining, stride = size, 1
    while remaining > 1:
        radix = 4 if remaining % 4 == 0 else 5 if remaining % 5 == 0 else 3 if remaining % 3 == 0 else 2
        remaining //= radix
        gap = remaining * stride
        for p in range(remaining):
            w, i, o = p * stride * table_step, p * stride, radix * p * stride
            if radix == 4:
                for q in range(stride):
                    s0, d0 = _butterfly(get(x, i + q), get(x, i + q + 2 * gap))
                    s1, d1 = _butterfly(get(x, i + q + gap), get(x, i + q + 3 * gap))
                    (y0, y2), (y1, y3) = _butterfly(s0, s1), quarter_butterfly(d0, d1)
                    put(y, o + q, y0)
                    put(y, o + q + stride, turn(y1, table, w))
                    put(y, o + q + 2 * stride, turn(y2, table, 2 * w))
                    put(y, o + q + 3 * stride, turn(y3, table, 3 * w))
            elif radix == 5:
                for q in range(stride):
                    a = get(x, i + q)
                    s0, d0 = _butterfly(get(x, i + q + gap), get(x, i + q + 4 * gap))
                    s1, d1 = _butterfly(get(x, i + q + 2 * gap), get(x, i + q + 3 * gap))
                    near = _add_scaled(_add_scaled(a, s0, _COS_72), s1, _COS_144)
                    far = _add_scaled(_add_scaled(a, s0, _COS_144), s1, _COS_72)
                    y1, y4 = quarter_butterfly(near, _add_scaled(_scaled(d0, _SIN_72), d1, _SIN_144))
                    y2, y3 = quarter_butterfly(far, _add_scaled(_scaled(d0, _SIN_144), d1, -_SIN_72))
                    put(y, o + q, (a[0] + s0[0] + s1[0], a[1] + s0[1] + s1[1]))
                    put(y, o + q + stride, turn(y1, table, w))
                    put(y, o + q + 2 * stride, turn(y2, table, 2 * w))
                    put(y, o + q + 3 * stride, turn(y3, table, 3 * w))
                    put(y, o + q + 4 * stride, turn(y4, table, 4 * w))
            elif radix == 3:
                for q in range(stride):
                    a = get(x, i + q)
                    s0, d0 = _butterfly(get(x, i + q + gap), get(x, i + q + 2 * gap))
                    y1, y2 = quarter_butterfly(_add_scaled(a, s0, -0.5), _scaled(d0, _SIN_60))
                    put(y, o + q, (a[0] + s0[0], a[1] + s0[1]))
                    put(y, o + q + stride, turn(y1, table, w))
                    put(y, o + q + 2 * stride, turn(y2, table, 2 * w))
            else:
                for q in range(stride):
                    y0, y1 = _butterfly(get(x, i + q), get(x, i + q + gap))
                    put(y, o + q, y0)
                    put(y, o + q + stride, turn(y1, table, w))
        x, y, stride = y, x, stride * radix
    return x
