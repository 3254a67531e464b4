"""The normalised lattice in SIMD registers, with its noise made in the same cache-sized tile."""

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, simd, threads
from anynoise_backends.cpu.jit import inlined, kernel
from anynoise_backends.cpu.memory import aligned, at, gather_rows, load, stack, store, transpose
from anynoise_backends.cpu.noise import LANES, SEGMENT, TILE, Counters
from anynoise_backends.cpu.simd import Pointer, Vector, fma, splat
from anynoise_backends.draw import Draw, Noise

_BUFFER = (TILE + 2) * LANES
_FEWEST_ACROSS = 6
"""With fewer signals than this, one at a time beats mostly empty lanes."""


@inlined
def _stage(forward: Vector, sine: Vector, cosine: Vector, state: Pointer, pitch: int) -> Vector:
    backward = load(state, 0, forward)
    store(state, pitch, fma(sine, forward, cosine * backward))
    return fma(cosine, forward, simd.negative(sine * backward))


@inlined
def _step_shared(forward: Vector, taps: Pointer, order: int, joined: int, state: Pointer, pitch: int) -> Vector:
    """One time step with the same taps in every lane. ``state`` has order + 1 rows."""
    for m in range(joined - 1, -1, -1):
        forward = _stage(forward, splat(taps[m], forward), splat(taps[order + m], forward), at(state, m * pitch), pitch)
    store(state, 0, forward)
    return forward * taps[2 * order]


@inlined
def _step_lanes(forward: Vector, taps: Pointer, order: int, joined: int, state: Pointer) -> Vector:
    for m in range(joined - 1, -1, -1):
        sine, cosine = load(taps, m * LANES, forward), load(taps, (order + m) * LANES, forward)
        forward = _stage(forward, sine, cosine, at(state, m * LANES), LANES)
    store(state, 0, forward)
    return forward * load(taps, 2 * order * LANES, forward)


@inlined
def _two_steps(first: Vector, second: Vector, taps: Pointer, order: int, state: Pointer) -> tuple[Vector, Vector]:
    """They go down the stages together, the second a stage behind, so that their chains of multiplications overlap."""
    top = order - 1
    first = _stage(first, splat(taps[top], first), splat(taps[order + top], first), at(state, top), 1)
    for m in range(top - 1, -1, -1):
        first = _stage(first, splat(taps[m], first), splat(taps[order + m], first), at(state, m), 1)
        second = _stage(second, splat(taps[m + 1], first), splat(taps[order + m + 1], first), at(state, m + 1), 1)
    store(state, 0, first)
    second = _stage(second, splat(taps[0], first), splat(taps[order], first), state, 1)
    store(state, 0, second)
    return first * taps[2 * order], second * taps[2 * order]


@kernel
def _across_signals(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray,
    taps: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """Lanes run over signals. An empty ``source`` means ``draw``, and an empty ``state`` is not kept."""
    like = simd.zeros(out, LANES)
    models, rows, size = taps.shape
    order, length = size // 2, out.shape[1]
    lane_taps, buffer = aligned(scratch), stack(like, _BUFFER)
    lane_state = at(lane_taps, size * LANES)
    for signal in range(begin, end, LANES):
        active = min(LANES, end - signal)
        k0, k1 = noise.signal_keys(draw, signal, like)
        if state.size:
            transpose(at(state, signal * (order + 1)), order + 1, lane_state, LANES, active, order + 1)
        for done in range(0, length, TILE):
            steps = min(TILE, length - done)
            if source.size:
                tile = buffer
                transpose(at(source, signal * length + done), length, tile, LANES, active, steps)
                for lane in range(active, LANES):
                    for t in range(steps):
                        tile[t * LANES + lane] = 0
            else:
                tile = noise.fill_lanes(k0, k1, draw[2] + done, steps, buffer, like)
            for t in range(steps):
                forward, joined = load(tile, t * LANES, like), min(order, position + done + t)
                row = at(taps, min(done + t, rows - 1) * size)
                if models == 1:
                    forward = _step_shared(forward, row, order, joined, lane_state, LANES)
                else:
                    if done + t < rows:
                        gather_rows(row, rows * size, models, signal, lane_taps, LANES, size)
                    forward = _step_lanes(forward, lane_taps, order, joined, lane_state)
                store(tile, t * LANES, forward)
            transpose(tile, LANES, at(out, signal * length + done), length, steps, active)
        if state.size:
            transpose(lane_state, LANES, at(state, signal * (order + 1)), order + 1, order + 1, active)


@kernel
def _across_width(
    begin: int, end: int, source: HostArray, taps: HostArray, state: HostArray, position: int, out: HostArray
) -> None:
    """Lanes run over a signal's width, down to a single one. An item is one column of one signal."""
    wide, single = simd.zeros(out, 8), simd.zeros(out, 1)
    models, rows, size = taps.shape
    order, (_, length, width) = size // 2, out.shape
    for signal in range(begin // width, (end + width - 1) // width):
        left, right = max(begin - signal * width, 0), min(end - signal * width, width)
        middle = right - (right - left) % 8
        signal_taps, signal_state = at(taps, signal % models * rows * size), at(state, signal * (order + 1) * width)
        for t in range(length):
            row, joined = at(signal_taps, min(t, rows - 1) * size), min(order, position + t)
            base = (signal * length + t) * width
            for w in range(left, middle, 8):
                values = _step_shared(load(source, base + w, wide), row, order, joined, at(signal_state, w), width)
                store(out, base + w, values)
            for w in range(middle, right):
                value = _step_shared(load(source, base + w, single), row, order, joined, at(signal_state, w), width)
                store(out, base + w, value)


@kernel
def _one_at_a_time(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray,
    taps: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
) -> None:
    """Few signals with one row of taps. An empty ``source`` means ``draw``."""
    like = simd.zeros(out, 1)
    order, length = taps.shape[2] // 2, out.shape[1]
    for signal in range(begin, end):
        signal_taps, delayed = at(taps, signal % len(taps) * taps.shape[2]), at(state, signal * (order + 1))
        target = at(out, signal * length)
        given = at(source, signal * length) if source.size else target
        for done in range(0, length, SEGMENT):
            stop = min(done + SEGMENT, length)
            if not source.size:
                noise.fill_signal(draw, signal, done, stop, target)
            t = done
            while t < stop:
                if t + 1 < stop and 0 < order <= position + t:
                    first, second = _two_steps(
                        load(given, t, like), load(given, t + 1, like), signal_taps, order, delayed
                    )
                    store(target, t, first)
                    store(target, t + 1, second)
                    t += 2
                else:
                    joined = min(order, position + t)
                    store(target, t, _step_shared(load(given, t, like), signal_taps, order, joined, delayed, 1))
                    t += 1


def lattice(source: Noise, taps: HostArray, state: HostArray | None, position: int, out: HostArray) -> HostArray | None:
    """Fill ``out`` and return the new state, if one was given."""
    count, models, steps, width = source.shape
    signals, order = count * models, taps.shape[-1] // 2
    across = width == 1 and signals >= _FEWEST_ACROSS
    # The last stage writes one row past the state, which spares every step a branch.
    padded = np.zeros((0 if across and state is None else count, models, order + 1, width), out.dtype)
    if state is not None:
        padded[:, :, :order] = state
    cost = steps * (1 + order / 8)
    if across or (width == 1 and taps.shape[1] == 1):
        if isinstance(source, Draw):
            draw, given = noise.counters(source), np.empty(0, out.dtype)
        else:
            draw, given = (0, 0, 0), source.reshape(-1)
        arguments = (draw, given, taps, padded, position, out.reshape(signals, steps))
        if across:
            threads.run_ranges(_across_signals, signals, cost, *arguments, align=LANES, scratch=(3 * order + 2) * LANES)
        else:
            threads.run_ranges(_one_at_a_time, signals, 6 * cost, *arguments)
    else:
        if isinstance(source, Draw):
            noise.normal(source, out)
            source = out
        arrays = (source.reshape(-1), taps, padded, position, out.reshape(signals, steps, width))
        threads.run_ranges(_across_width, signals * width, cost, *arrays, align=min(width, 256))
    return None if state is None else padded[:, :, :order]
