"""Fitting the background generators to a measured image."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.optimize

from anynoise.background import arma, measures
from anynoise.background.image_review import review
from anynoise.background.row_arma import MOST_ROWS, energy_of, in_track_energy, row_sums
from anynoise.core import checks, seeds
from anynoise.fitting.tapers import end_taper
from anynoise.numerics.grids import wrapped_steps
from anynoise.numerics.measured import as_measured
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, widest_backend

_SMALLEST = (8, 16)
LARGEST_KERNEL = 4097
_DEFAULT_KERNEL = 513
_TOLERANCE = 2.5
"""In dB. Estimating each row's own parameters can by itself cost nearly so much."""
_NOT_STATIONARY = "If the image has edges, objects or regions, fit each region apart and join them with Mosaic"
_REFINEMENTS = 25
_SHARPENINGS = 3


def as_image(image: Any) -> Array:
    values = as_measured(image, "image")
    if values.ndim == 3 and (values.shape[-1] in (3, 4) or len(values) in (3, 4)):
        raise ValueError(
            f"image has shape {values.shape}, which looks like colour; give one channel of temperatures or counts"
        )
    if values.ndim != 2:
        raise ValueError(f"image must be (rows, columns); got shape {values.shape}")
    if values.shape[0] < _SMALLEST[0] or values.shape[1] < _SMALLEST[1]:
        raise ValueError(f"image is too small to fit: it is {values.shape}, and the least is {_SMALLEST}")
    measures.refuse_missing(np.isfinite(values))
    return values


def _standardised(image: Array) -> tuple[Array, float, float]:
    """The image about its mean and of a size near 1, with that mean and the scale."""
    size = magnitude(np, image, None).item()
    mean = float((image / size).mean()) * size
    scale = magnitude(np, image - mean, None).item()
    return (image - mean) / scale, mean, scale


def fit_row_arma(
    cls: Any,
    image: Any,
    shape: Any,
    rho_method: str,
    every: int,
    representative: int | None,
    perturbation: float,
    rng: Any,
) -> Any:
    image, key = as_image(image), seeds.key_of(rng)
    checks.whole("the image's number of rows", len(image), 1, MOST_ROWS)
    checks.choice("rho_method", rho_method, ("log", "least_squares", "simulation"))
    shape, numbers = checks.sizes(image.shape if shape is None else shape, [2]), np.arange(len(image))
    chosen = np.union1d(numbers[:: checks.whole("every", every, 1)], numbers[-1:])
    fitted, varies = np.zeros((4, len(chosen))), np.ptp(image[chosen], axis=1) > 0
    if varies.any():
        fitted[:3, varies] = arma.fit_rows(image[chosen][varies])
    fitted[3] = np.where(varies, image[chosen].mean(1), image[chosen, 0])
    parameters = np.array([np.interp(numbers, chosen, values) for values in fitted])
    if representative is not None:
        size = checks.whole("representative", representative, 1)
        parameters = _represent(
            parameters, size, checks.number("perturbation", perturbation, checks.Range(0, 1, "[]")), key
        )
    phi, theta, sigma, mean = parameters
    if not sigma.any():
        return cls(phi, theta, sigma, 0.0, shape, mean)
    centred, level, scale = _standardised(image)
    rho = _fit_rho(cls(phi, theta, sigma / scale, 0.0, image.shape, (mean - level) / scale), centred, rho_method, key)
    reduced = "Try it without every and representative. " if every > 1 or representative else ""
    advice = f"{reduced}MovingAverage.fit follows any spectrum, and oblique texture. {_NOT_STATIONARY}"
    review(cls(phi, theta, sigma, rho, image.shape, mean), image, _TOLERANCE, advice)
    return cls(phi, theta, sigma, rho, shape, mean)


def _represent(parameters: Array, size: int, perturbation: float, key: int) -> Array:
    """Each row moves from its group's average towards a row of the group drawn at random.

    That stays within the observed bounds, and keeps together values of φ, θ and σ that were seen together.
    """
    random, groups = (
        np.random.default_rng(key),
        np.split(parameters, range(size, parameters.shape[1], size), axis=1),
    )
    averages = [group.mean(1, keepdims=True) for group in groups]
    moves = [
        (random.permutation(group, axis=1) - average) * perturbation
        for group, average in zip(groups, averages, strict=True)
    ]
    for move in moves:
        # Means that jumped from row to row would stripe the image.
        move[3] = 0
    return np.concatenate([average + move for average, move in zip(averages, moves, strict=True)], axis=1)


def _fit_rho(generator: Any, image: Array, method: str, key: int) -> float:
    measured, backend = measures.energy_spectra(image).in_track.energy, widest_backend()
    sums = row_sums(backend, (generator.phi, generator.theta, generator.sigma))
    floor = 1e-14 * max(measured.max(), sums[0])

    def misfit(rho: float) -> float:
        if method == "simulation":
            model = measures.energy_spectra(generator.replace(rho=rho).sample(4, rng=key)).in_track.energy.mean(0)
        else:
            model = 2 * in_track_energy(backend, sums, generator.mean, np.asarray(rho))[1:]
        if method != "log":
            return float(((model - measured) ** 2).sum())
        # Equal weights would let the top octave decide, and equal octaves the few noisy lowest frequencies.
        gaps = np.log(np.maximum(model, floor) / np.maximum(measured, floor))
        return float((gaps**2 / np.sqrt(np.arange(1, gaps.size + 1))).sum())

    return _minimise(misfit)


def _minimise(misfit: Callable[[float], float]) -> float:
    grid = np.concatenate([[-1], np.tanh(np.linspace(-3, 4, 29)), [1]])
    best = int(np.argmin([misfit(rho) for rho in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(scipy.optimize.minimize_scalar(misfit, bounds=bounds, method="bounded").x)


def fit_moving_average(cls: Any, image: Any, shape: Any, kernel_shape: Any) -> Any:
    image = as_image(image)
    default = [min(n | 1, _DEFAULT_KERNEL) for n in image.shape]
    sizes = checks.sizes(default if kernel_shape is None else kernel_shape, [2], "kernel_shape")
    checks.whole("each side of kernel_shape", max(sizes), 1, LARGEST_KERNEL)
    shape = checks.sizes(image.shape if shape is None else shape, [2])
    if not np.ptp(image):
        return cls(np.zeros((1, 1)), shape, image.flat[0])
    centred, mean, scale = _standardised(image)
    generator = cls(_fit_kernel(centred, sizes) * scale, image.shape, mean)
    larger = "Try a larger kernel_shape. " if any(np.less(sizes, default)) else ""
    review(generator, image, _TOLERANCE, larger + _NOT_STATIONARY)
    return generator if shape == image.shape else generator.replace(shape=shape)


def _fit_kernel(centred: Array, sizes: tuple[int, ...]) -> Array:
    """Start from the root of a smoothed periodogram, and correct it until the expected spectra of an image agree."""
    power = _first_power(centred, sizes)
    measured = [_line_energies(lines) for lines in (centred.T, centred)]
    for step in range(2 * _REFINEMENTS + 1):
        kernel = _kernel_of(power)
        axis, size = step % 2, centred.shape[step % 2]
        expected, variance = _expected(kernel, centred.shape, axis)
        plain, tapered = (_smooth_octaves(ratio) for ratio in np.log(measured[axis] / expected))
        # Where the plain spectrum is mostly leakage from the image's edges, it says nothing about that frequency.
        own = np.minimum(expected[1] / expected[0], _smooth_octaves(measured[axis][1] / measured[axis][0]))
        trust = np.clip(4 * own - 2, 0, 1)
        ratio = trust * plain + (1 - trust) * tapered
        change = np.interp(abs(np.fft.fftfreq(sizes[axis])), np.fft.rfftfreq(size), ratio)
        power *= np.expand_dims(np.exp(np.clip(change, -1, 1) / 2), 1 - axis)
    return kernel * np.sqrt(centred.var() / variance)


def _line_windows(size: int) -> Array:
    """No taper, and one of the same energy."""
    taper = end_taper(size)
    return np.array([np.ones(size), taper / np.sqrt(np.mean(taper**2))])


def _line_energies(lines: Array) -> Array:
    energies = [np.mean(abs(scipy.fft.rfft(lines * window)) ** 2, axis=0) for window in _line_windows(lines.shape[1])]
    return np.maximum(energies, 1e-14 * np.max(energies))


def _first_power(centred: Array, sizes: tuple[int, ...]) -> Array:
    """A smoothed periodogram on the kernel's frequencies, less the bias that tapering and smoothing give it."""
    # Twice the kernel's lags reach where the window has died away, so cutting it off there leaks nothing.
    lags = [wrapped_steps(2 * k) for k in sizes]
    padded = [scipy.fft.next_fast_len(max(n, k) + k + 1, real=True) for n, k in zip(centred.shape, sizes, strict=True)]
    window = np.outer(*(np.exp(-((8 * steps / k) ** 2) / 2) for steps, k in zip(lags, sizes, strict=True)))

    def lag_sums(values: Array) -> Array:
        return scipy.fft.irfft2(abs(scipy.fft.rfft2(values, padded)) ** 2, padded)[np.ix_(*lags)]

    def smoothed(sums: Array) -> Array:
        spectrum = scipy.fft.fft2(sums * window).real[::2, ::2]
        return np.maximum(spectrum, 1e-14 * spectrum.max())

    taper = np.outer(*map(end_taper, centred.shape))
    measured, overlap = smoothed(lag_sums(centred * taper)), lag_sums(taper)
    power = measured / overlap[0, 0]
    for _ in range(_SHARPENINGS):
        power *= measured / smoothed(lag_sums(_kernel_of(power)) * overlap)
    if min(sizes[0] / centred.shape[0], sizes[1] / centred.shape[1]) > 0.5:
        # The image shows no variance at the scale of itself, and an image like it should have its mean.
        power[0, 0] = 0
    return power


def _kernel_of(power: Array) -> Array:
    edges = (np.clip(abs(wrapped_steps(size)) / size - 0.3, 0, 1) for size in power.shape)
    taper = np.outer(*(np.cos(np.pi * edge / 0.4) ** 2 for edge in edges))
    return np.fft.fftshift(scipy.fft.ifft2(np.sqrt(power)).real * taper)


def _expected(kernel: Array, shape: tuple[int, ...], axis: int) -> tuple[Array, float]:
    """The expected `_line_energies` along an axis, and the variance, all about the image's own mean."""
    padded = [scipy.fft.next_fast_len(n + k, real=True) for n, k in zip(shape, kernel.shape, strict=True)]
    acov = scipy.fft.irfft2(abs(scipy.fft.rfft2(kernel, padded)) ** 2, padded)
    down, along = (np.maximum(n - abs(wrapped_steps(size)), 0) / n**2 for n, size in zip(shape, padded, strict=True))
    acov -= down @ acov @ along
    size = shape[axis]
    overlaps = scipy.fft.irfft(abs(scipy.fft.rfft(_line_windows(size), 2 * size)) ** 2)[:, :size]
    energies = energy_of(widest_backend(), acov.take(0, 1 - axis)[:size] * overlaps)
    return np.maximum(energies, 1e-14 * energies.max()), acov[0, 0]


def _smooth_octaves(values: Array) -> Array:
    """A running mean over about a third of an octave."""
    index, sums = np.arange(values.size), np.concatenate([[0], values.cumsum()])
    low, high = index - index // 8, np.minimum(index + index // 8 + 1, values.size)
    return (sums[high] - sums[low]) / (high - low)
