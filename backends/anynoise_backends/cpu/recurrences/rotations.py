"""The system of rotations with one signal a SIMD lane. Noise, envelope and filter share one cache-sized tile."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import aligned, at, gather_rows, load, stack, store, to_lanes, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, splat
from anynoise_backends.cpu.machine.tracing import traced
from anynoise_backends.cpu.noise import BUFFER, LANES, TILE, Counters
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.rotations import LARGEST_LOG_GAIN, System

_FEWEST_DRAWN = 12
"""With fewer signals than this, noise is made along each of them first."""
_EXP_4, _EXP_8 = (tuple(1 / math.factorial(power) for power in range(terms)) for terms in (8, 14))
_ROUNDER_4, _ROUNDER_8 = 1.5 * 2**23, 1.5 * 2**52
"""Adding one leaves the nearest whole number in the lowest bits."""
_LOG_2 = math.log(2)

Sizes = tuple[int, int, int, int]
"""The inputs, the outputs, the states and the envelope's states."""


@traced
def _exp(x: Vector) -> Vector:
    single = x.itemsize == 4
    x = simd.if_less(x, -LARGEST_LOG_GAIN, -LARGEST_LOG_GAIN, simd.if_less(LARGEST_LOG_GAIN, x, LARGEST_LOG_GAIN, x))
    rounder = _ROUNDER_4 if single else _ROUNDER_8
    rounded = fma(x, 1 / _LOG_2, rounder)
    rest = fma(rounded - rounder, -_LOG_2, x)
    series = simd.polynomial(rest, _EXP_4 if single else _EXP_8)
    return series * simd.from_bits(simd.to_bits(splat(1, x)) + (simd.to_bits(rounded) << (23 if single else 52)), x)


@inlined
def _tap(taps: Pointer, index: int, shared: bool, like: Vector) -> Vector:
    return splat(taps[index], like) if shared else load(taps, index * LANES, like)


@inlined
def _step_single(first: Vector, row: Pointer, states: int, taps: Pointer, start: int, shared: bool) -> Vector:
    """One input and one output. What a stage passes on stays in a register."""
    store(row, 0, first)
    last, total = load(row, states * LANES, first), splat(0, first)
    for r in range(states - 1, -1, -1):
        cosine, sine = _tap(taps, start + 2 * r, shared, first), _tap(taps, start + 2 * r + 1, shared, first)
        other = load(row, r * LANES, first)
        new = fma(cosine, last, sine * other)
        last = fma(simd.negative(sine), last, cosine * other)
        store(row, (r + 1) * LANES, new)
        total = fma(_tap(taps, start + 2 * states + r, shared, first), new, total)
    return total


@inlined
def _rotate(row: Pointer, states: int, inputs: int, taps: Pointer, start: int, shared: bool, like: Vector) -> None:
    for r in range(states - 1, -1, -1):
        last = load(row, (r + inputs) * LANES, like)
        for i in range(inputs):
            index = start + 2 * (r * inputs + i)
            cosine, sine = _tap(taps, index, shared, like), _tap(taps, index + 1, shared, like)
            other = load(row, (r + i) * LANES, like)
            store(row, (r + i) * LANES, fma(simd.negative(sine), last, cosine * other))
            last = fma(cosine, last, sine * other)
        store(row, (r + inputs) * LANES, last)


@inlined
def _output(state: Pointer, states: int, taps: Pointer, start: int, pitch: int, shared: bool, like: Vector) -> Vector:
    total = splat(0, like)
    for r in range(states):
        total = fma(_tap(taps, start + r * pitch, shared, like), load(state, r * LANES, like), total)
    return total


@inlined
def _series(tile: Pointer, steps: int, sizes: Sizes, taps: Pointer, shared: bool, row: Pointer, out: Pointer) -> None:
    _, _, states, slow = sizes
    like, envelope_row = simd.zeros(out, LANES), at(row, (1 + states) * LANES)
    if slow:
        variance = _tap(taps, 3 * (states + slow), shared, like)
        for t in range(steps):
            log = _step_single(load(tile, (2 * t + 1) * LANES, like), envelope_row, slow, taps, 3 * states, shared)
            store(tile, t * LANES, load(tile, 2 * t * LANES, like) * _exp(log - variance))
    for t in range(steps):
        store(out, t * LANES, _step_single(load(tile, t * LANES, like), row, states, taps, 0, shared))


@inlined
def _table(tile: Pointer, steps: int, sizes: Sizes, taps: Pointer, shared: bool, row: Pointer, out: Pointer) -> None:
    p, outputs, states, slow = sizes
    like, envelope_row = simd.zeros(out, LANES), at(row, (p + states) * LANES)
    weights, envelope = 2 * states * p, states * (2 * p + outputs)
    for t in range(steps):
        white = at(tile, t * (p + (slow > 0)) * LANES)
        if slow:
            store(envelope_row, 0, load(white, p * LANES, like))
            _rotate(envelope_row, slow, 1, taps, envelope, shared, like)
        for i in range(p):
            value = load(white, i * LANES, like)
            if slow:
                log = _output(at(envelope_row, LANES), slow, taps, envelope + 2 * slow + i, p, shared, like)
                value = value * _exp(log - _tap(taps, envelope + slow * (2 + p) + i, shared, like))
            store(row, i * LANES, value)
        _rotate(row, states, p, taps, 0, shared, like)
        for j in range(outputs):
            value = _output(at(row, p * LANES), states, taps, weights + j, outputs, shared, like)
            store(out, (t * outputs + j) * LANES, value)


@kernel
def _advance(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray,
    sizes: Sizes,
    taps: HostArray,
    rows: HostArray,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """An empty ``source`` means ``draw``."""
    like = simd.zeros(out, LANES)
    (models, tap_count), places, (_, length, outputs) = taps.shape, rows.shape[1], out.shape
    width = sizes[0] + (sizes[3] > 0)
    span = TILE // max(width, outputs)
    buffer, result, row = stack(like, BUFFER), stack(like, BUFFER), aligned(scratch)
    shared = models == 1
    lane_taps = at(taps, 0) if shared else at(row, places * LANES)
    for signal in range(begin, end, LANES):
        active = min(LANES, end - signal)
        keys = noise.signal_keys(draw, signal, like)
        if not shared:
            gather_rows(at(taps, 0), tap_count, models, signal, lane_taps, LANES, tap_count)
        transpose(at(rows, signal * places), places, row, LANES, active, places)
        for done in range(0, length, span):
            first, steps = signal * length + done, min(span, length - done)
            if source.size:
                tile = buffer
                to_lanes(at(source, first * width), length * width, tile, like, active, steps * width)
            else:
                tile = noise.fill_lanes(keys, draw[2] + done * width, steps * width, buffer)
            if max(sizes[0], outputs) > 1:
                _table(tile, steps, sizes, lane_taps, shared, row, result)
            elif shared:
                _series(tile, steps, sizes, lane_taps, True, row, result)
            else:
                _series(tile, steps, sizes, lane_taps, False, row, result)
            transpose(result, LANES, at(out, first * outputs), length * outputs, steps * outputs, active)
        transpose(row, LANES, at(rows, signal * places), places, places, active)


def rotations(source: Noise, system: System, envelope: System | None, state: HostArray, out: HostArray) -> HostArray:
    """Fill ``out`` and return the new state."""
    (count, models, steps, outputs), (states, p) = out.shape, system.turns.shape[1:3]
    signals, slow = count * models, state.shape[-1] - states
    parts = [system.turns, system.weights]
    if envelope is not None:
        parts += [envelope.turns, envelope.weights, (envelope.weights**2).sum(1)]
    taps = np.concatenate([part.reshape(models, -1) for part in parts], axis=1, dtype=out.dtype)
    # Each signal's row has room for the inputs before the states, and likewise for the envelope's.
    places = np.concatenate([p + np.arange(states), p + states + 1 + np.arange(slow)])
    rows = np.zeros((signals, p + states + 1 + slow), out.dtype)
    rows[:, places] = state.reshape(signals, -1)
    if isinstance(source, Draw) and signals < _FEWEST_DRAWN:
        drawn, source = source, np.empty(source.shape, out.dtype)
        noise.normal(drawn, source)
    if isinstance(source, Draw):
        draw, given = noise.counters(source), np.empty(0, out.dtype)
    else:
        draw, given = (0, 0, 0), source.reshape(-1)
    arguments = (draw, given, (p, outputs, states, slow), taps, rows, out.reshape(signals, steps, outputs))
    room = (rows.shape[1] + taps.shape[1] * (models > 1)) * LANES
    threads.run_ranges(_advance, signals, steps * p * (2 + states / 8), *arguments, align=LANES, scratch=room)
    return rows[:, places].reshape(state.shape)
