"""Mending correlation matrices at lags 0 and 1 that no process has. All of them are NumPy's, (..., p, p)."""

import numpy as np

from anynoise.series.lag_pair import joint, symmetric_power, whitener
from anynoise_backends import HostArray, widest_backend

MOST_NOISE = 1e-3
"""The share of the variance that `nearest_with_margin` may make independent."""

Pair = tuple[HostArray, HostArray]


def nearest(corr0: HostArray, corr1: HostArray) -> Pair:
    """The attainable pair that is nearest, by Dykstra's alternating projections."""
    p = corr0.shape[-1]
    matrix = np.asarray(joint(np, corr0, corr1))
    correction: HostArray | float = 0.0
    for _ in range(300):
        if (np.linalg.eigvalsh(matrix)[..., 0] > -1e-12).all():
            return corr0, corr1
        corrected = matrix - correction
        positive = _positive_part(corrected)[0]
        correction = positive - corrected
        corr0 = (positive[..., :p, :p] + positive[..., p:, p:]) / 2
        corr0 = np.where(np.eye(p, dtype=bool), 1.0, (corr0 + corr0.mT) / 2)
        corr1 = positive[..., :p, p:]
        matrix = np.asarray(joint(np, corr0, corr1))
    return _with_noise(corr0, corr1, _shortfall(matrix))


def nearest_with_margin(corr0: HostArray, corr1: HostArray) -> Pair:
    """`nearest`, with a trace of independent noise if the pair had to move.

    On the very edge, a combination of almost no variance can echo the others at full strength two steps later.
    """
    edge0, edge1 = nearest(corr0, corr1)
    moved = np.maximum(abs(edge0 - corr0), abs(edge1 - corr1)).max((-2, -1))
    least_gap = 1 - np.linalg.diagonal(edge1).max(-1)
    noise = np.clip(np.minimum(moved / 2, least_gap / 50), 0, MOST_NOISE)
    return _with_noise(edge0, edge1, noise[..., None, None])


def nearest_with_steps(corr0: HostArray, corr1: HostArray) -> Pair:
    """Like `nearest`, but keeping the diagonal of ``corr1``, which sets each variable's mean square step.

    It works on the means and the differences of successive values, each scaled to a variance of 1.
    """
    p = corr0.shape[-1]
    symmetric = (corr1 + corr1.mT) / 2
    turning = symmetric - corr1
    matrix = np.block([[(corr0 + symmetric) / 2, turning], [turning.mT, 2 * (corr0 - symmetric)]])
    deviations = np.sqrt(np.maximum(np.linalg.diagonal(matrix), 1e-30))
    scales = deviations[..., None] * deviations[..., None, :]
    cross_scales = scales[..., :p, p:]
    matrix = np.clip(matrix / scales, -1, 1)
    for _ in range(100):
        matrix, least_eigenvalue = _positive_part(matrix)
        # Stationarity makes the covariance of means with differences antisymmetric.
        cross = matrix[..., :p, p:] * cross_scales
        matrix[..., :p, p:] -= (cross + cross.mT) * cross_scales / (cross_scales**2 + cross_scales.mT**2)
        matrix[..., p:, :p] = matrix[..., :p, p:].mT
        matrix = np.where(np.eye(2 * p, dtype=bool), 1.0, matrix)
        if (least_eigenvalue > -1e-4).all():
            break
    noise = _shortfall(matrix)
    matrix = (matrix + noise * np.eye(2 * p)) / (1 + noise) * scales
    means, quarter_differences = matrix[..., :p, :p], matrix[..., p:, p:] / 4
    return means + quarter_differences, means - quarter_differences - matrix[..., :p, p:]


def lag1_from_pairs(corr0: HostArray, later: HostArray, earlier: HostArray) -> HostArray:
    """An attainable partner for ``corr0`` from complete pairs of rows, each side whitened by its own covariance."""
    backend = widest_backend()
    later, earlier = (rows @ whitener(backend, rows.T @ rows / len(rows)) for rows in (later, earlier))
    root = symmetric_power(backend, corr0, 0.5)
    return root @ (later.T @ earlier / len(later)) @ root


def _positive_part(matrix: HostArray) -> tuple[HostArray, HostArray]:
    """The nearest positive semidefinite matrix, and the least eigenvalue before."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT, values[..., 0]


def _shortfall(matrix: HostArray) -> HostArray:
    """The variance of the independent noise that takes up what an iteration has left, (..., 1, 1)."""
    return np.maximum(-np.linalg.eigvalsh(matrix)[..., :1, None], 0)


def _with_noise(corr0: HostArray, corr1: HostArray, noise: HostArray) -> Pair:
    return (corr0 + noise * np.eye(corr0.shape[-1])) / (1 + noise), corr1 / (1 + noise)
