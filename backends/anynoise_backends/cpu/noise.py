"""White noise in SIMD registers."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import simd, threads
from anynoise_backends.cpu.jit import inlined, kernel
from anynoise_backends.cpu.memory import at, load, stack, store, store_pairs, transpose
from anynoise_backends.cpu.simd import Pointer, Vector, fma, polynomial, splat, to_float
from anynoise_backends.draw import Draw, signed
from anynoise_backends.portable.noise import mix, split_bits, threefry
from anynoise_backends.series import COSINE, LOG, SINE

for _shared in (mix, threefry, split_bits):
    inlined(_shared)

LANES = 32
"""Several registers' worth, so that independent chains hide each instruction's latency."""
TILE = 64
"""Steps of `LANES` signals that are held at a time, within the first-level cache."""
_TILE_VALUES = TILE * LANES
_BUFFER = (TILE + 2) * LANES
SEGMENT = 1 << 14
"""Steps of one signal that are made at a time, within the second-level cache."""
_SINE_4, _SINE_8 = SINE[4], SINE[8]
_COSINE_4, _COSINE_8 = COSINE[4], COSINE[8]
_LOG_4, _LOG_8 = LOG[4], LOG[8]
_ROOT_HALF_4 = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ROOT_HALF_8 = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_QUARTER = math.log(0.25)

Counters = tuple[int, int, int]
"""A draw's key, first signal and offset, as signed 64-bit integers."""


def counters(draw: Draw) -> Counters:
    return signed(draw.key), signed(draw.first), draw.offset


@inlined
def _box_muller(w0: Vector, w1: Vector, like: Vector) -> tuple[Vector, Vector]:
    high, low, angle = split_bits(w0, w1)
    uniform = fma(to_float(high, like), 2.0**-24, fma(to_float(low, like), 2.0**-40, 2.0**-41))
    single = simd.is_single(like)
    fraction_bits = 23 if single else 52
    bits = simd.to_bits(uniform)
    exponent = (bits - (_ROOT_HALF_4 if single else _ROOT_HALF_8)) >> fraction_bits
    mantissa = simd.from_bits(bits - (exponent << fraction_bits), like)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = polynomial(s * s, _LOG_4) if single else polynomial(s * s, _LOG_8)
    radius = simd.sqrt(fma(to_float(exponent, like), _LOG_QUARTER, s * series))
    # The angle is π (v + 1/2) in the upper half plane; its top bit adds half a turn.
    radius = radius * to_float(1 - ((angle >> 23) << 1), like)
    minus_v = fma(to_float(angle & 0x7FFFFF, like), -(2.0**-23), 0.5 - 2.0**-24)
    square = minus_v * minus_v
    sine = polynomial(square, _SINE_4) if single else polynomial(square, _SINE_8)
    cosine = polynomial(square, _COSINE_4) if single else polynomial(square, _COSINE_8)
    return radius * minus_v * sine, radius * cosine


@inlined
def _count_from(start: int, like: Vector) -> tuple[Vector, Vector]:
    numbers = simd.lane_numbers(like)
    low = numbers + start
    return low, simd.if_less(low, numbers, (start >> 32) + 1, start >> 32)


@inlined
def signal_keys(draw: Counters, signal: int, like: Vector) -> tuple[Vector, Vector]:
    """The keys of consecutive signals, one a lane."""
    low, high = _count_from(draw[1] + signal, like)
    return threefry(splat(draw[0], low), splat(draw[0] >> 32, low), low, high)


@inlined
def fill_lanes(k0: Vector, k1: Vector, position: int, steps: int, buffer: Pointer, like: Vector) -> Pointer:
    """Up to `TILE` steps of one signal a lane. ``buffer`` has two steps to spare; the result points into it."""
    lanes = simd.lane_count(like)
    bits = stack(k0, _BUFFER)
    pairs = ((position & 1) + steps + 1) >> 1
    for j in range(pairs):
        pair = (position >> 1) + j
        w0, w1 = threefry(k0, k1, splat(pair, k0), splat(pair >> 32, k0))
        store(bits, 2 * j * lanes, w0)
        store(bits, (2 * j + 1) * lanes, w1)
    for j in range(pairs):
        even, odd = _box_muller(load(bits, 2 * j * lanes, k0), load(bits, (2 * j + 1) * lanes, k0), like)
        store(buffer, 2 * j * lanes, even)
        store(buffer, (2 * j + 1) * lanes, odd)
    return at(buffer, (position & 1) * lanes)


@inlined
def fill_signal(draw: Counters, signal: int, done: int, stop: int, out: Pointer) -> None:
    """Values ``done`` to ``stop`` of the signal that begins at ``out``. Lanes run over positions."""
    like = simd.zeros(out, LANES)
    words = simd.lane_numbers(like)
    key, bits, spare = stack(words, 2), stack(words, _TILE_VALUES), stack(like, _TILE_VALUES)
    k0, k1 = signal_keys(draw, signal, simd.zeros(out, 1))
    store(key, 0, k0)
    store(key, 1, k1)
    while done < stop:
        position = draw[2] + done
        skip = position & 1
        size = min(stop - done, _TILE_VALUES - skip)
        blocks = (skip + size + 2 * LANES - 1) // (2 * LANES)
        for j in range(blocks):
            low, high = _count_from((position >> 1) + j * LANES, like)
            w0, w1 = threefry(splat(key[0], words), splat(key[1], words), low, high)
            store(bits, 2 * j * LANES, w0)
            store(bits, (2 * j + 1) * LANES, w1)
        target = at(out, done)
        direct = 0 if skip else size // (2 * LANES)
        for j in range(blocks):
            even, odd = _box_muller(load(bits, 2 * j * LANES, words), load(bits, (2 * j + 1) * LANES, words), like)
            store_pairs(target if j < direct else spare, 2 * j * LANES, even, odd)
        for i in range(2 * direct * LANES, size):
            target[i] = spare[i + skip]
        done += size


@kernel
def _along_signals(begin: int, end: int, draw: Counters, out: HostArray) -> None:
    """An item is one segment of one signal."""
    length = out.shape[1]
    segments = (length + SEGMENT - 1) // SEGMENT
    for item in range(begin, end):
        signal, done = item // segments, item % segments * SEGMENT
        fill_signal(draw, signal, done, min(done + SEGMENT, length), at(out, signal * length))


@kernel
def _across_signals(begin: int, end: int, draw: Counters, out: HostArray) -> None:
    """Lanes run over signals, which wastes none on short ones."""
    like = simd.zeros(out, LANES)
    buffer = stack(like, _BUFFER)
    length = out.shape[1]
    for signal in range(begin, end, LANES):
        k0, k1 = signal_keys(draw, signal, like)
        for done in range(0, length, TILE):
            steps = min(TILE, length - done)
            tile = fill_lanes(k0, k1, draw[2] + done, steps, buffer, like)
            transpose(tile, LANES, at(out, signal * length + done), length, steps, min(LANES, end - signal))


def normal(draw: Draw, out: HostArray) -> None:
    signals, length = draw.shape[0] * draw.shape[1], math.prod(draw.shape[2:])
    rows = out.reshape(signals, length)
    if length < 4 * TILE and signals >= LANES:
        threads.run_ranges(_across_signals, signals, length + 1, counters(draw), rows, align=LANES)
    else:
        segments = -(-length // SEGMENT)
        threads.run_ranges(_along_signals, signals * segments, min(length, SEGMENT), counters(draw), rows)
