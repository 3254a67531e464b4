"""Statistics of series, over the last axis, batched over the others, in any array namespace.

Each removes the mean of every series unless ``mean`` gives the known one.
"""

from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.numerics.arrays import fast_size, floating, take
from anynoise.numerics.measured import as_measured
from anynoise_backends import Array, Backend, is_array, is_traced

__all__ = ["Autoregression", "Spectrum", "autocovariance", "corr_length", "forward_backward", "psd"]


class Spectrum(NamedTuple):
    """A two-sided density at the frequencies from 0 to Nyquist, in cycles per unit."""

    frequency: Array
    density: Array


class Autoregression(NamedTuple):
    """The autoregression ``x[n] = e[n] - Σ coefficients[k-1] x[n-k]``."""

    coefficients: Array
    innovation_variance: Array


def _centred(data: Any, mean: float | None, least: int, varying: bool = False) -> tuple[Backend, Array]:
    backend, x = floating("data", data if is_array(data) and not hasattr(data, "mask") else as_measured(data))
    xp = backend.xp
    if not x.ndim or x.shape[-1] < least:
        raise ValueError(f"data must have at least {least} samples along its last axis; got shape {x.shape}")
    if not is_traced(x):
        if (index := checks.first_false(xp.isfinite(x))) is not None:
            raise ValueError(f"data has a missing or infinite value{checks.at_index(index)}; only the fits allow gaps")
        if varying and (index := checks.first_false(xp.max(x, axis=-1) > xp.min(x, axis=-1))) is not None:
            raise ValueError(f"data{checks.at_index(index)} is constant, so it has no correlation to measure")
    return backend, x - (xp.mean(x, axis=-1, keepdims=True) if mean is None else checks.number("mean", mean))


def _power(xp: Any, spectrum: Array) -> Array:
    return xp.real(spectrum) ** 2 + xp.imag(spectrum) ** 2


def _lagged_products(backend: Backend, x: Array, lags: int) -> Array:
    size = fast_size(x.shape[-1] + lags)
    spectrum = backend.fft.rfft(x, n=size)
    return backend.fft.irfft(spectrum * backend.xp.conj(spectrum), n=size)[..., :lags]


def autocovariance(
    data: Any, max_lag: int | None = None, *, mean: float | None = None, unbiased: bool = False
) -> Array:
    """At lags 0 to ``max_lag``. Dividing by the length keeps it positive definite; ``unbiased`` divides
    by the number of pairs instead.

    Examples
    --------
    >>> import anynoise as an
    >>> an.estimate.autocovariance([1.0, -1.0, 1.0, -1.0], 2).round(9)
    array([ 1.  , -0.75,  0.5 ])
    """
    backend, x = _centred(data, mean, 1 if max_lag is None else checks.whole("max_lag", max_lag) + 1)
    length = x.shape[-1]
    lags = length if max_lag is None else max_lag + 1
    return _lagged_products(backend, x, lags) / (length - backend.arange(lags) if unbiased else length)


def psd(data: Any, spacing: float = 1.0, segment: int | None = None, *, mean: float | None = None) -> Spectrum:
    """Welch's estimate from half-overlapping Hann segments, by default an eighth of the length or 256."""
    backend, x = _centred(data, mean, 2 if segment is None else checks.whole("segment", segment, 2))
    xp, length, (spacing,) = backend.xp, x.shape[-1], checks.spacings(spacing, 1)
    segment = segment or min(length, max(length // 8, 256))
    window = np.sin(np.pi * np.arange(segment) / segment) ** 2
    starts = np.arange(0, length - segment + 1, segment - segment // 2)
    pieces = take(backend, x, starts[:, None] + np.arange(segment)) * backend.asarray(window)
    density = xp.mean(_power(xp, backend.fft.rfft(pieces)), axis=-2) * float(spacing / (window @ window))
    return Spectrum(backend.asarray(np.fft.rfftfreq(segment, spacing)), density)


def corr_length(data: Any, spacing: float = 1.0, *, mean: float | None = None, pool: bool = False) -> Array:
    """The integral of the autocorrelation up to where it first reaches zero.

    ``pool`` averages the autocovariances of all series first, which is far less biased for short ones.
    """
    backend, x = _centred(data, mean, 2, varying=True)
    xp, length = backend.xp, x.shape[-1]
    acov = _lagged_products(backend, x, length) / (length - backend.arange(length))
    if pool:
        acov = xp.mean(xp.reshape(acov, (-1, length)), axis=0)
    before_zero = xp.cumulative_sum(xp.astype(acov <= 0, backend.dtype), axis=-1) == 0
    return checks.spacings(spacing, 1)[0] * (xp.sum(xp.where(before_zero, acov, 0.0), axis=-1) / acov[..., 0] - 0.5)


def forward_backward(data: Any, order: int, *, mean: float | None = None) -> Autoregression:
    """The autoregression that minimises the forward and backward squared prediction errors together.

    This is the check on simulated series in section 4 of Brown (1993). The result need not be stable.
    """
    backend, x = _centred(data, mean, 2 * checks.whole("order", order, 1) + 1, varying=True)
    xp, rows = backend.xp, x.shape[-1] - order
    delayed = xp.stack([x[..., order - lag : order - lag + rows] for lag in (*range(1, order + 1), 0)], axis=-1)
    advanced = xp.stack([x[..., lag : lag + rows] for lag in (*range(1, order + 1), 0)], axis=-1)
    # QR rather than normal equations, which square the condition number of a smooth series.
    triangle = xp.linalg.qr(xp.concat([delayed, advanced], axis=-2))[1]
    pivots = xp.abs(xp.linalg.diagonal(triangle))[..., :order]
    independent = xp.min(pivots, axis=-1) > 10 * backend.eps * pivots[..., 0]
    if not is_traced(x) and (index := checks.first_false(independent)) is not None:
        raise ValueError(
            f"data{checks.at_index(index)} is predicted exactly by fewer than {order} terms; lower the order"
        )
    coefficients = -xp.linalg.solve(triangle[..., :order, :order], triangle[..., :order, order:])[..., 0]
    return Autoregression(coefficients, triangle[..., order, order] ** 2 / (2 * rows))
