"""What mapping two normal variables through rising functions does to their correlation.

The normal variables have the correlation cos θ, and a *gap* is one less a correlation. Mehler's series gives the
mapped gap. For a map with steps or kinks it converges too slowly near θ = 0 and π, where Price's theorem takes over:
the rate at which the gap grows is a smoothed correlation of the two maps' rises.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from anynoise_backends import Array, Backend, HostArray

REACH = 8.0
"""Maps are tabulated for normal scores up to this size."""
CELLS = 8192
TERMS = 256
_CELL = 2 * REACH / CELLS
_END = 0.25
"""Farther than this from 0 and π, the terms that the series lacks have died away."""
_LAGS = math.ceil(6 * _END / _CELL)
_SMOOTH = 1e-3 / TERMS
"""If the series lacks less of the covariance than this, it serves at every angle."""


def _angles() -> HostArray:
    """Rising by a constant factor from 1e-8, then evenly. A right angle is among them."""
    acute = np.logaddexp(0, np.linspace(-15.4, 31.4, 586))
    return np.pi / 2 * np.concatenate([acute / acute[-1], np.linspace(1, 2, 393)[1:]])


ANGLES = _angles()
NORMAL_GAPS = 2 * np.sin(ANGLES / 2) ** 2
_NEAR, _FAR = int(np.searchsorted(ANGLES, _END)), int(np.searchsorted(ANGLES, np.pi - _END))


class Map(NamedTuple):
    """A rising function of a standard normal, scaled to a variance of 1."""

    series: Array
    """Hermite coefficients from degree 1. The last holds the variance that the others miss."""
    rises: Array
    """Across each cell."""
    stepped: bool


class Curve(NamedTuple):
    """The mapped gap at each of `ANGLES`, and its derivative by the angle."""

    gaps: Array
    rates: Array


def between(backend: Backend, first: Map, second: Map) -> Curve:
    """The curve of two maps. If they are the same object, small gaps keep their relative accuracy."""
    xp = backend.xp
    products = first.series * second.series
    gaps, rates = (backend.matmul(products, backend.asarray(table)) for table in _gaps_of_powers())
    if first is not second:
        gaps = gaps + (1 - xp.sum(products))
    stepped = first.stepped and second.stepped
    near_rates = _end_rates(backend, first.rises, second.rises, stepped, far=False)
    far_rates = _end_rates(backend, first.rises, xp.flip(second.rises), stepped, far=True)
    near = _integral(backend, near_rates, ANGLES[:_NEAR])
    far = _integral(backend, far_rates, ANGLES[_FAR:])
    # The near end must meet the series: by a factor if it starts from a gap of 0, else by a shift.
    if first is second:
        near = near + near_rates[0] * float(ANGLES[0]) / (1 if stepped else 2)
        factor = gaps[_NEAR - 1] / near[-1]
        near, near_rates = near * factor, near_rates * factor
    else:
        near = near + (gaps[_NEAR - 1] - near[-1])
    rough = products[-1] > _SMOOTH
    return Curve(
        xp.where(rough, xp.concat([near, gaps[_NEAR:_FAR], gaps[_FAR] + far]), gaps),
        xp.where(rough, xp.concat([near_rates, rates[_NEAR:_FAR], far_rates]), rates),
    )


@functools.cache
def _gaps_of_powers() -> tuple[HostArray, HostArray]:
    """1 - cos^k θ and its derivative, for each degree k and angle."""
    degrees, cosines = np.arange(1, TERMS + 1)[:, None], np.cos(ANGLES)
    gaps = 1 - cosines**degrees
    gaps[:, :_NEAR] = -np.expm1(degrees * np.log1p(-NORMAL_GAPS[:_NEAR]))
    return gaps, degrees * cosines ** (degrees - 1) * np.sin(ANGLES)


def _end_rates(backend: Backend, first: Array, second: Array, stepped: bool, far: bool) -> Array:
    """Σ first(x) second(y) exp(-(x² + y²) / (2 + 2 cos θ)) exp(-(x - y)² cos θ / (2 sin² θ)) / 2π.

    The first factor changes so little with θ that the rates are interpolated between its two extremes.
    """
    xp = backend.xp
    scores = (np.arange(CELLS) + 0.5) * _CELL - REACH
    weights = backend.asarray(np.exp(-(scores**2) / (2 + 2 * np.cos([[0.0], [_END]]))))
    size = CELLS + 1024
    spectra = [backend.fft.rfft(rises * weights, n=size) for rises in (first, second)]
    by_lag = backend.fft.irfft(spectra[0] * xp.conj(spectra[1]), n=size)
    by_lag = xp.concat([by_lag[:, -_LAGS:], by_lag[:, : _LAGS + 1]], axis=-1)
    kernels, shares = map(backend.asarray, _kernels(stepped, far))
    extremes = backend.matmul(by_lag, kernels)
    return xp.abs(extremes[0, :] + shares * (extremes[1, :] - extremes[0, :])) / math.tau


@functools.cache
def _kernels(stepped: bool, far: bool) -> tuple[HostArray, HostArray]:
    """The second factor of `_end_rates` by lag and angle, and each angle's place between the extremes."""
    angles = np.pi - ANGLES[_FAR:] if far else ANGLES[:_NEAR]
    widths = np.maximum(np.sin(angles) / np.sqrt(np.cos(angles)) / _CELL, 1e-12)
    kernels = np.exp(-((np.arange(-_LAGS, _LAGS + 1)[:, None] / widths) ** 2) / 2)
    if not stepped:
        # A rise that is spread over its cell meets the area of a narrow kernel, not its peak.
        kernels *= math.sqrt(math.tau) * widths / kernels.sum(0)
    return kernels, (np.tan(angles / 2) / math.tan(_END / 2)) ** 2


def _integral(backend: Backend, rates: Array, angles: HostArray) -> Array:
    pieces = (rates[1:] + rates[:-1]) * backend.asarray(np.diff(angles) / 2)
    return backend.xp.cumulative_sum(pieces, include_initial=True)


def mapped_gap(backend: Backend, curve: Curve, normal: Array) -> Array:
    """The gaps that one map makes of these ``normal`` ones."""
    logs, mapped_logs, slopes = _in_logarithms(backend, curve)
    return _interpolate_logarithms(backend, logs, mapped_logs, slopes, normal)


def normal_gap(backend: Backend, curve: Curve, mapped: Array) -> Array:
    """The inverse of `mapped_gap`. A gap that is wider than the map allows gives 2."""
    logs, mapped_logs, slopes = _in_logarithms(backend, curve)
    return _interpolate_logarithms(backend, mapped_logs, logs, 1 / slopes, mapped)


def _in_logarithms(backend: Backend, curve: Curve) -> tuple[Array, Array, Array]:
    """Normal and mapped gaps, and the slope of the second on the first. Near 0 this is a straight line."""
    xp = backend.xp
    gaps, rates = backend.asarray(curve.gaps), backend.asarray(curve.rates)
    slopes = rates / gaps * backend.asarray(np.tan(np.minimum(ANGLES, np.pi - 1e-3) / 2))
    return backend.asarray(np.log(NORMAL_GAPS)), xp.log(gaps), xp.clip(slopes, 1e-12, None)


def _interpolate_logarithms(backend: Backend, knots: Array, heights: Array, slopes: Array, gaps: Array) -> Array:
    """A rising cubic through logarithms. Straight pieces would leave kinks that roughen a smooth covariance."""
    xp = backend.xp
    flat = xp.reshape(gaps, (-1,))
    x = xp.log(xp.where(flat <= 0, 1.0, flat))
    right = xp.clip(xp.searchsorted(knots, x), 1, knots.shape[0] - 1)
    start, low = xp.take(knots, right - 1), xp.take(heights, right - 1)
    width, rise = xp.take(knots, right) - start, xp.take(heights, right) - low
    t = xp.clip((x - start) / xp.where(width > 0, width, 1.0), 0.0, 1.0)
    # Ends that are at most three times as steep as the chord keep the cubic rising.
    first, last = (xp.minimum(xp.take(slopes, end) * width, 3 * rise) for end in (right - 1, right))
    y = low + t * rise + t * (1 - t) * ((1 - t) * (first - rise) - t * (last - rise))
    y = xp.where(x < knots[0], heights[0] + slopes[0] * (x - knots[0]), y)
    return xp.reshape(xp.where(flat <= 0, 0.0, xp.exp(y)), gaps.shape)
