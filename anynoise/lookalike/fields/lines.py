"""Spectral lines: the plane waves that stand out of a record."""

import itertools
import math

import numpy as np
import scipy.fft
import scipy.ndimage

from anynoise.lookalike.fields.bands import window_for
from anynoise_backends import HostArray

_MOST = 12
_CANDIDATES = 48
_STANDS_OUT = 30.0
"""Times the power around it, in the direction where that is largest. So no point on a ridge is a line."""
_AROUND = np.array([*range(-10, -2), *range(3, 11)])
_SHORTEST_AXIS = 24
_FEWEST_CYCLES = 4


class Lines:
    """``frequencies`` is (lines, axes), in cycles per sample."""

    def __init__(self, filled: HostArray) -> None:
        self._shape = filled.shape
        self._window = window_for([(size, 1.0) for size in filled.shape])
        tapered = (filled - filled.mean()) * self._window
        found = [self._refined(tapered, peak) for peak in _peaks(tapered)]
        self.frequencies = np.array(found).reshape(-1, filled.ndim)

    def _waves(self, frequency: HostArray) -> list[HostArray]:
        return [np.exp(2j * math.pi * f * np.arange(size)) for f, size in zip(frequency, self._shape, strict=True)]

    def _transform(self, tapered: HostArray, frequency: HostArray) -> complex:
        *leading, last = self._waves(-frequency)
        sums = tapered @ last.real.astype(tapered.dtype) + 1j * (tapered @ last.imag.astype(tapered.dtype))
        for wave in reversed(leading):
            sums = sums @ wave
        return complex(sums)

    def _refined(self, tapered: HostArray, peak: HostArray) -> HostArray:
        frequency = (peak / self._shape + 0.5) % 1 - 0.5
        if np.isin(frequency, (0, -0.5)).all():
            return frequency
        for reach, (axis, size) in itertools.product((0.5, 0.1), enumerate(self._shape)):
            step = np.eye(len(peak))[axis] * reach / size
            low, middle, high = (math.log(abs(self._transform(tapered, frequency + n * step))) for n in (-1, 0, 1))
            if size > 1 and 2 * middle > low + high:
                frequency = frequency + step * np.clip((high - low) / (2 * (2 * middle - low - high)), -1, 1)
        # Stripes along an axis must stay so in a larger image.
        return np.where(abs(frequency) * self._shape < 0.05, 0.0, (frequency + 0.5) % 1 - 0.5)

    def separated(self, filled: HostArray) -> tuple[HostArray, HostArray]:
        """The array without the lines, and their amplitudes."""
        amplitudes = np.zeros(len(self.frequencies))
        for index, frequency in enumerate(self.frequencies):
            images = 1 if np.isin(frequency, (0, -0.5)).all() else 2
            phasor = images * self._transform((filled - filled.mean()) * self._window, frequency) / self._window.sum()
            *leading, last = self._waves(frequency)
            starts = np.asarray(phasor)
            for wave in leading:
                starts = np.multiply.outer(starts, wave)
            pairs = np.stack([starts.real, -starts.imag], -1).astype(np.float32)
            filled = filled - pairs @ np.stack([last.real, last.imag]).astype(np.float32)
            amplitudes[index] = abs(phasor)
        return filled, amplitudes


def _peaks(tapered: HostArray) -> list[HostArray]:
    """The bins of the strongest lines, one of each mirrored pair."""
    shape = np.array(tapered.shape)
    directions = [d for d in itertools.product(*[(-1, 0, 1) if n >= _SHORTEST_AXIS else (0,) for n in shape]) if any(d)]
    if not directions:
        return []
    power = abs(scipy.fft.fftn(tapered)) ** 2
    power += 1e-11 * power.max() + 1e-30
    logs = np.log(power)
    rise = logs - scipy.ndimage.uniform_filter(logs, np.where(shape >= _SHORTEST_AXIS, 15, 1), mode="wrap")
    tops = np.argwhere((rise > math.log(_STANDS_OUT)) & (logs == scipy.ndimage.maximum_filter(logs, 3, mode="wrap")))
    offsets = np.array(directions[: len(directions) // 2])[:, None] * _AROUND[:, None]
    peaks: list[HostArray] = []
    for top in tops[np.argsort(-rise[tuple(tops.T)])][: 2 * _CANDIDATES]:
        around = power[tuple(((top + offsets) % shape).T)]
        is_line = power[tuple(top)] > _STANDS_OUT * np.quantile(around, 0.7, axis=0).max()
        is_new = not any(((top + peak + 1) % shape <= 2).all() for peak in peaks)
        if is_line and is_new and np.minimum(top, shape - top).max() >= _FEWEST_CYCLES:
            peaks.append(top)
    return sorted(peaks, key=lambda peak: -power[tuple(peak)])[:_MOST]
