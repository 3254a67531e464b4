"""Measures of how the local strength of an image or a scan gathers in patches."""

import numpy as np
import scipy.fft

from anynoise.lookalike.fields.record import other_axes
from anynoise_backends import HostArray

_FEWEST_PAIRS = 64
_FEWEST_SIGNALS = 16


class Clustering:
    """Magnitudes are an image's steps along each axis, or a scan's envelope. Gaps are left out.

    Attributes
    ----------
    lags : (lags, axes)
        Along each axis from 0 on, and along the diagonal of the coarse grid.
    enough : (lags,)
        Whether the record has enough pairs that far apart.
    across : int or None
        A scan's axis with the most signals, if they are enough to compare their peaks.
    """

    def __init__(self, present: HostArray, time_axis: int | None, factors: tuple[int, ...]) -> None:
        self.shape, self.time_axis, ndim = present.shape, time_axis, present.ndim
        self._masks = [present if time_axis is not None else _both_present(present, axis) for axis in range(ndim)]
        self._axes, lags = zip(*_lags(self.shape, factors), strict=True)
        self.lags = np.array(lags)
        self._pairs = self._sums([mask.astype(np.float32) for mask in self._masks])
        self.enough = self._pairs[:, 0] >= _FEWEST_PAIRS
        self._live, self.across = present.any(time_axis), None
        if time_axis is not None:
            widest = max(other_axes(ndim, time_axis), key=self.shape.__getitem__)
            self.across = widest if self.shape[widest] >= _FEWEST_SIGNALS else None

    def _sums(self, magnitudes: list[HostArray]) -> HostArray:
        totals, letters = [values.sum(dtype=float) for values in magnitudes], "zyx"[: len(self.shape)]
        rows = []
        for axis, lag in zip(self._axes, self.lags, strict=True):
            first = magnitudes[axis][tuple(slice(step, None) for step in lag)]
            second = magnitudes[axis][tuple(map(slice, first.shape))]
            rows.append((np.einsum(f"{letters},{letters}->z", first, second).sum(dtype=float), totals[axis]))
        return np.array(rows)

    def moments(self, filled: HostArray) -> HostArray:
        """(lags, 2): the mean product of two magnitudes, and their mean."""
        if self.time_axis is None:
            magnitudes = [abs(np.diff(filled, axis=axis)) * mask for axis, mask in enumerate(self._masks)]
        else:
            magnitudes = [_envelope(filled, self.time_axis) * self._masks[0]] * filled.ndim
        return self._sums(magnitudes) / np.maximum(self._pairs, 1)

    def peaks(self, filled: HostArray) -> HostArray:
        """The variance of the logarithms of a scan's peaks, and half their mean square change from one to the next."""
        if self.across is None or self.time_axis is None:
            return np.zeros(2)
        largest = abs(filled - filled.mean(self.time_axis, keepdims=True)).max(self.time_axis)
        logs = np.where(self._live, np.log(largest + 1e-6 * largest.max()), np.nan)
        changes = np.diff(logs, axis=self.across - (self.time_axis < self.across))
        changes = changes[np.isfinite(changes)]
        return np.array([np.nanvar(logs), (changes**2).sum() / (2 * max(changes.size, 1))])

    def lean(self, filled: HostArray) -> float:
        """How much higher an image is where its steps are large."""
        weighted = total = 0.0
        for axis, mask in enumerate(self._masks if self.time_axis is None else []):
            steps = np.diff(filled, axis=axis)
            middles = filled[tuple(map(slice, steps.shape))] + steps / 2
            sizes = abs(steps) * mask
            weighted, total = weighted + float((sizes * middles).sum()), total + float(sizes.sum())
        return weighted / (total or 1.0)


def log_products(moments: HostArray) -> HostArray:
    """The logarithm of the mean product over the squared mean. A lognormal envelope adds its covariance to this."""
    return np.log(moments[..., 0] + 1e-30) - 2 * np.log(moments[..., 1] + 1e-15)


def _lags(shape: tuple[int, ...], factors: tuple[int, ...]) -> list[tuple[int, tuple[int, ...]]]:
    """Each with the axis whose magnitudes it is for."""
    lags = []
    for axis in np.argsort(shape)[::-1]:
        for step in (0, *(2**n for n in range(shape[axis].bit_length() - 1) if shape[axis] > 2)):
            lags.append((int(axis), tuple(step * (other == axis) for other in range(len(shape)))))
    for step in (1, 2, 4, 8, 16):
        lag = tuple(step * by * (4 * step * by <= size) for by, size in zip(factors, shape, strict=True))
        if np.count_nonzero(lag) > 1:
            lags.append((int(np.argmax(shape)), lag))
    return lags


def _both_present(present: HostArray, axis: int) -> HostArray:
    return np.delete(present, 0, axis) & np.delete(present, -1, axis)


def _envelope(signals: HostArray, axis: int) -> HostArray:
    turned = scipy.fft.irfft(-1j * scipy.fft.rfft(signals, axis=axis), signals.shape[axis], axis)
    return np.sqrt(signals**2 + turned**2)
