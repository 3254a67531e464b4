"""Finding spectral lines: waves that keep their size and phase all through a record."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.optimize

from anynoise_backends import HostArray

_MOST_LINES = 12
_MOST_TRIED = 24
_FEWEST_CYCLES = 6
_NEIGHBOURS = 48
_SURPRISE = 7.0
"""The logarithm of the odds against a false line."""
_STEADY = 0.75
"""The share of a peak's power that one wave must explain. A broader peak is left to the filter."""
_PEAK_BINS = 8
_FAINTEST = 1e-8
"""Of the variance."""


def waves(frequencies: Sequence[float], steps: int) -> HostArray:
    """(steps, 2 lines): the cosines and then the sines."""
    angles = math.tau * (np.outer(np.arange(steps), frequencies) % 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def find_lines(columns: Sequence[HostArray]) -> list[float]:
    """In cycles per step and rising, from anomalies without gaps. Harmonics are exact multiples."""
    steps = len(columns[0])
    found: list[tuple[float, float]] = []
    for values in columns:
        for frequency, strength in _lines_of(values):
            if all(abs(frequency - other) > 1 / steps for other, _ in found):
                found.append((frequency, strength))
    strongest = sorted(found, key=lambda line: -line[1])[:_MOST_LINES]
    return _with_exact_harmonics(sorted(strongest), steps)


def _lines_of(values: HostArray) -> list[tuple[float, float]]:
    """Each with its power over the background."""
    steps, times = len(values), np.arange(len(values))
    window, size = np.hanning(steps + 2)[1:-1], scipy.fft.next_fast_len(steps, real=True)
    rest, lines = values - values.mean(), list[tuple[float, float]]()
    tried = np.zeros(size // 2 + 1, bool)
    tried[:_FEWEST_CYCLES] = tried[-2:] = True
    power = abs(scipy.fft.rfft(rest * window, size)) ** 2
    faintest = _FAINTEST * power.sum()
    for _ in range(_MOST_TRIED):
        background = _background(power) + 1e-300
        ratios = np.where(tried | (power < faintest), 0.0, power / background)
        peak = int(ratios.argmax())
        if len(lines) == _MOST_LINES or ratios[peak] < 1.3 * (math.log(len(power)) + _SURPRISE):
            break
        near = slice(max(peak - _PEAK_BINS, 0), peak + _PEAK_BINS + 1)
        peak = near.start + int(power[near].argmax())
        frequency = _sharpened(rest * window, times, peak / size, 1 / size)
        design = waves([frequency], steps)
        weighted = design * window[:, None]
        without = rest - design @ np.linalg.lstsq(weighted.T @ design, weighted.T @ rest)[0]
        left = abs(scipy.fft.rfft(without * window, size)) ** 2
        excess = (power[near] - background[near]).sum()
        if not tried[peak] and (power[near] - left[near]).sum() > _STEADY * excess:
            lines.append((frequency, float(power[peak] / background[peak])))
            rest, power, near = without, left, slice(peak - 2, peak + 3)
        tried[near] = True
    return lines


def _background(power: HostArray) -> HostArray:
    """From the medians of blocks, which are short where a spectrum may fall steeply."""
    edges = [1]
    while edges[-1] < 4 * _NEIGHBOURS:
        edges.append(edges[-1] + max(edges[-1] // 2, 9))
    edges = [edge for edge in edges if edge < len(power) - 4] or [0]
    middles = [(low + high - 1) / 2 for low, high in itertools.pairwise(edges)]
    medians = [np.median(power[low:high]) for low, high in itertools.pairwise(edges)]
    width = min(2 * _NEIGHBOURS, len(power) - edges[-1])
    blocks = (len(power) - edges[-1]) // width
    middles += (edges[-1] + (np.arange(blocks) + 0.5) * width).tolist()
    medians += np.median(power[edges[-1] : edges[-1] + blocks * width].reshape(blocks, width), axis=1).tolist()
    logs = np.interp(np.log(np.arange(len(power)) + 0.5), np.log(middles), np.log(np.array(medians) + 1e-300))
    return np.exp(logs) / math.log(2)


def _sharpened(windowed: HostArray, times: HostArray, guess: float, reach: float) -> float:
    # Shifted down to near zero, the record can be summed in blocks without loss.
    starts = times[:: max(len(times) // 1024, 1)]
    slow = np.add.reduceat(windowed * np.exp(-1j * math.tau * (guess * times % 1)), starts)

    def cost(shift: float) -> float:
        return -float(abs(slow @ np.exp(-1j * math.tau * shift * reach * starts)))

    return guess + reach * scipy.optimize.minimize_scalar(cost, bounds=(-1, 1), options={"xatol": 1e-6}).x


def _with_exact_harmonics(lines: list[tuple[float, float]], steps: int) -> list[float]:
    frequencies, strengths = np.array(lines).reshape(-1, 2).T
    free = np.ones(len(frequencies), bool)
    for first in range(len(frequencies)):
        if not free[first]:
            continue
        multiples = np.round(frequencies / frequencies[first])
        errors = np.hypot(1 / np.sqrt(strengths), multiples / math.sqrt(strengths[first]))
        family = (
            free & (multiples <= 64) & (abs(frequencies - multiples * frequencies[first]) * steps < 0.02 + 3 * errors)
        )
        weights = (strengths * multiples)[family]
        frequencies[family] = multiples[family] * (weights @ frequencies[family]) / (weights @ multiples[family])
        free &= ~family
    return np.minimum(frequencies, 0.5).tolist()
