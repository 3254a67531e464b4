"""A fixed filter in stages at halved rates. Each filters noise of its own and adds the next one, interpolated.

A step's noise is a row for stage 0 and then a row for one other stage: j takes those of the steps that are
``2^(j-1) - 1`` modulo ``2^j``. In a series a row is one value. Row k of a stage is made from its noise up to row k,
and from the `POINTS` rows of the next stage before ``(k + 1) // 2``. The state is each stage's latest noise.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from anynoise_backends.array_type import Array, HostArray
from anynoise_backends.draw import WORD, Draw
from anynoise_backends.portable import noise
from anynoise_backends.portable.base import BaseBackend

POINTS = 12
"""Of the Lagrange interpolation. Its images vanish as this power of the frequency, which steep spectra need."""
MIDPOINT = tuple(
    math.prod((POINTS / 2 - 0.5 - other) / (k - other) for other in range(POINTS) if other != k) for k in range(POINTS)
)
CENTRE = POINTS // 2 - 1
"""The point just before the midpoint."""
_SLACK = 2 * POINTS
"""Rows by which the interpolations together reach back in any stage."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """The sizes of each stage, from its filter's length along an axis and the width, which a series lacks."""

    taps: tuple[int, ...]
    width: int | None

    @functools.cached_property
    def widths(self) -> tuple[int, ...]:
        if self.width is None:
            return (1,) * len(self.taps)
        return tuple(itertools.accumulate(self.taps[1:], lambda w, _: (w + 1) // 2 + POINTS - 1, initial=self.width))

    @functools.cached_property
    def filters(self) -> tuple[tuple[int, int], ...]:
        return tuple((taps, 1 if self.width is None else taps) for taps in self.taps)

    @functools.cached_property
    def pitches(self) -> tuple[int, ...]:
        """Values in a row of noise."""
        return tuple(width + columns - 1 for width, (_, columns) in zip(self.widths, self.filters, strict=True))

    @functools.cached_property
    def kept(self) -> tuple[int, ...]:
        """Rows of noise in the state."""
        return tuple(taps - 1 + _SLACK * (stage > 0) for stage, taps in enumerate(self.taps))

    @functools.cached_property
    def state_starts(self) -> tuple[int, ...]:
        """The last is the state's size."""
        return (0, *itertools.accumulate(map(math.prod, zip(self.kept, self.pitches, strict=True))))

    @functools.cached_property
    def filter_starts(self) -> tuple[int, ...]:
        return (0, *itertools.accumulate(map(math.prod, self.filters)))

    @functools.cached_property
    def step(self) -> int:
        """Values of noise in a step."""
        return self.pitches[0] + max(self.pitches[1:], default=0)

    def runs(self, position: int) -> tuple[HostArray, HostArray]:
        """Where in a signal's noise each row of the state at ``position`` starts, and its length."""
        starts = []
        for stage, (kept, pitch) in enumerate(zip(self.kept, self.pitches, strict=True)):
            half = 1 << stage >> 1
            rows = ((position + half) >> stage) + np.arange(-kept, 0, dtype=np.int64)
            steps = (np.maximum(rows, 0) << stage) + max(half - 1, 0)
            drawn = self.state_starts[-1] + steps * self.step + self.pitches[0] * (stage > 0)
            starts.append(np.where(rows < 0, self.state_starts[stage + 1] + rows * pitch, drawn))
        return np.concatenate(starts), np.repeat(np.array(self.pitches, np.int64), self.kept)


def run_counters(starts: HostArray, lengths: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """For each value of these stretches of noise, the two words of its pair's number and whether it is the second."""
    places = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return (places >> 1 & WORD).astype(np.uint32), (places >> 33).astype(np.uint32), places % 2 == 1


def normal_runs(backend: BaseBackend, draw: Draw, starts: HostArray, lengths: HostArray) -> Array:
    """These stretches of each signal's noise, counted from its very first value and joined."""
    xp = backend.xp
    *pair, second = run_counters(starts, lengths)
    low, high = (backend.asarray(word, xp.uint32) for word in pair)
    key, first = (noise.as_words(backend, value) for value in (draw.key, draw.first))
    k0, k1 = noise.signal_keys(backend, key, first, math.prod(draw.shape[:2]))
    even, odd = noise.box_muller(backend, *noise.threefry(k0[:, None], k1[:, None], low, high))
    return xp.reshape(xp.where(backend.asarray(second, xp.bool), odd, even), (*draw.shape[:2], len(second)))


def pyramid(
    backend: BaseBackend, white: Array, filters: Array, gain: Array, layout: Layout, state: Array, position: int | Array
) -> tuple[Array, Array]:
    """``gain`` (models,) times the first stage, as (realisations, models, steps, width), and the state after it.

    ``white`` is (realisations, models, steps, layout.step), and ``filters`` (models, all the stages' taps).
    ``position`` counts the steps before, as a number or as two traced words.
    """
    xp, lead, steps = backend.xp, white.shape[:2], white.shape[2]
    stages = len(layout.taps)
    bits = [_bit(xp, position, place) for place in range(stages)]
    windows, states, parities = [], [], []
    # `behind` is from the position over 2^stage to the first row that the stage must make.
    rows, behind = steps, 0
    for stage, (kept, pitch) in enumerate(zip(layout.kept, layout.pitches, strict=True)):
        old = state[..., layout.state_starts[stage] : layout.state_starts[stage + 1]]
        new, count = _new_rows(backend, white, layout, stage, position)
        joined = xp.concat([xp.reshape(old, (*lead, kept, pitch)), new], axis=2)
        states.append(xp.reshape(_rows(backend, joined, count, kept), (*lead, kept * pitch)))
        first = _SLACK + behind - bits[stage - 1] if stage else 0
        windows.append(_rows(backend, joined, first, rows + layout.taps[stage] - 1))
        ahead = bits[stage] + behind + 1
        parities.append(ahead % 2)
        rows, behind = rows // 2 + POINTS, ahead // 2 - POINTS
    made = None
    for stage in reversed(range(stages)):
        taps = filters[:, layout.filter_starts[stage] : layout.filter_starts[stage + 1]]
        own = _filtered(backend, windows[stage], xp.reshape(taps, (taps.shape[0], *layout.filters[stage])))
        if made is not None:
            made = _rows(backend, _doubled(xp, made, 2), parities[stage], own.shape[2])
            own = own + (made if layout.width is None else _doubled(xp, made, 3)[..., : own.shape[3]])
        made = own
    return made * gain[:, None, None], xp.concat(states, axis=2)


def _bit(xp: Any, position: int | Array, place: int) -> int | Array:
    if isinstance(position, int):
        return position >> place & 1
    return xp.astype(position[place // 32] >> place % 32 & 1, xp.int32)


def _new_rows(backend: BaseBackend, white: Array, layout: Layout, stage: int, position: int | Array) -> Any:
    """A stage's noise among these steps', and how many rows that is. If that is traced, spare rows follow."""
    xp, steps, period = backend.xp, white.shape[2], 1 << stage
    if not stage:
        return white[..., : layout.pitches[0]], steps
    shared = white[..., layout.pitches[0] : layout.pitches[0] + layout.pitches[stage]]
    if isinstance(position, int):
        new = shared[:, :, min((period // 2 - 1 - position) % period, steps) :: min(period, steps), :]
        return new, new.shape[2]
    # The same remainder, bit by bit in two words. All that matters of a large one is that it is beyond the steps.
    low, high = (
        (position[word] ^ np.uint32(period // 2 - 1 >> 32 * word & WORD)) & np.uint32(period - 1 >> 32 * word & WORD)
        for word in (0, 1)
    )
    first = xp.astype(xp.where((high > 0) | (low > steps), steps, low), xp.int32)
    stride = min(period, steps)
    places = first + stride * xp.arange(-(-steps // stride), dtype=xp.int32)
    return xp.take(shared, xp.minimum(places, steps - 1), axis=2), (steps - first + stride - 1) // stride


def _rows(backend: BaseBackend, values: Array, first: int | Array, count: int) -> Array:
    """``count`` rows from ``first``. Those beyond the end reach no result that is kept."""
    xp, size = backend.xp, values.shape[2]
    if not isinstance(first, int):
        return xp.take(values, xp.minimum(first + xp.arange(count, dtype=xp.int32), size - 1), axis=2)
    if first + count <= size:
        return values[:, :, first : first + count, :]
    spare = backend.zeros((*values.shape[:2], first + count - size, values.shape[3]))
    return xp.concat([values[:, :, first:, :], spare], axis=2)


def _filtered(backend: BaseBackend, window: Array, taps: Array) -> Array:
    """The sum of the taps times the window, at each place where they lie within it."""
    axes = (-2,) if taps.shape[-1] == 1 else (-2, -1)
    sizes = tuple(_roomy(window.shape[axis]) for axis in axes)
    spectra = [backend.fft.rfftn(values, s=sizes, axes=axes) for values in (window, taps)]
    whole = backend.fft.irfftn(spectra[0] * backend.xp.conj(spectra[1]), s=sizes, axes=axes)
    return whole[..., : window.shape[-2] - taps.shape[-2] + 1, : window.shape[-1] - taps.shape[-1] + 1]


def _roomy(least: int) -> int:
    """A fast size for an FFT."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9))


def _doubled(xp: Any, values: Array, axis: int) -> Array:
    """Points and the midpoints after them, in turn, as far as the interpolation has all its points."""
    count = values.shape[axis] - POINTS + 1

    def shifted(by: int) -> Array:
        return values[(*[slice(None)] * axis, slice(by, by + count), ...)]

    between = sum(MIDPOINT[k] * (shifted(k) + shifted(POINTS - 1 - k)) for k in range(POINTS // 2))
    pairs = xp.stack([shifted(CENTRE), between], axis=axis + 1)
    return xp.reshape(pairs, (*values.shape[:axis], 2 * count, *values.shape[axis + 1 :]))
