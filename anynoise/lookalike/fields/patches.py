"""Rough and smooth patches: a lognormal envelope, fitted to how the local magnitude clusters."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.optimize import nnls

from anynoise.compose.textures.spline import transfer
from anynoise.compose.textures.textured import Textured
from anynoise.generator.base import Generator
from anynoise.lookalike.fields.bands import is_slow, knots_for, rounded, through, widths
from anynoise.lookalike.fields.record import other_axes
from anynoise_backends import HostArray

_LEAST_VARIANCE, _LARGEST_VARIANCE = 0.006, 2.0
"""Of the envelope's logarithm."""
_SIGNIFICANT = 4.0
_NEAR = 16


class Patches:
    """The logarithm's spectrum is a positive mix of bells, each with its own length along each axis.

    An envelope multiplies the mean product of two magnitudes by the exponential of its logarithm's covariance. So what
    the trial runs miss of the logarithms of those products is what that covariance lacks.
    """

    def __init__(
        self, present: HostArray, time_axis: int | None, factors: tuple[int, ...], with_gain: Sequence[int]
    ) -> None:
        self._shape = shape = present.shape
        self._time_axis, ndim = time_axis, present.ndim
        self._factors = factors
        self._coarse = coarse = [size // factor for size, factor in zip(shape, self._factors, strict=True)]
        growth = 0.5 if ndim == 2 else 1.0
        self._knots = [knots_for(size, growth, 0.25, axis == ndim - 1) for axis, size in enumerate(coarse)]
        self._masks = [present if time_axis is not None else _both_present(present, axis) for axis in range(ndim)]
        self._lags = self._chosen_lags()
        self._pairs = self._products([mask.astype(np.float32) for mask in self._masks])
        self._bells = self._allowed_bells(with_gain)
        self._covariances = np.array([self._covariance(self._bells, lag) for _, lag in self._lags])
        reach = np.array([max(lag) for _, lag in self._lags])
        enough = self._pairs[:, 0] >= 64
        self._weights = enough * np.where(reach == 0, 3.0, np.where(reach <= _NEAR, 1.0, 0.5))
        self._telling = enough & (reach >= 2) & (reach <= 2 * _NEAR)
        self._mix = np.zeros(len(self._bells))

    def _chosen_lags(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each with the axis whose magnitudes it is for: along each axis, and along the diagonal."""
        ndim, lags = len(self._shape), []
        for axis, size in enumerate(self._shape):
            for step in (0, *(2**n for n in range(size.bit_length()) if 2**n <= size // 2 and size > 2)):
                lags.append((axis, tuple(step * (other == axis) for other in range(ndim))))
        for step in (1, 2, 4, 8, 16):
            lag = tuple(step * by * (4 * step <= n) for by, n in zip(self._factors, self._coarse, strict=True))
            if np.count_nonzero(lag) > 1:
                lags.append((int(np.argmax(self._shape)), lag))
        return lags

    def _allowed_bells(self, with_gain: Sequence[int]) -> HostArray:
        ndim, by_axis = len(self._shape), []
        for knots, size in zip(self._knots, self._coarse, strict=True):
            lengths = np.array([0, *(0.7 * ndim**n for n in range(8) if ndim**n <= size / 2)])
            bells = np.exp(-2 * (math.pi * lengths[:, None] * knots) ** 2)
            by_axis.append(bells / (bells @ widths(knots))[:, None])
        bells = np.array([functools.reduce(np.multiply.outer, each) for each in itertools.product(*by_axis)]) / 2
        # What changes along one axis alone is the gain's, where there is one.
        for axes in [range(ndim), *(other_axes(ndim, axis) for axis in with_gain)]:
            bells *= ~is_slow(self._knots, self._coarse, axes)
        return bells

    def _covariance(self, spectra: HostArray, lag: Sequence[int]) -> HostArray:
        columns = []
        for knots, factor, steps in zip(self._knots, self._factors, lag, strict=True):
            # Eight points between knots follow the cosine.
            places = np.arange(8 * len(knots) - 7) / 8
            fine = np.interp(places, np.arange(len(knots)), knots)
            wave = np.cos(math.tau * fine * steps / factor) * np.sinc(np.gradient(fine) * steps / factor) ** 2
            triangles = np.maximum(1 - abs(places - np.arange(len(knots))[:, None]), 0)
            columns.append(triangles @ (wave * transfer(fine / factor, factor) * widths(fine))[:, None])
        return 2 * through(spectra, columns).reshape(spectra.shape[: -len(lag)])

    def _products(self, magnitudes: list[HostArray]) -> HostArray:
        """(lags, 2): the sum of products at each lag, and the sum of the magnitudes."""
        totals, letters = [values.sum(dtype=float) for values in magnitudes], "zyx"[: len(self._shape)]
        rows = []
        for axis, lag in self._lags:
            values = magnitudes[axis]
            first = values[tuple(slice(step, None) for step in lag)]
            second = values[tuple(map(slice, first.shape))]
            rows.append((np.einsum(f"{letters},{letters}->z", first, second).sum(dtype=float), totals[axis]))
        return np.array(rows)

    def measure(self, filled: HostArray) -> HostArray:
        """(lags, 2): the mean product and the mean of the magnitudes."""
        if self._time_axis is None:
            magnitudes = [abs(np.diff(filled, axis=axis)) * mask for axis, mask in enumerate(self._masks)]
        else:
            magnitudes = [_envelope(filled, self._time_axis) * self._masks[0]] * filled.ndim
        return self._products(magnitudes) / np.maximum(self._pairs, 1)

    def stand_out(self, wanted: HostArray, reached: HostArray) -> bool:
        """Whether the record's magnitudes cluster more than those of these trial runs, which have no patches."""
        if not self._telling.any():
            return False
        chance = _clustering(reached)[:, self._telling].mean(1)
        excess = _clustering(wanted)[self._telling].mean() - chance.mean()
        return bool(excess > _SIGNIFICANT * chance.std(ddof=1) + _LEAST_VARIANCE / 2)

    def correct(self, wanted: HostArray, reached: HostArray, share: float) -> None:
        missing = np.clip(_clustering(wanted) - _clustering(reached.mean(0)), -0.5, 0.5)
        target = self._covariances @ self._mix + share * missing
        # A light penalty spreads the mix over bells that the lags cannot tell apart.
        design = np.vstack([self._covariances * self._weights[:, None], 0.02 * np.eye(len(self._mix))])
        self._mix = nnls(design, np.append(target * self._weights, 0 * self._mix), maxiter=100 * len(self._mix))[0]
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
        return Textured(spectrum, self._knots, tuple(self._coarse), margin=tuple(n // 5 for n in self._coarse))

    def lean(self, filled: HostArray) -> float:
        """How much higher an image is where its steps are large."""
        weighted = total = 0.0
        for axis, mask in enumerate(self._masks if self._time_axis is None else []):
            steps = np.diff(filled, axis=axis)
            middles = filled[tuple(map(slice, steps.shape))] + steps / 2
            sizes = abs(steps) * mask
            weighted, total = weighted + float((sizes * middles).sum()), total + float(sizes.sum())
        return weighted / (total or 1.0)


def _clustering(moments: HostArray) -> HostArray:
    return np.log(moments[..., 0] + 1e-30) - 2 * np.log(moments[..., 1] + 1e-15)


def _both_present(present: HostArray, axis: int) -> HostArray:
    return np.delete(present, 0, axis) & np.delete(present, -1, axis)


def _envelope(signals: HostArray, axis: int) -> HostArray:
    turned = scipy.fft.irfft(-1j * scipy.fft.rfft(signals, axis=axis), signals.shape[axis], axis)
    return np.sqrt(signals**2 + turned**2)
