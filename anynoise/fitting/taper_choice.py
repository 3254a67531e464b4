"""Which fits need the strong taper, and which a narrower band as well."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from anynoise.fitting.fit_problem import Problem
from anynoise.fitting.whittle import Estimate
from anynoise_backends import HostArray

_STEEP = 1e-9
"""Of a spectrum's peak. Below this, leakage through the ordinary taper may hide it."""
_RESOLVED = 1e-11
"""Below this its expectation is lost in rounding."""


def by_taper(problem: Problem) -> Iterator[tuple[HostArray, Problem]]:
    """The fits' numbers and their problems. The ordinary taper wastes less data, so it is tried first."""
    strong = np.isfinite(problem.falls_to(_STEEP))
    if (gentle := np.flatnonzero(~strong)).size:
        trial = problem.only(gentle) if strong.any() else problem
        strong[gentle] = leaky = _is_leaky(trial)
        if not leaky.any():
            yield gentle, trial
        elif (kept := np.flatnonzero(~leaky)).size:
            yield gentle[kept], trial.only(kept, solved=Estimate(*(field[kept] for field in trial.estimate)))
    if (tapered := np.flatnonzero(strong)).size:
        for fits, part in _by_band(problem.only(tapered, strong_taper=True)):
            yield tapered[fits], part


def _by_band(problem: Problem) -> Iterator[tuple[HostArray, Problem]]:
    """A spectrum that falls into rounding needs a band of its own."""
    highest = problem.falls_to(_RESOLVED)
    cut = np.isfinite(highest)
    if (whole := np.flatnonzero(~cut)).size:
        yield whole, problem.only(whole) if cut.any() else problem
    for fit in np.flatnonzero(cut).tolist():
        yield np.array([fit]), problem.only(fit, resolved=highest[fit])


def _is_leaky(problem: Problem) -> HostArray:
    """Whether leakage that the strong taper would stop adds more to each fit's scatter than chance does.

    What leaks comes from a few large scales, so it rises and falls in all bins together. Its shares of the
    bins then add up in full, where independent errors add up to the root of their number.
    """
    periodograms = problem.periodogram, dataclasses.replace(problem, strong_taper=True).periodogram
    fits = np.arange(len(problem.data))
    weak, strong = (one.expected(problem.covariance, fits) / one.gain[:, None] for one in periodograms)
    shares = np.maximum(1 - strong / weak, 0)
    return shares.sum(1) > math.sqrt(shares.shape[1])
