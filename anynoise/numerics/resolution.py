"""The step that measured values were rounded to."""

import numpy as np

from anynoise_backends import HostArray

_FINEST = 2.0**-22
"""Of the values' range. A finer step makes no difference, and float32 could not count it."""
_SLACK = 0.02
_STRAYS = 0.002
"""The share of values that may lie off the steps, such as filled gaps."""


def resolution(levels: HostArray, counts: HostArray) -> tuple[float, float]:
    """The step and offset of the coarsest grid that holds these rising, distinct ``levels``, or zeros."""
    gaps, extent = np.diff(levels), np.ptp(levels)
    common = levels[counts.argmax()]
    for guess in _guesses(gaps, extent):
        # Far levels would count the guess's error many times over, so it is refined outwards.
        step = guess
        for reach in (4, 32, 512, 8192, np.inf):
            multiples = np.round((levels - common) / step)
            near = (abs(multiples) <= reach) & (abs(levels - common - multiples * step) < 0.2 * step)
            if multiples[near].any():
                step = (levels - common)[near] @ multiples[near] / (multiples[near] @ multiples[near])
        # A tidier step must hold the levels about as well, or 1/128 would become 0.0078.
        multiples = np.round((levels - common) / step)
        scatter = np.quantile(abs(levels - common - multiples * step), 0.7)
        leeway = min(1e-3 * step, max(8 * scatter / max(abs(multiples).max(), 1), 1e-7 * step))
        for tidy in (float(f"{step:.{digits}g}") for digits in (1, 2, 3, 4, 6, 17)):
            for offset in (0.0, float(f"{common % tidy:.7g}"), float(common)):
                if abs(tidy - step) <= leeway and _holds(levels, counts, tidy, offset):
                    return tidy, offset
    return 0.0, 0.0


def _guesses(gaps: HostArray, extent: float) -> list[float]:
    """The usual gaps between neighbouring levels, and then powers of ten below them."""
    usual = float(np.quantile(gaps, 0.2, method="lower"))
    decades = 10.0 ** (np.floor(np.log10(usual) + 1e-4) - np.arange(5))
    return [step for step in (usual, float(gaps.min()), *decades) if step > _FINEST * extent]


def _holds(levels: HostArray, counts: HostArray, step: float, offset: float) -> bool:
    multiples = (levels - offset) / step
    off_the_grid = abs(multiples - multiples.round()) > _SLACK
    # A step that was fitted to a few levels would hold them by chance.
    convincing = len(levels) >= 12 or counts.sum() >= 3 * len(levels)
    return bool(convincing and counts[off_the_grid].sum() <= _STRAYS * counts.sum() and off_the_grid.mean() < 0.3)
