"""The transforms of `anynoise_backends.portable.planes`, with neighbouring columns side by side in SIMD lanes."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import aligned, at, load, stack, store, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma
from anynoise_backends.cpu.spectra import fft
from anynoise_backends.cpu.spectra.fft import Plan, get, put

LANES = 8
_ELEMENT = 2 * LANES
"""Values in one complex element of a buffer."""
_LONGEST = 1 << 17


def suits_planes(rows: int, columns: int) -> bool:
    return fft.is_smooth(rows) and fft.is_smooth(columns) and columns % LANES == 0


def suits_columns(length: int) -> bool:
    return fft.is_smooth(length) and length <= _LONGEST


@inlined
def _mix(noise: Pointer, roots: Pointer, components: int, rows: int, columns: int, target: Pointer, room: int) -> None:
    """One component's spectrum, with a buffer for each `LANES` columns. It reads in order, as its inputs are cold."""
    zero, area = simd.zeros(target, LANES), rows * columns
    for row in range(rows):
        for group in range(columns // LANES):
            place = row * columns + group * LANES
            real = imaginary = zero
            for j in range(components):
                factor = load(roots, j * area + place, zero)
                real = fma(factor, load(noise, 2 * j * area + place, zero), real)
                imaginary = fma(factor, load(noise, (2 * j + 1) * area + place, zero), imaginary)
            put(at(target, group * room), row, (real, imaginary))


@kernel
def _planes(
    begin: int,
    end: int,
    noise: HostArray,
    roots: HostArray,
    row_plan: Plan,
    column_plan: Plan,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """An item is one component of one plane. Only the rows that are kept get their second transform."""
    components, rows, columns = roots.shape[2], roots.shape[3], roots.shape[4]
    height, width = out.shape[2], out.shape[3]
    area, room = rows * columns, (max(rows, columns) + LANES + 1) * _ELEMENT
    y, like = aligned(scratch), simd.zeros(out, LANES)
    x, turned = at(y, room), at(y, (1 + columns // LANES) * room)
    for item in range(begin, end):
        plane, component = item // components, item % components
        source = at(noise, plane * components * 2 * area)
        matrix_row = at(roots, (plane % roots.shape[0] * components + component) * components * area)
        _mix(source, matrix_row, components, rows, columns, x, room)
        for left in range(0, columns, LANES):
            result = fft.inverse_in_order(at(x, left // LANES * room), y, row_plan, like)
            for top in range(0, height, LANES):
                for part in range(2):
                    block = at(turned, top // LANES * room + left * _ELEMENT + part * LANES)
                    transpose(at(result, top * _ELEMENT + part * LANES), _ELEMENT, block, _ELEMENT, LANES, LANES)
        for top in range(0, height, LANES):
            result = fft.inverse_in_order(at(turned, top // LANES * room), y, column_plan, like)
            for part in range(2):
                target = at(out, ((2 * item + part) * height + top) * width)
                transpose(at(result, part * LANES), _ELEMENT, target, width, width, min(LANES, height - top))


def planes(noise: HostArray, roots: HostArray, out: HostArray) -> None:
    rows, columns = roots.shape[-2:]
    height, width = out.shape[-2:]
    plans = (fft.plan(size, out.dtype.name) for size in (rows, columns))
    buffers = 1 + columns // LANES + math.ceil(height / LANES)
    threads.run_ranges(
        _planes,
        math.prod(out.shape[:-3]),
        rows * columns,
        noise,
        roots.reshape(-1, *roots.shape[2:]),
        *plans,
        out.reshape(-1, 2, height, width),
        scratch=buffers * (max(rows, columns) + LANES + 1) * _ELEMENT,
    )


@inlined
def _two_vectors(source: Pointer, active: int, spare: Pointer) -> tuple[Vector, Vector]:
    """The next `_ELEMENT` values, of which only ``active`` exist."""
    zero = simd.zeros(spare, LANES)
    if active < _ELEMENT:
        for j in range(_ELEMENT):
            spare[j] = source[j] if j < active else 0
        source = spare
    return load(source, 0, zero), load(source, LANES, zero)


@kernel
def _real_columns(begin: int, end: int, spectra: HostArray, planned: Plan, out: HostArray, scratch: HostArray) -> None:
    """An item is two vectors of columns, which are the real and imaginary parts of one complex transform."""
    length, columns = out.shape[1], out.shape[2]
    bins, groups = length // 2 + 1, (columns + _ELEMENT - 1) // _ELEMENT
    x, like = aligned(scratch), simd.zeros(out, LANES)
    spare = stack(like, _ELEMENT)
    for item in range(begin, end):
        outer, left = item // groups, item % groups * _ELEMENT
        active = min(_ELEMENT, columns - left)
        source, target = at(spectra, outer * bins * 2 * columns + left), at(out, outer * length * columns + left)
        for k in range(bins):
            real = _two_vectors(at(source, 2 * k * columns), active, spare)
            if k == 0 or 2 * k == length:
                put(x, k, real)
            else:
                imaginary = _two_vectors(at(source, (2 * k + 1) * columns), active, spare)
                positive, negative = fft.quarter_butterfly(real, imaginary)
                put(x, k, positive)
                put(x, length - k, negative)
        fft.inverse(x, planned, like, ())
        for t in range(length):
            if active == _ELEMENT:
                first, second = get(x, planned[2][t], like)
                store(target, t * columns, first)
                store(target, t * columns + LANES, second)
            else:
                for j in range(active):
                    target[t * columns + j] = x[planned[2][t] * _ELEMENT + j]


def real_columns(spectra: HostArray, out: HostArray) -> None:
    length, columns = out.shape[-2:]
    stacked = np.reshape(out, (-1, length, columns))
    items = len(stacked) * math.ceil(columns / _ELEMENT)
    planned, room = fft.plan(length, out.dtype.name), length * _ELEMENT
    threads.run_ranges(_real_columns, items, 32 * length, spectra, planned, stacked, scratch=room)
