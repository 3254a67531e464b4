"""Synthetic images and scans with a known truth, made without anynoise."""

import numpy as np
import scipy.ndimage


def filtered(shape, amplitude, seed=0):
    """Of deviation 1, from the amplitude as a function of the frequencies. It is cut from a larger periodic field."""
    sizes = [size + size // 2 for size in shape]
    frequencies = np.meshgrid(*map(np.fft.fftfreq, sizes), indexing="ij", sparse=True)
    white = np.random.default_rng(seed).standard_normal(sizes)
    field = np.fft.ifftn(np.fft.fftn(white) * amplitude(*frequencies)).real[tuple(map(slice, shape))]
    return (field - field.mean()) / field.std()


def grainy(shape, seed=0):
    return filtered(shape, lambda *f: (1 + sum(each**2 for each in f) / 0.06**2) ** -0.8, seed)


def oblique(shape, seed=0):
    return filtered(shape, lambda y, x: 1 / (1 + ((y + x) / 0.03) ** 2 + ((y - x) / 0.3) ** 2), seed)


def blobs(shape, widths, seed=1):
    field = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), widths, mode="wrap")
    return (field - field.mean()) / field.std()


def speckle(shape, first=0.2, last=0.2, decay=0.0, seed=0):
    """Time last. The centre frequency goes from ``first`` to ``last``, and the amplitude falls to exp(-decay)."""
    widths = [1.2] * (len(shape) - 1) + [3.0]
    phase = 2 * np.pi * np.linspace(first, last, shape[-1]).cumsum()
    signals = blobs(shape, widths, 2 * seed + 10) * np.cos(phase) + blobs(shape, widths, 2 * seed + 11) * np.sin(phase)
    return signals * np.exp(-np.linspace(0, decay, shape[-1]))


def correlation(x, lag):
    """Over the last axes."""
    x = x - np.nanmean(x)
    ahead = (..., *(slice(max(step, 0), step if step < 0 else None) for step in lag))
    behind = (..., *(slice(max(-step, 0), -step if step > 0 else None) for step in lag))
    return np.nanmean(x[ahead] * x[behind]) / np.nanmean(x * x)
