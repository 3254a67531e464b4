"""How the stages share a spectrum, and the filter that gives each its share.

Level j is the grid of a real FFT at the rate of stage j, which is 2^-j of the signal's. A spectrum is known as its
density on each level, (..., levels, *bins), in variance for each cycle per sample of the signal.
"""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.numerics import grids, periodic
from anynoise.numerics.arrays import as_complex, safe_sqrt, take
from anynoise_backends import Array, Backend, HostArray, is_traced

FADE_START, FADE_END = 0.1, 0.35
"""Between these frequencies, at its own rate, a stage hands over to the one above."""
_MOST_CUT_OFF = 0.01


def levels_down_to(frequency: float) -> int:
    """How many levels it takes for the last to have this frequency, in cycles a sample, in its own octave."""
    return 1 + max(math.ceil(math.log2(FADE_START / frequency)), 0)


def frequencies(size: int, ndim: int) -> list[HostArray]:
    """Along each axis of a level, in cycles per sample of its stage."""
    return [*[np.fft.fftfreq(size)] * (ndim - 1), np.fft.rfftfreq(size)]


def share(f: HostArray, stage: int, stages: int) -> HostArray:
    """Of the power at ``f`` cycles per sample of that stage. The stages' shares add up to 1."""
    kept = _kept(f) * _kept(f / 2) ** (stage > 1) if stage else np.ones_like(f)
    return kept * (1 - _kept(2 * f)) if stage < stages - 1 else kept


def _kept(f: HostArray) -> HostArray:
    """The root of this and that of its complement are both smooth, which makes the filters short."""
    way = np.clip((f - FADE_START) / (FADE_END - FADE_START), 0, 1)
    return (1 + np.cos(math.pi * way * way * (3 - 2 * way))) / 2


def _stage_powers(backend: Backend, density: Array, stages: int, ndim: int) -> Array:
    """Each stage's share of the density, at its own rate."""
    f = np.sqrt(grids.squared_norm(frequencies(2 * density.shape[-1] - 2, ndim)))
    middle = share(f, 2, 4)
    shares = [middle if 1 < stage < stages - 1 else share(f, stage, stages) for stage in range(stages)]
    rates = np.stack([own / 2.0 ** (stage * ndim) for stage, own in enumerate(shares)])
    return take(backend, density, np.arange(stages), -ndim - 1) * backend.asarray(rates)


def variance_of(backend: Backend, density: Array, ndim: int) -> Array:
    sizes = (2 * density.shape[-1] - 2,) * ndim
    totals = periodic.total(backend, _stage_powers(backend, density, density.shape[-ndim - 1], ndim), sizes)
    return backend.xp.sum(totals, axis=tuple(range(-ndim - 1, 0))) / math.prod(sizes)


def design(backend: Backend, density: Array, taps: Sequence[int], ndim: int) -> Array:
    """All the stages' filters, flattened and joined. Each is the root of its power, so it has no phase to choose."""
    xp, size, axes = backend.xp, 2 * density.shape[-1] - 2, tuple(range(-ndim, 0))
    roots = safe_sqrt(xp, _stage_powers(backend, density, len(taps), ndim))
    whole = backend.fft.irfftn(as_complex(backend, roots), s=(size,) * ndim, axes=axes)
    batch, filters = whole.shape[: -ndim - 1], []
    for stage, length in enumerate(taps):
        own, lags = whole[(..., stage, *[slice(None)] * ndim)], np.arange(length) - length // 2
        for axis in axes:
            own = take(backend, own, lags % size, axis)
        own = own * backend.asarray(_taper(lags, _flat_part(length), ndim))
        # What cutting it short leaves at zero frequency would drown a spectrum that falls towards there.
        bump = _taper(lags, 0, ndim)
        is_zero = roots[(..., stage, *[slice(0, 1)] * ndim)] == 0
        own = own - xp.where(is_zero, xp.sum(own, axis=axes, keepdims=True), 0.0) * backend.asarray(bump / bump.sum())
        filters.append(xp.reshape(own, (*batch, length**ndim)))
    joined = xp.concat(filters, axis=-1)
    if not is_traced(joined):
        return joined
    kept = xp.stack([xp.sum(own**2, axis=-1) for own in filters], axis=-1)
    return checks.nan_unless(_long_enough(backend, kept, xp.sum(whole**2, axis=axes)), joined)


def _flat_part(length: int) -> int:
    """Taps on either side of the middle that are not tapered. The shortest filters have none to spare."""
    return max(length // 2 - max(length - 23, 0) // 3, length // 4)


def _taper(lags: HostArray, flat: int, ndim: int) -> HostArray:
    way = np.maximum(abs(lags) - flat, 0) / max(lags[-1] + 1 - flat, 1)
    line = np.cos(math.pi / 2 * way) ** 2
    return line if ndim == 1 else np.outer(line, line)


def _long_enough(backend: Backend, kept: Array, wanted: Array) -> Array:
    """Whether each filter keeps its stage's variance, unless that is nothing beside a lower stage's."""
    xp, stages = backend.xp, np.arange(kept.shape[-1])
    nearness = backend.asarray(256.0 ** -abs(stages[:, None] - stages))
    return xp.all(xp.abs(wanted - kept) <= _MOST_CUT_OFF * backend.matmul(wanted, nearness), axis=-1)
