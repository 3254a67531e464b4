"""The stages at halved rates, with lanes along a row or a series. A segment's noise and stages stay in the cache."""

import functools
import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import WIDE_REGISTERS, inlined, kernel, outlined
from anynoise_backends.cpu.machine.memory import aligned, at, load, load_pairs, store, store_pairs
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma
from anynoise_backends.cpu.noise import Counters
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.pyramid import CENTRE, MIDPOINT, POINTS, Layout

_LANES, _SERIES_LANES = 32, 64
_FIELD_LANES_4 = 64 if WIDE_REGISTERS else 16
_FIELD_LANES_8 = _FIELD_LANES_4 // 2
"""By item size: so many that the sums of `_ROWS` rows fill half of the registers. No result depends on it."""
_ROWS = 4
"""Of a field that are filtered together, and so share each load."""
_SEGMENT_VALUES, _FEWEST_ROWS = 1 << 13, 128
_SPARE = 4 * _SERIES_LANES
"""Values after each buffer, into which whole vectors may run."""
_TAPS, _FILTER, _WIDTH, _PITCH, _KEPT, _STATE, _BUFFER = range(7)
"""The columns of the table of stages."""

Sizes = tuple[int, int, int, int, int]
"""Steps in a segment, values of noise in a step, values between a field's rows or 0, and two places in the scratch."""


@outlined
def _copy(source: Pointer, target: Pointer, count: int) -> None:
    """Forwards, so the target may overlap the source from before it."""
    like = simd.zeros(target, 16)
    whole = count - count % 16
    for i in range(0, whole, 16):
        store(target, i, load(source, i, like))
    for i in range(whole, count):
        target[i] = source[i]


@outlined
def _deal(source: Pointer, evens: Pointer, odds: Pointer, count: int) -> None:
    """Either target may be the source."""
    like = simd.zeros(source, 16)
    whole = count // 32 * 16
    for i in range(0, whole, 16):
        even, odd = load_pairs(source, 2 * i, like)
        store(evens, i, even)
        store(odds, i, odd)
    for i in range(2 * whole, count):
        (odds if i % 2 else evens)[i // 2] = source[i]


@inlined
def _midpoints(source: Pointer, stride: int, like: Vector) -> Vector:
    total = like
    for k in range(POINTS // 2):
        total = fma(load(source, k * stride, like) + load(source, (POINTS - 1 - k) * stride, like), MIDPOINT[k], total)
    return total


@outlined
def _double(source: Pointer, target: Pointer, count: int) -> None:
    like = simd.zeros(target, _LANES)
    for i in range(0, (count + 1) // 2, _LANES):
        store_pairs(target, 2 * i, load(source, i + CENTRE, like), _midpoints(at(source, i), 1, like))


@inlined
def _double_field(source: Pointer, target: Pointer, pitch: int, odd: int, rows: int, width: int, line: Pointer) -> None:
    like = simd.zeros(target, _LANES)
    for row in range(rows):
        above = at(source, (row + odd) // 2 * pitch)
        coarse = at(above, CENTRE * pitch)
        if (row + odd) % 2:
            coarse = line
            for i in range(0, width // 2 + POINTS, _LANES):
                store(line, i, _midpoints(at(above, i), pitch, like))
        _double(coarse, at(target, row * pitch), width)


@inlined
def _put(target: Pointer, index: int, values: Vector, add: bool) -> None:
    store(target, index, values + load(target, index, values) if add else values)


@inlined
def _filter_series(window: Pointer, taps: Pointer, length: int, target: Pointer, count: int, add: bool) -> None:
    like = simd.zeros(target, _SERIES_LANES)
    for i in range(0, count, _SERIES_LANES):
        total = like
        for k in range(length):
            total = fma(load(window, i + k, like), taps[k], total)
        _put(target, i, total, add)


@inlined
def _row_of(taps: Pointer, row: int, length: int, zeros: Pointer) -> Pointer:
    return at(taps, row * length) if 0 <= row < length else zeros


@inlined
def _filter_field(
    window: Pointer,
    taps: Pointer,
    stage: Pointer,
    target: Pointer,
    pitch: int,
    rows: int,
    add: bool,
    zeros: Pointer,
    like: Vector,
) -> None:
    length = stage[_TAPS]
    for top in range(0, rows, _ROWS):
        for left in range(0, stage[_WIDTH], simd.lane_count(like)):
            a = b = c = d = like
            for row in range(length + _ROWS - 1):
                source = at(window, (top + row) * stage[_PITCH] + left)
                first, second = _row_of(taps, row, length, zeros), _row_of(taps, row - 1, length, zeros)
                third, fourth = _row_of(taps, row - 2, length, zeros), _row_of(taps, row - 3, length, zeros)
                for k in range(length):
                    values = load(source, k, like)
                    a, b = fma(values, first[k], a), fma(values, second[k], b)
                    c, d = fma(values, third[k], c), fma(values, fourth[k], d)
            corner = at(target, top * pitch + left)
            _put(corner, 0, a, add)
            _put(corner, pitch, b, add)
            _put(corner, 2 * pitch, c, add)
            _put(corner, 3 * pitch, d, add)


@inlined
def _drawn(position: int, stage: int) -> int:
    """How many rows of noise a stage has had."""
    return (position + (1 << stage >> 1)) >> stage


@inlined
def _share_series(white: Pointer, stages: HostArray, position: int, steps: int, room: Pointer) -> None:
    """Put each stage's new noise after its kept noise. A stage takes every other value that is left."""
    own = at(room, stages[0, _BUFFER] + stages[0, _KEPT])
    if len(stages) == 1:
        _copy(white, own, steps)
        return
    _deal(white, own, room, 2 * steps)
    for j in range(1, len(stages)):
        own, before = at(room, stages[j, _BUFFER] + stages[j, _KEPT]), position >> (j - 1)
        left = ((position + steps) >> (j - 1)) - before
        _deal(room, room if before % 2 else own, own if before % 2 else room, left)


@inlined
def _share_field(white: Pointer, step: int, stages: HostArray, position: int, steps: int, room: Pointer) -> None:
    for j in range(len(stages)):
        pitch, count = stages[j, _PITCH], _drawn(position + steps, j) - _drawn(position, j)
        own = at(room, stages[j, _BUFFER] + stages[j, _KEPT] * pitch)
        first, column = ((1 << j >> 1) - 1 - position) & ((1 << j) - 1), stages[0, _PITCH] if j else 0
        for row in range(count):
            _copy(at(white, (first + (row << j)) * step + column), at(own, row * pitch), pitch)
        # These meet taps of zero, which would not hide another signal's NaN.
        for i in range(count * pitch, (count + _ROWS) * pitch):
            own[i] = 0


@inlined
def _stages(stages: HostArray, filters: Pointer, sizes: Sizes, position: int, steps: int, room: Pointer) -> Pointer:
    """From the lowest up. Returns the first stage's rows."""
    _, _, pitch, work, size = sizes
    line, zeros, made = at(room, work + 2 * size), at(room, work + 2 * size + pitch + _SPARE), room
    for j in range(len(stages) - 1, -1, -1):
        first = position
        for _ in range(j):
            first = ((first + 1) >> 1) - POINTS
        stage, add, odd = at(stages, j * stages.shape[1]), j < len(stages) - 1, (first + 1) & 1
        rows, taps = ((position + steps) >> j) - first, at(filters, stage[_FILTER])
        skipped = stage[_KEPT] + first - stage[_TAPS] + 1 - _drawn(position, j)
        window, target = at(room, stage[_BUFFER] + skipped * stage[_PITCH]), at(room, work + j % 2 * size)
        if pitch:
            if add:
                _double_field(made, target, pitch, odd, rows, stage[_WIDTH], line)
            if simd.is_single(simd.zeros(room, 1)):
                _filter_field(window, taps, stage, target, pitch, rows, add, zeros, simd.zeros(room, _FIELD_LANES_4))
            else:
                _filter_field(window, taps, stage, target, pitch, rows, add, zeros, simd.zeros(room, _FIELD_LANES_8))
        else:
            if add:
                _double(made, target, rows + odd)
                target = at(target, odd)
            _filter_series(window, taps, stage[_TAPS], target, rows, add)
        made = target
    return made


@inlined
def _scale(source: Pointer, gain: float, target: Pointer, count: int) -> None:
    like = simd.zeros(target, 16)
    whole = count - count % 16
    for i in range(0, whole, 16):
        store(target, i, load(source, i, like) * gain)
    for i in range(whole, count):
        target[i] = source[i] * gain


@kernel
def _advance(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray,
    stages: HostArray,
    sizes: Sizes,
    filters: HostArray,
    gain: HostArray,
    position: int,
    state: HostArray,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """An empty ``source`` means ``draw``."""
    (segment, step, pitch, _, _), (_, length, width), room = sizes, out.shape, aligned(scratch)
    for signal in range(begin, end):
        model, own = signal % len(filters), at(state, signal * state.shape[1])
        for j in range(len(stages)):
            _copy(at(own, stages[j, _STATE]), at(room, stages[j, _BUFFER]), stages[j, _KEPT] * stages[j, _PITCH])
        for done in range(0, length, segment):
            steps, now, white = min(segment, length - done), position + done, room
            if source.size:
                white = at(source, (signal * length + done) * step)
            else:
                noise.fill_signal((draw[0], draw[1], draw[2] + done * step), signal, 0, steps * step, room)
            if pitch:
                _share_field(white, step, stages, now, steps, room)
            else:
                _share_series(white, stages, now, steps, room)
            made = _stages(stages, at(filters, model * filters.shape[1]), sizes, now, steps, room)
            target = at(out, (signal * length + done) * width)
            for row in range(steps if pitch else 1):
                _scale(at(made, row * pitch), gain[model], at(target, row * width), width if pitch else steps)
            for j in range(len(stages)):
                buffer, used = at(room, stages[j, _BUFFER]), _drawn(now + steps, j) - _drawn(now, j)
                _copy(at(buffer, used * stages[j, _PITCH]), buffer, stages[j, _KEPT] * stages[j, _PITCH])
        for j in range(len(stages)):
            _copy(at(room, stages[j, _BUFFER]), at(own, stages[j, _STATE]), stages[j, _KEPT] * stages[j, _PITCH])


def _whole_lines(values: int) -> int:
    return -(-values // _LANES) * _LANES


@functools.lru_cache(64)
def _arrangement(layout: Layout, segment: int) -> tuple[HostArray, Sizes, int]:
    """The table of stages, the sizes and the scratch's length.

    The scratch holds a segment's noise, each stage's noise, two stages' values, a line, and zeros.
    """
    place, buffers = _whole_lines(segment * layout.step), []
    for stage, (kept, pitch) in enumerate(zip(layout.kept, layout.pitches, strict=True)):
        # New noise then starts on a cache line.
        buffers.append(place + -kept * pitch % _LANES)
        place += _whole_lines((kept + (segment >> stage) + 1 + _ROWS) * pitch + _LANES + _SPARE)
    columns = (layout.taps, layout.filter_starts[:-1], layout.widths, layout.pitches, layout.kept)
    stages = np.array([*columns, layout.state_starts[:-1], buffers], np.int64).T.copy()
    pitch = 0 if layout.width is None else _whole_lines(max(layout.widths)) + 2 * _LANES
    size = _whole_lines((segment + 2 * POINTS + _ROWS) * max(pitch, 1) + _SPARE)
    return stages, (segment, layout.step, pitch, place, size), place + 2 * size + pitch + _SPARE + max(layout.taps)


def pyramid(
    source: Noise, filters: HostArray, gain: HostArray, layout: Layout, state: HostArray, position: int, out: HostArray
) -> HostArray:
    """Fill ``out`` and return the new state."""
    signals, (steps, width) = math.prod(out.shape[:2]), out.shape[2:]
    stages, sizes, room = _arrangement(layout, min(steps, max(_SEGMENT_VALUES // width, _FEWEST_ROWS)))
    after = np.array(state, out.dtype, order="C").reshape(signals, -1)
    if isinstance(source, Draw):
        draw, given = noise.counters(source), np.empty(0, out.dtype)
    else:
        draw, given = (0, 0, 0), source.reshape(-1)
    arguments = (draw, given, stages, sizes, filters, gain, position, after, out.reshape(signals, steps, width))
    cost = steps * width * (3 + math.prod(layout.filters[0]) / 16) + after.shape[1]
    threads.run_ranges(_advance, signals, cost, *arguments, scratch=room)
    return after.reshape(state.shape)


@kernel
def _runs(begin: int, end: int, draw: Counters, starts: HostArray, lengths: HostArray, out: HostArray) -> None:
    for signal in range(begin, end):
        target = at(out, signal * out.shape[1])
        for run in range(len(starts)):
            noise.fill_signal((draw[0], draw[1], starts[run]), signal, 0, lengths[run], target)
            target = at(target, lengths[run])


def normal_runs(draw: Draw, starts: HostArray, lengths: HostArray, out: HostArray) -> None:
    rows = out.reshape(math.prod(out.shape[:2]), out.shape[2])
    threads.run_ranges(_runs, len(rows), out.shape[2] + 100 * len(starts), noise.counters(draw), starts, lengths, rows)
