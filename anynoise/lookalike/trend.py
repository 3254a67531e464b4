"""Whether values drift by more than their own slow swings would explain."""

import numpy as np
import scipy.fft

from anynoise_backends import HostArray

HIGHEST_DEGREE = 3
_POINTS = 128
_SWINGS = 48
_SIGNIFICANT, _LIKELY = 14.0, 5.0
"""A term's power over chance: to show that there is a trend, and then to shape it."""
_OVERWHELMING = 0.04
"""Of the slope's power. What departs so little from a trend is taken for one, however smooth the rest."""
_MARGIN = 0.4
"""Added to the spectrum's fitted exponent, since it is carried on to slower swings than it was fitted to."""


def block_means(values: HostArray) -> HostArray:
    """Over at most 128 equal blocks. Those that are all gap are filled from their neighbours."""
    starts = np.linspace(0, len(values), min(len(values), _POINTS), endpoint=False).astype(np.intp)
    present = np.isfinite(values)
    sums, counts = (
        np.add.reduceat(np.where(present, values, 0.0), starts),
        np.add.reduceat(present, starts, dtype=float),
    )
    return np.interp(starts, starts[counts > 0], sums[counts > 0] / counts[counts > 0])


def trend_degree(means: HostArray, least: float) -> int:
    """Of the polynomial that stands out in ``means``, or 0. It counts only if its rms is over ``least``."""
    if len(means) < 16:
        return 0
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(means)), HIGHEST_DEGREE))[0]
    terms = means @ polynomials
    rest = ((means - polynomials @ terms) ** 2).sum()
    if rest < _OVERWHELMING * terms[1] ** 2 and terms[1] ** 2 > least**2 * len(means):
        return int(np.flatnonzero(terms[1:] ** 2 > rest / 4).max()) + 1
    swings = scipy.fft.dct(means - polynomials @ terms, norm="ortho")[HIGHEST_DEGREE + 1 : _SWINGS] ** 2 + 1e-300
    numbers, exponents = np.arange(len(swings)) + HIGHEST_DEGREE + 1.0, np.linspace(0, 4, 21)[:, None]
    costs = np.log((swings * numbers**exponents).mean(1)) - exponents[:, 0] * np.log(numbers).mean()
    exponent = exponents[costs.argmin(), 0] + _MARGIN
    expected = (swings * numbers**exponent).mean() / np.arange(1, HIGHEST_DEGREE + 1) ** exponent
    surprises = terms[1:] ** 2 / expected
    if (terms[1:][surprises > _SIGNIFICANT] ** 2).sum() <= least**2 * len(means):
        return 0
    return int(np.flatnonzero(surprises > _LIKELY).max()) + 1
