"""Sums and means over the last axis that keep their digits, whatever the length or offset; and a rule for integrals."""

from typing import Any

import numpy as np

from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, HostArray

_BLOCK = 256


def total(xp: Any, values: Array) -> Array:
    """The sum, by blocks. A running sum in float32 stops growing after some millions of terms."""
    while (size := values.shape[-1]) > _BLOCK:
        blocks = size // _BLOCK
        body = xp.reshape(values[..., : blocks * _BLOCK], (*values.shape[:-1], blocks, _BLOCK))
        sums = [xp.sum(body, axis=-1)]
        if size % _BLOCK:
            sums.append(xp.sum(values[..., blocks * _BLOCK :], axis=-1, keepdims=True))
        values = xp.concat(sums, axis=-1)
    return xp.sum(values, axis=-1)


def average(xp: Any, values: Array) -> Array:
    return total(xp, values) / values.shape[-1]


def dot(xp: Any, a: Array, b: Array) -> Array:
    return xp.vecdot(a, b) if a.shape[-1] <= 16 * _BLOCK else total(xp, a * b)


def centred(xp: Any, values: Array) -> tuple[Array, Array]:
    """Each row less its mean and over a power of two that makes it safe to square, and those (..., 1)."""
    scale = magnitude(xp, values)
    unit = values / scale
    # Twice, because the first mean of data on a large offset has too few digits. Taking the minimum changes
    # nothing, but keeps XLA from fusing the mean's division into only one of the two places that use the difference.
    unit = unit - xp.minimum(average(xp, unit), xp.max(unit, axis=-1))[..., None]
    return unit - average(xp, unit)[..., None], scale


def gauss(edges: HostArray, order: int) -> tuple[HostArray, HostArray]:
    """Gauss and Legendre's nodes and weights between each edge and the next, (panels, order)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (1 + nodes), halves * weights
