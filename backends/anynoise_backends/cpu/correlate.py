"""The solve of `anynoise_backends.portable.correlate`, with one scan a SIMD lane."""

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.lookup import through
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import aligned, at, load, stack, store, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, absolute, fma, if_less, sqrt
from anynoise_backends.portable.correlate import DEPENDENT, NEWTON_STEPS, ROUNDING, spare_signals

LANES = 16


@inlined
def _get(signal: Pointer, t: int) -> Vector:
    return load(signal, t * LANES, simd.zeros(signal, LANES))


@inlined
def _inverse(x: Vector, floor: float) -> Vector:
    return if_less(floor, x, 1.0 / x, 0.0)


@inlined
def _larger(a: Vector, b: Vector) -> Vector:
    return if_less(a, b, b, a)


@inlined
def _nearest(mean: Vector, half_gap: Vector, a2: Vector, b2: Vector, zero: Vector) -> tuple[Vector, Vector]:
    first, second = sqrt(a2) * mean, sqrt(b2) * half_gap
    a2, b2 = if_less(0.0, a2, a2, 1.0), if_less(0.0, b2, b2, 1.0)
    multiplier = _larger(_larger(absolute(first) - a2, absolute(second) - b2), zero)
    for _ in range(NEWTON_STEPS):
        over_a, over_b = 1.0 / (a2 + multiplier), 1.0 / (b2 + multiplier)
        p, q = first * over_a, second * over_b
        square = fma(p, p, q * q)
        step = if_less(1.0, square, (sqrt(square) - 1.0) * square / fma(p * p, over_a, q * q * over_b), 0.0)
        if simd.lane_sum(step) == 0:
            break
        multiplier = multiplier + step
    return first / (a2 + multiplier), second / (b2 + multiplier)


@inlined
def _solve(
    x: Pointer,
    u: Pointer,
    v: Pointer,
    to_u: Vector,
    to_v: Vector,
    spare: Pointer,
    work: Pointer,
    length: int,
    eps: float,
) -> tuple[Vector, Vector]:
    """Replace ``x`` by the solution, centred but not scaled. Returns the mean and energy that it had."""
    zero, share, floor = simd.zeros(x, LANES), 1 / length, ROUNDING * eps
    s, d = work, at(work, length * LANES)
    total = overlap = zero
    for t in range(length):
        total, overlap = total + _get(x, t), fma(_get(u, t), _get(v, t), overlap)
    mean, half = total * share, if_less(overlap, 0.0, -0.5, 0.5)
    a2 = skew = offset = zero
    for t in range(length):
        along, across = fma(_get(v, t), half, _get(u, t) * 0.5), _get(u, t) * 0.5 - _get(v, t) * half
        a2, skew, offset = fma(along, along, a2), fma(along, across, skew), offset + across
        store(s, t * LANES, along)
        store(d, t * LANES, across)
    over_a2 = _inverse(a2, floor * floor)
    skew, offset = skew * over_a2, offset * share
    b2 = energy = on_s = on_d = zero
    for t in range(length):
        fresh, across = _get(x, t) - mean, _get(d, t) - fma(skew, _get(s, t), offset)
        b2, energy = fma(across, across, b2), fma(fresh, fresh, energy)
        on_s, on_d = fma(fresh, _get(s, t), on_s), fma(fresh, across, on_d)
        store(x, t * LANES, fresh)
        store(d, t * LANES, across)
    over_b2, b2 = _inverse(b2, floor * floor), if_less(floor * floor, b2, b2, 0.0)
    usable = if_less(energy * (DEPENDENT * eps), energy - on_s * on_s * over_a2 - on_d * on_d * over_b2, 1.0, 0.0)
    if simd.lane_sum(usable) < LANES:
        on_s = on_d = zero
        for t in range(length):
            fresh = if_less(0.0, usable, _get(x, t), spare[t])
            on_s, on_d = fma(fresh, _get(s, t), on_s), fma(fresh, _get(d, t), on_d)
            store(x, t * LANES, fresh)
    minus_s, minus_d = zero - on_s * over_a2, zero - on_d * over_b2
    rest2 = on_s = on_d = total = zero
    for t in range(length):
        rest = fma(minus_d, _get(d, t), fma(minus_s, _get(s, t), _get(x, t)))
        rest2, total = fma(rest, rest, rest2), total + rest
        on_s, on_d = fma(rest, _get(s, t), on_s), fma(rest, _get(d, t), on_d)
        store(x, t * LANES, rest)
    p, q = _nearest(fma(to_v, half, to_u * 0.5), to_u * 0.5 - to_v * half, a2, b2, zero)
    height2 = 1.0 - fma(p, p, q * q)
    of_rest = if_less(floor, height2, sqrt(height2 * _inverse(rest2, 0.0)), 0.0)
    # What rounding left of the rest inside the plane is taken off the other two weights.
    of_s, of_d = p * sqrt(over_a2) - of_rest * on_s * over_a2, q * sqrt(over_b2) - of_rest * on_d * over_b2
    for t in range(length):
        store(x, t * LANES, fma(of_rest, _get(x, t), fma(of_s, _get(s, t), of_d * _get(d, t))))
    return mean, energy


@inlined
def _gather(source: Pointer, pitch: int, active: int, room: Pointer) -> Vector:
    for lane in range(LANES):
        room[lane] = source[min(lane, active - 1) * pitch]
    return _get(room, 0)


@kernel
def _scans(
    begin: int,
    end: int,
    signals: HostArray,
    rows: HostArray,
    columns: HostArray,
    spares: HostArray,
    gains: HostArray,
    cells_a_unit: float,
    out: HostArray,
    peaks: HostArray,
    scratch: HostArray,
) -> None:
    """Unless ``gains`` is empty, each signal is multiplied by its entry for the signal's peak."""
    zero, eps = simd.zeros(out, LANES), np.finfo(out.dtype).eps
    _, n, m, length = out.shape
    size, slots = length * LANES, m if n > 1 else 1
    x, room = aligned(scratch), stack(zero, LANES)
    nothing, work, solved = at(x, size), at(x, 2 * size), at(x, 4 * size)
    for scan in range(begin, end, LANES):
        active = min(LANES, end - scan)
        for cell in range(n * m):
            i, j = cell // m, cell % m
            transpose(at(signals, (scan * n * m + cell) * length), n * m * length, x, LANES, active, length)
            for lane in range(active, LANES):
                for t in range(length):
                    x[t * LANES + lane] = x[t * LANES]
            # ``solved`` holds this row up to here and the row above from here on.
            here, u, to_u = at(solved, j % slots * size), nothing, zero
            if j:
                u = at(solved, (j - 1) % slots * size)
                to_u = _gather(at(rows, (scan * n + i) * (m - 1) + j - 1), n * (m - 1), active, room)
            v, to_v = u, to_u
            if i:
                v, to_v = (
                    here,
                    _gather(at(columns, (scan * (n - 1) + i - 1) * m + j), (n - 1) * m, active, room),
                )
                if not j:
                    u, to_u = v, to_v
            mean, energy = _solve(x, u, v, to_u, to_v, at(spares, (i + j) % 3 * length), work, length, eps)
            total = square = peak = zero
            for t in range(length):
                total, square = total + _get(x, t), fma(_get(x, t), _get(x, t), square)
            drift, scale, amplitude = total * (1 / length), 1.0 / sqrt(square), sqrt(energy)
            for t in range(length):
                unit = (_get(x, t) - drift) * scale
                value = fma(unit, amplitude, mean)
                peak = _larger(peak, absolute(value))
                store(here, t * LANES, unit)
                store(x, t * LANES, value)
            if gains.size:
                gain = through(peak * cells_a_unit, at(gains, 0), zero + len(gains), False)
                for t in range(length):
                    store(x, t * LANES, _get(x, t) * gain)
            transpose(x, LANES, at(out, (scan * n * m + cell) * length), n * m * length, length, active)
            store(room, 0, peak)
            for lane in range(active):
                peaks[scan + lane, i, j] = room[lane]


def correlate(
    signals: HostArray,
    rows: HostArray,
    columns: HostArray,
    out: HostArray,
    gains: HostArray | None = None,
    highest: float = 1.0,
) -> HostArray:
    """Fill ``out``, which may be ``signals``, and return the peaks. ``gains`` (cells, 2) spans 0 to ``highest``."""
    gains = np.empty((0, 2), out.dtype) if gains is None else gains
    peaks = np.empty(out.shape[:3], out.dtype)
    spares = spare_signals(out.shape[3]).astype(out.dtype)
    _, n, m, length = out.shape
    room = ((m if n > 1 else 1) + 4) * length * LANES
    arguments = signals, rows, columns, spares, gains, len(gains) / highest, out, peaks
    threads.run_ranges(_scans, len(out), out[:1].size, *arguments, align=LANES, scratch=room)
    return peaks
