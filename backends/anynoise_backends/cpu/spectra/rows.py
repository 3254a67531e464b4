"""The real transform along the last axis, with one row a lane."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import traced_kernel
from anynoise_backends.cpu.machine.memory import aligned, at, lines, stack, store, to_lanes, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, picked, splat
from anynoise_backends.cpu.machine.tracing import Cell, choose, least, loop
from anynoise_backends.cpu.noise import Counters
from anynoise_backends.cpu.spectra import fft
from anynoise_backends.cpu.spectra.drawing import draw_elements, lanes_of, room_for
from anynoise_backends.cpu.spectra.fft import Plan, get, put
from anynoise_backends.draw import Noise
from anynoise_backends.portable.fourier import paired_bins

_TILE = 64
"""Elements that are put in order at a time."""
_OUTPUTS = 4
"""That share each load of a spectrum, in a transform by sums."""


def _halve(spectra: Pointer, scale: Pointer, size: int, planned: Plan, x: Pointer, like: Vector) -> None:
    """The even and odd samples are the real and imaginary parts of a transform of half the size."""
    half = size // 2
    store(spectra, (2 * half + 1) * like.lanes, like)
    for k in loop(half // 2 + 1):
        a, b = (fft.scaled(get(spectra, i, like), scale[i]) for i in (k, half - k))
        turned = fft.turn((a[0] - b[0], a[1] + b[1]), planned[1], k)
        low, high = fft.quarter_butterfly((a[0] + b[0], a[1] - b[1]), turned)
        put(x, half - k, (high[0], like - high[1]))
        put(x, k, low)


def _mirror(spectra: Pointer, scale: Pointer, size: int, x: Pointer, like: Vector) -> None:
    for k in loop(size // 2 + 1):
        real, imaginary = fft.scaled(get(spectra, k, like), scale[k])
        put(x, size - k, (real, like - imaginary))
        put(x, k, (real, imaginary))


def _pair(spectra: Pointer, size: int, x: Pointer, like: Vector) -> None:
    """Of two groups of rows, each even row is the real part of a transform and the next its imaginary part."""
    bins, lanes = size // 2 + 1, like.lanes
    store(spectra, (2 * bins + 1) * lanes, like)
    for k in loop(bins):
        (real, imaginary), (more_real, more_imaginary) = get(spectra, k, like), get(spectra, bins + k, like)
        orders = (tuple(range(first, 2 * lanes, 2)) for first in range(2))
        even, odd = ((picked(real, more_real, own), picked(imaginary, more_imaginary, own)) for own in orders)
        low, high = fft.quarter_butterfly(even, odd)
        put(x, size - k, (high[0], like - high[1]))
        put(x, k, low)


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
    draw_elements(keys, draw[2] >> 1, (places - signals_on * repeat) * bins, 1, bins, x)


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
    in_lanes: bool,
) -> None:
    lanes, x = lanes_of(out), aligned(scratch)
    like, bins, length = simd.zeros(out, lanes), size // 2 + 1, out.shape[1]
    together = 2 * lanes if method == "paired" else lanes
    for row in loop(end, begin, together):
        active, target, spectra = least(together, end - row), at(out, row * length), x
        if source is None:
            _draw_rows(draw, row, repeat, bins, x, like)
        elif in_lanes:
            spectra = at(source, row * 2 * bins)
        else:
            to_lanes(at(source, row * 2 * bins), 2 * bins, x, like, active, 2 * bins)
        if method == "by sums":
            _by_sums(spectra, scale, size, planned, at(x, 2 * lanes * bins), like)
            transpose(at(x, 2 * lanes * bins), lanes, target, length, length, active)
            continue
        store(spectra, lanes, like)
        if method == "halved":
            _halve(spectra, scale, size, planned, x, like)
        elif method == "paired":
            _pair(spectra, size, x, like)
        else:
            _mirror(spectra, scale, size, x, like)
        each = lanes if method == "mirrored" else 2 * lanes
        ahead = lines(target, each, each)
        if source is not None:
            ahead += lines(at(source, (row + together) * 2 * bins), each, each)
        fft.inverse(x, planned, like, ahead)
        _store_results(x, planned, method, active, target, length, like)


def _store_results(
    x: Pointer, planned: Plan, method: str, active: int, target: Pointer, length: int, like: Vector
) -> None:
    lanes, per_element = like.lanes, 2 if method == "halved" else 1
    tile = stack(x, 2 * _TILE * lanes)
    for first in loop(length, step=per_element * _TILE):
        count = least(per_element * _TILE, length - first)
        for t in loop((count + per_element - 1) // per_element):
            put(tile, t, fft.result(x, planned, first // per_element + t, like))
        if method == "paired":
            for part in range(2):
                transpose(
                    at(tile, part * lanes), 2 * lanes, at(target, part * length + first), 2 * length, count, active // 2
                )
        else:
            transpose(tile, 2 * lanes // per_element, at(target, first), length, count, active)


def rows(source: Noise, scale: HostArray | None, repeat: int, shape: Sequence[int], size: int, out: HostArray) -> None:
    """Half spectra to the first values of their transforms, a row of ``out`` each, for fields of this ``shape``.

    A signal has ``repeat`` fields. With several axes the source is in lanes, as `columns` leaves it, and is spoilt.
    """
    dtype, bins, in_lanes = out.dtype.name, size // 2 + 1, len(shape) > 1
    planned: Any
    if not fft.is_smooth(size):
        method, planned, elements = "by sums", _waves(size, dtype), size + 2
    elif size % 2:
        method = "paired" if in_lanes and shape[-2] % 2 == 0 else "mirrored"
        planned, elements = fft.plan(size, dtype), size + 1
    else:
        method, planned, elements = "halved", fft.plan(size // 2, dtype, 2), bins
    factors = np.ones(bins, dtype) if scale is None else scale.reshape(bins)
    arguments = (*noise.drawn_or_given(source), factors, repeat, size, planned, out)
    kernel, align = functools.partial(_rows, method=method, in_lanes=in_lanes), 2 * lanes_of(out)
    threads.run_ranges(kernel, len(out), 3 * size, *arguments, align=align, scratch=room_for(elements, out))
