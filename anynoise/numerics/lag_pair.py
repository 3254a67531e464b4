"""Covariance matrices at lags 0 and 1: which pairs a process can have, and the process that has them.

With R the symmetric root of ``lag0``, the whitened series w = R⁺ z follows w[t] = B w[t-1] + noise for
B = R⁺ lag1 R⁺. The pair is attainable exactly when no singular value of B exceeds 1 and R B R = lag1.
Symmetric roots are unique, so no choice of eigenvectors reaches the signals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.numerics.arrays import safe_sqrt
from anynoise_backends import Array, Backend, is_traced, to_host

_LEAST = 2e-11
"""Smaller eigenvalues that are not zero are raised to this, so that dividing by them does not magnify rounding."""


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
