"""Spectra that are given at a few frequencies along each axis, and joined by lines."""

from collections.abc import Sequence

import numpy as np

from anynoise_backends import Array, Backend, HostArray


def bin_shares(knots: HostArray, size: int, last: bool) -> HostArray:
    """(bins, knots): the power in each bin of a real FFT from a density of 1 at one knot and 0 at the others.

    They are integrals, so the variance is the same on a grid of any size.
    """
    numbers = np.arange(size // 2 + 1) if last else np.arange(-(size // 2), size // 2 + 1)
    edges = np.append(numbers - 0.5, numbers[-1] + 0.5) / size
    shares = np.diff(_areas_below(knots, edges), axis=0)
    if last:
        # The bins at zero and Nyquist also hold their mirror images.
        shares[2 * numbers % size == 0] *= 2
        return shares
    folded = np.zeros((size, len(knots)))
    np.add.at(folded, numbers % size, shares)
    return folded


def _areas_below(knots: HostArray, edges: HostArray) -> HostArray:
    widths = np.diff(knots)
    passed = np.clip((edges[:, None] - knots[:-1]) / widths, 0, 1)
    rising = widths * passed**2 / 2
    return np.pad(rising, ((0, 0), (1, 0))) + np.pad(widths * passed - rising, ((0, 0), (0, 1)))


def _through_each_axis(backend: Backend, table: Array, matrices: Sequence[HostArray]) -> Array:
    """Multiply each of the last axes by its own matrix (new, old)."""
    for matrix in matrices:
        table = backend.matmul(backend.xp.moveaxis(table, -len(matrices), -1), backend.asarray(matrix.T))
    return table


def binned(backend: Backend, spectrum: Array, frequencies: Sequence[Sequence[float]], sizes: Sequence[int]) -> Array:
    """The power in each bin of a real FFT of these sizes."""
    last = len(sizes) - 1
    shares = [bin_shares(np.array(frequencies[axis]), size, axis == last) for axis, size in enumerate(sizes)]
    return _through_each_axis(backend, spectrum, shares)
