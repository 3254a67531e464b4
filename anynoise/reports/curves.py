"""The spectrum and autocorrelation along one axis: as asked for, as the generator has them, and as found."""

from typing import Any, NamedTuple

import numpy as np

from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.numerics.arrays import fast_size
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, to_host

_LONGEST_SEGMENT = 1 << 14
_TINY = 1e-153


class Curves(NamedTuple):
    mean: float
    acov: Array
    """At lags of 0, 1, ... steps."""
    frequency: Array
    density: Array
    step: float

    @property
    def correlation(self) -> Array:
        return self.acov / (self.acov[0] or 1.0)

    def corr_length(self) -> float:
        """The integral of the correlation up to its first zero."""
        return self.step * float(self.correlation[np.cumsum(self.correlation <= 0) == 0].sum() - 0.5)


def lines_of(signals: Array, axis: int) -> Array:
    return np.moveaxis(signals, axis, -1).reshape(-1, signals.shape[axis])


def segment_for(lines: Array) -> int:
    """Long enough to show the lowest frequencies, but with some segments to average."""
    length = lines.shape[1]
    return min(length, _LONGEST_SEGMENT, max(lines.size // 16, 64))


def found(lines: Array, step: float) -> Curves:
    """From data about its overall mean. Missing samples count for nothing."""
    mean, present = float(np.nanmean(lines)), np.isfinite(lines).astype(float)
    centred, size, segment = np.nan_to_num(lines - mean), fast_size(2 * lines.shape[1]), segment_for(lines)
    scale = magnitude(np, centred, None).item()
    centred = centred / scale
    products, pairs = (np.fft.irfft((abs(np.fft.rfft(x, size)) ** 2).sum(0), size) for x in (centred, present))
    lags = min(lines.shape[1], 4 * _LONGEST_SEGMENT)
    window, stride = _window(segment), max(segment // 2, 1)
    pieces, weights = (
        np.lib.stride_tricks.sliding_window_view(x, segment, axis=1)[:, ::stride] * window for x in (centred, present)
    )
    density = step * (abs(np.fft.rfft(pieces)) ** 2).sum((0, 1)) / (weights**2).sum()
    acov = products[:lags] / np.maximum(pairs[:lags], 0.5)
    if not _TINY < scale < 1 / _TINY:
        raise ValueError(f"float64 cannot hold the variance of values near {scale:.0e}; change the data's units")
    return Curves(mean, acov * scale**2, np.fft.rfftfreq(segment, step), density * scale**2, step)


def _window(segment: int) -> Array:
    return np.sin(np.pi * (np.arange(segment) + 0.5) / segment) ** 2


def _from_covariance(mean: float, acov: Array, like: Curves, step: float) -> Curves:
    """With the density that `found` would give on average."""
    segment = round(1 / (like.frequency[1] * step)) if len(like.frequency) > 1 else 1
    window = _window(segment)
    weighted = acov[:segment] * np.fft.irfft(abs(np.fft.rfft(window, 2 * segment)) ** 2)[:segment] / (window @ window)
    return Curves(mean, acov, like.frequency, step * (2 * np.fft.rfft(weighted).real - weighted[0]), step)


def first_of(values: Any, axes: int = 1) -> Array:
    """Of the first model of a batch."""
    host = np.asarray(to_host(values), np.float64)
    return host.reshape(-1, *host.shape[host.ndim - axes :])[0]


def _lags(ndim: int, axis: int, like: Curves, step: float) -> Array:
    distances = np.arange(len(like.acov)) * step
    return distances[:, None] * np.eye(ndim)[axis] if ndim > 1 else distances


def delivered(generator: Generator | None, axis: int, like: Curves, step: float) -> Curves | None:
    """The generator's exact curves, where it has them."""
    if generator is None or (covariance := generator.describe().covariance) is None:
        return None
    unit = 1.0 if generator.axes[axis].spacing is None else step
    acov = first_of(covariance(_lags(len(generator.shape), axis, like, unit)))
    mean = float(np.ravel(to_host(generator.expectation(generator.set_up_backend())))[0])
    return _from_covariance(mean, acov, like, step)


def target(generator: Generator | None, axis: int, like: Curves, step: float) -> Curves | None:
    """The model's curves, where a model was asked for. A change of distribution keeps only their shape."""
    asked = Description() if generator is None else generator.describe()
    if asked.model is None:
        return None
    model = asked.model.select(asked.model.batch_shape, 0) if asked.model.batch_shape else asked.model
    lags = _lags(model.lag_axes, axis, like, step)
    acov = to_host(model.covariance(lags[:, None] if model.lag_axes == 1 else lags))
    if asked.quantiles is not None:
        mean, variance = _moments(to_host(asked.quantiles))
        return _from_covariance(mean, acov / acov[0] * variance, like, step)
    curves = _from_covariance(0.0, acov, like, step)
    # The unaliased power law, as in Brown's figures.
    if model.has_power_law:
        return curves._replace(density=to_host(model.psd(like.frequency)))
    return curves


def _moments(quantiles: Array) -> tuple[float, float]:
    weights = np.exp(-(np.linspace(-8, 8, quantiles.size) ** 2) / 2)
    mean = float(np.average(quantiles, weights=weights))
    return mean, float(np.average((quantiles - mean) ** 2, weights=weights))
