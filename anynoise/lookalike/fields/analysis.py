"""The figures of a record, and of trial runs that are analysed in exactly the same way."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from anynoise.lookalike.fields.bands import Bands
from anynoise.lookalike.fields.clustering import Clustering
from anynoise.lookalike.fields.course import Gain
from anynoise.lookalike.fields.lines import Lines
from anynoise.lookalike.fields.record import Filler, other_axes
from anynoise.lookalike.fields.scales import Scales
from anynoise.lookalike.fields.sections import Sections
from anynoise_backends import HostArray

_OUTLIERS = 2e-4
"""The share at each end that is clipped before the analysis, so that a few pixels do not decide it."""


@dataclasses.dataclass
class Figures:
    """The first four are pooled over the runs. The others lead with an axis over them."""

    mean: HostArray
    density: HostArray
    lines: HostArray
    gain: dict[int, HostArray]
    moments: HostArray
    peaks: HostArray
    lean: HostArray
    sections: dict[Sections, HostArray]


class Analysis:
    """Set up from ``rest``, the record less its level. It finds the lines, the gain and the scales on the way."""

    def __init__(self, rest: HostArray, present: HostArray, time_axis: int | None) -> None:
        self._time_axis, self._filler = time_axis, Filler(present)
        filled = self._filler(rest)
        self.lines = Lines(filled)
        filled = self.lines.separated(filled)[0]
        self.gain = Gain(self._energy(filled), present, time_axis)
        self._first_gain = self.gain.values()
        even = (filled - filled.mean()) / self._first_gain
        self._deviation = float(even[present].std()) or 1.0
        low, high = np.quantile(even[present], [_OUTLIERS, 1 - _OUTLIERS])
        self._limits = (float(low), float(high)) if low < high else (-math.inf, math.inf)
        self.bands = Bands(rest.shape, time_axis)
        density = self.bands.density(*self.bands.measure(np.clip(even, *self._limits)))
        self.scales = Scales(self.bands, density, rest.shape, time_axis)
        self.clustering = Clustering(present, time_axis, self.scales.factors)
        axes = range(rest.ndim) if time_axis is None else [time_axis]
        self.sections = [each for axis in axes if (each := Sections(present, axis, time_axis is not None)).possible]
        """The ways of cutting the record that are still measured."""

    def _energy(self, filled: HostArray) -> HostArray:
        if self._time_axis is not None:
            return (filled - filled.mean()) ** 2
        energy = np.zeros_like(filled)
        for axis in np.flatnonzero(np.array(filled.shape) > 1):
            steps = np.diff(filled, axis=axis) ** 2
            energy += np.concatenate([steps, steps.take([-1], axis)], axis)
        return energy

    def _periodogram(self, even: HostArray) -> tuple[HostArray, HostArray]:
        if self._time_axis is None:
            return self.bands.measure(even)
        # The strongest echoes decide a scan's spectrum in time. Across it, weak signals show as much as strong ones.
        weighted = even * (self._first_gain / np.sqrt((self._first_gain**2).mean()))
        energy = (weighted**2).mean(self._time_axis, keepdims=True)
        power, sums = self.bands.measure(weighted)
        levelled = self.bands.measure(weighted / np.sqrt(energy + 0.03 * energy.mean()))[0]
        across = other_axes(even.ndim, self._time_axis)
        return levelled * (power.sum(across, keepdims=True) / (levelled.sum(across, keepdims=True) + 1e-30)), sums

    def steps(self, run: HostArray) -> float:
        """The mean square step, summed over the axes."""
        filled = self.lines.separated(self._filler(run))[0]
        even = np.clip((filled - filled.mean()) / self._first_gain, *self._limits)
        return sum(float((np.diff(even, axis=axis) ** 2).sum()) for axis in range(even.ndim)) / even.size

    def figures(self, runs: Iterable[HostArray]) -> Figures:
        """Of float32 arrays from which the record's level was taken."""
        total = power = sums = energy = np.zeros((), np.float32)
        lines, moments, peaks, lean = [], [], [], []
        sections: dict[Sections, list[HostArray]] = {each: [] for each in self.sections}
        for run in runs:
            filled, amplitudes = self.lines.separated(self._filler(run))
            even = np.clip((filled - filled.mean()) / self._first_gain, *self._limits)
            periodogram, squares = self._periodogram(even)
            total, power, sums = total + filled, power + periodogram, sums + squares
            if self.gain.knots:
                energy = energy + self._energy(filled) / self._first_gain**2
            lines.append(amplitudes**2)
            moments.append(self.clustering.moments(even))
            peaks.append(self.clustering.peaks(filled))
            lean.append(self.clustering.lean(even) / self._deviation)
            for each, spectra in sections.items():
                spectra.append(each.measure(even))
        return Figures(
            total / len(lines),
            self.bands.density(power / len(lines), sums / len(lines)),
            np.sqrt(np.mean(lines, 0)),
            self.gain.measure(energy),
            np.array(moments),
            np.array(peaks),
            np.array(lean),
            {each: np.array(spectra) for each, spectra in sections.items()},
        )
