"""Matrix products on the kernels' own threads. BLAS's would spin for long after, on the cores that kernels need."""

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import REGISTER_BYTES, WIDE_REGISTERS, traced_kernel
from anynoise_backends.cpu.machine.memory import aligned, at, lines, load, look_ahead, store
from anynoise_backends.cpu.machine.tracing import Cell, least, loop

_ROWS = 8 if WIDE_REGISTERS else 4
"""That share each load of a panel, which is two registers wide. Their sums fill half of the registers."""
_PANEL_BYTES = 2 * REGISTER_BYTES


@traced_kernel
def _panels(begin: int, end: int, left: HostArray, right: HostArray, out: HostArray, scratch: HostArray) -> None:
    """An item is a panel of columns. The last one overlaps the one before, and so do the last rows."""
    (rows, terms), columns, like = left.shape, out.shape[1], simd.zeros(out, _PANEL_BYTES // out.itemsize)
    for panel in loop(end, begin):
        first = least(panel * like.lanes, columns - like.lanes)
        packed = aligned(scratch)
        for k in loop(terms):
            store(packed, k * like.lanes, load(right, k * columns + first, like))
        for top in loop(rows, step=_ROWS):
            totals = [(least(top + i, rows - 1), Cell(like)) for i in range(_ROWS)]
            for row, _ in totals:
                look_ahead(lines(at(out, first), like.lanes + 1, columns), row)
            for k in loop(terms):
                values = load(packed, k * like.lanes, like)
                for row, total in totals:
                    total.value = simd.fma(values, left[row * terms + k], total.value)
            for row, total in totals:
                store(out, row * columns + first, total.value)


def product(left: HostArray, right: HostArray) -> HostArray:
    lanes, columns = _PANEL_BYTES // right.itemsize, right.shape[1]
    if columns < lanes:
        return product(left, np.pad(right, [(0, 0), (0, lanes - columns)]))[:, :columns]
    out = np.empty((len(left), columns), right.dtype)
    threads.run_ranges(
        _panels, -(-columns // lanes), left.size * lanes / 50, left, right, out, scratch=len(right) * lanes
    )
    return out
