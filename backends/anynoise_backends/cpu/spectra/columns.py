"""The complex transform along a leading axis, with neighbouring columns side by side in the lanes."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import traced_kernel
from anynoise_backends.cpu.machine.memory import (
    aligned,
    at,
    lines,
    load,
    load_pairs,
    stack,
    store,
    store_pairs,
    transpose,
)
from anynoise_backends.cpu.machine.simd import Pointer, Vector
from anynoise_backends.cpu.machine.tracing import choose, least, loop, when
from anynoise_backends.cpu.noise import Counters
from anynoise_backends.cpu.spectra import fft
from anynoise_backends.cpu.spectra.drawing import draw_elements, lanes_of, room_for
from anynoise_backends.cpu.spectra.fft import Plan, get, put
from anynoise_backends.draw import Noise
from anynoise_backends.portable.backend import Backend


def _padded(values: Pointer, count: int, lanes: int) -> Pointer:
    """``values``, or a copy with zeros after them if fewer than ``lanes`` exist."""
    spare = stack(values, lanes)
    with when(count < lanes):
        store(spare, 0, simd.zeros(values, lanes))
        for i in loop(count):
            spare[i] = values[i]
    return choose(count < lanes, spare, values)


def _store_in_rows(
    x: Pointer, planned: Plan, length: int, active: int, target: Pointer, pitch: int, like: Vector
) -> None:
    spare, is_partial = stack(x, 2 * like.lanes), active < like.lanes
    for k in loop(length):
        row = at(target, k * pitch)
        store_pairs(choose(is_partial, spare, row), 0, *fft.result(x, planned, k, like))
        for j in loop(choose(is_partial, 2 * active, 0)):
            row[j] = spare[j]


def _store_in_lanes(
    x: Pointer, planned: Plan, rows: tuple[int, int], active: int, target: Pointer, pitch: int, like: Vector
) -> None:
    """The results become the ``rows`` (first, stop) of blocks that lie ``pitch`` apart."""
    lanes, (first, stop) = like.lanes, rows
    tile = stack(x, 2 * lanes * lanes)
    for top in loop(stop, first - first % lanes, lanes):
        skipped = first - least(first, top)
        count = least(lanes, stop - top) - skipped
        for k in loop(count):
            put(tile, k, fft.result(x, planned, top + skipped + k - first, like))
        for part in (0, lanes):
            transpose(
                at(tile, part), 2 * lanes, at(target, top // lanes * pitch + skipped + part), 2 * lanes, count, active
            )


@traced_kernel
def _columns(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    scale: HostArray | None,
    sizes: tuple[int, int, int],
    planned: Plan,
    out: HostArray,
    scratch: HostArray,
    *,
    in_lanes: bool,
) -> None:
    """An item is a vector of columns. The last of a row overlaps the one before, and writes the same values again."""
    (repeat, length, inner), lanes, x = sizes, lanes_of(out), aligned(scratch)
    like, size = simd.zeros(out, lanes), planned[2].shape[0]
    groups, active = (inner + lanes - 1) // lanes, least(lanes, inner)

    def place_of(item: int) -> tuple[int, int]:
        return item // groups, least(item % groups * lanes, inner - active)

    for item in loop(end, begin):
        outer, column = place_of(item)
        target = at(out, 2 * lanes * column if in_lanes else 2 * (outer * length * inner + column))
        if in_lanes:
            block = at(target, outer * length // lanes * 2 * lanes * inner)
            ahead = lines(block, 2 * lanes, 2 * lanes, 2 * lanes * (inner - lanes))
        else:
            # A line that these columns share with the ones before is in the cache already.
            ahead = lines(at(target, lanes - 1), 2 * lanes, 2 * inner)
        if scale is not None:
            factors = at(scale, outer // repeat % scale.shape[0] * size * inner + column)
            ahead += lines(at(factors, lanes - 1), lanes, inner)
        if source is None:
            keys, first = noise.key_of(draw, outer // repeat, like), outer % repeat * size * inner + column
            draw_elements(keys, (draw[2] >> 1) + first, simd.lane_numbers(like), inner, size, x, ahead)
            ahead = ()
        else:
            following, its_column = place_of(item + 1)
            ahead += lines(at(source, 2 * (following * size * inner + its_column) + lanes), 2 * lanes, 2 * inner)
        for k in loop(size):
            if source is None:
                value = get(x, k, like)
            else:
                pairs = at(source, 2 * ((outer * size + k) * inner + column))
                value = load_pairs(_padded(pairs, 2 * active, 2 * lanes), 0, like)
            if scale is not None:
                value = fft.scaled(value, load(_padded(at(factors, k * inner), active, lanes), 0, like))
            put(x, k, value)
        fft.inverse(x, planned, like, ahead)
        if in_lanes:
            _store_in_lanes(x, planned, (outer * length, (outer + 1) * length), active, target, 2 * lanes * inner, like)
        else:
            _store_in_rows(x, planned, length, active, target, 2 * inner, like)


def columns(
    backend: Backend,
    source: Noise,
    scale: HostArray | None,
    repeat: int,
    shape: Sequence[int],
    length: int,
    in_lanes: bool,
) -> HostArray:
    """The first ``length`` results along the middle axis of complex spectra with this ``shape``, (outer, size, inner).

    Each signal has ``repeat`` of outer, and takes the rows of ``scale`` in turn. The result is
    (outer, length, inner, 2), or ``in_lanes`` the buffers of the next transform, (groups of rows, inner, 2, lanes).
    """
    (outer, size, inner), lanes = shape, lanes_of(backend)
    # The rows' pass may take two groups at a time.
    groups = 2 * math.ceil(outer * length / (2 * lanes))
    out: Any = backend.empty((groups, inner, 2, lanes) if in_lanes else (outer, length, inner, 2))
    if in_lanes:
        out[outer * length // lanes :] = 0
    kernel, planned = functools.partial(_columns, in_lanes=in_lanes), fft.plan(size, backend.precision)
    arguments = (*noise.drawn_or_given(source), scale, (repeat, length, inner), planned, out)
    threads.run_ranges(kernel, outer * math.ceil(inner / lanes), 60 * size, *arguments, scratch=room_for(size, out))
    return out
