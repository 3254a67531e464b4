"""The debiased Whittle likelihood, maximised for many data sets at once.

The periodogram is compared with its exact expectation, which accounts for aliasing, leakage, the taper
and missing samples.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from anynoise.numerics import grids
from anynoise_backends import Array

_TAPERED = 0.01
_NUDGE = 1e-5
_CONVERGED = 1e-5
_ROUNDS = 100


class Likelihood:
    """Of ``data`` (fits, realisations, *shape), for isotropic models on a grid of ``spacing``."""

    def __init__(self, data: Array, spacing: Sequence[float]) -> None:
        self._shape = shape = data.shape[2:]
        self._axes = axes = tuple(range(-len(shape), 0))
        weights = np.isfinite(data) * functools.reduce(np.multiply.outer, map(_taper, shape))
        data = np.nan_to_num(data)
        total = np.maximum(weights.sum(axes, keepdims=True), 1e-300)
        centred = (data - (weights * data).sum(axes, keepdims=True) / total) * weights
        self._power = self._bins((abs(scipy.fft.rfftn(centred, axes=axes)) ** 2).sum(1))
        doubled = [2 * size for size in shape]
        overlap = (abs(scipy.fft.rfftn(weights, doubled, axes=axes)) ** 2).sum(1)
        self._overlap = scipy.fft.irfftn(overlap, doubled, axes=axes)
        self._mean_weights = self._overlap / self._overlap.sum(axes, keepdims=True)
        self.distances, self._index = grids.unique_distances([grids.wrapped_steps(n) for n in doubled], spacing)

    def _bins(self, spectrum: Array) -> Array:
        """Flatten, and leave out the frequencies that removing the mean has changed."""
        near_zero = [abs(grids.wrapped_steps(size)) for size in self._shape]
        near_zero[-1] = near_zero[-1][: self._shape[-1] // 2 + 1]
        return spectrum[:, grids.squared_norm(near_zero) > 0]

    def expected(self, correlation: Array, fits: Array) -> Array:
        """The expected periodogram at unit variance, from the correlation at `distances`."""
        lagged = correlation[:, self._index]
        # What is common to the whole window went with the mean.
        lagged -= (lagged * self._mean_weights[fits]).sum(self._axes, keepdims=True)
        lagged *= self._overlap[fits]
        for axis in self._axes:
            lagged = np.add(*np.split(lagged, 2, axis))
        spectrum = self._bins(scipy.fft.rfftn(lagged, axes=self._axes).real)
        return np.maximum(spectrum, 1e-15 * spectrum.max(1, keepdims=True))

    def maximise(
        self, correlation: Callable[[Array], Array], start: Array, low: Array, high: Array
    ) -> tuple[Array, Array]:
        """Fisher scoring within bounds. Returns the parameters (fits, k) and the variances."""

        def evaluate(point: Array, fits: Array) -> tuple[Array, Array, Array]:
            expected = self.expected(correlation(point), fits)
            variance = (self._power[fits] / expected).mean(1)
            logs = np.log(expected)
            return np.log(variance) + logs.mean(1), logs, variance

        point, active = start.copy(), np.arange(len(start))
        cost, logs, variance = evaluate(point, active)
        reach = np.ones(len(start))
        for _ in range(_ROUNDS):
            here = point[active]
            nudged = [evaluate(here + unit, active)[1] for unit in _NUDGE * np.eye(point.shape[1])]
            slopes = (np.stack(nudged, 1) - logs[active, None]) / _NUDGE
            slopes -= slopes.mean(2, keepdims=True)
            misfit = self._power[active] * np.exp(-logs[active]) / variance[active, None] - 1
            score = np.vecdot(slopes, misfit[:, None])
            free = ~(((here <= low) & (score < 0)) | ((here >= high) & (score > 0)))
            information = (slopes * free[..., None]) @ (slopes * free[..., None]).mT + 1e-9 * np.eye(len(low))
            step = np.linalg.solve(information, (score * free)[..., None])[..., 0]
            step *= (reach[active] / np.maximum(abs(step).max(1), 1))[:, None]
            trial = np.clip(here + step, low, high)
            tried = evaluate(trial, active)
            better = tried[0] <= cost[active]
            for kept, new in zip((point, cost, logs, variance), (trial, *tried), strict=True):
                kept[active[better]] = new[better]
            reach[active] = np.where(better, np.minimum(2 * reach[active], 1), reach[active] / 4)
            active = active[abs(step).max(1) > _CONVERGED]
            if not active.size:
                break
        return point, variance


def _taper(size: int) -> Array:
    """Cosine ends, which keep a steep spectrum's leakage from drowning its high frequencies."""
    edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / max(_TAPERED * size, min(size / 4, 8)), 1)) ** 2
