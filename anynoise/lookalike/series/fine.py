"""Fine noise that is added after the curve.

A curve stretches small steps where it is steep. Where a record's steps are the same at every level, as a sensor's
noise is, they must come after it.
"""

import dataclasses
from typing import Self

import numpy as np
import scipy.fft

from anynoise.compose.curve import Curve
from anynoise.compose.distribution import Distribution
from anynoise.compose.mapped import Mapped
from anynoise.generator.base import Generator
from anynoise.lookalike.series.bands import Bands
from anynoise.lookalike.series.bank import Bank
from anynoise.series.state_space import StateSpace
from anynoise_backends import HostArray

_VARIANCE = 0.02
"""Of the record's. So little hardly changes its distribution."""
_LARGEST_SHARE = 0.85
"""Of the power at any frequency."""
_REACH = 8.0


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
        own = _LARGEST_SHARE * np.maximum(passed[corner], floor)
        memory = 1 / (2 * np.pi * corners[corner, 0])
        bank = Bank(2, tuple(np.geomspace(2, memory, int(np.log(max(memory, 1)))).tolist()))
        angles, weights = bank.system(frequency, (own * bands.width)[:, None, None])
        deviation = unit * np.sqrt(own @ bands.width)
        noise = StateSpace(angles, weights * deviation, steps, spacing)
        return cls(noise, own / unrounded, _finish(distribution, deviation))

    def removed_from(self, values: HostArray, bands: Bands) -> HostArray:
        """A record without gaps, less this share of its power."""
        kept = np.sqrt(1 - np.interp(np.arange(len(values)) / (2 * len(values)), bands.frequency, self.share))
        mean = values.mean()
        return mean + scipy.fft.idct(scipy.fft.dct(values - mean) * kept)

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
