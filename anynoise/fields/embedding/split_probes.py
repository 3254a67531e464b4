"""What a split's tables deliver, worked out from the tables alone.

Its errors are smooth and largest at the edges, so each axis is probed from both ends and from the middle.
"""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from anynoise.fields.embedding import ring
from anynoise.fields.embedding.accuracy import Delivered
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.split_axis import Axis
from anynoise.fields.embedding.split_part import Part
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import along
from anynoise_backends import Array, Backend

Pairs = Sequence[tuple[Array, Array]]
"""For each axis, the two ends of each pair of points."""
_MOST_POINTS = {1: 1 << 14, 2: 84, 3: 15}
"""Along each axis, by the number of axes."""
_KINDS = np.array([*[ring.POINT] * 3, *[ring.STEP] * 3, *[ring.BEND] * 3, ring.MEAN])


def delivered(domain: Domain, parts: Sequence[Part], tables: Tables) -> Delivered:
    """``tables`` lead with one axis over the models."""
    backend, xp, ndim = domain.backend, domain.backend.xp, len(domain.shape)
    points = [_probed_points(n, _MOST_POINTS[ndim]) for n in domain.shape]
    numbers = [_pair_numbers(len(own)) for own in points]
    pairs = [(own[first], own[second]) for own, (first, second) in zip(points, numbers, strict=True)]
    *detailed, smoothest = parts
    detail = between_points(backend, detailed, tables, pairs)
    covariance = detail + _between_points(backend, smoothest, tables[smoothest.name], pairs)
    # The constant term adds nothing to a difference, and would drown it.
    table = tables[smoothest.name]
    varies = np.arange(smoothest.coefficients).reshape(table.shape[-3], 1, -1) > 0
    varying = detail + _between_points(backend, smoothest, table * backend.asarray(varies), pairs)
    variogram = -varying
    for end in (0, 1):
        variances = varying
        for axis, own in zip(domain.axes, numbers, strict=True):
            variances = take(backend, variances, own[end], axis)
        variogram = variogram + variances / 2

    def batched(values: Array) -> Array:
        return xp.reshape(values, (*domain.batch_shape, *values.shape[1:]))

    wanted = domain.variogram_at([first - second for first, second in pairs])
    miss = batched(covariance) - (domain.over_grid(domain.variance) - wanted)
    seen = batched(functools.reduce(operator.add, [_of_filters(backend, part, tables[part.name]) for part in parts]))

    def differences(kind: int) -> Array:
        own = slice(3 * kind, 3 * kind + 3)
        each = [seen[(..., *[own if a == axis else slice(0, 3) for a in range(ndim)])] for axis in range(ndim)]
        return xp.stack([xp.reshape(values, (*domain.batch_shape, 3**ndim)) for values in each], axis=-2)

    steps, bends = differences(ring.STEP), differences(ring.BEND)
    return Delivered(miss, batched(variogram), wanted, steps, bends, seen[(..., *[-1] * ndim)])


def _probed_points(n: int, most: int) -> Array:
    if n <= most:
        return np.arange(n)
    near = np.round(np.geomspace(1, n // 4, most // 6)).astype(np.intp)
    half = np.concatenate([near, np.linspace(0, n // 2, most // 3).astype(np.intp)])
    return np.union1d(half, n - 1 - half)


def _pair_numbers(points: int) -> tuple[Array, Array]:
    """Each point with itself, with a neighbour, and with the first, the middle and the last."""
    every = np.arange(points)
    neighbour = np.minimum(every ^ 1, points - 1)
    return np.tile(every, 5), np.concatenate([every, neighbour, np.repeat([0, points // 2, points - 1], points)])


def between_points(backend: Backend, parts: Sequence[Part], tables: Tables, pairs: Pairs) -> Array:
    """The covariance that these parts give, for every combination of the axes' pairs."""
    return sum((_between_points(backend, part, tables[part.name], pairs) for part in parts), backend.zeros(()))


def _between_points(backend: Backend, part: Part, table: Array, pairs: Pairs) -> Array:
    xp = backend.xp
    values, imaginary = part.spectrum(backend, table)
    if part.sizes:
        complex_type = backend.complex_dtype
        spectrum = xp.astype(values, complex_type)
        spectrum = spectrum if imaginary is None else spectrum + 1j * xp.astype(imaginary, complex_type)
        places = tuple(range(1, 1 + len(part.sizes)))
        values = backend.fft.irfftn(spectrum, s=part.sizes, axes=places, norm="forward")
        for place, number, size in zip(places, part.fourier, part.sizes, strict=True):
            values = take(backend, values, np.subtract(*pairs[number]) % size, place)
    values = part.by_axis(backend, values)
    for number in part.smooth:
        first, second = (part.axes[number].basis[end] for end in pairs[number])
        values = _bilinear(backend, values, first, second, 1 + number)
    return values


def _of_filters(backend: Backend, part: Part, table: Array) -> Array:
    """The variance of every combination of the axes' `_KINDS` of filter."""
    values = part.spectrum(backend, table)[0]
    for place, number in enumerate(part.fourier, start=1):
        axis = part.axes[number]
        responses = ring.responses(axis.n, axis.size, half=number == part.fourier[-1])
        values = take(backend, along(backend, values, backend.asarray(responses), place), _KINDS, place)
    values = part.by_axis(backend, values)
    for number in part.smooth:
        filtered = _filtered_basis(part.axes[number])
        values = _bilinear(backend, values, filtered, filtered, 1 + number)
    return values


@functools.lru_cache(6)
def _filtered_basis(axis: Axis) -> Array:
    """The basis under each of `_KINDS`: at the start, a little way in, and in the middle."""
    rows = []
    for order in range(3):
        last = max(axis.n - order - 1, 0)
        for start in (0, last // axis.terms, last // 2):
            rows.append(np.diff(axis.basis[start : start + order + 1], order, axis=0).sum(axis=0))
    return np.array([*rows, axis.basis.mean(axis=0)])


def _bilinear(backend: Backend, values: Array, left: Array, right: Array, axis: int) -> Array:
    """``left[p] @ matrix @ right[p]`` for each p, where ``axis`` holds the flattened matrix or its two blocks."""
    xp, moved, functions = backend.xp, backend.xp.moveaxis(values, axis, -1), left.shape[1]
    blocks = functions**2 // moved.shape[-1]
    side = functions // blocks
    matrices = xp.reshape(moved, (-1, blocks, side, side))
    total = 0.0
    for block in range(blocks):
        own_left, own_right = (backend.asarray(rows[:, block * side : (block + 1) * side].T) for rows in (left, right))
        applied = backend.matmul(xp.reshape(matrices[:, block, ...], (-1, side)), own_right)
        total = total + xp.sum(xp.reshape(applied, (-1, side, len(left))) * own_left, axis=1)
    return xp.moveaxis(xp.reshape(total, (*moved.shape[:-1], len(left))), -1, axis)
