"""The normalised lattice in SIMD registers, with its noise made in the same cache-sized tile."""

import functools

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import traced_kernel
from anynoise_backends.cpu.machine.memory import (
    aligned,
    at,
    gather_rows,
    in_vectors,
    lines,
    load,
    stack,
    store,
    to_lanes,
    transpose,
)
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, splat
from anynoise_backends.cpu.machine.tracing import Cell, choose, least, loop, when
from anynoise_backends.cpu.noise import BUFFER, LANES, SEGMENT, TILE, Counters
from anynoise_backends.draw import Draw, Noise

_FEWEST_ACROSS = 6
"""With fewer signals than this, one at a time beats mostly empty lanes."""
_MOST_IN_REGISTERS, _WORTH_COMPILING = 16, 1 << 23
"""Up to this order, a call for so many values gets a kernel for its order alone. The bits are the same."""


class Taps:
    """A row of taps: the same for every lane, or else a vector of each."""

    def __init__(self, row: Pointer, order: int, like: Vector, shared: bool = True) -> None:
        self.row, self.order, self.like, self.shared = row, order, like, shared

    def __getitem__(self, index: int) -> Vector:
        return splat(self.row[index], self.like) if self.shared else load(self.row, index * LANES, self.like)

    def turn(self, m: int, forward: Vector, backward: Vector) -> tuple[Vector, Vector]:
        """What goes on to the stage below, and what is delayed for the one above."""
        sine, cosine = self[m], self[self.order + m]
        return fma(cosine, forward, simd.negative(sine * backward)), fma(sine, forward, cosine * backward)

    def stage(self, m: int, forward: Cell, state: Pointer, pitch: int) -> None:
        forward.value, delayed = self.turn(m, forward.value, load(state, m * pitch, self.like))
        store(state, (m + 1) * pitch, delayed)

    def leave(self, forward: Cell, state: Pointer) -> Vector:
        store(state, 0, forward.value)
        return forward.value * self[2 * self.order]

    def step(self, white: Vector, joined: int, state: Pointer, pitch: int) -> Vector:
        """Through the first ``joined`` stages. ``state`` has order + 1 rows, which spares every step a branch."""
        forward = Cell(white)
        for m in loop(-1, joined - 1, -1):
            self.stage(m, forward, state, pitch)
        return self.leave(forward, state)

    def two_steps(self, whites: list[Vector], state: Pointer, pitch: int) -> list[Vector]:
        """They go down the stages together, the second a stage behind, so that their chains of products overlap."""
        first, second = map(Cell, whites)
        self.stage(self.order - 1, first, state, pitch)
        for m in loop(-1, self.order - 2, -1):
            self.stage(m, first, state, pitch)
            self.stage(m + 1, second, state, pitch)
        earlier = self.leave(first, state)
        self.stage(0, second, state, pitch)
        return [earlier, self.leave(second, state)]

    def run(self, source: Pointer, target: Pointer, steps: int, position: int, state: Pointer) -> None:
        """Steps that lie one after the other, as the state's rows do."""
        like, lanes = self.like, self.like.lanes
        opening = least(self.order - least(position, self.order), steps)
        opening = opening if isinstance(self.order, int) else choose(self.order > 0, opening, steps)
        single = opening if isinstance(self.order, int) else opening + ((steps - opening) & 1)
        for t in loop(single):
            joined = least(self.order, position + t)
            store(target, t * lanes, self.step(load(source, t * lanes, like), joined, state, lanes))
        if isinstance(self.order, int):
            self._in_registers(at(source, single * lanes), at(target, single * lanes), steps - single, state)
            return
        for t in loop(steps, single, 2):
            whites = [load(source, (t + i) * lanes, like) for i in range(2)]
            for i, value in enumerate(self.two_steps(whites, state, lanes)):
                store(target, (t + i) * lanes, value)

    def _in_registers(self, source: Pointer, target: Pointer, steps: int, state: Pointer) -> None:
        like, lanes = self.like, self.like.lanes
        delayed = [Cell(load(state, m * lanes, like)) for m in range(self.order + 1)]
        for t in loop(steps):
            forward = load(source, t * lanes, like)
            for m in reversed(range(self.order)):
                forward, delayed[m + 1].value = self.turn(m, forward, delayed[m].value)
            delayed[0].value = forward
            store(target, t * lanes, forward * self[2 * self.order])
        for m in range(self.order):
            store(state, m * lanes, delayed[m].value)


@traced_kernel
def _across_signals(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    apart: int,
    taps: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
    scratch: HostArray,
    *,
    shared: bool,
    fixed_order: int | None,
) -> None:
    """Lanes run over signals, or over pieces of one that begin ``apart``. An empty ``state`` is not kept."""
    like, (models, rows, size), length = simd.zeros(out, LANES), taps.shape, out.shape[1]
    order = fixed_order or size // 2
    lane_taps, buffer = aligned(scratch), stack(like, BUFFER)
    lane_state, numbers = at(lane_taps, size * LANES), simd.lane_numbers(like)
    pitch, signals_on = choose(apart > 0, apart, length), choose(apart > 0, 0, 1)
    for signal in loop(end, begin, LANES):
        active, own_state = least(LANES, end - signal), at(state, signal * (order + 1))
        keys = noise.keys_at(draw, signal * signals_on, numbers * signals_on) if source is None else None
        with when(state.shape[0] > 0):
            to_lanes(own_state, order + 1, lane_state, like, active, order + 1)
        for done in loop(length, step=TILE):
            steps, tile, target = least(TILE, length - done), buffer, at(out, signal * length + done)
            if keys:
                first, ahead = draw[2] + signal * apart + done, lines(target, TILE, length)
                tile = noise.fill_lanes(keys, first, steps, buffer, ahead, numbers * (apart >> 1))
            else:
                to_lanes(at(source, signal * pitch + done), pitch, tile, like, active, steps)
            # Taps that vary are taken up step by step, and the last row serves all later ones.
            span = choose(done < rows - 1, 1, steps)
            for t in loop(steps, step=span):
                row = at(taps, least(done + t, rows - 1) * size)
                if not shared:
                    with when(done + t < rows):
                        gather_rows(row, rows * size, models, signal, lane_taps, LANES, size)
                values = at(tile, t * LANES)
                own = Taps(row if shared else lane_taps, order, like, shared)
                own.run(values, values, span, position + done + t, lane_state)
            transpose(tile, LANES, target, length, steps, active)
        with when(state.shape[0] > 0):
            transpose(lane_state, LANES, own_state, order + 1, order + 1, active)


@traced_kernel
def _across_width(
    begin: int,
    end: int,
    source: HostArray,
    taps: HostArray,
    before: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
) -> None:
    """Lanes run over a signal's width, down to a single one. An item is one column of one signal."""
    (models, rows, size), (_, length, width) = taps.shape, out.shape
    order = size // 2
    for signal in loop((end + width - 1) // width, begin // width):
        left, right = choose(begin > signal * width, begin - signal * width, 0), least(end - signal * width, width)
        signal_taps, signal_state = at(taps, signal % models * rows * size), at(state, signal * (order + 1) * width)
        for m in loop(order):
            for w, like in in_vectors(left, right, out):
                store(signal_state, m * width + w, load(before, (signal * order + m) * width + w, like))
        for t in loop(length):
            row, joined = at(signal_taps, least(t, rows - 1) * size), least(order, position + t)
            for w, like in in_vectors(left, right, out):
                place, own = (signal * length + t) * width + w, Taps(row, order, like)
                store(out, place, own.step(load(source, place, like), joined, at(signal_state, w), width))


@traced_kernel
def _one_at_a_time(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    taps: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
) -> None:
    """Few signals with one row of taps."""
    (models, _, size), length = taps.shape, out.shape[1]
    for signal in loop(end, begin):
        own, target = Taps(at(taps, signal % models * size), size // 2, simd.zeros(out, 1)), at(out, signal * length)
        given, delayed = target if source is None else at(source, signal * length), at(state, signal * (own.order + 1))
        for done in loop(length, step=SEGMENT):
            stop = least(done + SEGMENT, length)
            if source is None:
                noise.fill_signal(draw, signal, done, stop, target)
            own.run(at(given, done), at(target, done), stop - done, position + done, delayed)


def cost_of(steps: int, taps: HostArray) -> float:
    """Roughly, in nanoseconds, with all lanes in use."""
    return steps * (1 + taps.shape[-1] / 16)


def across(source: Noise, apart: int, taps: HostArray, state: HostArray, position: int, out: HostArray) -> None:
    """Fill the rows of ``out``, and move ``state`` on."""
    order = taps.shape[-1] // 2
    fixed = order <= _MOST_IN_REGISTERS and taps.shape[1] == 1 and out.size >= _WORTH_COMPILING
    kernel = functools.partial(_across_signals, shared=len(taps) == 1, fixed_order=order if fixed else None)
    room = (3 * order + 2) * LANES
    arguments = (*noise.drawn_or_given(source), apart, taps, state, position, out)
    threads.run_ranges(kernel, len(out), cost_of(out.shape[1], taps), *arguments, align=LANES, scratch=room)


def one_at_a_time(source: Noise, taps: HostArray, state: HostArray, position: int, out: HostArray) -> None:
    """Likewise."""
    arguments = (*noise.drawn_or_given(source), taps, state, position, out)
    threads.run_ranges(_one_at_a_time, len(out), 6 * cost_of(out.shape[1], taps), *arguments)


def padded_state(state: HostArray | None, lead: tuple[int, int], order: int, out: HostArray) -> HostArray:
    """A copy of the state of series, or zeros, with the spare row that `Taps.step` writes."""
    padded = np.zeros((*lead, order + 1, 1), out.dtype)
    if state is not None:
        padded[:, :, :order] = state
    return padded


def lattice(source: Noise, taps: HostArray, state: HostArray | None, position: int, out: HostArray) -> HostArray | None:
    """Fill ``out`` and return the new state, if one was given."""
    count, models, steps, width = source.shape
    signals, order = count * models, taps.shape[-1] // 2
    if width > 1 or (signals < _FEWEST_ACROSS and taps.shape[1] > 1):
        return _wide(source, taps, state, position, out)
    by_lanes = signals >= _FEWEST_ACROSS
    padded = padded_state(state, (0 if by_lanes and state is None else count, models), order, out)
    arguments = (taps, padded.reshape(-1, order + 1), position, out.reshape(signals, steps))
    if by_lanes:
        across(source, 0, *arguments)
    else:
        one_at_a_time(source, *arguments)
    return None if state is None else padded[:, :, :order]


def _wide(source: Noise, taps: HostArray, state: HostArray | None, position: int, out: HostArray) -> HostArray | None:
    (count, models, steps, width), order = source.shape, taps.shape[-1] // 2
    if isinstance(source, Draw):
        noise.normal(source, out)
        source = out
    before = (
        np.zeros((count, models, order, width), out.dtype) if state is None else np.ascontiguousarray(state, out.dtype)
    )
    before = before.reshape(count, models, order, width)
    padded = np.empty((count, models, order + 1, width), out.dtype)
    arrays = (source.reshape(-1), taps, before, padded, position, out.reshape(count * models, steps, width))
    threads.run_ranges(_across_width, count * models * width, cost_of(steps + 1, taps), *arrays, align=min(width, 256))
    return None if state is None else padded[:, :, :order]
