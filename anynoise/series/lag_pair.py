"""Covariance matrices at lags 0 and 1: which pairs a process can have, and the process that has them.

With R the symmetric root of ``lag0``, the whitened series w = R⁺ z follows w[t] = B w[t-1] + noise for
B = R⁺ lag1 R⁺. The pair is attainable exactly when no singular value of B exceeds 1 and R B R = lag1.
Symmetric roots are unique, so no choice of eigenvectors reaches the signals.
"""

import math
from typing import Any, NoReturn

import numpy as np

from anynoise.core import checks
from anynoise.numerics.arrays import safe_sqrt
from anynoise_backends import Array, Backend, HostArray, is_traced, to_host, widest_backend

MOST_VARIABLES = 1 << 14
_SETUP_MATRICES = 24
"""About how many p × p matrices set-up holds at once for each model."""
_LEAST_EIGENVALUE = 2e-11
"""Smaller eigenvalues that are not zero are raised to this, so that dividing by them does not magnify rounding."""


def check_size(backend: Backend, p: int, batch: tuple[int, ...] = ()) -> None:
    checks.whole("the number of variables", p, 1, MOST_VARIABLES)
    checks.fits_in_memory(backend, (*batch, _SETUP_MATRICES, p, p))


def deviations(xp: Any, lag0: Array) -> Array:
    """The standard deviations, with 1 for a constant variable so that they can divide."""
    variances = xp.linalg.diagonal(lag0)
    return xp.sqrt(xp.where(variances > 0, variances, 1.0))


def standardised(xp: Any, lag0: Array, lag1: Array) -> tuple[Array, Array]:
    """Both matrices as correlations."""
    scale = deviations(xp, lag0)
    products = scale[..., None] * scale[..., None, :]
    return lag0 / products, lag1 / products


def joint(xp: Any, lag0: Array, lag1: Array) -> Array:
    """The covariance of two successive steps."""
    return xp.concat([xp.concat([lag0, lag1], axis=-1), xp.concat([lag1.mT, lag0], axis=-1)], axis=-2)


def recurrence(backend: Backend, lag0: Array, lag1: Array) -> Array:
    """The matrices that `Backend.coupled` takes. Refuses, or under tracing flags, what cannot be."""
    xp, p = backend.xp, lag0.shape[-1]
    corr0, corr1 = standardised(xp, lag0, lag1)
    asymmetry = xp.abs(corr0 - corr0.mT)
    corr0 = (corr0 + corr0.mT) / 2
    root = symmetric_power(backend, corr0, 0.5, _LEAST_EIGENVALUE)
    inverse = whitener(backend, corr0)
    carry = backend.matmul(backend.matmul(inverse, corr1), inverse)

    slack = max(1e-11, 100 * p * backend.eps)
    symmetric = xp.max(asymmetry, axis=(-2, -1)) <= 1e-6
    good = symmetric & (xp.linalg.eigvalsh(joint(xp, corr0, corr1))[..., 0] >= -slack)
    if not is_traced(good) and (index := checks.first_false(good)) is not None:
        evidence = (to_host(matrix)[index] for matrix in (lag0, asymmetry, corr0, corr1, root, carry))
        _refuse(slack, checks.at_index(index), *evidence)

    carry = _without_growth(backend, carry)
    identity = xp.eye(p, dtype=backend.dtype, device=backend.device)
    drive = symmetric_power(backend, identity - backend.matmul(carry, carry.mT), 0.5)
    mix = root * deviations(xp, lag0)[..., None, :]
    matrices = xp.stack([carry.mT, drive, mix], axis=-3)
    return checks.nan_unless(good, matrices) if is_traced(good) else matrices


def autocorrelations(corr0: Array, corr1: Array, count: int) -> HostArray:
    """Of each variable at ``count`` lags from 0, shaped (p, count), from NumPy correlation matrices."""
    carry, _, mix = recurrence(widest_backend(), corr0, corr1)
    # Lags go in blocks, so that there are about 2 √count matrix products in place of count.
    size = max(min(math.isqrt(count), (1 << 24) // corr0.size), 1)
    within_block = [mix.T]
    for _ in range(size - 1):
        within_block.append(within_block[-1] @ carry)
    rows = np.stack(within_block, axis=1)
    leap = np.linalg.matrix_power(carry, size)
    columns = mix
    result = np.zeros((len(corr0), count + size))
    for first in range(0, count, size):
        result[:, first : first + size] = np.vecdot(rows, columns.T[:, None, :])
        columns = leap @ columns
        if abs(columns).max() < 1e-17:
            break
    return result[:, :count]


def symmetric_power(backend: Backend, matrix: Array, exponent: float, least: float = 0.0) -> Array:
    """Of a correlation matrix. Eigenvalues that are lost in rounding give 0, and others count as at least ``least``."""
    xp = backend.xp
    floor = 8 * matrix.shape[-1] * backend.eps
    least = max(least, floor)

    def power(values: Array) -> Array:
        return xp.where(values <= floor, 0.0, xp.where(values <= least, least, values) ** exponent)

    return backend.matrix_function(matrix, power)


def whitener(backend: Backend, correlations: Array) -> Array:
    """The pseudo-inverse of the symmetric root."""
    return symmetric_power(backend, correlations, -0.5, _LEAST_EIGENVALUE)


def _without_growth(backend: Backend, carry: Array) -> Array:
    """Rounding can leave a singular value just above 1, which would grow without bound."""

    def shrink(squares: Array) -> Array:
        return 1 / safe_sqrt(backend.xp, backend.xp.where(squares > 1, squares, 1.0))

    return backend.matmul(carry, backend.matrix_function(backend.matmul(carry.mT, carry), shrink))


def _refuse(
    slack: float,
    where: str,
    lag0: HostArray,
    asymmetry: HostArray,
    corr0: HostArray,
    corr1: HostArray,
    root: HostArray,
    carry: HostArray,
) -> NoReturn:
    if asymmetry.max() > 1e-6:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise ValueError(
            f"lag0{where} must be symmetric; [{i}, {j}] is {lag0[i, j]:g} but [{j}, {i}] is {lag0[j, i]:g}"
        )
    if np.linalg.eigvalsh(corr0)[0] < -slack:
        raise ValueError(
            f"lag0{where} must be positive semidefinite; it has the eigenvalue {np.linalg.eigvalsh(lag0)[0]:.3g}"
        )
    if abs(root @ carry @ root - corr1).max() > 1e-6:
        raise ValueError(
            f"lag0 and lag1{where} are unattainable: lag1 correlates a combination of variables to which lag0 gives"
            " no variance. The largest factor on lag1 that would work is 0"
        )
    raise ValueError(unattainable(float(np.linalg.norm(carry, 2)), where))


def unattainable(strongest: float, where: str) -> str:
    """The message for a pair whose B has this largest singular value."""
    return (
        f"lag0 and lag1{where} are unattainable: some combination of the variables would need a correlation of"
        f" {strongest:.4g} from one step to the next. The largest factor on lag1 that would work is"
        f" {np.floor(1e6 / strongest) / 1e6:.6g}"
    )
