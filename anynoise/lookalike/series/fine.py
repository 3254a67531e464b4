"""Fine noise that is added after the curve.

A curve stretches small steps where it is steep. Where a record's steps are the same at every level, as a sensor's
noise is, they must come after it.
"""

import dataclasses
from typing import Self

import numpy as np
import scipy.optimize
import scipy.special

from anynoise.compose.curve import Curve
from anynoise.compose.distribution import Distribution
from anynoise.compose.mapped import Mapped
from anynoise.generator.base import Generator
from anynoise.lookalike.series.spectrum.bands import Bands
from anynoise.lookalike.series.spectrum.bank import Bank
from anynoise.series.state_space import StateSpace
from anynoise_backends import HostArray

_VARIANCE = 0.02
"""Of the record's. So little hardly changes its distribution."""
_FAST_SHARE, _FLOOR_SHARE = 0.8, 0.9
"""Of the power there."""
_REACH = 8.0
_POINTS, _CORRECTIONS = 1000, 30
_CLOSE_ENOUGH = 0.005
"""Between two distribution functions."""


@dataclasses.dataclass(frozen=True)
class FineNoise:
    noise: StateSpace
    share: HostArray
    """Of each band's power."""
    finish: Curve | None
    """The record's bounds and rounding."""

    @classmethod
    def of(cls, density: HostArray, bands: Bands, distribution: Distribution, steps: int, spacing: float) -> Self:
        """The floor and the fastest part of a smooth spectral ``density``, which is over the values' range squared."""
        frequency, unit = bands.frequency, np.ptp(distribution.values)
        unrounded = np.maximum(density - (distribution.step / unit) ** 2 / 12, density / 10)
        corners = np.geomspace(1 / steps, 0.5, 100)[:, None]
        passed = unrounded * frequency**4 / (frequency**4 + corners**4)
        corner = min(np.sum(passed @ bands.width > _VARIANCE * (density @ bands.width)), len(corners) - 1)
        floor = np.minimum(unrounded[frequency > 0.1].min(), unrounded)
        own = np.maximum(_FAST_SHARE * passed[corner], _FLOOR_SHARE * floor)
        memory = 1 / (2 * np.pi * corners[corner, 0])
        bank = Bank(2, tuple(np.geomspace(2, memory, int(np.log(max(memory, 1)))).tolist()))
        angles, weights = bank.system(frequency, (own * bands.width)[:, None, None])
        deviation = unit * np.sqrt(own @ bands.width)
        noise = StateSpace(angles, weights * deviation, steps, spacing)
        return cls(noise, own / unrounded, _finish(distribution, deviation))

    def taken_from(self, distribution: Distribution) -> Distribution:
        """The distribution to which adding this noise gives that one, as nearly as a few corrections find it."""
        scores, wanted = distribution.scores, distribution.values
        deviation, values = float(np.linalg.norm(self.noise.weights / np.ptp(wanted))) * np.ptp(wanted), wanted
        even = scipy.special.ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
        shares = scipy.special.ndtr(scores)
        seen = (shares > 2 / _POINTS) & (shares < 1 - 2 / _POINTS)
        for _ in range(_CORRECTIONS):
            reached = scipy.special.ndtr((wanted[:, None] - np.interp(even, scores, values)) / deviation).mean(1)
            if abs(reached - shares).max() < _CLOSE_ENOUGH:
                break
            misses = wanted[seen] - np.interp(shares[seen], reached, wanted)
            values = scipy.optimize.isotonic_regression(values + np.interp(scores, scores[seen], misses)).x
        return Distribution(scores, values, distribution.count)

    def added_to(self, generator: Generator) -> Generator:
        both = generator + self.noise
        return both if self.finish is None else Mapped(both, self.finish)

    def added_to_trials(self, values: HostArray, seed: int) -> HostArray:
        both = values + self.noise.sample(len(values), rng=seed)
        return both if self.finish is None else self.finish(both)


def _finish(distribution: Distribution, deviation: float) -> Curve | None:
    low, high = distribution.bounds
    if not distribution.step and low is None and high is None:
        return None
    ends = [
        distribution.values[0] - _REACH * deviation if low is None else low,
        distribution.values[-1] + _REACH * deviation if high is None else high,
    ]
    return Curve(ends, ends, distribution.step, distribution.offset)
