"""Mann's spectral tensor of uniformly sheared turbulence, with wavenumbers in units of 1 / length scale."""

import math

import numpy as np

from anynoise.numerics.sums import gauss
from anynoise_backends import Array, Backend

_LIFETIME_NODES = 8


def _lifetime(backend: Backend, k: Array) -> Array:
    """The eddy lifetime ``k^(-2/3) / sqrt(2F1(1/3, 17/6; 4/3; -1/k²))``, to within 1e-6.

    With s = 1 / (1 + k²), the hypergeometric function is (k² s)^(1/3) times the integral of (1 - s v³)^(3/2) over v
    from 0 to 1. That is smooth in q, where v = 1 - q².
    """
    xp, s = backend.xp, 1 / (1 + k * k)
    nodes, weights = gauss(np.array([0.0, 1.0]), _LIFETIME_NODES)
    integral = xp.zeros_like(s)
    for q, weight in zip(nodes[0].tolist(), weights[0].tolist(), strict=True):
        base = 1 - s * (1 - q * q) ** 3
        integral = integral + 2 * q * weight * base * xp.sqrt(base)
    return 1 / (k * s ** (1 / 6) * xp.sqrt(integral))


def tensor(backend: Backend, k1: Array, k2: Array, k3: Array, gamma: Array) -> Array:
    """The tensor for an ``alpha_epsilon`` of 1, (..., 3, 3), where the mean wind grows with z.

    ``k1`` must be positive. No term cancels as it tends to 0, so a tiny one gives the limit.
    """
    xp = backend.xp
    level = xp.hypot(k1, k2)
    k = xp.hypot(level, k3)
    cosine, sine, flat, steep = k1 / level, k2 / level, level / k, k3 / k
    beta = gamma * _lifetime(backend, k)
    # The wave vector before it was sheared has this third component and squared length, in units of k.
    before = steep + beta * cosine * flat
    stretch = flat**2 + before**2
    # The angle through which it has turned can pass a right angle, so both arguments are needed.
    turn = xp.atan2(beta * cosine * flat**2, flat**2 + before * steep)
    along, across = beta * (flat**2 - before * steep), stretch * turn / (cosine * flat**2)
    zeta1, zeta2 = cosine**2 * along - sine**2 * across, sine * cosine * (along + across)
    # Two independent velocities at right angles to the first wave vector: a level one, and one that shear distorts.
    first = (-sine, cosine, xp.zeros_like(sine))
    second = (zeta1 * flat - cosine * before, zeta2 * flat - sine * before, stretch * flat)
    spread = 1 + k * k * stretch
    energy = k * k / spread * spread ** (-11 / 6) / (4 * math.pi)
    entries = {
        (i, j): energy * (stretch * first[i] * first[j] + second[i] * second[j]) for i in range(3) for j in range(i + 1)
    }
    rows = xp.stack([entries[max(i, j), min(i, j)] for i in range(3) for j in range(3)], axis=-1)
    return xp.reshape(rows, (*rows.shape[:-1], 3, 3))


def total_variance(backend: Backend, gamma: Array) -> Array:
    """The integral of the tensor's diagonal over all wavenumbers, (..., 3), by trapezoids in their logarithms."""
    xp, step = backend.xp, 0.5
    half = np.exp(np.arange(-11.0, 14.0, step))
    k, k3 = backend.asarray(half), backend.asarray(np.concatenate([-half, half]))
    k1, k2 = k[:, None, None], k[:, None]
    diagonal = xp.linalg.diagonal(tensor(backend, k1, k2, k3, gamma[..., None, None, None]))
    return 4 * step**3 * xp.sum(diagonal * (k1 * k2 * xp.abs(k3))[..., None], axis=(-4, -3, -2))


def root(backend: Backend, matrices: Array) -> Array:
    """The symmetric square root, which is unique and continuous.

    Eigenvalues under 1e-8 of the trace fade out linearly, so that the rounding of a zero one stays small, and so do
    the derivatives.
    """
    xp = backend.xp
    trace = xp.sum(xp.linalg.diagonal(matrices), axis=-1)[..., None, None]
    trace = xp.where(trace > 0, trace, 1.0)
    return xp.sqrt(trace) * backend.matrix_function(matrices / trace, lambda x: x / xp.sqrt(xp.abs(x) + 1e-8))
