"""The Levinson-Durbin recursion on systems side by side."""

import numpy as np

from anynoise_backends.cpu import simd, threads
from anynoise_backends.cpu.jit import kernel
from anynoise_backends.cpu.memory import aligned, at, load, store, transpose
from anynoise_backends.cpu.simd import fma
from anynoise_backends.draw import Array

_LANES = 16


@kernel
def _solve(
    begin: int, end: int, acov: Array, coefficients: Array, variance: Array, reflection: Array, scratch: Array
) -> None:
    zero = simd.zeros(acov, _LANES)
    size = acov.shape[1]
    order = size - 1
    r = aligned(scratch)
    a, ks = at(r, size * _LANES), at(r, 2 * size * _LANES)
    for system in range(begin, end, _LANES):
        active = min(_LANES, end - system)
        transpose(at(acov, system * size), size, r, _LANES, active, size)
        error = load(r, 0, zero)
        for m in range(order):
            total = load(r, (m + 1) * _LANES, zero)
            for j in range(m):
                total = fma(load(a, j * _LANES, zero), load(r, (m - j) * _LANES, zero), total)
            k = zero - total / error
            for j in range((m + 1) // 2):
                near, far = load(a, j * _LANES, zero), load(a, (m - 1 - j) * _LANES, zero)
                store(a, j * _LANES, fma(k, far, near))
                store(a, (m - 1 - j) * _LANES, fma(k, near, far))
            store(a, m * _LANES, k)
            store(ks, m * _LANES, k)
            error = error * ((1.0 - k) * (1.0 + k))
        transpose(a, _LANES, at(coefficients, system * order), order, order, active)
        transpose(ks, _LANES, at(reflection, system * order), order, order, active)
        store(ks, 0, error)
        for lane in range(active):
            variance[system + lane] = ks[lane]


def levinson(acov: Array) -> tuple[Array, Array, Array]:
    systems, order = acov.shape[0], acov.shape[1] - 1
    coefficients, reflection = np.empty((2, systems, order), acov.dtype)
    results = (coefficients, np.empty(systems, acov.dtype), reflection)
    threads.run_ranges(
        _solve, systems, 10 + order * order / 4, acov, *results, align=_LANES, scratch=3 * (order + 1) * _LANES
    )
    return results
