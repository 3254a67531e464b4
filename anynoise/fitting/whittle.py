"""The debiased Whittle likelihood, maximised for many data sets at once.

The periodogram is compared with its exact expectation under an isotropic model, and perhaps white noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anynoise.fitting.periodogram import Periodogram
from anynoise.numerics import grids
from anynoise_backends import HostArray

_NUDGE = 1e-3
_CONVERGED = 1e-5
_NEGLIGIBLE_GAIN = 1e-4
"""In the logarithm of the likelihood: a step of a hundredth of a standard error."""
_ROUNDED, _NOISELESS = 1e-14, 1e-9
"""Shares of its peak below which an expected spectrum is mostly rounding, and above which it shows none."""
_ROUNDS = 100
_FLOOR_REACH = 14.0
"""How far the logarithm of the floor's level may move from its first guess."""


class Estimate(NamedTuple):
    """For each fit. The variances are in the periodogram's scale."""

    point: HostArray
    """The correlation's parameters, then the logarithm of the floor over the signal's typical spectrum."""
    cost: HostArray
    variance: HostArray
    floor: HostArray


class Likelihood:
    """``correlation(parameters, distances)`` gives (fits, distances) from (fits, k), less any constant.

    ``floor`` is False for no white noise, True to estimate its variance, or that variance for each fit.
    """

    def __init__(
        self,
        periodogram: Periodogram,
        correlation: Callable[[HostArray, HostArray], HostArray],
        floor: bool | HostArray = False,
    ) -> None:
        self.periodogram, self._correlation = periodogram, correlation
        self._distances, self._index = grids.unique_distances(periodogram.lags, periodogram.spacing)
        self._fits = np.arange(len(periodogram.power))
        self._has_floor = floor is not False
        self._known_floor = None if isinstance(floor, bool) else floor / periodogram.scale / periodogram.scale
        if self._has_floor:
            impulse = np.broadcast_to(self._index == 0, (len(self._fits), *self._index.shape))
            self._white = periodogram.expected(impulse, self._fits)

    def _on_grid(self, point: HostArray) -> HostArray:
        return self._correlation(point[:, :-1] if self._has_floor else point, self._distances)[:, self._index]

    def covariance(self, estimate: Estimate) -> HostArray:
        """At the periodogram's lags, less the correlation's constant."""
        per_fit = (-1, *[1] * self._index.ndim)
        variance, floor = estimate.variance.reshape(per_fit), estimate.floor.reshape(per_fit)
        return variance * self._on_grid(estimate.point) + floor * (self._index == 0)

    def _evaluate(self, point: HostArray, fits: HostArray) -> tuple[Estimate, HostArray]:
        """With the logarithm of the expected periodogram."""
        spectrum = self.periodogram.expected(self._on_grid(point), fits)
        share = np.zeros(len(fits))
        if self._has_floor:
            # Beside the typical level of the spectrum, unlike the variance, the floor hardly depends on the length.
            levels = (spectrum + _NOISELESS * spectrum.max(1, keepdims=True)) / self._white[fits]
            share = np.exp(point[:, -1] + np.log(levels).mean(1))
            spectrum = spectrum + share[:, None] * self._white[fits]
        best_variance = (self.periodogram.power[fits] / spectrum).mean(1)
        variance = best_variance if self._known_floor is None else self._known_floor[fits] / share
        logs = np.log(spectrum) + np.log(variance)[:, None]
        # Rounding would pass for a noise floor, and so make far too smooth a model likely.
        penalty = 1e6 * (spectrum.min(1) < _ROUNDED * spectrum.max(1))
        cost = logs.mean(1) + best_variance / variance + penalty
        return Estimate(point, cost, variance, share * variance), logs

    def at(self, point: HostArray) -> Estimate:
        return self._evaluate(point, self._fits)[0]

    def deviance(self, worse: Estimate, best: Estimate) -> HostArray:
        """Twice the logarithm of the ratio of their likelihoods."""
        return (worse.cost - best.cost) * self.periodogram.freedom

    def floor_score(self, estimate: Estimate) -> HostArray:
        """How many standard errors above zero the data puts a floor that ``estimate`` lacks (Rao's test)."""
        logs = self._evaluate(estimate.point, self._fits)[1]
        slopes = self._slopes(estimate.point, self._fits, logs)
        basis = np.linalg.qr(np.concatenate([np.ones_like(logs)[:, None], slopes], axis=1).mT)[0]
        # The part of a floor's effect that no change of the other parameters can imitate.
        effect = np.exp(logs.min(1, keepdims=True) - logs)
        effect -= (basis @ (basis.mT @ effect[..., None]))[..., 0]
        score = np.vecdot(effect, self.periodogram.power * np.exp(-logs) - 1)
        each_bin = self.periodogram.freedom / self.periodogram.copies.sum()
        return score * np.sqrt(each_bin / (np.vecdot(effect, effect) + 1e-20))

    def _slopes(self, point: HostArray, fits: HostArray, logs: HostArray) -> HostArray:
        """The derivatives (fits, parameters, bins) of the expected periodogram's logarithm."""
        nudged = [self._evaluate(point + unit, fits)[1] for unit in _NUDGE * np.eye(point.shape[1])]
        return (np.stack(nudged, 1) - logs[:, None]) / _NUDGE

    def maximise(self, starts: HostArray, low: HostArray, high: HostArray) -> Estimate:
        """From the likeliest of ``starts`` (starts, fits, k), within bounds on the correlation's parameters."""
        guess = self._guess_floor()[:, None] if self._has_floor else np.zeros((len(self._fits), 0))

        def for_each_fit(parameters: HostArray, floor: HostArray) -> HostArray:
            return np.column_stack([np.broadcast_to(parameters, (len(self._fits), low.shape[-1])), floor])

        points = np.array([for_each_fit(start, guess) for start in starts])
        start = points[np.argmin([self.at(point).cost for point in points], axis=0), self._fits]
        lows, highs = for_each_fit(low, guess - _FLOOR_REACH), for_each_fit(high, guess + _FLOOR_REACH)
        return self._climb(start, lows, highs, self._fits)

    def extended(self, best: Estimate, fits: HostArray, low: HostArray, high: HostArray) -> Estimate:
        """``best``, with ``fits`` taken on to their maximum within wider bounds."""
        lows, highs = best.point - _FLOOR_REACH, best.point + _FLOOR_REACH
        lows[:, : low.shape[-1]], highs[:, : high.shape[-1]] = low, high
        return self._climb(best.point.copy(), lows, highs, fits)

    def _guess_floor(self) -> HostArray:
        levels = self.periodogram.power / self._white
        levels = levels + 1e-30 * levels.max(1, keepdims=True)
        highest = self.periodogram.radius >= 0.7 * self.periodogram.radius.max()
        floor = levels[:, highest].mean(1) / 4 if self._known_floor is None else self._known_floor
        return np.log(floor) - np.log(levels).mean(1)

    def _climb(self, start: HostArray, low: HostArray, high: HostArray, active: HostArray) -> Estimate:
        """Fisher scoring of the ``active`` fits, with steps that shrink after a failure."""
        reach = np.ones(len(start))
        best, logs = self._evaluate(start, self._fits)
        for _ in range(_ROUNDS):
            here = best.point[active]
            slopes = self._slopes(here, active, logs[active])
            if self._known_floor is None:
                slopes -= slopes.mean(2, keepdims=True)
            misfit = self.periodogram.power[active] * np.exp(-logs[active]) - 1
            score = np.vecdot(slopes, misfit[:, None])
            held_low = (here <= low[active]) & (score < 0)
            held_high = (here >= high[active]) & (score > 0)
            free = ~(held_low | held_high)
            information, axes = np.linalg.eigh((slopes * free[..., None]) @ (slopes * free[..., None]).mT)
            along_axes = (axes.mT @ (score * free)[..., None])[..., 0] / (abs(information) + 1e-9)
            # Each is limited apart, so that one which the data hardly settles does not hold back the others.
            step = reach[active, None] * (axes @ np.clip(along_axes, -1, 1)[..., None])[..., 0] * free
            tried, tried_logs = self._evaluate(np.clip(here + step, low[active], high[active]), active)
            better = tried.cost <= best.cost[active]
            for current, new in zip((*best, logs), (*tried, tried_logs), strict=True):
                current[active[better]] = new[better]
            reach[active] = np.where(better, np.minimum(2 * reach[active], 1), reach[active] / 4)
            gain = np.vecdot(step, score) * self.periodogram.records
            active = active[(abs(step).max(1) > _CONVERGED) & (gain > _NEGLIGIBLE_GAIN)]
            if not active.size:
                break
        return best
