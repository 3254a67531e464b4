"""Table look-up in one pass."""

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import at, gather_pairs, load, stack, store
from anynoise_backends.cpu.machine.simd import Pointer, Vector, if_less

_LANES = 8
_RUN = 256


@inlined
def through(place: Vector, entries: Pointer, top: Vector, rounded: bool) -> Vector:
    """At ``place`` cells into a table that has ``top`` of them."""
    zero, last = simd.splat(0, top), top - 1.0
    place = if_less(place, zero, zero, if_less(top, place, top, place))
    cell = if_less(place, last, simd.floor(place), last)
    left, rise = gather_pairs(entries, cell)
    values = left + (place - cell) * rise
    # Adding zero turns -0.0 into 0.0.
    return simd.nearest_whole(values) + zero if rounded else values


@kernel
def _look_up(
    begin: int, end: int, x: HostArray, table: HostArray, low: float, scale: float, rounded: bool, out: HostArray
) -> None:
    """An item is one step of one signal."""
    (models, variables, cells, _), steps = table.shape, x.shape[1]
    room, top = stack(x, _RUN), simd.zeros(x, _LANES) + x.dtype.type(cells)
    for signal in range(begin // steps, (end + steps - 1) // steps):
        first, last = max(begin, signal * steps), min(end, (signal + 1) * steps)
        for start in range(first, last, _RUN):
            count = min(_RUN, last - start)
            for variable in range(variables):
                source, target = at(x, start * variables + variable), at(out, start * variables + variable)
                entries = at(table, (signal % models * variables + variable) * cells * 2)
                if variables == 1 and count == _RUN:
                    for i in range(0, _RUN, _LANES):
                        store(target, i, through((load(source, i, top) - low) * scale, entries, top, rounded))
                    continue
                store(room, (count - 1) // _LANES * _LANES, top)
                for i in range(count):
                    room[i] = source[i * variables]
                for i in range(0, count, _LANES):
                    store(room, i, through((load(room, i, top) - low) * scale, entries, top, rounded))
                for i in range(count):
                    target[i * variables] = room[i]


def lookup(x: HostArray, table: HostArray, low: float, high: float, rounded: bool, out: HostArray) -> None:
    (count, models, steps, variables), real = x.shape, x.dtype.type
    signals = x.reshape(count * models, steps, variables)
    if x.size:
        arguments = signals, table, real(low), real(table.shape[2] / (high - low)), rounded, out
        threads.run_ranges(_look_up, count * models * steps, 2 * variables, *arguments)
