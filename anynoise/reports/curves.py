"""The spectrum and autocorrelation along one axis: as asked for, as the generator has them, and as estimated."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from anynoise.core.types import ArrayLike
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.numerics.arrays import fast_size
from anynoise.numerics.scaling import magnitude
from anynoise_backends import HostArray, to_host

_LONGEST_SEGMENT = 1 << 14
_TINY = 1e-153
"""About the smallest number whose square float64 holds."""


class Curves(NamedTuple):
    mean: float
    acov: HostArray
    """At lags of 0, 1, ... steps."""
    frequency: HostArray
    density: HostArray
    step: float

    @property
    def correlation(self) -> HostArray:
        return self.acov / (self.acov[0] or 1.0)

    def corr_length(self) -> float:
        """The integral of the correlation up to its first zero."""
        before_zero = np.cumsum(self.correlation <= 0) == 0
        return self.step * float(self.correlation[before_zero].sum() - 0.5)


def lines_of(signals: HostArray, axis: int) -> HostArray:
    return np.moveaxis(signals, axis, -1).reshape(-1, signals.shape[axis])


def first_of(values: ArrayLike, axes: int = 1) -> HostArray:
    """The last ``axes`` axes, of the first model of a batch."""
    host = np.asarray(to_host(values), np.float64)
    return host.reshape(-1, *host.shape[host.ndim - axes :])[0]


def estimated(lines: HostArray, step: float) -> Curves:
    """From data about its overall mean. Missing samples count for nothing."""
    mean = float(np.nanmean(lines))
    present = np.isfinite(lines).astype(float)
    centred = np.nan_to_num(lines - mean)
    scale = magnitude(np, centred, None).item()
    centred = centred / scale
    acov = _lagged_sums(centred) / np.maximum(_lagged_sums(present), 0.5)
    segment = _segment_for(lines)
    power = (abs(np.fft.rfft(_windowed(centred, segment))) ** 2).sum((0, 1))
    density = step * power / (_windowed(present, segment) ** 2).sum()
    if not _TINY < scale < 1 / _TINY:
        raise ValueError(f"float64 cannot hold the variance of values near {scale:.0e}; change the data's units")
    return Curves(mean, acov * scale**2, np.fft.rfftfreq(segment, step), density * scale**2, step)


def _lagged_sums(lines: HostArray) -> HostArray:
    """Of the products of values at each lag."""
    length = lines.shape[1]
    size = fast_size(2 * length)
    power = (abs(np.fft.rfft(lines, size)) ** 2).sum(0)
    return np.fft.irfft(power, size)[: min(length, 4 * _LONGEST_SEGMENT)]


def _segment_for(lines: HostArray) -> int:
    """Long enough to show the lowest frequencies, but with some segments to average."""
    return min(lines.shape[1], _LONGEST_SEGMENT, max(lines.size // 16, 64))


def _windowed(lines: HostArray, segment: int) -> HostArray:
    """Segments that overlap by half."""
    return sliding_window_view(lines, segment, axis=1)[:, :: max(segment // 2, 1)] * _window(segment)


def _window(segment: int) -> HostArray:
    return np.sin(np.pi * (np.arange(segment) + 0.5) / segment) ** 2


def delivered(generator: Generator, axis: int, sample: Curves) -> Curves | None:
    """The generator's exact curves at the sample's lags and frequencies, where it has them."""
    covariance = generator.describe().covariance
    if covariance is None:
        return None
    unit = 1.0 if generator.axes[axis].spacing is None else sample.step
    acov = first_of(covariance(_lags(len(sample.acov), unit, axis, len(generator.shape))))
    mean = float(np.ravel(to_host(generator.expectation(generator.set_up_backend())))[0])
    return _from_covariance(mean, acov, sample)


def target(description: Description, axis: int, sample: Curves) -> Curves | None:
    """Likewise the model's, where a model was asked for. A change of distribution keeps only their shape."""
    model = description.model
    if model is None:
        return None
    if model.batch_shape:
        model = model.select(model.batch_shape, 0)
    lags = _lags(len(sample.acov), sample.step, axis, model.lag_axes)
    acov = to_host(model.covariance(lags[:, None] if model.lag_axes == 1 else lags))
    if description.quantiles is not None:
        mean, variance = _moments(to_host(description.quantiles))
        return _from_covariance(mean, acov / acov[0] * variance, sample)
    curves = _from_covariance(0.0, acov, sample)
    if model.has_power_law:
        # Unaliased, as in Brown's figures.
        return curves._replace(density=to_host(model.psd(sample.frequency)))
    return curves


def _lags(count: int, step: float, axis: int, ndim: int) -> HostArray:
    """Distances, or with several axes vectors along one of them."""
    distances = np.arange(count) * step
    return distances[:, None] * np.eye(ndim)[axis] if ndim > 1 else distances


def _from_covariance(mean: float, acov: HostArray, sample: Curves) -> Curves:
    """With the density that `estimated` would give on average."""
    frequency, step = sample.frequency, sample.step
    segment = round(1 / (frequency[1] * step)) if len(frequency) > 1 else 1
    window = _window(segment)
    overlap = np.fft.irfft(abs(np.fft.rfft(window, 2 * segment)) ** 2)[:segment]
    weighted = acov[:segment] * overlap / (window @ window)
    return Curves(mean, acov, frequency, step * (2 * np.fft.rfft(weighted).real - weighted[0]), step)


def _moments(quantiles: HostArray) -> tuple[float, float]:
    weights = np.exp(-(np.linspace(-8, 8, quantiles.size) ** 2) / 2)
    mean = float(np.average(quantiles, weights=weights))
    return mean, float(np.average((quantiles - mean) ** 2, weights=weights))
