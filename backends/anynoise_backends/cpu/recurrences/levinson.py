"""The Levinson-Durbin recursion on systems side by side."""

import functools

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import traced_kernel
from anynoise_backends.cpu.machine.memory import aligned, at, load, store, transpose
from anynoise_backends.cpu.machine.simd import fma
from anynoise_backends.cpu.machine.tracing import Cell, least, loop, when

_LANES = 16
_MOST_TERMS = 1 << 20
"""Stages times order in one call, so that Python sees a signal soon even where subnormal numbers slow it."""


@traced_kernel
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
    error = at(ks, order * _LANES)
    for system in loop(end, begin, _LANES):
        active = least(_LANES, end - system)
        with when(first == 0):
            transpose(at(acov, system * size), size, r, _LANES, active, size)
            store(error, 0, load(r, 0, zero))
        for m in loop(last, first):
            total = Cell(load(r, (m + 1) * _LANES, zero))
            for j in loop(m):
                total.value = fma(load(a, j * _LANES, zero), load(r, (m - j) * _LANES, zero), total.value)
            k = zero - total.value / load(error, 0, zero)
            for j in loop((m + 1) // 2):
                near, far = load(a, j * _LANES, zero), load(a, (m - 1 - j) * _LANES, zero)
                store(a, j * _LANES, fma(k, far, near))
                store(a, (m - 1 - j) * _LANES, fma(k, near, far))
            store(a, m * _LANES, k)
            store(ks, m * _LANES, k)
            store(error, 0, load(error, 0, zero) * ((1.0 - k) * (1.0 + k)))
        with when(last == order):
            transpose(a, _LANES, at(coefficients, system * order), order, order, active)
            transpose(ks, _LANES, at(reflection, system * order), order, order, active)
            for lane in loop(active):
                variance[system + lane] = error[lane]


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
