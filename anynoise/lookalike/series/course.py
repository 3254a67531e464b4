"""The level and spread of one variable through time: its trend and its cycles."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from anynoise.lookalike.series.basis import Basis
from anynoise.lookalike.trend import HIGHEST_DEGREE, block_means, trend_degree
from anynoise_backends import HostArray

_TREND_CELLS, _TREND_KNOTS = 4096, 65
_LEAST_TREND, _LEAST_GAIN = 0.1, 0.08
"""In deviations, and in the logarithm of the deviation."""
_SKEW_HARMONICS = 2
_SKEW_SLOPE = 0.727
"""Of the mean of x |x|, when a standardised x gains some of |x|."""
_LARGEST_SKEW = 0.6
_DAMPING = 0.7


def _trend_basis(steps: int) -> Basis:
    cells, knots = min(steps, _TREND_CELLS), min(steps, _TREND_KNOTS)
    design, at_knots = (np.polynomial.legendre.legvander(np.linspace(-1, 1, n), HIGHEST_DEGREE) for n in (cells, knots))
    places = np.linspace(0, cells - 1, steps)
    return Basis(places.round().astype(np.intp), design, np.arange(HIGHEST_DEGREE + 1), at_knots, places)


class Course(NamedTuple):
    """The terms of ``level + exp(gain) * (mean + exp(deviation) * x)``, where x has a variance of 1 and the skew."""

    level: HostArray
    gain: HostArray
    mean: HostArray
    deviation: HostArray
    skew: HostArray


@dataclasses.dataclass(frozen=True)
class Courses:
    """The functions that each part of a `Course` may be. The first two are trends, and the others go in cycles."""

    level: Basis
    gain: Basis
    mean: Basis
    deviation: Basis
    skew: Basis

    @classmethod
    def chosen(cls, values: HostArray, cycles: Basis | None, may_drift: bool = True) -> Self:
        """With the trends that stand out in ``values``."""
        trend = _trend_basis(len(values))
        flat = trend.up_to(0)
        seasons = cycles or flat
        courses = cls(flat, flat, seasons, seasons, seasons.up_to(_SKEW_HARMONICS))
        if not may_drift:
            return courses
        anomalies = courses.anomalies(courses.measure(values[None]), values)
        courses = dataclasses.replace(courses, level=trend.up_to(trend_degree(block_means(anomalies), _LEAST_TREND)))
        squares = block_means(courses.anomalies(courses.measure(values[None]), values) ** 2)
        logs = np.log(squares + 1e-3 * squares.mean() + 1e-300) / 2
        return dataclasses.replace(courses, gain=trend.up_to(trend_degree(logs, _LEAST_GAIN)))

    @property
    def has_trend(self) -> bool:
        return len(self.level.order) > 1

    @property
    def has_gain(self) -> bool:
        return len(self.gain.order) > 1

    @property
    def is_flat(self) -> bool:
        return not (self.has_trend or self.has_gain or len(self.mean.order) > 1)

    def measure(self, records: HostArray) -> Course:
        """Of (count, steps), with NaN for what is missing."""
        present = np.isfinite(records)
        filled = np.where(present, records, 0.0)
        counts, sums, squares = (each.mean(0) for each in (present, filled, filled**2))
        level, gain = np.zeros(len(self.level.order)), np.zeros(len(self.gain.order))
        for _ in range(3 if self.has_trend or self.has_gain else 1):
            trend, scale = self.level.at_steps(level), np.exp(self.gain.at_steps(gain))
            mean = self.mean.fit((sums - counts * trend) / scale, counts)
            cycle = scale * self.mean.at_steps(mean)
            level = self.level.fit(sums - counts * cycle, counts) * (self.level.order > 0)
            centre = self.level.at_steps(level) + cycle
            scatter = np.maximum(squares - 2 * centre * sums + counts * centre**2, 0)
            deviation = self.deviation.fit_log_deviation(scatter / scale**2, counts)
            if self.has_gain:
                seasonal = np.exp(2 * self.deviation.at_steps(deviation))
                gain = self.gain.fit_log_deviation(scatter / seasonal, counts) * (self.gain.order > 0)
        course = Course(level, gain, mean, deviation, np.zeros(len(self.skew.order)))
        if len(self.skew.order) == 1:
            return course
        anomalies = np.where(present, np.clip(self.anomalies(course, filled), -4, 4), 0.0)
        return course._replace(skew=self.skew.fit((anomalies * abs(anomalies)).mean(0), counts) / _SKEW_SLOPE)

    def centre_and_spread(self, course: Course) -> tuple[HostArray, HostArray]:
        scale = np.exp(self.gain.at_steps(course.gain))
        centre = self.level.at_steps(course.level) + scale * self.mean.at_steps(course.mean)
        return centre, scale * np.exp(self.deviation.at_steps(course.deviation))

    def anomalies(self, course: Course, values: HostArray) -> HostArray:
        centre, spread = self.centre_and_spread(course)
        return (values - centre) / spread

    def corrected(self, own: Course, wanted: Course, reached: Course, counts: HostArray) -> Course:
        """``own``, which a curve turns into values with the course ``reached``, moved towards giving ``wanted``."""
        slope = self.centre_and_spread(reached)[1] / self.centre_and_spread(own)[1]
        limit = np.exp(self.deviation.at_steps(own.deviation))

        def moved(basis: Basis, miss: HostArray) -> HostArray:
            return basis.fit(counts * np.clip(basis.at_steps(miss) / slope, -limit, limit), counts)

        steps = Course(
            moved(self.level, wanted.level - reached.level),
            wanted.gain - reached.gain,
            moved(self.mean, wanted.mean - reached.mean),
            _at_most(self.deviation, wanted.deviation - reached.deviation, 0.5, counts),
            # The curve gives the skew that all seasons share.
            (wanted.skew - reached.skew) * (self.skew.order > 0),
        )
        course = Course(*(terms + _DAMPING * step for terms, step in zip(own, steps, strict=True)))
        return course._replace(skew=_at_most(self.skew, course.skew, _LARGEST_SKEW, counts))

    def seasons(self, course: Course) -> tuple[HostArray, HostArray, HostArray]:
        """The mean, deviation and skew of `Seasonal`."""
        deviation = np.exp(np.clip(self.deviation.at_knots @ course.deviation, -100, 100))
        skew = np.tanh(np.clip(self.skew.at_knots @ course.skew, -15, 15))
        return self.mean.at_knots @ course.mean, deviation, skew

    def trends(self, course: Course) -> tuple[HostArray, HostArray]:
        """The knots of the gain and the level."""
        return np.exp(self.gain.at_knots @ course.gain), self.level.at_knots @ course.level


def _at_most(basis: Basis, terms: HostArray, size: float, counts: HostArray) -> HostArray:
    """Scaled down to that size wherever there are values."""
    return terms * min(size / max(abs(basis.at_steps(terms)[counts > 0]).max(), 1e-300), 1.0)
