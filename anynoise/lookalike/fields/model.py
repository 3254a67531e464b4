"""The parts of a look-alike of an image or a scan, the generator that they make, and their correction from trials."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from anynoise.compose.adjusted import Adjusted
from anynoise.compose.curve import Curve
from anynoise.compose.distribution import Distribution
from anynoise.compose.mapped import Mapped
from anynoise.compose.profile import Profile
from anynoise.compose.textures.modulated import Modulated
from anynoise.compose.textures.stripes import Stripes
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.bands import Bands
from anynoise.lookalike.fields.course import Gain, Level
from anynoise.lookalike.fields.lines import Lines
from anynoise.lookalike.fields.patches import Patches
from anynoise.lookalike.fields.record import Filler
from anynoise.lookalike.fields.scales import Scales
from anynoise.lookalike.fields.sections import Sections
from anynoise_backends import HostArray

_SEED = 0x6669656C64
_SIGNIFICANT = 3.0
_LARGEST_COUPLING = 0.6
"""In the logarithm of the strength, for one deviation of the smooth part."""
_OUTLIERS = 2e-4
"""The share at each end that is clipped before the analysis, so that a few pixels do not decide it."""


@dataclasses.dataclass
class Figures:
    """Of the record or of some trial runs. The last three lead with an axis over the runs."""

    mean: HostArray
    density: HostArray
    lines: HostArray
    gain: dict[int, HostArray]
    patches: HostArray
    lean: HostArray
    sections: list[HostArray]


class Model:
    """(Fine texture × patches + smooth texture) × gain + stripes + level, through a curve."""

    def __init__(self, values: HostArray, spacing: tuple[float, ...], time_axis: int | None) -> None:
        self._shape, self._spacing, self._time_axis = values.shape, spacing, time_axis
        self._present = present = np.isfinite(values)
        self._filler, self._runs = Filler(present), 0
        self._centre, unit = float(np.nanmedian(values)), float(np.nanmax(values) - np.nanmin(values))
        self._unit = unit * float(np.nanstd((values - self._centre) / unit))
        record = np.where(present, (values - self._centre) / self._unit, 0.0)
        self.level = Level(record, present, time_axis)
        self._first_level = self.level.values()
        rest = record - self._first_level
        self._spread = float(rest[present].std())
        if self._spread < 1e-5:
            raise ValueError("data is a smooth trend with no noise on it, so there is nothing to fit")
        self.distribution = Distribution.of(values)
        self._around_level = Distribution.of(rest[present] + 0.0) if self._spread**2 < 0.5 else None
        filled = self._filler(rest.astype(np.float32))
        self.lines = Lines(filled)
        filled = self.lines.separated(filled)[0]
        self.gain = Gain(self._energy(filled), present, time_axis)
        self._first_gain = self.gain.values()
        even = (filled - filled.mean()) / self._first_gain
        low, high = np.quantile(even[present], [_OUTLIERS, 1 - _OUTLIERS])
        self._limits = (float(low), float(high)) if low < high else (-math.inf, math.inf)

        self.bands = Bands(self._shape, time_axis)
        first_density = self.bands.density(self.bands.periodogram(np.clip(even, *self._limits)))
        self._scales = Scales(self.bands, first_density, self._shape, time_axis)
        self.patches = Patches(present, time_axis, self._scales.factors, list(self.gain.knots))
        self.coupling = 0.0
        axes = range(values.ndim) if time_axis is None else [time_axis]
        self._candidates = [each for a in axes if (each := Sections(present, a, time_axis is not None)).possible]
        self.sections: Sections | None = None
        self._is_patchy = False
        self._wanted = self._figures([rest.astype(np.float32)])
        self._spectrum, self.amplitudes = self._wanted.density * self.bands.within_record, self._wanted.lines

    def _energy(self, filled: HostArray) -> HostArray:
        if self._time_axis is not None:
            return (filled - filled.mean()) ** 2
        energy = np.zeros_like(filled)
        for axis in np.flatnonzero(np.array(self._shape) > 1):
            steps = np.diff(filled, axis=axis) ** 2
            energy += np.concatenate([steps, steps.take([-1], axis)], axis)
        return energy

    def _levelled(self, even: HostArray) -> HostArray:
        """A scan with all its signals equally strong, since the weak ones are as much a part of its look."""
        if self._time_axis is None:
            return even
        energy = (even**2).mean(self._time_axis, keepdims=True)
        levelled = even / np.sqrt(energy + 0.03 * energy.mean())
        return levelled * np.sqrt(energy.mean() / (levelled**2).mean())

    def _figures(self, runs: Iterable[HostArray]) -> Figures:
        """Of arrays from which the record's level was taken. The record and the trials both go through here."""
        total, power, energy = np.float32(0), np.float32(0), np.float32(0)
        lines, patches, lean, sections = [], [], [], []
        for run in runs:
            filled, amplitudes = self.lines.separated(self._filler(run))
            total = total + filled
            even = np.clip((filled - filled.mean()) / self._first_gain, *self._limits)
            power = power + self.bands.periodogram(self._levelled(even))
            lean.append(self.patches.lean(even))
            if self.gain.knots:
                energy = energy + self._energy(filled) / self._first_gain**2
            lines.append(amplitudes**2)
            patches.append(self.patches.measure(even))
            sections.append([each.measure(even) for each in self._candidates])
        return Figures(
            np.asarray(total) / len(lines),
            self.bands.density(np.asarray(power) / len(lines)),
            np.sqrt(np.mean(lines, 0)),
            self.gain.measure(np.asarray(energy)),
            np.array(patches),
            np.array(lean),
            [np.array(each) for each in zip(*sections, strict=True)],
        )

    def _log_variance(self) -> float:
        coupled = self.coupling**2 * self._scales.smooth_variance(self._spectrum)
        return self.patches.variance and self.patches.variance + coupled

    def _hidden(self) -> Generator:
        """Everything before the curve, in the record's deviations."""
        scales, sections, is_patchy = self._scales, self.sections, bool(self.patches.variance)
        coupling = self.coupling * is_patchy
        # Patches raise the mean square by this.
        fine = self._spectrum * scales.fine_share * math.exp(-2 * self._log_variance())
        if sections is None:
            generator = scales.fine(fine, self._spacing)
        else:
            spectra = sections.spectra(self.bands, fine)
            generator = scales.fine(spectra, self._spacing, sections.axis, sections.edges, sections.blend)
        if is_patchy or scales.is_split:
            strength = self.patches.strength() if is_patchy else None
            level = scales.smooth(self._spectrum) if scales.is_split else None
            generator = Modulated(generator, scales.factors, strength, level, coupling)
        if self.gain.knots:
            generator *= self.gain.profile()
        if self.amplitudes.size:
            generator += Stripes(self.lines.frequencies, self.amplitudes, self._shape, self._spacing)
        return generator + self.level.profile() if self.level.knots and self._around_level is None else generator

    def _trials(self, count: int) -> tuple[Generator, HostArray, HostArray]:
        """The hidden generator, some fresh runs of it, and their values where the record has any."""
        hidden = self._hidden()
        runs = hidden.sample(count, rng=_SEED, start=self._runs, dtype="float32")
        self._runs += count
        return hidden, runs, runs if self._present.all() else runs[:, self._present]

    def _less_level(self, values: HostArray) -> HostArray:
        if self._around_level is None:
            values = (values - self._centre) / self._unit - self._first_level
        return values.astype(np.float32)

    def correct(self, count: int, share: float = 1.0, choose: bool = False) -> None:
        """Move every part by this share of how far some trial runs miss the record. First choose parts, if asked to."""
        _, runs, seen = self._trials(count)
        curve = (self._around_level or self.distribution).curve_from(seen)
        wanted, reached = self._wanted, self._figures(self._less_level(curve(run.astype(float))) for run in runs)
        self._spectrum = self._spectrum * self.bands.correction(wanted.density, reached.density, count) ** share
        self.amplitudes = self.amplitudes * np.clip(wanted.lines / (reached.lines + 1e-30), 0.5, 2) ** share
        self.gain.correct(wanted.gain, reached.gain, share)
        if self._around_level is None:
            self.level.correct(share * (wanted.mean - reached.mean))
        self._is_patchy = self._is_patchy or (choose and self.patches.stand_out(wanted.patches[0], reached.patches))
        if self._is_patchy:
            self.patches.correct(wanted.patches[0], reached.patches, share)
        self._correct_coupling(reached, share)
        self._correct_sections(reached)

    def _correct_coupling(self, reached: Figures, share: float) -> None:
        if not (self.patches.variance and self._scales.is_split):
            return
        missing, variance = self._wanted.lean[0] - reached.lean.mean(), self._scales.smooth_variance(self._spectrum)
        if self.coupling or abs(missing) > _SIGNIFICANT * reached.lean.std(ddof=1) + 0.03 * math.sqrt(variance):
            most = _LARGEST_COUPLING / math.sqrt(variance)
            self.coupling = float(np.clip(self.coupling + share * missing / variance, -most, most))

    def _correct_sections(self, reached: Figures) -> None:
        self._last_sections = reached.sections
        if self.sections is not None:
            self.sections.correct(self._wanted.sections[0][0], reached.sections[0])

    def choose_sections(self) -> None:
        """Let the spectrum change along the axis where the last trial runs missed that most clearly, if any."""
        each = list(zip(self._candidates, self._wanted.sections, self._last_sections, strict=True))
        evidence = [sections.evidence(wanted[0], reached) for sections, wanted, reached in each]
        self._candidates = []
        if max(evidence, default=0) > 1:
            self.sections, wanted, reached = each[int(np.argmax(evidence))]
            self._candidates, self._wanted.sections = [self.sections], [wanted]
            self.sections.correct(wanted[0], reached)

    def spectrum_in_words(self) -> str:
        words = f"as measured in every direction, at {' × '.join(map(str, self._spectrum.shape))} frequencies"
        return words if self.sections is None else f"{words}; it {self.sections.in_words(self._wanted.sections[0][0])}"

    @property
    def unit(self) -> float:
        """The record's deviation."""
        return self._unit

    def generator(self, count: int) -> tuple[Generator, bool]:
        """With its curve from this many trial runs, and whether that is a straight line."""
        generator, _, seen = self._trials(count)
        distribution = self._around_level or self.distribution
        line = distribution.straight_line(seen)
        if line is None:
            generator = Mapped(generator, distribution.curve_from(seen))
        if self._around_level is None:
            return (generator, False) if line is None else (Adjusted(generator, *line), True)
        # A curve over a level that dwarfs the noise would bend the noise, so here it comes before the level.
        gain, offset = line or (1.0, 0.0)
        level = self.level.profile()
        level = Profile((level.knots + offset) * self._unit + self._centre, level.shape)
        return self._within_bounds(Adjusted(generator, gain * self._unit, level)), line is not None

    def _within_bounds(self, generator: Generator) -> Generator:
        distribution = self.distribution
        (low, high), (least, most) = distribution.bounds, distribution.values[[0, -1]]
        reach = 10 * self._spread * self._unit
        ends = [
            max(least - reach, -math.inf if low is None else low),
            min(most + reach, math.inf if high is None else high),
        ]
        if not distribution.step and low not in ends and high not in ends:
            return generator
        return Mapped(generator, Curve(ends, ends, distribution.step, distribution.offset))
