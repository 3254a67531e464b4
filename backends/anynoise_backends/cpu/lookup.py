"""Table look-up in one pass."""

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.jit import kernel
from anynoise_backends.cpu.memory import at


@kernel
def _look_up(begin: int, end: int, x: HostArray, table: HostArray, low: float, scale: float, out: HostArray) -> None:
    """An item is one step of one signal."""
    (models, variables, cells, _), steps, real = table.shape, x.shape[1], x.dtype.type
    for signal in range(begin // steps, (end + steps - 1) // steps):
        first, last = max(begin, signal * steps), min(end, (signal + 1) * steps)
        for variable in range(variables):
            entries = at(table, (signal % models * variables + variable) * cells * 2)
            source, target = at(x, variable), at(out, variable)
            for i in range(first * variables, last * variables, variables):
                place = (source[i] - low) * scale
                place = real(0) if place < 0 else real(cells) if place > cells else place
                cell = int(place) if place < cells else cells - 1
                target[i] = entries[2 * cell] + (place - real(cell)) * entries[2 * cell + 1]


def lookup(x: HostArray, table: HostArray, low: float, high: float, out: HostArray) -> None:
    (count, models, steps, variables), real = x.shape, x.dtype.type
    signals = x.reshape(count * models, steps, variables)
    if x.size:
        scale = real(table.shape[2] / (high - low))
        threads.run_ranges(_look_up, count * models * steps, 2 * variables, signals, table, real(low), scale, out)
