"""A spectrum as the sum of a smooth part on a coarse grid and a fine part.

Only the fine part gets patches. Its correlations are short, so a narrow margin keeps it from wrapping round.
"""

import functools

import numpy as np
import scipy.fft

from anynoise.compose.textures.enlarged import Enlarged, transfer
from anynoise.compose.textures.knots import bin_shares
from anynoise.compose.textures.textured import Textured
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.bands import Bands, rounded, through
from anynoise.lookalike.fields.patches import coarsening
from anynoise.lookalike.fields.record import along, other_axes
from anynoise_backends import HostArray

_COARSEST = 8
_CUT = 0.17
"""In cycles per coarse sample. The spline's images of slower waves are below -55 dB."""
_LEAST_SHARE = 0.03
_UNSEEN = 0.1
"""The correlation that opposite sides may have."""


class Scales:
    def __init__(self, bands: Bands, spectrum: HostArray, shape: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        self._frequencies, self._shape, self._spacing = bands.frequencies, shape, spacing
        self._factors = tuple(coarsening(size, _COARSEST) for size in shape)
        self._coarse = [knots * factor for knots, factor in zip(bands.frequencies, self._factors, strict=True)]
        squares = sum(along(knots**2 * (self._factors[a] > 1), a, len(shape)) for a, knots in enumerate(self._coarse))
        self._kept = [abs(knots) <= 0.5 for knots in self._coarse]
        self._smooth = np.exp(-((squares / _CUT**2) ** 2)) * functools.reduce(np.multiply.outer, self._kept)
        power = spectrum * bands.areas
        self.is_split = max(self._factors) > 1 and (power * self._smooth).sum() > _LEAST_SHARE * power.sum()
        self.fine_share = 1 - self._smooth * self.is_split

    def smooth(self, spectrum: HostArray) -> Generator:
        pairs = list(zip(self._frequencies, self._factors, strict=True))
        losses = functools.reduce(np.multiply.outer, [transfer(knots, factor) * factor for knots, factor in pairs])
        kept = np.ix_(*self._kept)
        table = rounded((spectrum * self._smooth * (self._smooth > 1e-6))[kept] / losses[kept])
        frequencies = [knots[within] for knots, within in zip(self._coarse, self._kept, strict=True)]
        sizes = tuple(size // factor for size, factor in zip(self._shape, self._factors, strict=True))
        spacing = tuple(step * factor for step, factor in zip(self._spacing, self._factors, strict=True))
        margin = _reach(table, frequencies, sizes, sizes)
        return Enlarged(Textured(table, frequencies, sizes, spacing, margin), self._factors, self._shape)

    def fine(self, spectra: HostArray, axis: int = -1, edges: tuple[int, ...] = (), blend: int = 1) -> Generator:
        """From a spectrum that is already multiplied by `fine_share`, or one for each section."""
        # Whatever reaches further is a stripe across the whole record, which has no seam to show.
        widest = tuple(max(size // 8, min(size // 2, 8)) for size in self._shape)
        margin = _reach(spectra.mean(0) if edges else spectra, self._frequencies, self._shape, widest)
        return Textured(rounded(spectra), self._frequencies, self._shape, self._spacing, margin, axis, edges, blend)


def _reach(
    spectrum: HostArray, frequencies: list[HostArray], shape: tuple[int, ...], widest: tuple[int, ...]
) -> tuple[int, ...]:
    """Along each axis, the last lag with a correlation that would be seen."""
    ndim, sizes = len(shape), [scipy.fft.next_fast_len(2 * most + 2, real=True) for most in widest]
    shares = [bin_shares(frequencies[axis], size, axis == ndim - 1).T for axis, size in enumerate(sizes)]
    covariance = abs(scipy.fft.irfftn(through(spectrum, shares), sizes))
    seen = covariance >= _UNSEEN * covariance.max()
    lags = [np.flatnonzero(seen.any(other_axes(ndim, axis))[: most + 1]) for axis, most in enumerate(widest)]
    return tuple(int(each[-1]) for each in lags)
