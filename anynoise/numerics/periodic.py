"""What generators that shape noise in the frequency domain share."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.numerics.arrays import as_complex, safe_sqrt, take
from anynoise.numerics.grids import whole_steps
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, HostArray, is_traced
from anynoise_backends.portable.extremes import largest
from anynoise_backends.portable.fourier import paired_bins


def spectrum_shape(sizes: Sequence[int]) -> tuple[int, ...]:
    return (*sizes[:-1], sizes[-1] // 2 + 1)


def multiplicity(backend: Backend, sizes: Sequence[int]) -> Array:
    """How many frequencies each bin along the last axis of a real FFT stands for."""
    return backend.constant(1.0 + paired_bins(sizes[-1]))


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


def noise_of(backend: Backend, signals: Array, table: Array, sizes: Sequence[int]) -> tuple[Array, Array, Array]:
    """The least noise that `Backend.fourier` maps to ``signals``, and what judges it.

    Those are half the log determinant of the covariance, and the root mean square of the inverse's gains.
    """
    xp, axes, points = backend.xp, tuple(range(-len(sizes), 0)), math.prod(sizes)
    delivered = _with_power_everywhere(_shared_with_mirror(backend, table, sizes), len(sizes))
    spectrum, weights = backend.fft.rfftn(signals, axes=axes, norm="forward"), table / delivered / delivered
    noise = xp.stack([xp.real(spectrum) * weights, xp.imag(spectrum) * weights], axis=-1)
    roots = delivered * xp.sqrt(points * multiplicity(backend, sizes))
    least = -largest(xp, xp.reshape(-roots, (*roots.shape[: -len(sizes)], -1)))
    relative = total(backend, (least[(..., *[None] * len(sizes))] / roots) ** 2, sizes)
    log_determinant = total(backend, xp.log(roots), sizes)
    return noise, xp.squeeze(log_determinant, axis=axes), xp.sqrt(xp.squeeze(relative, axis=axes) / points) / least


def _shared_with_mirror(backend: Backend, table: Array, sizes: Sequence[int]) -> Array:
    """At zero and Nyquist of the last axis a frequency and its negative are both in the table, and get their mean."""
    if len(sizes) == 1:
        return table
    mirrored = table
    for axis, size in enumerate(sizes[:-1], start=-len(sizes)):
        mirrored = take(backend, mirrored, -np.arange(size) % size, axis)
    paired = backend.constant(paired_bins(sizes[-1]), backend.xp.bool)
    return backend.xp.where(paired, table, backend.xp.hypot(table, mirrored) * math.sqrt(0.5))


def _with_power_everywhere(table: Array, ndim: int) -> Array:
    if is_traced(table):
        return checks.nan_unless(table > 0, table)
    if (index := checks.first_false(table > 0)) is not None:
        raise ValueError(
            f"the spectrum{checks.at_index(index[:-ndim])} has no power in bin {', '.join(map(str, index[-ndim:]))} of"
            " the real FFT, or too little for this precision, so the signals have no density; add a Nugget to the"
            " model or a floor to the PSD"
        )
    return table


def set_up_error(backend: Backend, table: Array, sizes: Sequence[int]) -> Array:
    """The mean relative error of a spectrum that this backend found by an FFT, whose rounding reaches every bin."""
    xp, axes, points = backend.xp, tuple(range(-len(sizes), 0)), math.prod(sizes)
    table = backend.asarray(table)
    power = (table / magnitude(xp, table, axes)) ** 2 * multiplicity(backend, sizes)
    spread = xp.sqrt(total(backend, power**2, sizes) / points)
    return xp.squeeze(backend.eps * spread * total(backend, 1 / power, sizes) / points, axis=axes)


def ring_covariance(backend: Backend, power: Array, sizes: Sequence[int]) -> Array:
    spectrum = as_complex(backend, power)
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
