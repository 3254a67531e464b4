"""Fitting a `MovingAverage` to a measured image."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from anynoise.background.expected import energy_of
from anynoise.background.image_fit import Fitted, as_image, standardised
from anynoise.background.image_review import review
from anynoise.core import checks
from anynoise.core.types import ArrayLike, Shape
from anynoise.fitting.tapers import end_taper
from anynoise.numerics.grids import wrapped_steps
from anynoise_backends import HostArray, to_host, widest_backend

_LARGEST_KERNEL = 4097
_DEFAULT_KERNEL = 513
_REFINEMENTS = 25
_SHARPENINGS = 3


def fit_moving_average(
    build: Callable[..., Fitted], image: ArrayLike, shape: Shape | None, kernel_shape: Shape | None
) -> Fitted:
    image = as_image(image)
    default = [min(n | 1, _DEFAULT_KERNEL) for n in image.shape]
    sizes = checks.sizes(default if kernel_shape is None else kernel_shape, [2], "kernel_shape")
    checks.whole("each side of kernel_shape", max(sizes), 1, _LARGEST_KERNEL)
    shape = checks.sizes(image.shape if shape is None else shape, [2])
    if not np.ptp(image):
        return build(np.zeros((1, 1)), shape, image.flat[0])
    centred, mean, scale = standardised(image)
    generator = build(_fit_kernel(centred, sizes) * scale, image.shape, mean)
    advice = "Try a larger kernel_shape. " if any(np.less(sizes, default)) else ""
    review(generator, image, advice)
    return generator if shape == image.shape else generator.replace(shape=shape)


def _fit_kernel(centred: HostArray, sizes: tuple[int, ...]) -> HostArray:
    """Start from the root of a smoothed periodogram, and correct it until the expected spectra of an image agree."""
    power = _first_power(centred, sizes)
    measured = [_line_energies(lines) for lines in (centred.T, centred)]
    for step in range(2 * _REFINEMENTS + 1):
        kernel = _kernel_of(power)
        axis, size = step % 2, centred.shape[step % 2]
        expected, variance = _expected(kernel, centred.shape, axis)
        plain, tapered = (_smooth_octaves(ratio) for ratio in np.log(measured[axis] / expected))
        # Where the plain spectrum is mostly leakage from the image's edges, it says nothing about that frequency.
        unleaked = np.minimum(expected[1] / expected[0], _smooth_octaves(measured[axis][1] / measured[axis][0]))
        trust = np.clip(4 * unleaked - 2, 0, 1)
        ratio = trust * plain + (1 - trust) * tapered
        change = np.interp(abs(np.fft.fftfreq(sizes[axis])), np.fft.rfftfreq(size), ratio)
        power *= np.expand_dims(np.exp(np.clip(change, -1, 1) / 2), 1 - axis)
    return kernel * np.sqrt(centred.var() / variance)


def _line_windows(size: int) -> HostArray:
    """No taper, and one of the same energy."""
    taper = end_taper(size)
    return np.array([np.ones(size), taper / np.sqrt(np.mean(taper**2))])


def _line_energies(lines: HostArray) -> HostArray:
    energies = [np.mean(abs(scipy.fft.rfft(lines * window)) ** 2, axis=0) for window in _line_windows(lines.shape[1])]
    return np.maximum(energies, 1e-14 * np.max(energies))


def _first_power(centred: HostArray, sizes: tuple[int, ...]) -> HostArray:
    """A smoothed periodogram on the kernel's frequencies, less the bias that tapering and smoothing give it."""
    # Twice the kernel's lags reach where the window has died away, so cutting it off there leaks nothing.
    lags = [wrapped_steps(2 * k) for k in sizes]
    padded = [scipy.fft.next_fast_len(max(n, k) + k + 1, real=True) for n, k in zip(centred.shape, sizes, strict=True)]
    window = np.outer(*(np.exp(-((8 * steps / k) ** 2) / 2) for steps, k in zip(lags, sizes, strict=True)))

    def lag_sums(values: HostArray) -> HostArray:
        return scipy.fft.irfft2(abs(scipy.fft.rfft2(values, padded)) ** 2, padded)[np.ix_(*lags)]

    def smoothed(sums: HostArray) -> HostArray:
        spectrum = scipy.fft.fft2(sums * window).real[::2, ::2]
        return np.maximum(spectrum, 1e-14 * spectrum.max())

    taper = np.outer(end_taper(centred.shape[0]), end_taper(centred.shape[1]))
    measured, overlap = smoothed(lag_sums(centred * taper)), lag_sums(taper)
    power = measured / overlap[0, 0]
    for _ in range(_SHARPENINGS):
        power *= measured / smoothed(lag_sums(_kernel_of(power)) * overlap)
    if min(sizes[0] / centred.shape[0], sizes[1] / centred.shape[1]) > 0.5:
        # The image shows no variance at the scale of itself, and an image like it should have its mean.
        power[0, 0] = 0
    return power


def _kernel_of(power: HostArray) -> HostArray:
    """The symmetric kernel of this spectrum, tapered to zero at its edges."""
    edges = (np.clip(abs(wrapped_steps(size)) / size - 0.3, 0, 1) for size in power.shape)
    taper = np.outer(*(np.cos(np.pi * edge / 0.4) ** 2 for edge in edges))
    return np.fft.fftshift(scipy.fft.ifft2(np.sqrt(power)).real * taper)


def _expected(kernel: HostArray, shape: tuple[int, ...], axis: int) -> tuple[HostArray, float]:
    """The expected `_line_energies` along an axis, and the variance, all about the image's own mean."""
    padded = [scipy.fft.next_fast_len(n + k, real=True) for n, k in zip(shape, kernel.shape, strict=True)]
    acov = scipy.fft.irfft2(abs(scipy.fft.rfft2(kernel, padded)) ** 2, padded)
    down, along = (np.maximum(n - abs(wrapped_steps(size)), 0) / n**2 for n, size in zip(shape, padded, strict=True))
    acov -= down @ acov @ along
    size = shape[axis]
    overlaps = scipy.fft.irfft(abs(scipy.fft.rfft(_line_windows(size), 2 * size)) ** 2)[:, :size]
    energies = to_host(energy_of(widest_backend(), acov.take(0, 1 - axis)[:size] * overlaps))
    return np.maximum(energies, 1e-14 * energies.max()), acov[0, 0]


def _smooth_octaves(values: HostArray) -> HostArray:
    """A running mean over about a third of an octave."""
    index, sums = np.arange(values.size), np.concatenate([[0], values.cumsum()])
    low, high = index - index // 8, np.minimum(index + index // 8 + 1, values.size)
    return (sums[high] - sums[low]) / (high - low)
