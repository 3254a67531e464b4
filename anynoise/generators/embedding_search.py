"""Finding the smallest embedding that meets a tolerance."""

import math
from typing import NamedTuple

import numpy as np

from anynoise.generators.embedding import Domain, Embedded
from anynoise.numerics.arrays import fast_size
from anynoise_backends import Array, to_host

MEMORY_LIMIT = 2**32
_BYTES_A_POINT = 32
_LARGEST_DENSE = 4096
_PRODUCTS_A_POINT = 60
"""One point of an embedding costs about as much as this many terms of a matrix product."""


class Choice(NamedTuple):
    sizes: tuple[int, ...]
    cutoff: bool
    embedded: Embedded

    @property
    def error(self) -> float:
        return float(np.max(to_host(self.embedded.error), initial=0))


def best_at(domain: Domain, sizes: tuple[int, ...], tolerance: float) -> Choice:
    """The plain embedding if it meets the tolerance, else the better of it and the cut-off one."""
    plain = Choice(sizes, False, domain.embed(sizes, False))
    if plain.error <= tolerance or not has_margin(domain.shape, sizes):
        return plain
    return min(plain, Choice(sizes, True, domain.embed(sizes, True)), key=lambda choice: choice.error)


def has_margin(shape: tuple[int, ...], sizes: tuple[int, ...]) -> bool:
    return any(size > 2 * n for n, size in zip(shape, sizes, strict=True))


def search(domain: Domain, tolerance: float, memory_limit: float, allow_dense: bool) -> Choice | None:
    """The smallest fast sizes within ``tolerance``, or None where a dense factor is cheaper."""
    models, points = max(math.prod(domain.model.batch_shape), 1), math.prod(domain.shape)
    most = memory_limit / (_BYTES_A_POINT * models)
    dense = allow_dense and points <= _LARGEST_DENSE and points**2 <= most
    if points > most:
        raise _too_large(domain.shape, models, memory_limit)
    least = _least_sizes(domain, tolerance)
    if math.prod(least) > most:
        raise _too_large(least, models, memory_limit)
    best = best_at(domain, least, tolerance)
    if best.error <= tolerance:
        return best

    ladder, exhausted = _ladder(domain, least, tolerance, min(most, points**2 / _PRODUCTS_A_POINT) if dense else most)
    failed, passed, stride, closest = 0, len(ladder), 1, best.error
    # Gallop up until a size passes, then bisect.
    while passed - failed > 1:
        rung = min(failed + stride, len(ladder) - 1) if passed == len(ladder) else (failed + passed) // 2
        tried = best_at(domain, ladder[rung], tolerance)
        if tried.error <= tolerance:
            best, passed = tried, rung
        else:
            failed, stride, closest = rung, 2 * stride, min(closest, tried.error)
    if passed < len(ladder):
        return best
    if dense:
        return None
    reached = f"the covariance is still wrong by {closest:.2g} of the variance (the tolerance is {tolerance:g})"
    if exhausted:
        raise ValueError(
            f"{reached} at an embedding of {ladder[-1]}, which holds all of it, so it is not positive definite in"
            f" {len(least)}-D. Taper a measured autocovariance, or raise tolerance"
        )
    raise ValueError(
        f"{reached} at an embedding of {ladder[-1]}, the largest within memory_limit={memory_limit:.3g} bytes."
        " Raise tolerance or memory_limit, or use fewer points or a shorter correlation"
    )


def _too_large(sizes: tuple[int, ...], models: int, memory_limit: float) -> ValueError:
    return ValueError(
        f"{models} embedding(s) of at least {sizes} take {math.prod(sizes) * models * _BYTES_A_POINT:.3g} bytes to set"
        f" up, above memory_limit={memory_limit:.3g}. Raise that, use fewer points or models, or stream with Layered"
    )


def _least_sizes(domain: Domain, tolerance: float) -> tuple[int, ...]:
    """Room for the grid and for the covariance to fade before it wraps round."""
    target = to_host(domain.target)
    variance = target[(..., *[slice(-steps[0], 1 - steps[0]) for steps in domain.steps])]
    visible = (abs(target) > tolerance * variance).reshape(-1, *target.shape[-len(domain.shape) :]).any(0)
    sizes = []
    for axis, (n, steps, unwrapped) in enumerate(zip(domain.shape, domain.steps, domain.unwrapped, strict=True)):
        along = visible.any(tuple(other for other in range(visible.ndim) if other != axis))
        sizes.append(fast_size(min(n + int(abs(steps[along]).max(initial=0)), unwrapped)))
    return tuple(sizes)


def _ladder(
    domain: Domain, least: tuple[int, ...], tolerance: float, most: float
) -> tuple[list[tuple[int, ...]], bool]:
    """Rising sizes, each axis padded in step with how far the correlation reaches along it.

    Also whether they end because the whole covariance fits, and not at ``most`` points.
    """
    profiles = [_profile(domain, axis) for axis in range(len(least))]
    reach = np.array([_PROBES[p > 0.1].max(initial=1) * (n > 1) for p, n in zip(profiles, domain.shape, strict=True)])
    whole = [
        4 * _PROBES[p > 1e-3 * tolerance].max(initial=1) + 2 * n for p, n in zip(profiles, domain.shape, strict=True)
    ]
    ladder, pad = [least], 1.0
    while not all(size >= enough or not r for size, enough, r in zip(ladder[-1], whole, reach, strict=True)):
        sizes = tuple(fast_size(size + math.ceil(pad * r / reach.max())) for size, r in zip(least, reach, strict=True))
        if math.prod(sizes) > most:
            return ladder, False
        ladder += [sizes] * (sizes != ladder[-1])
        pad = max(pad + 1, pad * 1.01)
    return ladder, True


_PROBES = np.unique(np.round(2 ** np.arange(0, 31, 0.25)))


def _profile(domain: Domain, axis: int) -> Array:
    """The batch's largest correlation at `_PROBES` steps along an axis."""
    steps = [np.concatenate([[0], _PROBES]) if each == axis else np.zeros(1) for each in range(len(domain.shape))]
    values = to_host(domain.model._on_grid(domain.backend, steps, domain.spacing)).reshape(-1, _PROBES.size + 1)
    return abs(values[:, 1:] / values[:, :1]).max(0)
