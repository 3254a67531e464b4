"""What a concrete covariance's spectrum, seen through a window, says about how to factorise it."""

import math

import numpy as np

from anynoise.fields.embedding.domain import Domain
from anynoise.numerics.arrays import fast_size
from anynoise_backends import HostArray, to_host

MOST_LINES = 16
_FAINTEST_LINE = 1e-11


def most_negative_power(domain: Domain) -> float:
    """The lowest variance that the model would give a wave on the grid, as a share of the model's.

    If that is below zero, no signal has this covariance.
    """
    values, sizes = _by_model(domain), [fast_size(2 * n) for n in domain.shape]
    for axis, n, steps, size in zip(domain.axes, domain.shape, domain.steps, sizes, strict=True):
        weights = (1 - abs(steps) / n) / n
        ring = np.zeros((*np.moveaxis(values, axis, -1).shape[:-1], size))
        ring[..., steps] = np.moveaxis(values, axis, -1) * weights
        if steps[0] == 0 and domain.directional:
            ring[..., 1:] *= 2
        elif steps[0] == 0:
            ring[..., -steps] = ring[..., steps]
        values = np.moveaxis(ring, -1, axis)
    return float(np.fft.rfftn(values, axes=domain.axes).real.min())


def spectral_lines(domain: Domain) -> tuple[float, ...]:
    """The frequencies, in cycles a step, of the strongest peaks that a series is too short to resolve."""
    (n,), correlation = domain.shape, _by_model(domain).sum(axis=0)
    size = fast_size(4 * n) * 2

    def spectrum(width: float) -> HostArray:
        windowed = correlation * np.exp(-((np.arange(n) / width) ** 2) / 2)
        return np.maximum(2 * np.fft.rfft(windowed, size).real - windowed[0], 1e-300)

    sharp, blurred = spectrum(n / 8), spectrum(n / 16)
    logs = np.pad(np.log(sharp), 1, mode="reflect")
    below, here, above = logs[:-2], logs[1:-1], logs[2:]
    unresolved = (here > below) & (here >= above) & (sharp > 1.1 * blurred) & (sharp > _FAINTEST_LINE * sharp.max())
    unresolved[0] = False
    peaks = np.flatnonzero(unresolved)
    peaks = np.sort(peaks[np.argsort(-sharp[peaks])[:MOST_LINES]])
    # A line is a Gaussian here, so a parabola through the logarithms finds its top exactly.
    shifts = (above - below)[peaks] / (2 * (2 * here - below - above)[peaks])
    digits = math.ceil(math.log10(n)) + 4
    return tuple(round(float(line), digits) for line in (peaks + shifts) / size)


def _by_model(domain: Domain) -> HostArray:
    correlation = to_host(domain.covariance / domain.over_grid(domain.variance))
    return correlation.reshape(-1, *correlation.shape[-len(domain.shape) :])
