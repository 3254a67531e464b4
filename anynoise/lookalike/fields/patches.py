"""Rough and smooth patches: a lognormal envelope, fitted to how the local magnitude clusters."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from anynoise.compose.textures.spline import transfer
from anynoise.compose.textures.textured import Textured
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.analysis import Figures
from anynoise.lookalike.fields.bands import is_slow, knots_for, rounded, through, widths
from anynoise.lookalike.fields.clustering import Clustering, log_products
from anynoise.lookalike.fields.record import other_axes
from anynoise_backends import HostArray

_LEAST_VARIANCE, _LARGEST_VARIANCE = 0.006, 2.0
"""Of the envelope's logarithm."""
_SIGNIFICANT = 4.0
_NEAR = 16
_WEIGHT_OF_PEAKS = 6.0


class Patches:
    """The logarithm's spectrum is a positive mix of bells, each with its own length along each axis.

    What the trial runs miss of the record's `log_products` is what the logarithm's covariance lacks.
    """

    def __init__(self, clustering: Clustering, factors: tuple[int, ...], with_gain: Sequence[int]) -> None:
        self._shape, self._factors, ndim = clustering.shape, factors, len(factors)
        self._coarse = [size // factor for size, factor in zip(self._shape, factors, strict=True)]
        growth = 0.5 if ndim == 2 else 1.0
        self._knots = [knots_for(size, growth, 0.25, axis == ndim - 1) for axis, size in enumerate(self._coarse)]
        self._bells = self._allowed_bells(with_gain)
        self._mix = np.zeros(len(self._bells))
        self._covariances = np.array([self._covariance(self._bells, lag) for lag in clustering.lags])
        reach, enough = clustering.lags.max(1), clustering.enough
        self._weights = enough * np.where(reach == 0, 3.0, np.where(reach <= _NEAR, 1.0, 0.5))
        self._telling = [enough & (reach <= 1), enough & (reach >= 2) & (reach <= 2 * _NEAR)]
        self._on_peaks = None
        if clustering.time_axis is not None and clustering.across is not None:
            self._on_peaks = self._effect_on_peaks(*np.eye(ndim, dtype=int)[[clustering.time_axis, clustering.across]])

    def _effect_on_peaks(self, time: HostArray, across: HostArray) -> HostArray:
        """For each bell, the covariance of the strengths of two whole signals side by side."""
        lags = [time * (max(time * self._shape) // part) + across for part in (16, 8, 4)]
        return np.mean([self._covariance(self._bells, lag) for lag in lags], 0)

    def _allowed_bells(self, with_gain: Sequence[int]) -> HostArray:
        ndim, by_axis = len(self._shape), []
        for knots, size in zip(self._knots, self._coarse, strict=True):
            lengths = np.array([0, *(0.7 * ndim**n for n in range(8) if ndim**n <= size)])
            bells = np.exp(-2 * (math.pi * lengths[:, None] * knots) ** 2)
            by_axis.append(bells / (bells @ widths(knots))[:, None])
        bells = np.array([functools.reduce(np.multiply.outer, each) for each in itertools.product(*by_axis)]) / 2
        # What changes along one axis alone is the gain's, where there is one.
        for axes in [range(ndim), *(other_axes(ndim, axis) for axis in with_gain)]:
            bells *= ~is_slow(self._knots, self._coarse, axes)
        return bells

    def _covariance(self, spectra: HostArray, lag: HostArray) -> HostArray:
        columns = []
        for knots, factor, steps in zip(self._knots, self._factors, lag, strict=True):
            # Eight points between knots follow the cosine.
            places = np.arange(8 * len(knots) - 7) / 8
            fine = np.interp(places, np.arange(len(knots)), knots)
            wave = np.cos(math.tau * fine * steps / factor) * np.sinc(np.gradient(fine) * steps / factor) ** 2
            triangles = np.maximum(1 - abs(places - np.arange(len(knots))[:, None]), 0)
            columns.append(triangles @ (wave * transfer(fine / factor, factor) * widths(fine))[:, None])
        return 2 * through(spectra, columns).reshape(spectra.shape[: -len(lag)])

    def stand_out(self, wanted: Figures, reached: Figures) -> bool:
        """Whether the record's magnitudes cluster more than those of these trial runs, which have no patches."""
        measured, chance = log_products(wanted.moments), log_products(reached.moments)
        groups = [(measured[:, lags].mean(), chance[:, lags].mean(1)) for lags in self._telling if lags.any()]
        return any(own - runs.mean() > _SIGNIFICANT * runs.std(ddof=1) + _LEAST_VARIANCE for own, runs in groups)

    def correct(self, wanted: Figures, reached: Figures, share: float) -> None:
        missing = np.clip(log_products(wanted.moments[0]) - log_products(reached.moments.mean(0)), -0.5, 0.5)
        rows, weights = self._covariances, self._weights
        if self._on_peaks is not None:
            # The variance of a signal's whole strength that would bring the peaks' correlation to the record's.
            (variance, change), (own_variance, own_change) = reached.peaks.mean(0), wanted.peaks[0]
            lacking = np.clip(change * own_variance / (own_change + 1e-9) - variance, -0.02, 0.15)
            rows, weights = np.vstack([rows, self._on_peaks]), np.append(weights, _WEIGHT_OF_PEAKS)
            missing = np.append(missing, lacking)
        target = rows @ self._mix + share * missing
        # A light penalty spreads the mix over bells that the lags cannot tell apart.
        design = np.vstack([rows * weights[:, None], 0.02 * np.eye(len(self._mix))])
        self._mix = nnls(design, np.append(target * weights, 0 * self._mix), maxiter=100 * len(self._mix))[0]
        self._mix *= min(1.0, _LARGEST_VARIANCE / (self.variance or 1.0))
        self._mix *= self.variance >= _LEAST_VARIANCE

    @property
    def variance(self) -> float:
        return float(self._covariances[0] @ self._mix)

    def sizes(self) -> list[int]:
        """Along each axis, twice the lag at which the correlation has halved."""
        spectrum, sizes = np.tensordot(self._mix, self._bells, 1), []
        for axis, size in enumerate(self._shape):
            steps = np.unique(np.geomspace(1, size, 32).astype(int))
            lags = steps[:, None] * np.eye(len(self._shape), dtype=int)[axis]
            halved = (lag[axis] for lag in lags if self._covariance(spectrum, lag) < self.variance / 2)
            sizes.append(min(2 * int(next(halved, size)), size))
        return sizes

    def strength(self) -> Generator:
        """The envelope's logarithm, on the coarse grid."""
        spectrum = np.tensordot(self._mix, self._bells, 1)
        spectrum = rounded(spectrum * (spectrum > 1e-9 * spectrum.max()))
        return Textured(spectrum, self._knots, tuple(self._coarse), margin=tuple(n // 8 for n in self._coarse))
