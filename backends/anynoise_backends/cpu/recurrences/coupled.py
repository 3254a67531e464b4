"""The first-order recurrence on short vectors, with one signal a SIMD lane and its noise made in the same tile."""

import functools
from collections.abc import Iterator

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import REGISTER_BYTES, traced_kernel
from anynoise_backends.cpu.machine.memory import aligned, at, gather_rows, lines, load, store, to_lanes, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, splat
from anynoise_backends.cpu.machine.tracing import Cell, least, loop, when
from anynoise_backends.cpu.noise import LANES, SPARE, Counters
from anynoise_backends.draw import Draw, Noise

_VALUES = 64
"""Of each signal in a tile."""
_COLUMNS = 3
"""That share each load of the vector."""
_FEWEST_DRAWN = 16
"""With fewer signals than this, noise is made along each of them first."""


class _Tables:
    """The rows of the three matrices and then the mean: the same for every lane, or else a vector of each value."""

    def __init__(self, values: Pointer, p: int, like: Vector, shared: bool) -> None:
        self.values, self.p, self.like, self.shared = values, p, like, shared

    def entry(self, row: int, column: int) -> Vector:
        index = row * self.p + column
        return splat(self.values[index], self.like) if self.shared else load(self.values, index * LANES, self.like)

    def products(self, *terms: tuple[Pointer, int]) -> Iterator[tuple[int, list[Vector]]]:
        """For each column, its number and its product with each (vector, number of a matrix)."""
        for left in loop(self.p, step=_COLUMNS):
            columns = [least(left + j, self.p - 1) for j in range(_COLUMNS)]
            totals = [[Cell(self.like) for _ in terms] for _ in columns]
            for i in loop(self.p):
                for k, (vector, matrix) in enumerate(terms):
                    value = load(vector, i * LANES, self.like)
                    for column, cells in zip(columns, totals, strict=True):
                        cells[k].value = fma(value, self.entry(matrix * self.p + i, column), cells[k].value)
            for column, cells in zip(columns, totals, strict=True):
                yield column, [cell.value for cell in cells]


def _step(tables: _Tables, values: Pointer, started: bool, before: Pointer, now: Pointer) -> None:
    """Noise comes in ``values`` and the output leaves in it."""
    with when(started):
        for column, (carried, driven) in tables.products((before, 0), (values, 1)):
            store(now, column * LANES, carried + driven)
    with when(started == 0):
        for j in loop(tables.p):
            store(now, j * LANES, load(values, j * LANES, tables.like))
    for column, (mixed,) in tables.products((now, 2)):
        store(values, column * LANES, mixed + tables.entry(3 * tables.p, column))


@traced_kernel
def _advance(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    tables: HostArray,
    started: int,
    state: HostArray,
    out: HostArray,
    scratch: HostArray,
    *,
    shared: bool,
) -> None:
    like, (_, length, p), (models, size) = simd.zeros(out, LANES), out.shape, tables.shape
    part = simd.zeros(out, min(LANES, 2 * REGISTER_BYTES // out.itemsize))
    buffer, span = aligned(scratch), _VALUES // p
    states = at(buffer, (_VALUES + SPARE) * LANES)
    lane_tables = at(states, 2 * p * LANES)
    for signal in loop(end, begin, LANES):
        active = least(LANES, end - signal)
        keys = noise.signal_keys(draw, signal, like) if source is None else None
        if not shared:
            gather_rows(at(tables, 0), size, models, signal, lane_tables, LANES, size)
        to_lanes(at(state, signal * p), p, states, like, active, p)
        for done in loop(length, step=span):
            steps, first, tile = least(span, length - done), (signal * length + done) * p, buffer
            if keys:
                ahead = lines(at(out, first), _VALUES, length * p)
                tile = noise.fill_lanes(keys, draw[2] + done * p, steps * p, buffer, ahead)
            else:
                to_lanes(at(source, first), length * p, tile, like, active, steps * p)
            for lane in loop(active, step=part.lanes):
                own = _Tables(at(tables, 0) if shared else at(lane_tables, lane), p, part, shared)
                for t in loop(steps):
                    before, now = (at(states, ((done + t + i) & 1) * p * LANES + lane) for i in range(2))
                    _step(own, at(tile, t * p * LANES + lane), started + done + t > 0, before, now)
            transpose(tile, LANES, at(out, first), length * p, steps * p, active)
        transpose(at(states, (length & 1) * p * LANES), LANES, at(state, signal * p), p, p, active)


def coupled(mean: HostArray, source: Noise, matrices: HostArray, state: HostArray | None, out: HostArray) -> HostArray:
    """Fill ``out``, which may be ``source``, and return the new state."""
    count, models, steps, p = source.shape
    signals, shared = count * models, len(matrices) == 1
    if isinstance(source, Draw) and signals < _FEWEST_DRAWN:
        noise.normal(source, out)
        source = out
    end = np.zeros((count, models, p), out.dtype) if state is None else np.array(state, order="C")
    tables = np.concatenate([matrices.reshape(len(matrices), 3 * p, p), mean], axis=1).reshape(len(matrices), -1)
    arguments = (*noise.drawn_or_given(source), tables, int(state is not None), end, out.reshape(signals, steps, p))
    room = (_VALUES + SPARE + 2 * p + (0 if shared else tables.shape[1])) * LANES
    kernel = functools.partial(_advance, shared=shared)
    threads.run_ranges(kernel, signals, steps * p * (1 + p / 8), *arguments, align=LANES, scratch=room)
    return end
