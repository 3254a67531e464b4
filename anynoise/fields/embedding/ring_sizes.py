"""The sizes at which to try a ring."""

import math

import numpy as np

from anynoise.fields.embedding.domain import Domain
from anynoise.numerics.arrays import fast_size
from anynoise_backends import Array, to_host

Sizes = tuple[int, ...]
_PROBES = np.unique(np.round(2 ** np.arange(0, 31, 0.25)))


def unwrapped_sizes(domain: Domain) -> Sizes:
    """The smallest fast sizes at which no two lags of the grid meet."""
    return tuple(fast_size(max(2 * n - (1 if any(domain.signed) else 2), 1)) for n in domain.shape)


def least_sizes(domain: Domain, tolerance: float) -> Sizes:
    """Room for the grid and for the covariance to fade before it wraps round."""
    covariance, variance = to_host(domain.covariance), to_host(domain.over_grid(domain.variance))
    visible = (abs(covariance) > tolerance * variance).reshape(-1, *covariance.shape[-len(domain.shape) :]).any(0)
    sizes = []
    for axis, (n, steps, most) in enumerate(zip(domain.shape, domain.steps, unwrapped_sizes(domain), strict=True)):
        along = np.any(visible, tuple(other for other in range(visible.ndim) if other != axis))
        sizes.append(min(fast_size(n + int(abs(steps[along]).max(initial=0))), most))
    return tuple(sizes)


def ladder(domain: Domain, least: Sizes, tolerance: float, most_points: float) -> list[Sizes]:
    """Rising sizes from ``least`` on, each axis padded in step with how far the correlation reaches along it.

    They end at ``most_points``, or where the whole covariance fits.
    """
    profiles = [_profile(domain, axis) for axis in range(len(least))]
    reach = np.array([_PROBES[p > 0.1].max(initial=1) * (n > 1) for p, n in zip(profiles, domain.shape, strict=True)])
    whole = 4 * np.array([_PROBES[p > 1e-3 * tolerance].max(initial=1) for p in profiles]) + 2 * np.array(domain.shape)
    rungs, pad = [least], 1.0
    while ((np.array(rungs[-1]) < whole) & (reach > 0)).any():
        sizes = tuple(fast_size(size + math.ceil(pad * r / reach.max())) for size, r in zip(least, reach, strict=True))
        if math.prod(sizes) > most_points:
            break
        if sizes != rungs[-1]:
            rungs.append(sizes)
        pad = max(pad + 1, pad * 1.01)
    return rungs


def _profile(domain: Domain, axis: int) -> Array:
    """The batch's largest correlation at `_PROBES` steps along an axis."""
    steps = [np.concatenate([[0], _PROBES]) if each == axis else np.zeros(1) for each in range(len(domain.shape))]
    values = to_host(domain.covariance_at(steps)).reshape(-1, _PROBES.size + 1)
    return abs(values[:, 1:] / values[:, :1]).max(0)
