"""The transforms along one axis of a spectrum. The first makes its noise in the buffer in which it is transformed."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import REGISTER_BYTES, traced_kernel
from anynoise_backends.cpu.machine.memory import (
    Ahead,
    aligned,
    at,
    lines,
    load,
    load_pairs,
    stack,
    store,
    store_pairs,
    to_lanes,
    transpose,
)
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, splat
from anynoise_backends.cpu.machine.tracing import Cell, choose, least, loop, when
from anynoise_backends.cpu.noise import LANES, Counters
from anynoise_backends.cpu.spectra import fft
from anynoise_backends.cpu.spectra.fft import Plan, get, put
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.fourier import paired_bins

_TILE = 128
"""Values of each row that are put in order at a time."""
_OUTPUTS = 4
"""That share each load of a spectrum, in a transform by sums."""


def lanes_of(array: HostArray) -> int:
    return REGISTER_BYTES // array.itemsize


def _draw(keys: noise.Words, first: int, offsets: Vector, stride: int, count: int, x: Pointer, ahead: Ahead) -> None:
    """Element k of each lane is its pair ``first + offset + k * stride``. Some elements more may follow."""
    together = LANES // offsets.lanes
    numbers = noise.count_from(first, simd.joined(*[offsets + k * stride for k in range(together)]))
    wide = simd.joined(*[keys[0]] * together), simd.joined(*[keys[1]] * together)
    each = tuple((at(start, k * step), together * step) for start, step in ahead for k in range(together))
    pairs, run = (count + together - 1) // together, simd.zeros(x, offsets.lanes)
    noise.fill_pairs(wide, numbers, together * stride, pairs, x, run, each)


def _room(elements: int, out: HostArray) -> int:
    return 2 * lanes_of(out) * elements + noise.SPARE * LANES


def _padded(values: Pointer, count: int, lanes: int) -> Pointer:
    """``values``, or a copy with zeros after them if fewer than ``lanes`` exist."""
    spare = stack(values, lanes)
    with when(count < lanes):
        store(spare, 0, simd.zeros(values, lanes))
        for i in loop(count):
            spare[i] = values[i]
    return choose(count < lanes, spare, values)


@traced_kernel
def _columns(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    scale: HostArray | None,
    repeat: int,
    planned: Plan,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """An item is a vector of columns. The last of a row overlaps the one before, and writes the same values again."""
    lanes, x = lanes_of(out), aligned(scratch)
    like, size, length, inner = simd.zeros(out, lanes), planned[2].shape[0], out.shape[1], out.shape[2] // 2
    groups, active, spare = (inner + lanes - 1) // lanes, least(lanes, inner), stack(out, 2 * lanes)

    def place_of(item: int) -> tuple[int, int]:
        return item // groups, least(item % groups * lanes, inner - active)

    for item in loop(end, begin):
        outer, column = place_of(item)
        target = at(out, 2 * (outer * length * inner + column))
        # The line that these columns share with the ones before is in the cache already.
        ahead = lines(at(target, lanes - 1), 2 * lanes, 2 * inner)
        if scale is not None:
            factors = at(scale, outer // repeat % scale.shape[0] * size * inner + column)
            ahead += lines(at(factors, lanes - 1), lanes, inner)
        if source is None:
            first, keys = (
                (draw[2] >> 1) + outer % repeat * size * inner + column,
                noise.key_of(draw, outer // repeat, like),
            )
            _draw(keys, first, simd.lane_numbers(like), inner, size, x, ahead)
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
        for k in loop(length):
            row = at(target, 2 * k * inner)
            store_pairs(choose(active < lanes, spare, row), 0, *fft.result(x, planned, k, like))
            for j in loop(choose(active < lanes, 2 * active, 0)):
                row[j] = spare[j]


def columns(source: Noise, scale: HostArray | None, repeat: int, size: int, out: HostArray) -> None:
    """Transform the middle axis of (outer, size, 2 * inner). Each signal has ``repeat`` of outer, and a ``scale``."""
    items = len(out) * math.ceil(out.shape[2] / 2 / lanes_of(out))
    arguments = (*noise.drawn_or_given(source), scale, repeat, fft.plan(size, out.dtype.name), out)
    threads.run_ranges(_columns, items, 40 * size, *arguments, scratch=_room(size, out))


def _halved(x: Pointer, scale: Pointer, size: int, planned: Plan, like: Vector) -> None:
    """The even and odd samples are the real and imaginary parts of a transform of half the size."""
    half = size // 2
    store(x, (2 * half + 1) * like.lanes, like)
    for k in loop(half // 2 + 1):
        a, b = (fft.scaled(get(x, i, like), scale[i]) for i in (k, half - k))
        turned = fft.turn((a[0] - b[0], a[1] + b[1]), planned[1], k)
        low, high = fft.quarter_butterfly((a[0] + b[0], a[1] - b[1]), turned)
        put(x, half - k, (high[0], like - high[1]))
        put(x, k, low)


def _mirrored(x: Pointer, scale: Pointer, size: int, like: Vector) -> None:
    for k in loop(size // 2 + 1):
        real, imaginary = fft.scaled(get(x, k, like), scale[k])
        put(x, size - k, (real, like - imaginary))
        put(x, k, (real, imaginary))


def _by_sums(x: Pointer, scale: Pointer, size: int, waves: HostArray, y: Pointer, like: Vector) -> None:
    """For a short size with large factors: a matrix product, halved by its symmetry about the middle."""
    bins = size // 2 + 1
    for k in loop(bins):
        put(x, k, fft.scaled(get(x, k, like), scale[k]))
    for first in loop(bins, step=_OUTPUTS):
        sums = [(Cell(like), Cell(like)) for _ in range(_OUTPUTS)]
        for k in loop(bins):
            value, own = get(x, k, like), at(waves, 2 * (first * bins + _OUTPUTS * k))
            for n, cells in enumerate(sums):
                for part, cell in enumerate(cells):
                    cell.value = fma(splat(own[2 * n + part], like), value[part], cell.value)
        for n, (even, odd) in enumerate(sums):
            store(y, (size - first - n) * like.lanes, even.value + odd.value)
            store(y, (first + n) * like.lanes, even.value - odd.value)


@functools.lru_cache(64)
def _waves(size: int, dtype: str) -> HostArray:
    """Cosines and sines for `_by_sums`: (groups of outputs, bins, outputs, 2)."""
    bins = size // 2 + 1
    outputs = np.arange(-(-bins // _OUTPUTS) * _OUTPUTS).reshape(-1, 1, _OUTPUTS)
    angles, paired = outputs * np.arange(bins)[:, None] % size * (math.tau / size), paired_bins(size)[:, None]
    return np.stack([np.cos(angles) * (1 + paired), np.sin(angles) * 2 * paired], axis=-1).astype(dtype).ravel()


def _draw_rows(draw: Counters, row: int, repeat: int, bins: int, x: Pointer, like: Vector) -> None:
    """A signal has one row, or at least as many as there are lanes."""
    places = simd.lane_numbers(like) + row % repeat
    signals_on = choose(repeat == 1, places, simd.if_less(places, repeat, 0, 1))
    keys = noise.keys_at(draw, row // repeat, signals_on)
    _draw(keys, draw[2] >> 1, (places - signals_on * repeat) * bins, 1, bins, x, ())


@traced_kernel
def _rows(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    scale: HostArray,
    repeat: int,
    size: int,
    planned: Any,
    out: HostArray,
    scratch: HostArray,
    *,
    method: str,
) -> None:
    lanes, x = lanes_of(out), aligned(scratch)
    like, bins, length = simd.zeros(out, lanes), size // 2 + 1, out.shape[1]
    tile = at(x, 2 * lanes * bins) if method == "by sums" else stack(out, _TILE * lanes)
    for row in loop(end, begin, lanes):
        active, target = least(lanes, end - row), at(out, row * length)
        if source is None:
            _draw_rows(draw, row, repeat, bins, x, like)
        else:
            to_lanes(at(source, row * 2 * bins), 2 * bins, x, like, active, 2 * bins)
        if method == "by sums":
            _by_sums(x, scale, size, planned, tile, like)
            transpose(tile, lanes, target, length, length, active)
            continue
        store(x, lanes, like)
        if method == "halved":
            _halved(x, scale, size, planned, like)
        else:
            _mirrored(x, scale, size, like)
        each = 2 * lanes if method == "halved" else lanes
        ahead = lines(target, each, each)
        if source is not None:
            ahead += lines(at(source, (row + lanes) * 2 * bins), each, each)
        fft.inverse(x, planned, like, ahead)
        for first in loop(length, step=_TILE):
            count = least(_TILE, length - first)
            if method == "halved":
                for t in loop((count + 1) // 2):
                    put(tile, t, fft.result(x, planned, first // 2 + t, like))
            else:
                for t in loop(count):
                    store(tile, t * lanes, fft.result(x, planned, first + t, like)[0])
            transpose(tile, lanes, at(target, first), length, count, active)


def rows(source: Noise, scale: HostArray | None, repeat: int, size: int, out: HostArray) -> None:
    """Half spectra, a row each, to the first values of their real transforms. Each signal has ``repeat`` rows."""
    dtype, bins = out.dtype.name, size // 2 + 1
    planned: Any
    if not fft.is_smooth(size):
        method, planned, elements = "by sums", _waves(size, dtype), size + 2
    elif size % 2:
        method, planned, elements = "mirrored", fft.plan(size, dtype), size + 1
    else:
        method, planned, elements = "halved", fft.plan(size // 2, dtype, 2), bins
    factors = np.ones(bins, dtype) if scale is None else scale.reshape(bins)
    arguments = (*noise.drawn_or_given(source), factors, repeat, size, planned, out)
    kernel = functools.partial(_rows, method=method)
    threads.run_ranges(kernel, len(out), 2 * size, *arguments, align=lanes_of(out), scratch=_room(elements, out))


def can_draw(source: Noise, sizes: Sequence[int], out: HostArray) -> bool:
    """Whether the first pass can make its own noise, with most of its lanes in use."""
    values, lanes = math.prod(source.shape[2:]), lanes_of(out)
    if not isinstance(source, Draw) or source.offset % 2 or values >> 31:
        return False
    if len(sizes) > 1:
        return math.prod(source.shape[-len(sizes) : -1]) >= lanes
    repeat = values // math.prod(source.shape[-2:])
    return repeat >= lanes or (repeat == 1 and math.prod(source.shape[:2]) >= lanes)
