"""Covariance matrices at lags 0 and 1: which pairs a process can have, and the process that has them.

With R the symmetric root of ``lag0``, the whitened series w = R⁺ z follows w[t] = B w[t-1] + noise for
B = R⁺ lag1 R⁺. The pair is attainable exactly when no singular value of B exceeds 1 and R B R = lag1.
Symmetric roots are unique, so no choice of eigenvectors reaches the signals.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.numerics.arrays import safe_sqrt
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend

MOST_VARIABLES = 1 << 14
MOST_NOISE = 1e-3
"""The share of the variance that `safely_attainable` may make independent."""
_SETUP_MATRICES = 24
"""About how many p × p matrices set-up holds at once for each model."""
_LEAST = 2e-11
"""Smaller eigenvalues that are not zero are raised to this, so that dividing by them does not magnify rounding."""


def check_size(backend: Backend, p: int, batch: tuple[int, ...] = ()) -> None:
    checks.whole("the number of variables", p, 1, MOST_VARIABLES)
    checks.fits_in_memory(backend, (*batch, _SETUP_MATRICES, p, p))


def deviations(xp: Any, lag0: Array) -> Array:
    """The standard deviations, with 1 for a constant variable so that they can divide."""
    variances = xp.linalg.diagonal(lag0)
    return xp.sqrt(xp.where(variances > 0, variances, 1.0))


def standardised(xp: Any, lag0: Array, lag1: Array) -> tuple[Array, Array]:
    scale = deviations(xp, lag0)
    return lag0 / (scale[..., None] * scale[..., None, :]), lag1 / (scale[..., None] * scale[..., None, :])


def joint(xp: Any, lag0: Array, lag1: Array) -> Array:
    """The covariance of two successive steps."""
    return xp.concat([xp.concat([lag0, lag1], axis=-1), xp.concat([lag1.mT, lag0], axis=-1)], axis=-2)


def recurrence(backend: Backend, lag0: Array, lag1: Array) -> Array:
    """The matrices that `Backend.coupled` takes. Refuses, or under tracing flags, what cannot be."""
    xp, p = backend.xp, lag0.shape[-1]
    scale, (m, k) = deviations(xp, lag0), standardised(xp, lag0, lag1)
    floor, slack = 8 * p * backend.eps, max(1e-11, 100 * p * backend.eps)
    asymmetry, m = xp.abs(m - m.mT), (m + m.mT) / 2
    root, inverse = (backend.matrix_function(m, _power(xp, exponent, floor, _LEAST)) for exponent in (0.5, -0.5))
    carry = backend.matmul(backend.matmul(inverse, k), inverse)
    good = (xp.max(asymmetry, axis=(-2, -1)) <= 1e-6) & (xp.linalg.eigvalsh(joint(xp, m, k))[..., 0] >= -slack)
    if not is_traced(good) and (index := checks.first_false(good)) is not None:
        _explain(slack, checks.at_index(index), *(to_host(a)[index] for a in (lag0, asymmetry, m, k, root, carry)))
    # Rounding can leave a singular value just above 1, which would grow without bound.
    gram = backend.matmul(carry.mT, carry)
    carry = backend.matmul(carry, backend.matrix_function(gram, _shrink(xp)))
    identity = xp.eye(p, dtype=backend.dtype, device=backend.device)
    drive = backend.matrix_function(identity - backend.matmul(carry, carry.mT), _power(xp, 0.5, floor))
    matrices = xp.stack([carry.mT, drive, root * scale[..., None, :]], axis=-3)
    return checks.nan_unless(good, matrices) if is_traced(good) else matrices


def autocorrelations(m: Array, k: Array, count: int) -> Array:
    """Of each variable at ``count`` lags from 0, shaped (p, count), from NumPy correlation matrices."""
    carry, _, mix = recurrence(widest_backend(), m, k)
    # Lags go in blocks, so that there are about 2 √count matrix products in place of count.
    size = max(min(math.isqrt(count), (1 << 24) // m.size), 1)
    within = [mix.T]
    for _ in range(size - 1):
        within.append(within[-1] @ carry)
    rows, leap, columns = np.stack(within, axis=1), np.linalg.matrix_power(carry, size), mix
    result = np.zeros((len(m), count + size))
    for first in range(0, count, size):
        result[:, first : first + size] = np.vecdot(rows, columns.T[:, None, :])
        columns = leap @ columns
        if abs(columns).max() < 1e-17:
            break
    return result[:, :count]


def _power(xp: Any, exponent: float, floor: float, least: float = 0.0) -> Callable[[Array], Array]:
    least = max(least, floor)
    return lambda values: xp.where(values <= floor, 0.0, xp.where(values <= least, least, values) ** exponent)


def _shrink(xp: Any) -> Callable[[Array], Array]:
    return lambda values: 1 / safe_sqrt(xp, xp.where(values > 1, values, 1.0))


def _explain(
    slack: float, where: str, lag0: Array, asymmetry: Array, m: Array, k: Array, root: Array, carry: Array
) -> None:
    if asymmetry.max() > 1e-6:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise ValueError(
            f"lag0{where} must be symmetric; [{i}, {j}] is {lag0[i, j]:g} but [{j}, {i}] is {lag0[j, i]:g}"
        )
    if np.linalg.eigvalsh(m)[0] < -slack:
        raise ValueError(
            f"lag0{where} must be positive semidefinite; it has the eigenvalue {np.linalg.eigvalsh(lag0)[0]:.3g}"
        )
    if abs(root @ carry @ root - k).max() > 1e-6:
        raise ValueError(
            f"lag0 and lag1{where} are unattainable: lag1 correlates a combination of variables to which lag0 gives"
            " no variance. The largest factor on lag1 that would work is 0"
        )
    raise ValueError(unattainable(float(np.linalg.norm(carry, 2)), where))


def unattainable(strongest: float, where: str) -> str:
    return (
        f"lag0 and lag1{where} are unattainable: some combination of the variables would need a correlation of"
        f" {strongest:.4g} from one step to the next. The largest factor on lag1 that would work is"
        f" {np.floor(1e6 / strongest) / 1e6:.6g}"
    )


def nearest_attainable(m: Array, k: Array) -> tuple[Array, Array]:
    """The attainable correlation matrices nearest to these NumPy ones, by Dykstra's alternating projections."""
    p, matrix, correction = m.shape[-1], joint(np, m, k), 0.0
    for _ in range(300):
        if (np.linalg.eigvalsh(matrix)[..., 0] > -1e-12).all():
            return m, k
        values, vectors = np.linalg.eigh(matrix - correction)
        positive = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
        correction = positive - (matrix - correction)
        m, k = (positive[..., :p, :p] + positive[..., p:, p:]) / 2, positive[..., :p, p:]
        m = np.where(np.eye(p, dtype=bool), 1.0, (m + m.mT) / 2)
        matrix = joint(np, m, k)
    # What the iteration leaves is taken up by a little independent noise.
    noise = np.maximum(-np.linalg.eigvalsh(matrix)[..., :1, None], 0)
    return (m + noise * np.eye(p)) / (1 + noise), k / (1 + noise)


def safely_attainable(m: Array, k: Array) -> tuple[Array, Array]:
    """`nearest_attainable`, with a trace of independent noise if the pair had to move.

    On the very edge, a combination of almost no variance can echo the others at full strength two steps later.
    """
    nearest = nearest_attainable(m, k)
    moved = abs(np.array(nearest) - (m, k)).max((0, -2, -1))
    least_gap = 1 - np.linalg.diagonal(nearest[1]).max(-1)
    noise = np.clip(np.minimum(moved / 2, least_gap / 50), 0, MOST_NOISE)[..., None, None]
    return (nearest[0] + noise * np.eye(m.shape[-1])) / (1 + noise), nearest[1] / (1 + noise)


def nearest_with_steps(m: Array, k: Array) -> tuple[Array, Array]:
    """Like `nearest_attainable`, but keeping the diagonal of ``k``, which sets each variable's mean square step.

    It works on the means and the differences of successive values, each scaled to a variance of 1.
    """
    p, symmetric = m.shape[-1], (k + k.mT) / 2
    turning = symmetric - k
    matrix = np.block([[(m + symmetric) / 2, turning], [turning.mT, 2 * (m - symmetric)]])
    scale = np.sqrt(np.maximum(np.linalg.diagonal(matrix), 1e-30))
    scales = scale[..., None] * scale[..., None, :]
    matrix, mixed = np.clip(matrix / scales, -1, 1), scales[..., :p, p:]
    for _ in range(100):
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
        # Stationarity makes the covariance of means with differences antisymmetric.
        excess = matrix[..., :p, p:] * mixed
        matrix[..., :p, p:] -= (excess + excess.mT) * mixed / (mixed**2 + mixed.mT**2)
        matrix[..., p:, :p] = matrix[..., :p, p:].mT
        matrix = np.where(np.eye(2 * p, dtype=bool), 1.0, matrix)
        if (values[..., 0] > -1e-4).all():
            break
    noise = np.maximum(-np.linalg.eigvalsh(matrix)[..., :1, None], 0)
    matrix = (matrix + noise * np.eye(2 * p)) / (1 + noise) * scales
    means, quarter_differences = matrix[..., :p, :p], matrix[..., p:, p:] / 4
    return means + quarter_differences, means - quarter_differences - matrix[..., :p, p:]


def lag1_from_pairs(m: Array, later: Array, earlier: Array) -> Array:
    """An attainable partner for ``m`` from complete pairs of rows, each side whitened by its own covariance."""
    backend, floor = widest_backend(), 8 * len(m) * np.finfo(float).eps
    whitened = [
        rows @ backend.matrix_function(rows.T @ rows / len(rows), _power(np, -0.5, floor, _LEAST))
        for rows in (later, earlier)
    ]
    root = backend.matrix_function(m, _power(np, 0.5, floor))
    return root @ (whitened[0].T @ whitened[1] / len(later)) @ root
