"""The first-order recurrence on short vectors, with one signal a SIMD lane."""

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import simd, threads
from anynoise_backends.cpu.jit import inlined, kernel
from anynoise_backends.cpu.memory import aligned, at, gather_rows, load, store, transpose
from anynoise_backends.cpu.simd import Pointer, Vector, fma

_LANES = 8
_TILE = 16


@inlined
def _column(vector: Pointer, matrix: Pointer, p: int, j: int, zero: Vector) -> Vector:
    total = zero
    for i in range(p):
        total = fma(load(vector, i * _LANES, zero), load(matrix, (i * p + j) * _LANES, zero), total)
    return total


@kernel
def _advance(
    begin: int,
    end: int,
    noise: HostArray,
    matrices: HostArray,
    started: bool,
    state: HostArray,
    out: HostArray,
    scratch: HostArray,
) -> None:
    zero, (_, steps, p) = simd.zeros(out, _LANES), out.shape
    square = p * p * _LANES
    carry = aligned(scratch)
    drive, mix, before = at(carry, square), at(carry, 2 * square), at(carry, 3 * square)
    now, tile = at(before, p * _LANES), at(before, 2 * p * _LANES)
    for signal in range(begin, end, _LANES):
        active = min(_LANES, end - signal)
        if signal == begin or len(matrices) > 1:
            gather_rows(at(matrices, 0), 3 * p * p, len(matrices), signal, carry, _LANES, 3 * p * p)
        transpose(at(state, signal * p), p, before, _LANES, active, p)
        for done in range(0, steps, _TILE):
            values, first = min(_TILE, steps - done) * p, (signal * steps + done) * p
            transpose(at(noise, first), steps * p, tile, _LANES, active, values)
            for t in range(0, values, p):
                current = at(tile, t * _LANES)
                for j in range(p):
                    if started or done + t:
                        store(
                            now,
                            j * _LANES,
                            _column(before, carry, p, j, zero) + _column(current, drive, p, j, zero),
                        )
                    else:
                        store(now, j * _LANES, load(current, j * _LANES, zero))
                for j in range(p):
                    store(current, j * _LANES, _column(now, mix, p, j, zero))
                before, now = now, before
            transpose(tile, _LANES, at(out, first), steps * p, values, active)
            # Idle lanes would feed on their own output and overflow.
            for lane in range(active, _LANES):
                for j in range(values):
                    tile[j * _LANES + lane] = 0
        transpose(before, _LANES, at(state, signal * p), p, p, active)


def coupled(noise: HostArray, matrices: HostArray, state: HostArray | None, out: HostArray) -> HostArray:
    """Fill ``out``, which may be ``noise``, and return the new state."""
    count, models, steps, p = noise.shape
    end = np.zeros((count, models, p), out.dtype) if state is None else np.array(state, order="C")
    arguments = (noise, matrices, state is not None, end, out.reshape(count * models, steps, p))
    threads.run_ranges(
        _advance, count * models, steps * p * p / 4, *arguments, align=_LANES, scratch=(3 * p + _TILE + 2) * p * _LANES
    )
    return end
