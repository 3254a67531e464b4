"""A smooth function of many positive numbers, from a polynomial in each of the cells that they span."""

from collections.abc import Callable

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine.jit import kernel
from anynoise_backends.cpu.machine.memory import at

_PLACE_BITS = 48
"""The leading bits of a float number its cell, 16 to an octave, and these last ones give its place there."""
_TERMS = 8
_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
"""Chebyshev's, in a cell from 0 to 1. A polynomial through them has a Matérn variogram to rounding."""


@kernel
def _find_cells(bits: HostArray, ends: HostArray) -> None:
    """The first and the last that hold a number other than 0."""
    lowest, highest = (1 << 63) - 1, 0
    for i in range(len(bits)):
        lowest, highest = min(lowest, bits[i] if bits[i] > 0 else (1 << 63) - 1), max(highest, bits[i])
    ends[0], ends[1] = lowest >> _PLACE_BITS, highest >> _PLACE_BITS


@kernel
def _evaluate(begin: int, end: int, bits: HostArray, lowest: int, powers: HostArray, out: HostArray) -> None:
    given, values = at(bits, begin), at(out, begin)
    for i in range(end - begin):
        own = at(powers, max((given[i] >> _PLACE_BITS) - lowest, 0) * _TERMS)
        place = (given[i] & (1 << _PLACE_BITS) - 1) * (1 / (1 << _PLACE_BITS)) - 0.5
        # In halves, which the processor works on side by side.
        high = (own[0] * place + own[1]) * (place * place) + (own[2] * place + own[3])
        low = (own[4] * place + own[5]) * (place * place) + (own[6] * place + own[7])
        values[i] = high * ((place * place) * (place * place)) + low if given[i] > 0 else 0.0


class Table:
    """Of a function that is 0 at 0. It grows to the numbers that it is read at."""

    def __init__(self, function: Callable[[HostArray], HostArray]) -> None:
        self._function, self._lowest, self._powers = function, 0, np.empty((0, _TERMS))

    def at(self, x: HostArray) -> HostArray:
        """For a flat float64 ``x`` that is not all 0."""
        bits, out, ends = np.ascontiguousarray(x).view(np.int64), np.empty(len(x)), np.empty(2, np.int64)
        _find_cells(bits, ends)
        self._cover(*ends.tolist())
        threads.run_ranges(_evaluate, len(x), 4, bits, self._lowest, self._powers, out)
        return out

    def _cover(self, lowest: int, highest: int) -> None:
        if known := len(self._powers):
            lowest, highest = min(lowest, self._lowest), max(highest, self._lowest + known - 1)
        if highest - lowest + 1 == known:
            return
        edges = (np.arange(lowest, highest + 2) << _PLACE_BITS).view(np.float64)
        nodes = edges[:-1] + np.diff(edges) * _NODES[:, None]
        powers = np.linalg.solve(np.vander(_NODES - 0.5), self._function(nodes.ravel()).reshape(nodes.shape))
        self._lowest, self._powers = lowest, np.ascontiguousarray(powers.T)
