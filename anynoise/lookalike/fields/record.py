"""Checking a measured array, and what is done about its no-data pixels."""

import numpy as np
import scipy.ndimage

from anynoise_backends import HostArray

_FEWEST_VALUES = 256
_SHORTEST_SIDE = 8
_SHORTEST_SIGNAL = 32
_COMMON_VALUE = 0.01
"""The share of the other pixels from which a constant row is taken for saturated, and not for dead."""


def other_axes(ndim: int, axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(ndim) if other != axis)


def along(values: HostArray, axis: int, ndim: int) -> HostArray:
    return values.reshape([-1 if other == axis else 1 for other in range(ndim)])


def checked(values: HostArray, time_axis: int | None) -> tuple[HostArray, int]:
    """The record with NaN in its dead channels, and how many those are."""
    name = "an image or a volume" if time_axis is None else "a scan"
    if values.ndim not in (2, 3):
        raise ValueError(f"{name} must have 2 or 3 axes; got shape {values.shape}")
    if time_axis is None and sorted(values.shape)[-2] < _SHORTEST_SIDE:
        raise ValueError(f"{name} needs {_SHORTEST_SIDE} pixels or more along two axes; got shape {values.shape}")
    if time_axis is not None and values.shape[time_axis] < _SHORTEST_SIGNAL:
        raise ValueError(f"a scan needs {_SHORTEST_SIGNAL} samples or more in time; got {values.shape[time_axis]}")
    if np.isinf(values).any():
        raise ValueError("data holds infinite values; mark those that are missing with NaN")
    _check_enough(values, name)
    dead, count = np.zeros(values.shape, bool), 0
    for axis in range(values.ndim) if time_axis is None else [time_axis]:
        channels = _dead_channels(values, axis, time_axis is not None)
        dead, count = dead | channels, count + int(channels.sum())
    live = np.where(dead, np.nan, values)
    if np.isnan(live).all():
        raise ValueError("data is constant along an axis, so it is one series repeated; fit that series")
    _check_enough(live, name)
    return live, count


def _check_enough(values: HostArray, name: str) -> None:
    if (count := int(np.isfinite(values).sum())) < _FEWEST_VALUES:
        raise ValueError(f"{name} needs at least {_FEWEST_VALUES} measured values to fit; got {count}")
    if np.nanmin(values) == np.nanmax(values):
        raise ValueError(f"data is constant (always {np.nanmax(values):g}), so there is no noise to fit")


def _dead_channels(values: HostArray, axis: int, is_scan: bool) -> HostArray:
    low, high = (extreme.reduce(values, axis, keepdims=True) for extreme in (np.fmin, np.fmax))
    constant = (low == high) & (np.isfinite(values).sum(axis, keepdims=True) >= 2 * _SHORTEST_SIDE)
    if is_scan or not constant.any():
        return constant
    others = values[np.isfinite(values) & ~constant]
    levels, counts = np.unique(others, return_counts=True)
    at_an_end = np.isin(levels, levels[:1]) | np.isin(levels, levels[-1:])
    return constant & ~np.isin(low, levels[at_an_end & (counts > _COMMON_VALUE * others.size)])


class Filler:
    """Fills the same gaps in any number of arrays with the mean of the nearest values, so that they have no edges."""

    def __init__(self, present: HostArray) -> None:
        self._gaps = np.flatnonzero(~present)
        self._present = present
        if not self._gaps.size:
            return
        self._weights = self._blurred(present.astype(np.float32))[self._gaps]
        self._far = self._gaps[self._weights < 1e-3]
        if self._far.size:
            self._counts = _halved(present.astype(np.float32))
            self._coarser = Filler(self._counts > 0)
            parents = tuple(index // 2 for index in np.unravel_index(self._far, present.shape))
            self._parents = np.ravel_multi_index(parents, self._counts.shape)

    @staticmethod
    def _blurred(values: HostArray) -> HostArray:
        return scipy.ndimage.uniform_filter(values, 3, mode="nearest").ravel()

    def __call__(self, values: HostArray) -> HostArray:
        if not self._gaps.size:
            return values
        filled = np.ascontiguousarray(np.where(self._present, values, 0))
        flat = filled.reshape(-1)
        coarse = self._coarser(_halved(filled) / np.maximum(self._counts, 1)) if self._far.size else None
        flat[self._gaps] = self._blurred(filled)[self._gaps] / np.maximum(self._weights, 1e-3)
        if coarse is not None:
            flat[self._far] = coarse.ravel()[self._parents]
            flat[self._far] = self._blurred(filled)[self._far]
        return filled


def _halved(values: HostArray) -> HostArray:
    """Sums over blocks of two along every axis."""
    for axis, size in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, size, 2), axis)
    return values
