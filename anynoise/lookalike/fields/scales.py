"""A spectrum as the sum of a smooth part on a coarse grid and a fine part.

Only the fine part gets patches. Its correlations are short, so a narrow margin keeps it from wrapping round.
"""

import functools
import math

import numpy as np
import scipy.fft

from anynoise.compose.curve import Curve
from anynoise.compose.mapped import Mapped
from anynoise.compose.textures.knots import bin_shares
from anynoise.compose.textures.spline import transfer
from anynoise.compose.textures.textured import Textured
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.bands import Bands, rounded, through, variance_of
from anynoise.lookalike.fields.record import along, other_axes
from anynoise_backends import HostArray

_IN_IMAGES, _IN_TIME = (4, 8, 16), 16
"""Samples to a coarse one."""
_CUT = 0.18
"""In cycles per coarse sample. The spline's images of slower waves are below -50 dB."""
_LEAST_SHARE = 0.03
_MOST_OF_THE_STEPS = 0.25
"""That the smooth part may make, or else patches in the fine part would not show."""
_UNSEEN = 0.1
"""The correlation that opposite sides may have."""


class Scales:
    def __init__(self, bands: Bands, spectrum: HostArray, shape: tuple[int, ...], time_axis: int | None) -> None:
        self._frequencies, self._shape, ndim = bands.frequencies, shape, len(shape)
        power = spectrum * bands.areas
        steps = power * sum(along(np.sin(np.pi * f) ** 2, axis, ndim) for axis, f in enumerate(bands.frequencies))
        for most in _IN_IMAGES if time_axis is None else [_IN_TIME]:
            self.factors = tuple(_coarsening(n, most) if time_axis in (None, a) else 1 for a, n in enumerate(shape))
            self._coarse = [knots * factor for knots, factor in zip(bands.frequencies, self.factors, strict=True)]
            self._kept = [abs(knots) <= 0.5 for knots in self._coarse]
            squares = sum(along(knots**2 * (self.factors[a] > 1), a, ndim) for a, knots in enumerate(self._coarse))
            self._smooth = np.exp(-((squares / _CUT**2) ** 2)) * functools.reduce(np.multiply.outer, self._kept)
            if (steps * self._smooth).sum() < _MOST_OF_THE_STEPS * steps.sum():
                break
        self._areas = bands.areas
        self.is_split = max(self.factors) > 1 and self.smooth_share(spectrum) > _LEAST_SHARE
        self.fine_share = 1 - self._smooth * self.is_split

    def smooth_share(self, spectrum: HostArray) -> float:
        """Of the variance."""
        power = spectrum * self._areas
        return float((power * self._smooth).sum() / power.sum())

    def smooth(self, spectrum: HostArray, skew: float) -> Generator:
        """On the coarse grid. It is lognormal, and ``skew`` is the deviation of its logarithm, with a sign."""
        pairs = list(zip(self._frequencies, self.factors, strict=True))
        losses = functools.reduce(np.multiply.outer, [transfer(knots, factor) * factor for knots, factor in pairs])
        kept = np.ix_(*self._kept)
        table = rounded((spectrum * self._smooth * (self._smooth > 1e-6))[kept] / losses[kept])
        frequencies = [knots[within] for knots, within in zip(self._coarse, self._kept, strict=True)]
        sizes = tuple(size // factor for size, factor in zip(self._shape, self.factors, strict=True))
        margin = _reach(table, frequencies, tuple(size // 2 for size in sizes))
        normal = Textured(table, frequencies, sizes, margin=margin)
        if abs(skew) < 0.01:
            return normal
        deviation = math.sqrt(variance_of(table, frequencies))
        scores = np.linspace(-6, 6, 61)
        skewed = np.expm1(skew * scores - skew**2 / 2) / math.copysign(math.sqrt(math.expm1(skew**2)), skew)
        return Mapped(normal, Curve(scores * deviation, skewed * deviation))

    def fine(
        self,
        spectra: HostArray,
        spacing: tuple[float, ...],
        axis: int = -1,
        edges: tuple[int, ...] = (),
        blend: int = 1,
    ) -> Generator:
        """From a spectrum that is already multiplied by `fine_share`, or one for each section."""
        # Whatever reaches further is a stripe across the whole record, which has no seam to show.
        widest = tuple(max(size // 8, min(size // 2, 8)) for size in self._shape)
        margin = _reach(spectra.mean(0) if edges else spectra, self._frequencies, widest)
        return Textured(rounded(spectra), self._frequencies, self._shape, spacing, margin, axis, edges, blend)


def _coarsening(size: int, most: int) -> int:
    """The largest power of two up to ``most`` that leaves eight coarse samples."""
    return min(most, 1 << max((size // 8).bit_length() - 1, 0))


def _reach(spectrum: HostArray, frequencies: list[HostArray], widest: tuple[int, ...]) -> tuple[int, ...]:
    """Along each axis, the last lag up to ``widest`` with a correlation that would be seen."""
    ndim, sizes = len(widest), [scipy.fft.next_fast_len(4 * most + 2, real=True) for most in widest]
    shares = [bin_shares(frequencies[axis], size, axis == ndim - 1).T for axis, size in enumerate(sizes)]
    covariance = abs(scipy.fft.irfftn(through(spectrum, shares), sizes))
    seen = covariance >= _UNSEEN * covariance.max()
    lags = [np.flatnonzero(seen.any(other_axes(ndim, axis))[: most + 1]) for axis, most in enumerate(widest)]
    return tuple(int(each[-1]) for each in lags)
