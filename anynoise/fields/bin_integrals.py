"""The integral of a spectral density over each bin of a real FFT, by Gauss-Legendre panels."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray

Density = Callable[[Sequence[HostArray]], Array]
"""From the frequencies along each axis to the values on their grid, shaped (*batch, *their lengths)."""

_NODES, _WEIGHTS = np.array([-(0.6**0.5), 0, 0.6**0.5]), np.array([5, 8, 5]) / 9
_FEWEST_PANELS = {1: 1 << 14, 2: 128, 3: 16}
_HALVINGS = {1: 40, 2: 24, 3: 20}
"""Both along each axis, by the number of axes."""
_AT_ONCE = 1 << 22


class _Rule(NamedTuple):
    """Quadrature along one axis. Weights are in bin widths, and ``bins`` never falls."""

    nodes: HostArray
    weights: HostArray
    bins: HostArray


def bin_frequencies(shape: Sequence[int], spacing: Sequence[float]) -> list[HostArray]:
    """The centres of the bins along each axis."""
    leading = [np.fft.fftfreq(n, step) for n, step in zip(shape[:-1], spacing[:-1], strict=True)]
    return [*leading, np.fft.rfftfreq(shape[-1], spacing[-1])]


def panels(edges: HostArray) -> tuple[HostArray, HostArray]:
    """The nodes and weights that integrate between rising ``edges``."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


def bin_means(
    backend: Backend,
    density: Density,
    shape: Sequence[int],
    spacing: Sequence[float],
    *,
    cost: int,
    signed: bool,
    corners: Sequence[float] | HostArray = (),
) -> Array:
    """The mean of ``density`` over each bin of ``numpy.fft.rfftn``, shaped (*batch, *bins).

    ``cost`` is that of one frequency, such as the batch's size, ``signed`` says that the sign of a component
    matters, and ``corners`` are frequencies along an axis at which the density is not smooth.
    """
    ndim = len(shape)
    fewest = _FEWEST_PANELS[ndim] / max(cost, 1) ** (1 / ndim)
    rules = [_half_rule(n, step, fewest, _HALVINGS[ndim], corners) for n, step in zip(shape, spacing, strict=True)]
    if signed:
        rules = [_with_both_signs(rule, shape[axis], axis == ndim - 1) for axis, rule in enumerate(rules)]
    else:
        rules = [_with_own_mirror(rule, n) for rule, n in zip(rules, shape, strict=True)]

    first, *others = rules
    slab_size = max(_AT_ONCE // (max(cost, 1) * math.prod(len(rule.nodes) for rule in others)), 1)
    slabs, slab_bins = [], []
    for start in range(0, len(first.nodes), slab_size):
        slab = [_Rule(*(part[start : start + slab_size] for part in first)), *others]
        values = density([rule.nodes for rule in slab])
        for axis, rule in enumerate(slab, -ndim):
            values = _sum_runs(backend, values * _along(backend, rule.weights, axis), rule.bins, axis)
        slabs.append(values)
        slab_bins.append(np.unique(slab[0].bins))
    means = _sum_runs(backend, backend.xp.concat(slabs, axis=-ndim), np.concatenate(slab_bins), -ndim)
    if not signed:
        for axis, n in enumerate(shape[:-1], -ndim):
            means = take(backend, means, np.minimum(np.arange(n), n - np.arange(n)), axis)
    return means


def _half_rule(size: int, spacing: float, fewest: float, halvings: int, corners: Sequence[float] | HostArray) -> _Rule:
    """From 0 to Nyquist. Panels halve towards 0, where a long correlation has its peak."""
    extent, nyquist = size * spacing, size / 2
    parts = math.ceil(fewest / nyquist)
    even = np.arange((size // 2 + 1) * parts + 1) / parts - 0.5
    edges = np.concatenate([even, 0.5 ** np.arange(halvings), np.multiply(corners, extent), [nyquist]])
    edges = np.unique(np.clip(edges, 0, nyquist))
    nodes, weights = panels(edges)
    bins = np.minimum(np.floor(edges[:-1] + 0.5).astype(np.intp), size // 2)
    return _Rule(nodes / extent, weights, np.repeat(bins, len(_NODES)))


def _with_own_mirror(rule: _Rule, size: int) -> _Rule:
    """The bins at 0 and at Nyquist hold frequencies of both signs."""
    return rule._replace(weights=np.where(2 * rule.bins % size, 1, 2) * rule.weights)


def _with_both_signs(rule: _Rule, size: int, last: bool) -> _Rule:
    bins = np.concatenate([rule.bins, -rule.bins % size])
    order = np.argsort(bins, kind="stable")
    if last:
        order = order[bins[order] <= size // 2]
    return _Rule(np.concatenate([rule.nodes, -rule.nodes])[order], np.tile(rule.weights, 2)[order], bins[order])


def _along(backend: Backend, values: HostArray, axis: int) -> Array:
    return backend.asarray(np.reshape(values, (-1, *[1] * (-1 - axis))))


def _sum_runs(backend: Backend, values: Array, labels: HostArray, axis: int) -> Array:
    """Add the values that share a label, in pairs; differences of a running sum would lose a spectrum's tail."""
    while (joins_next := np.append(labels[1:] == labels[:-1], False)).any():
        place_in_run = np.arange(len(labels)) - np.searchsorted(labels, labels)
        left = np.flatnonzero(place_in_run % 2 == 0)
        paired = joins_next[left]
        right = take(backend, values, np.minimum(left + 1, len(labels) - 1), axis)
        values = take(backend, values, left, axis) + right * _along(backend, paired * 1.0, axis)
        labels = labels[left]
    return values
