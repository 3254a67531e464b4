"""Images of ARMA rows in one pass: a band of rows is drawn, filtered down, and filtered along with one row a lane."""

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import noise, threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import traced_kernel
from anynoise_backends.cpu.machine.memory import aligned, at, in_vectors, load, stack, store, to_lanes, transpose
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma
from anynoise_backends.cpu.machine.tracing import Cell, least, loop, when
from anynoise_backends.cpu.noise import LANES, TILE, Counters
from anynoise_backends.draw import Noise
from anynoise_backends.portable.arma_rows import Rows, mirrored

_PAST = 16
"""The shocks that stand for a row's past."""
_PARAMETERS = _PAST + 5
"""Of a row: those shocks' weights, three taps, θ and the mean."""
_WIDEST = 1 << 16


def suits(source: Noise, rows: Rows) -> bool:
    return rows.start.shape[-1] == _PAST and source.shape[-1] <= _WIDEST


def _first_order(white: Vector, before: Vector, sine: Vector, cosine: Vector) -> Vector:
    return fma(cosine, white, simd.negative(sine * before))


def _down(white: Pointer, shocks: Pointer, width: int, taps: Pointer, started: bool, state: Pointer) -> None:
    sine, cosine, gain = (taps[i] for i in range(3))
    for w, like in in_vectors(0, width, state):
        value = Cell(load(white, w, like))
        with when(started):
            value.value = _first_order(value.value, load(state, w, like), sine, cosine)
        store(state, w, value.value)
        store(shocks, w, value.value * gain)


def _along(band: Pointer, columns: int, own: Pointer, active: int, out: Pointer) -> None:
    """``own`` holds the parameters, a vector of each."""
    like = simd.zeros(out, LANES)
    tile, width = stack(like, TILE * LANES), _PAST + columns
    to_lanes(band, width, tile, like, active, _PAST)
    terms = [load(tile, i * LANES, like) * load(own, i * LANES, like) for i in range(_PAST)]
    # In the order in which NumPy sums the portable form's.
    terms = [terms[i] + terms[i + 8] for i in range(8)]
    while len(terms) > 1:
        terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=True)]
    state = Cell(terms[0])
    for done in loop(columns, step=TILE):
        steps = least(TILE, columns - done)
        to_lanes(at(band, _PAST + done), width, tile, like, active, steps)
        sine, cosine, gain, theta, mean = (load(own, i * LANES, like) for i in range(_PAST, _PARAMETERS))
        for t in loop(steps):
            before = state.value
            state.value = _first_order(load(tile, t * LANES, like), before, sine, cosine)
            store(tile, t * LANES, state.value * gain - before * gain * theta + mean)
        transpose(tile, LANES, at(out, done), columns, steps, active)


@traced_kernel
def _images(
    begin: int,
    end: int,
    draw: Counters,
    source: HostArray | None,
    taps: HostArray,
    parameters: HostArray,
    state: HostArray,
    position: int,
    out: HostArray,
    scratch: HostArray,
) -> None:
    """A band may run from one image into the next."""
    (_, steps, columns), models, like = out.shape, taps.shape[0], simd.zeros(out, LANES)
    band, width, own = aligned(scratch), _PAST + columns, stack(like, _PARAMETERS * LANES)
    for top in loop(end * steps, begin * steps, LANES):
        bottom = least(top + LANES, end * steps)
        for signal in loop((bottom + steps - 1) // steps, top // steps):
            first, stop = top - least(top, signal * steps), least(bottom - signal * steps, steps)
            shocks, model = at(band, (signal * steps - top) * width), signal % models
            white = shocks if source is None else at(source, signal * steps * width)
            if source is None:
                noise.fill_signal(draw, signal, first * width, stop * width, shocks)
            for t in loop(stop, first):
                rows = at(white, t * width), at(shocks, t * width)
                _down(*rows, width, at(taps, 3 * model), position + t > 0, at(state, signal * width))
            given = at(parameters, (model * steps + first) * _PARAMETERS)
            transpose(given, _PARAMETERS, at(own, signal * steps + first - top), LANES, stop - first, _PARAMETERS)
        for lane in loop(LANES, bottom - top):
            for i in loop(_PARAMETERS):
                own[i * LANES + lane] = 0
        _along(band, columns, own, bottom - top, at(out, top * columns))


def arma_images(
    source: Noise, taps: HostArray, state: HostArray | None, position: int, rows: Rows, first: int, out: HostArray
) -> HostArray | None:
    """Fill ``out`` and return the new state, if one was given."""
    count, models, steps, width = source.shape
    after = np.zeros((count, models, 1, width), out.dtype) if state is None else np.array(state, order="C")
    after = after.reshape(count, models, 1, width)
    numbers = mirrored(first + np.arange(steps), rows.mean.shape[1])
    parameters = np.concatenate([np.take(table, numbers, axis=1) for table in rows], axis=-1)
    arguments = (*noise.drawn_or_given(source), taps, parameters, after, position)
    images = out.reshape(count * models, steps, width - _PAST)
    threads.run_ranges(_images, len(images), 2 * steps * width, *arguments, images, scratch=LANES * width)
    return None if state is None else after
