"""What generators that shape noise in the frequency domain share."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core.types import ArrayLike
from anynoise.numerics.arrays import safe_sqrt, take
from anynoise.numerics.grids import whole_steps
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, HostArray
from anynoise_backends.portable.fourier import paired_bins


def spectrum_shape(sizes: Sequence[int]) -> tuple[int, ...]:
    return (*sizes[:-1], sizes[-1] // 2 + 1)


def multiplicity(backend: Backend, sizes: Sequence[int]) -> Array:
    """How many frequencies each bin along the last axis of a real FFT stands for."""
    return backend.asarray(1.0 + paired_bins(sizes[-1]))


def total(backend: Backend, power: Array, sizes: Sequence[int]) -> Array:
    """The sum over all frequencies of what is given on half of them, keeping the axes."""
    return backend.xp.sum(power * multiplicity(backend, sizes), axis=tuple(range(-len(sizes), 0)), keepdims=True)


def amplitude(backend: Backend, power: Array, sizes: Sequence[int]) -> Array:
    """The table for `Backend.fourier` that gives each frequency the variance ``power``, or 0 if that is negative."""
    return safe_sqrt(backend.xp, power / multiplicity(backend, sizes))


def unit_amplitude(backend: Backend, table: Array, sizes: Sequence[int]) -> Array:
    """An `amplitude` table scaled to a variance of 1."""
    table = table / magnitude(backend.xp, table, tuple(range(-len(sizes), 0)))
    return table / backend.xp.sqrt(total(backend, table**2 * multiplicity(backend, sizes), sizes))


def ring_covariance(backend: Backend, power: Array, sizes: Sequence[int]) -> Array:
    xp = backend.xp
    spectrum = xp.astype(power, xp.complex64 if backend.precision == "float32" else xp.complex128)
    return backend.fft.irfftn(spectrum, s=tuple(sizes), axes=tuple(range(-len(sizes), 0)), norm="forward")


def delivered_covariance(
    backend: Backend, table: Array, sizes: Sequence[int], r: ArrayLike, spacing: float | Sequence[float]
) -> Array:
    """The covariance that an `amplitude` table gives at the lags ``r``."""
    return covariance_at_steps(backend, table, sizes, steps_by_axis(r, spacing))


def steps_by_axis(r: ArrayLike, spacing: float | Sequence[float]) -> HostArray:
    """Lags on a grid as whole steps, (axes, ...)."""
    steps = whole_steps(r, spacing)
    return np.moveaxis(steps, -1, 0) if np.size(spacing) > 1 else steps[None]


def covariance_at_steps(backend: Backend, table: Array, sizes: Sequence[int], steps: Array) -> Array:
    scale = magnitude(backend.xp, table, tuple(range(-len(sizes), 0)))
    ring = ring_covariance(backend, (table / scale) ** 2 * multiplicity(backend, sizes), sizes) * scale * scale
    index = np.ravel_multi_index(tuple(steps), sizes, mode="wrap")
    return take(backend, backend.xp.reshape(ring, (*ring.shape[: -len(sizes)], math.prod(sizes))), np.asarray(index))
