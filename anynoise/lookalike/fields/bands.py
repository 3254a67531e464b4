"""A spectrum in a few bands along each axis: measuring it, and correcting it from trial runs."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.ndimage

from anynoise.compose.textures.knots import bin_shares
from anynoise.lookalike.fields.record import along
from anynoise_backends import HostArray

_LONGEST_SCALE = 0.7
"""In cycles per record. Slower swings would move a realisation's mean, and get no power."""
_TAPERED, _TAPERED_IN_TIME = 0.35, 0.1
"""A scan is strongest at its start, which a long taper would hide."""
_TRUSTED = 40.0
"""Bins in a band, over all trial runs, at which its own correction counts as much as its neighbours'."""
_LARGEST_STEP = 5.0


def knots_for(size: int, growth: float, widest: float, last: bool) -> HostArray:
    """In cycles per sample: a bin apart near 0, then ``growth`` times the frequency, and at most ``widest``."""
    knots = [0.0, _LONGEST_SCALE / size, 1.1 / size, 2 / size]
    while knots[-1] < 0.5:
        knots.append(knots[-1] + max(1 / size, min(growth * knots[-1], widest)))
    half = np.array([0.0, *(round(knot, 9) for knot in knots[1:] if knot < 0.5 - 0.4 / size), 0.5])
    return half if last else np.concatenate([-half[:0:-1], half])


def widths(knots: HostArray) -> HostArray:
    """The area under each knot's triangle."""
    return np.convolve(np.diff(knots), [0.5, 0.5])


def is_slow(frequencies: Sequence[HostArray], shape: Sequence[float], axes: Sequence[int]) -> HostArray:
    """Which knots lie beyond the record's longest scale along all of these axes."""
    slow = [along(abs(frequencies[axis]) * shape[axis] < 1, axis, len(shape)) for axis in axes]
    return functools.reduce(np.logical_and, slow)


def taper(size: int, share: float) -> HostArray:
    """Flat but for this share at the ends, so that the whole record counts alike."""
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    window = np.sin(math.pi / 2 * np.minimum(from_end / (share * size / 2), 1)) ** 2
    return (window / math.sqrt(np.mean(window**2))).astype(np.float32)


def window_for(sizes_and_shares: Sequence[tuple[int, float]]) -> HostArray:
    return functools.reduce(np.multiply.outer, [taper(size, share) for size, share in sizes_and_shares])


def through(table: HostArray, matrices: Sequence[HostArray]) -> HostArray:
    """Multiply each of the last axes by its own matrix (old, new)."""
    for matrix in matrices:
        table = np.moveaxis(table, -len(matrices), -1) @ matrix
    return table


def variance_of(table: HostArray, frequencies: Sequence[HostArray]) -> float:
    return 2 * through(table, [widths(knots)[:, None] for knots in frequencies]).item()


def rounded(values: HostArray) -> HostArray:
    """To three digits, which keeps a saved file short."""
    return np.array([float(f"{value:.3g}") for value in values.ravel()]).reshape(values.shape)


class Bands:
    def __init__(self, shape: tuple[int, ...], time_axis: int | None) -> None:
        ndim = len(shape)
        growth, widest, in_time = (0.25, 1 / 32, 1 / 64) if ndim == 2 else (0.7, 1 / 8, 1 / 32)
        self.frequencies = [
            knots_for(size, growth, in_time if axis == time_axis else widest, axis == ndim - 1)
            for axis, size in enumerate(shape)
        ]
        self._shares = [bin_shares(self.frequencies[axis], size, axis == ndim - 1) for axis, size in enumerate(shape)]
        self._window = window_for([(n, _TAPERED_IN_TIME if a == time_axis else _TAPERED) for a, n in enumerate(shape)])
        self._weights = functools.reduce(np.multiply.outer, [shares.sum(0) for shares in self._shares])
        self.areas = functools.reduce(np.multiply.outer, map(widths, self.frequencies)) * 2
        """Of each knot: a table times these sums to the variance."""
        self._bins = self._weights * math.prod(shape)
        self.within_record = ~is_slow(self.frequencies, shape, range(ndim))
        self._longest = is_slow(self.frequencies, np.divide(shape, 2.5).tolist(), range(ndim)) & self.within_record

    def measure(self, values: HostArray) -> tuple[HostArray, HostArray]:
        """Of an array without gaps: its periodogram, and the sums (values and steps, plain and tapered) of squares."""
        centred = values - values.mean()
        sums = np.zeros((2, 2))
        steps = [np.diff(centred, axis=axis) for axis in range(values.ndim)]
        for row, terms in [(0, centred), *((1, each) for each in steps)]:
            tapered = terms * self._window[tuple(map(slice, terms.shape))]
            sums[row] += np.vdot(terms, terms), np.vdot(tapered, tapered)
        return abs(scipy.fft.rfftn(centred * self._window, norm="ortho")) ** 2, sums / values.size

    def density(self, periodogram: HostArray, sums: HostArray) -> HostArray:
        """With what the taper hid put back: in the steps by one factor, and the rest at the longest scales.

        Otherwise the curve, which restores the record's variance, would make every scale too strong or too weak.
        """
        (variance, tapered_variance), (steps, tapered_steps) = sums + 1e-30
        factor = np.clip(steps / tapered_steps, 0.5, 2)
        density = factor * through(periodogram.astype(float), self._shares) / self._weights + 1e-30
        longest = (density * self.areas)[self._longest].sum() + 1e-30
        density[self._longest] *= np.clip(1 + (variance - factor * tapered_variance) / longest, 0.5, 2.5)
        return density

    def independent_values(self, density: HostArray) -> float:
        """How many a record with this spectrum is worth."""
        power = density * self.areas
        return float(power.sum() ** 2 / (power**2 / self._bins).sum())

    def correction(self, wanted: HostArray, reached: HostArray, trials: int) -> HostArray:
        """The factor for each knot. Where a band holds few bins, it leans on its neighbours."""
        misses = np.clip(np.log(wanted / reached), -math.log(_LARGEST_STEP), math.log(_LARGEST_STEP))
        bins = self._bins * self.within_record
        weights = np.minimum(bins * trials, _TRUSTED)
        blurred = functools.partial(scipy.ndimage.gaussian_filter, sigma=1.2, mode="nearest")
        around = blurred(weights * misses) / np.maximum(blurred(weights), 1e-30)
        own = bins * trials / (bins * trials + _TRUSTED)
        return np.exp(own * misses + (1 - own) * around)
