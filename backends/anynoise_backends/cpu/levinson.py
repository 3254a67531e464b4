"""The Levinson-Durbin recursion on systems side by side."""

import functools

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import simd, threads
from anynoise_backends.cpu.jit import kernel
from anynoise_backends.cpu.memory import aligned, at, load, store, transpose
from anynoise_backends.cpu.simd import fma

_LANES = 16
_MOST_TERMS = 1 << 20
"""Stages times order in one call, so that Python sees a signal soon even where subnormal numbers slow it."""


@kernel
def _solve(
    begin: int,
    end: int,
    first: int,
    last: int,
    acov: HostArray,
    coefficients: HostArray,
    variance: HostArray,
    reflection: HostArray,
    scratch: HostArray,
) -> None:
    """Stages ``first`` to ``last - 1``. Between calls, ``scratch`` holds the state of one group of lanes."""
    zero = simd.zeros(acov, _LANES)
    size = acov.shape[1]
    order = size - 1
    r = aligned(scratch)
    a, ks = at(r, size * _LANES), at(r, 2 * size * _LANES)
    for system in range(begin, end, _LANES):
        active = min(_LANES, end - system)
        if first == 0:
            transpose(at(acov, system * size), size, r, _LANES, active, size)
            store(ks, order * _LANES, load(r, 0, zero))
        error = load(ks, order * _LANES, zero)
        for m in range(first, last):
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
        if last < order:
            store(ks, order * _LANES, error)
            continue
        transpose(a, _LANES, at(coefficients, system * order), order, order, active)
        transpose(ks, _LANES, at(reflection, system * order), order, order, active)
        store(ks, 0, error)
        for lane in range(active):
            variance[system + lane] = ks[lane]


def levinson(acov: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    systems, order = acov.shape[0], acov.shape[1] - 1
    coefficients, reflection = np.empty((2, systems, order), acov.dtype)
    results = (coefficients, np.empty(systems, acov.dtype), reflection)
    room = 3 * (order + 1) * _LANES
    if order * order <= _MOST_TERMS:
        threads.run_ranges(
            _solve, systems, 10 + order * order / 4, 0, order, acov, *results, align=_LANES, scratch=room
        )
    else:
        _solve_in_spans(acov, results, room)
    return results


def _solve_in_spans(acov: HostArray, results: tuple[HostArray, ...], room: int) -> None:
    """A group of lanes for each thread, a few stages at a time."""
    systems, order = acov.shape[0], acov.shape[1] - 1
    span = max(_MOST_TERMS // order, 1)
    systems_at_once = threads.thread_count() * _LANES

    def advance(begins: range, scratch: HostArray, first: int, group: int) -> None:
        begin, last = begins[group], min(first + span, order)
        _solve(begin, min(begin + _LANES, systems), first, last, acov, *results, scratch[group])

    for start in range(0, systems, systems_at_once):
        begins = range(start, min(start + systems_at_once, systems), _LANES)
        # The extra values let the kernel align its part.
        scratch = np.zeros((len(begins), room + 16), acov.dtype)
        for first in range(0, order, span):
            threads.run(functools.partial(advance, begins, scratch, first), len(begins))
