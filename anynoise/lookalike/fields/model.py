"""The parts of a look-alike of an image or a scan, the generator that they make, and their correction from trials."""

import math

import numpy as np

from anynoise.compose.adjusted import Adjusted
from anynoise.compose.curve import Curve
from anynoise.compose.distribution import Distribution
from anynoise.compose.mapped import Mapped
from anynoise.compose.profile import Profile
from anynoise.compose.textures.modulated import Modulated
from anynoise.compose.textures.stripes import Stripes
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.analysis import Analysis, Figures
from anynoise.lookalike.fields.course import Level
from anynoise.lookalike.fields.patches import Patches
from anynoise.lookalike.fields.sections import Sections
from anynoise_backends import HostArray

_SEED = 0x6669656C64
_SIGNIFICANT = 3.5
_LARGEST_SKEW = 0.6
_FOR_FULL_DETAIL = 1500


class Model:
    """(Fine texture in patches + smooth texture) * gain + stripes + level, through a curve.

    Everything before the curve is in ``unit``, the record's deviation.
    """

    def __init__(self, values: HostArray, spacing: tuple[float, ...], time_axis: int | None) -> None:
        self._shape, self._spacing, self._runs = values.shape, spacing, 0
        self._present = present = np.isfinite(values)
        self._centre, span = float(np.nanmedian(values)), float(np.nanmax(values) - np.nanmin(values))
        self.unit = span * float(np.nanstd((values - self._centre) / span))
        record = np.where(present, (values - self._centre) / self.unit, 0.0)
        self.level = Level(record, present, time_axis)
        self._first_level = self.level.values()
        rest = record - self._first_level
        self._spread = float(rest[present].std())
        if self._spread < 1e-5:
            raise ValueError("data is a smooth trend with no noise on it, so there is nothing to fit")
        self.analysis = analysis = Analysis(rest.astype(np.float32), present, time_axis)
        self.wanted = self._reached = analysis.figures([rest.astype(np.float32)])
        self._wanted_steps = analysis.steps(rest.astype(np.float32))
        self.spectrum, self.amplitudes = self.wanted.density * analysis.bands.within_record, self.wanted.lines
        # The wiggles of a histogram of few independent values are chance, and a curve would turn them into contours.
        detail = min(max(math.sqrt(analysis.bands.independent_values(self.spectrum) / _FOR_FULL_DETAIL), 0.08), 1.0)
        self.distribution = Distribution.of(values, detail)
        # A curve over a level that dwarfs the noise would bend the noise, so it then comes before the level.
        self._around_level = Distribution.of(rest[present], detail) if self._spread**2 < 0.5 else None
        self.gain, self.skew, self._is_patchy = analysis.gain, 0.0, False
        self.patches = Patches(analysis.clustering, analysis.scales.factors, list(self.gain.knots))
        self.sections: Sections | None = None

    def _hidden(self) -> Generator:
        """Everything before the curve."""
        scales, sections = self.analysis.scales, self.sections
        # Patches raise the mean square by what this takes away.
        fine = self.spectrum * scales.fine_share * math.exp(-2 * self.patches.variance)
        if sections is None:
            generator = scales.fine(fine, self._spacing)
        else:
            spectra = sections.spectra(self.analysis.bands, fine)
            generator = scales.fine(spectra, self._spacing, sections.axis, sections.edges, sections.blend)
        strength = self.patches.strength() if self.patches.variance else None
        level = scales.smooth(self.spectrum, self.skew) if scales.is_split else None
        if strength is not None or level is not None:
            generator = Modulated(generator, scales.factors, strength, level)
        if self.gain.knots:
            generator *= self.gain.profile()
        if self.amplitudes.size:
            generator += Stripes(self.analysis.lines.frequencies, self.amplitudes, self._shape, self._spacing)
        return generator + self.level.profile() if self.level.knots and self._around_level is None else generator

    def _trials(self, count: int) -> tuple[HostArray, HostArray]:
        """Some fresh runs of the hidden generator, and their values where the record has any."""
        runs = self._hidden().sample(count, rng=_SEED, start=self._runs, dtype="float32")
        self._runs += count
        return runs, runs if self._present.all() else runs[:, self._present]

    def _less_level(self, values: HostArray) -> HostArray:
        if self._around_level is None:
            values = (values - self._centre) / self.unit - self._first_level
        return values.astype(np.float32)

    def correct(self, count: int, share: float = 1.0, choose: bool = False) -> None:
        """Move every part by this share of how far some trial runs miss the record. First choose parts, if asked to."""
        runs, seen = self._trials(count)
        curve = (self._around_level or self.distribution).curve_from(seen)
        wanted, reached = self.wanted, self.analysis.figures(self._less_level(curve(run.astype(float))) for run in runs)
        self.spectrum = self.spectrum * self.analysis.bands.correction(wanted.density, reached.density, count) ** share
        self.amplitudes = self.amplitudes * np.clip(wanted.lines / (reached.lines + 1e-30), 0.5, 2) ** share
        self.gain.correct(wanted.gain, reached.gain, share)
        if self._around_level is None:
            self.level.correct(share * (wanted.mean - reached.mean))
        self._is_patchy = self._is_patchy or (choose and self.patches.stand_out(wanted, reached))
        if self._is_patchy:
            self.patches.correct(wanted, reached, share)
        if self.sections is not None:
            self.sections.correct(wanted.sections[self.sections][0], reached.sections[self.sections])
        self._correct_skew(reached, share, choose)
        self._reached = reached

    def _correct_skew(self, reached: Figures, share: float, choose: bool) -> None:
        """The curve makes up for a skew of the smooth part by bending the other way, which roughens one end."""
        scales, missing = self.analysis.scales, self.wanted.lean[0] - reached.lean.mean()
        smooth = scales.is_split * scales.smooth_share(self.spectrum)
        stands_out = 0.1 < smooth < 0.9 and abs(missing) > _SIGNIFICANT * reached.lean.std(ddof=1) + 0.03
        if self.skew or (choose and stands_out):
            self.skew = float(np.clip(self.skew - share * missing / smooth**1.5, -_LARGEST_SKEW, _LARGEST_SKEW))

    def choose_sections(self) -> None:
        """Let the spectrum change along the axis where the last trial runs missed that most clearly, if any."""
        wanted, reached = self.wanted.sections, self._reached.sections
        evidence = {each: each.evidence(wanted[each][0], reached[each]) for each in self.analysis.sections}
        self.analysis.sections = [each for each, size in evidence.items() if size == max(1, *evidence.values())][:1]
        for sections in self.analysis.sections:
            self.sections = sections
            sections.correct(wanted[sections][0], reached[sections])

    def _match_steps(self, runs: HostArray, curve: Curve) -> None:
        """The runs' few slow swings put the curve's slope off by chance, which the fine part must not inherit."""
        scales = self.analysis.scales
        if scales.is_split:
            reached = np.mean([self.analysis.steps(self._less_level(curve(run.astype(float)))) for run in runs])
            self.spectrum = self.spectrum * np.clip(self._wanted_steps / reached, 0.8, 1.25) ** scales.fine_share

    def generator(self, count: int) -> tuple[Generator, bool]:
        """With its curve from this many trial runs, and whether that is a straight line."""
        runs, seen = self._trials(count)
        distribution = self._around_level or self.distribution
        curve = distribution.curve_from(seen)
        line = distribution.straight_line(curve)
        self._match_steps(runs, curve)
        generator = self._hidden() if line else Mapped(self._hidden(), curve)
        if self._around_level is None:
            return (generator, False) if line is None else (Adjusted(generator, *line), True)
        gain, offset = line or (1.0, 0.0)
        level = self.level.profile()
        level = Profile((level.knots + offset) * self.unit + self._centre, level.shape)
        return self._within_bounds(Adjusted(generator, gain * self.unit, level)), line is not None

    def _within_bounds(self, generator: Generator) -> Generator:
        distribution = self.distribution
        (low, high), (least, most) = distribution.bounds, distribution.values[[0, -1]]
        reach = 10 * self._spread * self.unit
        ends = [
            max(least - reach, -math.inf if low is None else low),
            min(most + reach, math.inf if high is None else high),
        ]
        if not distribution.step and low not in ends and high not in ends:
            return generator
        return Mapped(generator, Curve(ends, ends, distribution.step, distribution.offset))
