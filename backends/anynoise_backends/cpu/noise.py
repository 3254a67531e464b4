"""White noise in SIMD registers."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import WIDE_REGISTERS, traced_kernel
from anynoise_backends.cpu.machine.memory import Ahead, at, load, look_ahead, stack, store, store_runs, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, polynomial, splat, to_float
from anynoise_backends.cpu.machine.tracing import choose, least, loop, subroutine, traced, when
from anynoise_backends.draw import Draw, Noise, signed
from anynoise_backends.portable.noise import split_bits, threefry
from anynoise_backends.series import COSINE, LOG, SINE

LANES = 32
"""Several registers' worth, so that independent chains hide each instruction's latency."""
TILE = 64
"""Steps of `LANES` signals that are held at a time, within the first-level cache."""
SPARE = 4
"""Steps that a buffer needs beyond those that are asked for."""
BUFFER = (TILE + SPARE) * LANES
SEGMENT = 1 << 14
"""Steps of one signal that are made at a time, within the second-level cache."""
_BATCH = 32
"""Pairs of each lane that go through one half of the work before the other."""
_ROOT_HALF = {4: int(np.float32(math.sqrt(0.5)).view(np.int32)), 8: int(np.float64(math.sqrt(0.5)).view(np.int64))}

Counters = tuple[int, int, int]
"""A draw's key, first signal and offset, as signed 64-bit integers."""
Words = tuple[Vector, Vector]
"""The low and the high half of a 64-bit number in each lane."""


def counters(draw: Draw) -> Counters:
    return signed(draw.key), signed(draw.first), draw.offset


def drawn_or_given(source: Noise) -> tuple[Counters, HostArray | None]:
    """As kernels take noise: counters and None, or else an array."""
    return (counters(source), None) if isinstance(source, Draw) else ((0, 0, 0), source.reshape(-1))


def _reduced(high: Vector, low: Vector, like: Vector) -> tuple[Vector, Vector]:
    """The radius's uniform number as 2^exponent (1 + s) / (1 - s), with s small."""
    uniform = fma(to_float(high, like), 2.0**-24, fma(to_float(low, like), 2.0**-40, 2.0**-41))
    bits, fraction_bits = simd.to_bits(uniform), 23 if like.itemsize == 4 else 52
    exponent = (bits - _ROOT_HALF[like.itemsize]) >> fraction_bits
    mantissa = simd.from_bits(bits - (exponent << fraction_bits), like)
    return to_float(exponent, like), (mantissa - 1.0) / (mantissa + 1.0)


def _box_muller(exponent: Vector, s: Vector, angle: Vector) -> tuple[Vector, Vector]:
    size = s.itemsize
    radius = simd.sqrt(fma(exponent, math.log(0.25), s * polynomial(s * s, LOG[size])))
    # The angle is π (v + 1/2) in the upper half plane; its top bit adds half a turn.
    if size == 4:
        radius = simd.from_bits(simd.to_bits(radius) ^ simd.to_bits(angle >> 23 << 31), s)
    else:
        radius = radius * to_float(1 - (angle >> 23 << 1), s)
    minus_v = fma(to_float(angle & 0x7FFFFF, s), -(2.0**-23), 0.5 - 2.0**-24)
    square = minus_v * minus_v
    return radius * minus_v * polynomial(square, SINE[size]), radius * polynomial(square, COSINE[size])


def _together(target: Pointer) -> int:
    """Pairs of each lane that are made at once, so that every value fills four registers."""
    return 2 if WIDE_REGISTERS and target.itemsize == 4 else 1


def count_from(start: int, offsets: Vector) -> Words:
    low = offsets + start
    return low, simd.if_less(low, offsets, (start >> 32) + 1, start >> 32)


@subroutine
def fill_pairs(
    keys: Words, numbers: Words, stride: int, pairs: int, target: Pointer, run: Vector, ahead: Ahead
) -> None:
    """In each lane, the pairs with these ``numbers`` and then every ``stride``-th, over less than 2^32 in all.

    Even and odd values take turns in ``target``, as many lanes at a time as ``run`` has. One more pair may follow.
    It looks ``ahead`` once for every two such runs.
    """
    together = _together(target)
    lanes = together * LANES
    k0, k1, low, high = (simd.joined(*[words] * together) for words in (*keys, *numbers))
    starts = simd.joined(*[numbers[0] + later * stride for later in range(together)])
    like, angles = simd.zeros(target, lanes), stack(k0, _BATCH * LANES)
    # The high words are worked out once for a batch, which is therefore the shortest wherever one of them changes.
    batch = choose(simd.lane_maximum(numbers[0]) + (pairs + 1) * stride < 1 << 32, _BATCH, together)
    for first in loop(pairs, step=batch):
        count, place = least(batch, pairs - first), at(target, 2 * LANES * first)
        now = starts + first * stride
        carried = simd.if_less(now, low, high + 1, high)
        # In two loops, the division runs beside Threefry's rounds and the root beside the polynomials.
        for j in loop(count, step=together):
            *radius, angle = split_bits(*threefry(k0, k1, now + j * stride, carried))
            store_runs(place, 2 * LANES * j, *_reduced(radius[0], radius[1], like), like)
            store(angles, LANES * j, angle)
            for later in range(lanes // run.lanes if ahead else 0):
                look_ahead(ahead, (first + j) * (LANES // run.lanes) + later)
        for j in loop(count, step=together):
            exponent, s = load(place, 2 * LANES * j, like), load(place, 2 * LANES * j + lanes, like)
            store_runs(place, 2 * LANES * j, *_box_muller(exponent, s, load(angles, LANES * j, k0)), run)


def keys_at(draw: Counters, signal: int, offsets: Vector) -> Words:
    """The keys of the signals that come so far after ``signal``."""
    return threefry(splat(draw[0], offsets), splat(draw[0] >> 32, offsets), *count_from(draw[1] + signal, offsets))


def key_of(draw: Counters, signal: int, like: Vector) -> Words:
    """One signal's, in every lane."""
    k0, k1 = keys_at(draw, signal, simd.lane_numbers(simd.zeros(like, 1)))
    return simd.repeated(k0, like), simd.repeated(k1, like)


@traced
def signal_keys(draw: Counters, signal: int, like: Vector) -> Words:
    """The keys of consecutive signals, one a lane."""
    return keys_at(draw, signal, simd.lane_numbers(like))


@traced
def fill_lanes(
    keys: Words, position: int, steps: int, buffer: Pointer, ahead: Ahead = (), pairs_on: Vector | None = None
) -> Pointer:
    """Steps from ``position`` in each lane, or from so many pairs after it. The result points into ``buffer``."""
    numbers = count_from(position >> 1, splat(0, keys[0]) if pairs_on is None else pairs_on)
    fill_pairs(keys, numbers, 1, ((position & 1) + steps + 1) >> 1, buffer, simd.zeros(buffer, LANES), ahead)
    return at(buffer, (position & 1) * LANES)


@traced
def fill_signal(draw: Counters, signal: int, done: int, stop: int, out: Pointer) -> None:
    """Values ``done`` to ``stop`` of the signal that begins at ``out``. Lanes run over positions."""
    like, block = simd.zeros(out, LANES), 2 * LANES * _together(out)
    keys, spare = key_of(draw, signal, like), stack(like, block)

    def fill(first: int, values: int, target: Pointer) -> None:
        numbers = count_from((draw[2] + first) >> 1, simd.lane_numbers(like))
        fill_pairs(keys, numbers, LANES, values // (2 * LANES), target, simd.zeros(out, 1), ())

    even = least(done + ((draw[2] + done) & 1), stop)
    rest = stop - (stop - even) % block
    with when(done < even):
        fill(done, block, spare)
        out[done] = spare[1]
    fill(even, rest - even, at(out, even))
    with when(rest < stop):
        fill(rest, block, spare)
        for i in loop(stop - rest):
            out[rest + i] = spare[i]


@traced_kernel
def _along_signals(begin: int, end: int, draw: Counters, out: HostArray) -> None:
    """An item is one segment of one signal."""
    length = out.shape[1]
    segments = (length + SEGMENT - 1) // SEGMENT
    for item in loop(end, begin):
        signal, done = item // segments, item % segments * SEGMENT
        fill_signal(draw, signal, done, least(done + SEGMENT, length), at(out, signal * length))


@traced_kernel
def _across_signals(begin: int, end: int, draw: Counters, out: HostArray) -> None:
    """Lanes run over signals, which wastes none on short ones."""
    like, length = simd.zeros(out, LANES), out.shape[1]
    buffer = stack(like, BUFFER)
    for signal in loop(end, begin, LANES):
        keys = signal_keys(draw, signal, like)
        for done in loop(length, step=TILE):
            steps = least(TILE, length - done)
            tile = fill_lanes(keys, draw[2] + done, steps, buffer)
            transpose(tile, LANES, at(out, signal * length + done), length, steps, least(LANES, end - signal))


def normal(draw: Draw, out: HostArray) -> None:
    signals, length = draw.shape[0] * draw.shape[1], math.prod(draw.shape[2:])
    rows = out.reshape(signals, length)
    if length < 4 * TILE and signals >= LANES:
        threads.run_ranges(_across_signals, signals, length + 1, counters(draw), rows, align=LANES)
    else:
        segments = -(-length // SEGMENT)
        threads.run_ranges(_along_signals, signals * segments, min(length, SEGMENT), counters(draw), rows)
