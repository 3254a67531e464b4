"""Inverse FFTs of several signals at once, one a SIMD lane.

SciPy's FFT is built for the oldest processors and took three quarters of the time of a synthesis. A buffer holds
complex elements as a vector of real parts followed by a vector of imaginary parts. The transform works in place and
depth first, so that most of it happens in the first-level cache, and leaves its results in an order of its own.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.memory import Ahead, at, load, look_ahead, store
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, splat
from anynoise_backends.cpu.machine.tracing import Cell, least, loop, subroutine, traced, when

Complex = tuple[Vector, Vector]
Plan = tuple[HostArray, HostArray, HostArray]
"""The passes, the twiddle factors, and the place at which each result is left."""

_CACHED = 192
"""Elements that fit in the first-level cache."""
_SIN_60 = math.sqrt(3) / 2
_COS_72, _SIN_72 = math.cos(math.tau / 5), math.sin(math.tau / 5)
_COS_144, _SIN_144 = math.cos(math.tau * 2 / 5), math.sin(math.tau * 2 / 5)


def is_smooth(size: int) -> bool:
    """Whether ``size`` has no prime factor above 5."""
    return pow(30, size.bit_length(), size) == 0


@functools.lru_cache(64)
def plan(size: int, dtype: str, finer: int = 1) -> Plan:
    """The twiddle factors are those of ``finer`` times the size."""
    radices, rest = [], size
    while rest > 1:
        radices.append(next(radix for radix in (4, 5, 3, 2) if rest % radix == 0))
        rest //= radices[-1]
    angles = np.arange(size * finer) * (math.tau / (size * finer))
    twiddles = np.stack([np.cos(angles), np.sin(angles)], axis=-1).astype(dtype).ravel()
    passes = np.array(list(_passes(0, size, size, radices, finer)), np.int64).reshape(-1, 5)
    return passes, twiddles, np.arange(size, dtype=np.int64).reshape(radices).T.ravel()


def _passes(start: int, stop: int, block: int, radices: list[int], step: int) -> Iterator[tuple[int, ...]]:
    """Each is (start, stop, radix, the distance between a butterfly's elements, that between twiddle factors)."""
    if radices:
        radix, gap = radices[0], block // radices[0]
        yield start, stop, radix, gap, step
        span = gap if stop - start > _CACHED else stop - start
        for first in range(start, stop, span):
            yield from _passes(first, first + span, gap, radices[1:], step * radix)


@traced
def get(buffer: Pointer, index: int, like: Vector) -> Complex:
    return load(buffer, 2 * like.lanes * index, like), load(buffer, 2 * like.lanes * index + like.lanes, like)


@traced
def put(buffer: Pointer, index: int, value: Complex) -> None:
    lanes = value[0].lanes
    store(buffer, 2 * lanes * index, value[0])
    store(buffer, 2 * lanes * index + lanes, value[1])


def turn(value: Complex, table: Pointer, index: int) -> Complex:
    cosine, sine = (splat(table[2 * index + part], value[0]) for part in range(2))
    return fma(value[0], cosine, simd.negative(value[1] * sine)), fma(value[0], sine, value[1] * cosine)


def scaled(a: Complex, factor: Vector) -> Complex:
    return a[0] * factor, a[1] * factor


def _add_scaled(a: Complex, b: Complex, factor: float) -> Complex:
    return fma(b[0], factor, a[0]), fma(b[1], factor, a[1])


@traced
def quarter_butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    """a + ib and a - ib."""
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


def _two(a: Complex, b: Complex) -> tuple[Complex, ...]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


def _three(a: Complex, b: Complex, c: Complex) -> tuple[Complex, ...]:
    s, d = _two(b, c)
    return (a[0] + s[0], a[1] + s[1]), *quarter_butterfly(_add_scaled(a, s, -0.5), scaled(d, _SIN_60))


def _four(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, ...]:
    (s0, d0), (s1, d1) = _two(a, c), _two(b, d)
    (y0, y2), (y1, y3) = _two(s0, s1), quarter_butterfly(d0, d1)
    return y0, y1, y2, y3


def _five(a: Complex, b: Complex, c: Complex, d: Complex, e: Complex) -> tuple[Complex, ...]:
    (s0, d0), (s1, d1) = _two(b, e), _two(c, d)
    near = _add_scaled(_add_scaled(a, s0, _COS_72), s1, _COS_144)
    far = _add_scaled(_add_scaled(a, s0, _COS_144), s1, _COS_72)
    y1, y4 = quarter_butterfly(near, _add_scaled(scaled(d0, _SIN_72), d1, _SIN_144))
    y2, y3 = quarter_butterfly(far, _add_scaled(scaled(d0, _SIN_144), d1, -_SIN_72))
    return (a[0] + s0[0] + s1[0], a[1] + s0[1] + s1[1]), y1, y2, y3, y4


_BUTTERFLIES: dict[int, Callable[..., tuple[Complex, ...]]] = {2: _two, 3: _three, 4: _four, 5: _five}


@subroutine
def inverse(x: Pointer, planned: Plan, like: Vector, ahead: Ahead) -> None:
    """Unnormalised, by decimation in frequency. It looks ``ahead`` about once for each element."""
    passes, table, order = planned
    turns = Cell(0 * order.shape[0])
    for number in loop(passes.shape[0]):
        start, stop, wanted, gap, step = (passes[5 * number + i] for i in range(5))
        for radix, butterfly in _BUTTERFLIES.items():
            with when(wanted == radix):
                for block in loop(stop, start, radix * gap):
                    for p in loop(gap):
                        look_ahead(ahead, turns.value)
                        turns.value = least(turns.value + 1, order.shape[0])
                        places = [at(x, 2 * like.lanes * (block + p + m * gap)) for m in range(radix)]
                        for m, value in enumerate(butterfly(*[get(place, 0, like) for place in places])):
                            put(places[m], 0, turn(value, table, m * (p * step)) if m else value)


def result(x: Pointer, planned: Plan, index: int, like: Vector) -> Complex:
    return get(x, planned[2][index], like)


@traced
def inverse_in_order(x: Pointer, y: Pointer, planned: Plan, like: Vector) -> Pointer:
    """Of ``x``, which it spoils, into ``y``."""
    inverse(x, planned, like, ())
    for index in loop(planned[2].shape[0]):
        put(y, index, result(x, planned, index, like))
    return y
