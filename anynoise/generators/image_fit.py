"""Fitting the background generators to a measured image."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.optimize

from anynoise import background
from anynoise.core import checks, seeds
from anynoise.generators.row_arma import energy_of
from anynoise.numerics import arma
from anynoise.numerics.grids import wrapped_steps
from anynoise.numerics.measured import as_measured
from anynoise_backends import Array, widest_backend

_SMALLEST = (8, 16)
_LARGEST_KERNEL = 513
_REFINEMENTS = 25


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
    background.refuse_missing(np.isfinite(values))
    return values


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
    checks.choice("rho_method", rho_method, ("log", "least_squares", "simulation"))
    numbers = np.arange(len(image))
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
    generator = cls(phi, theta, sigma, 0.0, image.shape, mean)
    rho = _fit_rho(generator, image, rho_method, key) if sigma.any() else 0.0
    return generator.replace(rho=rho, shape=image.shape if shape is None else shape)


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
    measured, backend = background.energy_spectra(image).in_track.energy, widest_backend()
    row_sums = generator._row_sums(backend)
    floor = 1e-14 * max(measured.max(), row_sums[0])

    def misfit(rho: float) -> float:
        if method == "simulation":
            model = background.energy_spectra(generator.replace(rho=rho).sample(4, rng=key)).in_track.energy.mean(0)
        else:
            model = 2 * generator._in_track(backend, row_sums, np.asarray(rho))[1:]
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
    """Start from the root of a smoothed periodogram, and correct it until the expected spectra of an image agree."""
    image = as_image(image)
    default = [min(n | 1, _LARGEST_KERNEL) for n in image.shape]
    sizes = checks.sizes(default if kernel_shape is None else kernel_shape, [2], "kernel_shape")
    shape, centred = image.shape if shape is None else shape, image - image.mean()
    if not np.ptp(image):
        return cls(np.zeros((1, 1)), shape, image.flat[0])
    power = _smoothed_periodogram(centred, sizes)
    measured = [np.mean(abs(scipy.fft.rfft(lines)) ** 2, axis=0) for lines in (centred.T, centred)]
    taper = np.outer(*(np.cos(np.pi * np.clip(abs(wrapped_steps(k)) / k - 0.3, 0, 1) / 0.4) for k in sizes))
    for step in range(2 * _REFINEMENTS + 1):
        kernel = np.fft.fftshift(scipy.fft.ifft2(np.sqrt(power)).real * taper)
        expected, variance = _expected(kernel, image.shape)
        axis, size = step % 2, image.shape[step % 2]
        ratio = _smooth_octaves(np.log(np.maximum(measured[axis], 1e-14 * measured[axis].max()) / expected[axis]))
        correction = np.exp(
            np.clip(np.interp(abs(np.fft.fftfreq(sizes[axis])), np.fft.rfftfreq(size), ratio), -1, 1) / 2
        )
        power *= np.expand_dims(correction, 1 - axis)
    return cls(kernel * np.sqrt(centred.var() / variance), shape, image.mean())


def _smoothed_periodogram(centred: Array, sizes: tuple[int, ...]) -> Array:
    """On the kernel's frequencies, from the autocovariance under a window a quarter of the kernel wide."""
    padded = [2 * max(n, k) for n, k in zip(centred.shape, sizes, strict=True)]
    acov = scipy.fft.irfft2(abs(scipy.fft.rfft2(centred, padded)) ** 2, padded) / centred.size
    lags = [wrapped_steps(k) for k in sizes]
    window = np.outer(*(np.exp(-((8 * steps / k) ** 2) / 2) for steps, k in zip(lags, sizes, strict=True)))
    power = abs(scipy.fft.fft2(acov[np.ix_(*lags)] * window).real)
    if min(sizes[0] / centred.shape[0], sizes[1] / centred.shape[1]) > 0.5:
        # The image shows no variance at the scale of itself, and an image like it should have its mean.
        power[0, 0] = 0
    return power


def _expected(kernel: Array, shape: tuple[int, ...]) -> tuple[list[Array], float]:
    """The expected energy spectra of columns and rows, and the variance, all about the image's own mean."""
    padded = [scipy.fft.next_fast_len(n + k, real=True) for n, k in zip(shape, kernel.shape, strict=True)]
    acov = scipy.fft.irfft2(abs(scipy.fft.rfft2(kernel, padded)) ** 2, padded)
    down, along = (np.maximum(n - abs(wrapped_steps(size)), 0) / n**2 for n, size in zip(shape, padded, strict=True))
    acov -= down @ acov @ along
    lines = acov[: shape[0], 0], acov[0, : shape[1]]
    energies = [energy_of(widest_backend(), line * np.arange(line.size, 0, -1)) for line in lines]
    return [np.maximum(energy, 1e-14 * energy.max()) for energy in energies], acov[0, 0]


def _smooth_octaves(values: Array) -> Array:
    """A running mean over about a third of an octave."""
    index, sums = np.arange(values.size), np.concatenate([[0], values.cumsum()])
    low, high = index - index // 8, np.minimum(index + index // 8 + 1, values.size)
    return (sums[high] - sums[low]) / (high - low)
