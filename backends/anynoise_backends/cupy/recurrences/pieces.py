"""Running a recurrence's kernel, on whole signals if they fill the device and else on segments of them.

Segments take three passes. The first finds where each would end from rest, and the matrix that carries a state
across it. The second chains those into the true states between segments, and the third starts from them. Noise is
drawn again in the third, so that only the output passes through memory.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from anynoise_backends.array_type import Array, State
from anynoise_backends.cupy.launch import THREADS, WARP, Kernel, Launcher, constants
from anynoise_backends.draw import Draw, Noise, signed

BLOCK = 128
"""Threads. With twice as many, some tens of thousands of signals would leave multiprocessors without a block."""
_HALF_OCCUPANCY = 8
"""Blocks on a multiprocessor, which leaves each thread 64 registers."""
_FEW_THREADS, _AMPLE_THREADS = 1 << 14, 1 << 17
"""Segments double the work, so they are for signals that would leave most of a large device idle."""
_FEWEST_SEGMENTS = 4
_LONGEST_SPAN = 1 << 30
"""Kernels count a segment's steps in 32 bits."""
_MOST_CHAINED = 2048
"""States, of which shared memory must hold two sets."""
_SMALL_CARRIES = 1 << 22
_CHAIN_SPAN = 64


class Recurrence(NamedTuple):
    """A kernel that is built on ``kernels/pieces.cuh``, and how to call it."""

    name: str
    constants: dict[str, int]
    arguments: Callable[[int], tuple[Any, ...]]
    """Its own, for a launch of so many threads."""
    states: int
    lanes: int = 1
    """Threads for one column of a signal."""
    band: int = 1
    """Columns that run side by side."""
    varying: bool = False
    """Whether the step changes with time."""
    modulated: int = 0
    """If not 0, so many first states are linear only once the others are known."""
    is_light: bool = True
    """Whether a thread can do with 64 registers."""


class Signals(NamedTuple):
    """Noise that is (realisations, models, skipped + steps * width * inputs) when flat."""

    source: Noise
    steps: int
    width: int = 1
    skipped: int = 0


def lanes_for(stages: int, each: int) -> int:
    """The fewest threads, a power of two within a warp, that leave each no more than so many stages."""
    return min(1 << max(-(-stages // each) - 1, 0).bit_length(), WARP)


def _span_for(recurrence: Recurrence, signals: Signals) -> int:
    """The steps of a segment."""
    (count, models), steps, states = signals.source.shape[:2], signals.steps, recurrence.states
    columns = count * models * signals.width
    threads = columns * recurrence.lanes
    whole = min(steps, _LONGEST_SPAN)
    if threads > _FEW_THREADS or states > _MOST_CHAINED:
        return whole
    # Between segments there are states, which should be few beside the steps. Whole sectors are written.
    span = -(-max(steps * threads // _AMPLE_THREADS, 4 * states, 1) // WARP) * WARP
    carries = models * states**2 * (steps // span if recurrence.varying else 1)
    affordable = carries <= max(columns * steps // 4, _SMALL_CARRIES)
    return min(span, whole) if affordable and _FEWEST_SEGMENTS * span <= steps else whole


def run(backend: Launcher, recurrence: Recurrence, signals: Signals, start: State, end: State, out: Array) -> None:
    """Fill ``out``, and ``end`` if there is one. States are (realisations, models, states, width)."""
    source, steps, width, skipped = signals
    count, models = source.shape[:2]
    if not count * models * steps * width:
        if start is not None and end is not None:
            end[...] = start
        return
    noise: tuple[object, ...]
    if isinstance(source, Draw):
        noise = (None, signed(source.key), signed(source.first), signed(source.offset + skipped), 0)
    else:
        noise = (backend.readable(source), 0, 0, skipped, math.prod(source.shape[2:]))
    start = None if start is None else backend.readable(start)
    states, band, span = recurrence.states, recurrence.band, _span_for(recurrence, signals)
    segments = -(-steps // span)
    resident = _HALF_OCCUPANCY if recurrence.is_light else 1
    macros = constants(THREADS=BLOCK, RESIDENT=resident, **recurrence.constants)
    kernel = Kernel(recurrence.name, recurrence.name, (BLOCK,), macros)
    sizes = (count * models, models, steps, width, states, span, segments)
    each_segment = count * models * -(-width // band)

    def launch(pieces: int, linked: int, *arrays: State) -> None:
        threads = -(-pieces // (BLOCK // (recurrence.lanes * band))) * BLOCK
        job = (*noise, *sizes, linked, int(recurrence.varying), start, *arrays)
        backend.launch(kernel, (threads,), *job, *recurrence.arguments(threads))

    ends = None
    if segments > 1 and states:
        ends = backend.empty((count * models * width, segments - 1, states))
        carries = backend.empty((models, segments - 1 if recurrence.varying else 1, states, states))
        probes = math.prod(carries.shape[:2]) * -(-states // band)
        launch(each_segment * (segments - 1) + probes, states, ends, carries, None, None)
        _chain(backend, ends, carries, width, states)
        if recurrence.modulated:
            launch(each_segment * (segments - 1), recurrence.modulated, ends, None, None, None)
            _chain(backend, ends, carries, width, recurrence.modulated)
    launch(each_segment * segments, 0, ends, None, end, out)


def _chain(backend: Launcher, values: Array, carries: Array, width: int, linked: int) -> None:
    """Add to each of ``values`` (chains, steps, states) what it inherits, in its first ``linked`` states."""
    (chains, steps, states), models, varying = values.shape, carries.shape[0], carries.shape[1] > 1
    across = min(1 << (linked - 1).bit_length(), THREADS)
    block = (across, THREADS // across)
    kernel = Kernel("chain", "chain", block, shared=2 * block[1] * linked * backend.itemsize)
    arguments = (values, carries, chains, width, models, int(varying), steps, linked, states, _CHAIN_SPAN)
    totals = None
    if whole := (steps - 1) // _CHAIN_SPAN:
        totals = backend.empty((chains, whole, states))
        products = backend.empty((models, whole if varying else 1, states, states))
        probes = math.prod(products.shape[:2]) * linked
        backend.launch(kernel, (across, chains * whole + probes), *arguments, totals, products)
        _chain(backend, totals, products, width, linked)
    backend.launch(kernel, (across, chains * (whole + 1)), *arguments, totals, None)
