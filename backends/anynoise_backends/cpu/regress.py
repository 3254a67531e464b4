"""`anynoise_backends.portable.regress` with one set in each lane, and the distances and sums that go with it."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import inlined, kernel
from anynoise_backends.cpu.machine.memory import aligned, at, load, store
from anynoise_backends.cpu.machine.simd import Pointer, Vector, fma, if_less
from anynoise_backends.portable.regress import Jitter, set_size

LANES = 8
_ROWS = 4
"""That share each load of the pivot's row. The matrix has room for so many past its end."""


@inlined
def _row(matrix: Pointer, i: int) -> Pointer:
    """Of the lower triangle with its diagonal."""
    return at(matrix, i * (i + 1) // 2 * LANES)


@inlined
def _to_covariances(
    matrix: Pointer, size: int, spare: Pointer, variance: Vector, least: Vector, nearest: float, typical: float
) -> None:
    """From the variogram below the diagonal, in place."""
    zero = simd.splat(0.0, variance)
    mean = zero
    for i in range(size):
        row, lowest = _row(matrix, i), variance
        for j in range(i):
            gamma = load(row, j * LANES, zero)
            apart, other = if_less(zero, gamma, gamma, variance), load(spare, j * LANES, zero)
            lowest = if_less(apart, lowest, apart, lowest)
            store(spare, j * LANES, if_less(apart, other, apart, other))
        store(spare, i * LANES, lowest)
        if i:
            mean = mean + load(row, 0, zero) * (1 / size)
    store(matrix, 0, variance)
    for i in range(size - 1, 0, -1):
        row = _row(matrix, i)
        own = load(row, 0, zero)
        for j in range(1, i):
            store(row, j * LANES, load(_row(matrix, j), 0, zero) - load(row, j * LANES, zero) + own)
        store(row, i * LANES, own + own + ((own + mean) * typical + least + load(spare, i * LANES, zero) * nearest))
        store(row, 0, zero - own)


@inlined
def _factorise(matrix: Pointer, size: int, zero: Vector) -> None:
    for j in range(size):
        pivot, end = _row(matrix, j), j * LANES
        square = zero
        for k in range(0, end, LANES):
            square = fma(load(pivot, k, zero), load(pivot, k, zero), square)
        root = simd.sqrt(load(pivot, end, zero) - square)
        store(pivot, end, root)
        inverse = 1.0 / root
        for i in range(j + 1, size, _ROWS):
            first, second, third, fourth = (
                _row(matrix, i),
                _row(matrix, i + 1),
                _row(matrix, i + 2),
                _row(matrix, i + 3),
            )
            a = b = c = d = zero
            for k in range(0, end, LANES):
                factor = load(pivot, k, zero)
                a, b = fma(load(first, k, zero), factor, a), fma(load(second, k, zero), factor, b)
                c, d = fma(load(third, k, zero), factor, c), fma(load(fourth, k, zero), factor, d)
            store(first, end, (load(first, end, zero) - a) * inverse)
            store(second, end, (load(second, end, zero) - b) * inverse)
            store(third, end, (load(third, end, zero) - c) * inverse)
            store(fourth, end, (load(fourth, end, zero) - d) * inverse)


@inlined
def _to_weights(matrix: Pointer, row: Pointer, count: int, zero: Vector) -> None:
    """Substitute backwards in ``row``, and turn the weights of differences into those of values."""
    others = zero
    for j in range(count - 1, -1, -1):
        pivot = _row(matrix, j)
        weight = load(row, j * LANES, zero) / load(pivot, j * LANES, zero)
        store(row, j * LANES, weight if j else weight + 1.0 - others)
        others, negated = others + weight, zero - weight
        for k in range(0, j * LANES, LANES):
            store(row, k, fma(load(pivot, k, zero), negated, load(row, k, zero)))


@kernel
def _regress(
    begin: int, end: int, gamma: HostArray, variance: HostArray, least: HostArray, nearest: float, typical: float,
    weights: HostArray, noise: HostArray, scratch: HostArray,
) -> None:  # fmt: skip
    _, rest, count = weights.shape
    size, zero, spare = count + rest, simd.zeros(gamma, LANES), aligned(scratch)
    matrix = at(spare, (size + 2) * LANES)
    for first in range(begin, end, LANES):
        for i in range(size):
            row = _row(matrix, i)
            for lane in range(LANES):
                source = at(gamma, min(first + lane, end - 1) * gamma.shape[1] + i * (i - 1) // 2)
                for j in range(i):
                    row[j * LANES + lane] = source[j]
        for lane in range(LANES):
            spare[lane], spare[LANES + lane] = variance[min(first + lane, end - 1)], least[min(first + lane, end - 1)]
        _to_covariances(matrix, size, spare, load(spare, 0, zero), load(spare, LANES, zero), nearest, typical)
        _factorise(matrix, size, zero)
        for i in range(rest):
            row = _row(matrix, count + i)
            _to_weights(matrix, row, count, zero)
            for lane in range(min(LANES, end - first)):
                for j in range(count):
                    weights[first + lane, i, j] = row[j * LANES + lane]
                for j in range(i + 1):
                    noise[first + lane, i, j] = row[(count + j) * LANES + lane]


def regress(gamma: HostArray, variance: HostArray, jitter: Jitter, count: int) -> tuple[HostArray, HostArray]:
    lead, size = gamma.shape[:-1], set_size(gamma.shape[-1])
    sets, rest = math.prod(lead), size - count
    variance, least = (np.broadcast_to(each, lead).astype(gamma.dtype).ravel() for each in (variance, jitter.least))
    weights, noise = np.empty((sets, rest, count), gamma.dtype), np.zeros((sets, rest, rest), gamma.dtype)
    arguments = gamma.reshape(sets, gamma.shape[-1]), variance, least, jitter.nearest, jitter.typical, weights, noise
    room = (size + 2 + math.comb(size + _ROWS + 1, 2)) * LANES
    threads.run_ranges(_regress, sets, size**3 / 30, *arguments, align=LANES, scratch=room)
    return weights.reshape(*lead, rest, count), noise.reshape(*lead, rest, rest)


@kernel
def _measure(begin: int, end: int, sets: HostArray, unit: float, out: HostArray) -> None:
    for number in range(begin, end):
        x, y, z = sets[number, 0], sets[number, 1], sets[number, 2]
        for i in range(len(x)):
            row = out[number, i * (i - 1) // 2 :]
            for j in range(i):
                row[j] = unit * math.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2)


def pair_distances(sets: HostArray) -> HostArray:
    """Within each of ``sets`` (count, size, ndim), in the order of `regress`. No square overflows."""
    count, size, ndim = sets.shape
    unit = math.ldexp(1.0, math.frexp(abs(sets).max())[1] - 1)
    padded, out = np.zeros((count, 3, size)), np.empty((count, math.comb(size, 2)))
    padded[:, :ndim] = sets.mT / unit
    threads.run_ranges(_measure, count, size**2, padded, unit, out)
    return out


@kernel
def pass_back(start: int, parents: HostArray, weights: HostArray, noise: HostArray, sums: HostArray) -> None:
    """The transpose of drawing groups from the row ``start`` on, in place. The columns of ``sums`` fill whole `LANES`.

    From the last group back, each hands its rows on to its parents, and keeps the weights of its own noise.
    """
    groups, size, count = weights.shape
    columns, zero = sums.shape[1], simd.zeros(sums, LANES)
    for group in range(groups - 1, -1, -1):
        shares, root = at(weights, group * size * count), at(noise, group * size * size)
        for column in range(0, columns, LANES):
            own = at(sums, (start + group * size) * columns + column)
            for j in range(count):
                parent = at(sums, parents[group, j] * columns + column)
                total = zero
                for i in range(size):
                    total = fma(load(own, i * columns, zero), simd.splat(shares[i * count + j], zero), total)
                store(parent, 0, load(parent, 0, zero) + total)
            for j in range(size):
                total = zero
                for i in range(j, size):
                    total = fma(load(own, i * columns, zero), simd.splat(root[i * size + j], zero), total)
                store(own, j * columns, total)
