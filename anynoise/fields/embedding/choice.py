"""From a generator's ``embedding`` and ``cutoff`` to a factor that has been checked."""

import functools
import math
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.fields.embedding import accuracy, diagnosis
from anynoise.fields.embedding.dense import Dense
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method
from anynoise.fields.embedding.ring import Ring
from anynoise.fields.embedding.search import BYTES_A_POINT, Search, has_margin
from anynoise.fields.embedding.split import Cut, Split, SplitSizes
from anynoise.generator.tables import Tables, map_tables
from anynoise.numerics.grids import vectors
from anynoise_backends import Array, is_traced, to_host

_MOST_TERMS = 64
MOST_DENSE = 1 << 15


@functools.lru_cache(16)
def method_of(shape: tuple[int, ...], embedding: Any, cutoff: Any) -> Method:
    """The method that these checked arguments name."""
    if embedding == "dense":
        return Dense(shape)
    return Split(shape, embedding, cutoff) if isinstance(cutoff, Cut) else Ring(shape, embedding, cutoff)


def choose(
    domain: Domain, embedding: Any, cutoff: Any, tolerance: float, memory_limit: float, allow_dense: bool
) -> Factor:
    traced, shape = domain.model.is_traced, domain.shape
    if embedding is None:
        if traced:
            raise TypeError(
                "embedding must be given when the model is traced, because it sets array sizes. Pass embedding=,"
                " or build the generator from concrete values and call its replace() here with the traced model"
            )
        if cutoff is not None:
            raise ValueError("cutoff can be given only together with embedding")
        return Search(domain, tolerance, memory_limit, allow_dense).run()
    if isinstance(embedding, str) and allow_dense:
        checks.choice("embedding", embedding, ["dense"])
        return _dense(domain, tolerance)
    sizes = checks.sizes(embedding, [len(shape)], "embedding")
    check_room(domain, math.prod(sizes))
    if cutoff is None and isinstance(embedding, SplitSizes):
        cutoff = embedding.cut
    if isinstance(cutoff, list | tuple):
        split = _split(shape, sizes, cutoff)
        check_room(domain, split.set_up_values(domain.mirrored))
        return split.factor(domain, tolerance)
    if any(size < n for size, n in zip(sizes, shape, strict=True)):
        raise ValueError(f"embedding must be at least {shape} along every axis; got {sizes}")
    if cutoff is None and not traced:
        return _ring_of(domain, sizes, tolerance)
    return Ring(shape, sizes, has_margin(shape, sizes) if cutoff is None else bool(cutoff)).factor(domain, tolerance)


def _ring_of(domain: Domain, sizes: tuple[int, ...], tolerance: float) -> Factor:
    """Giving the sizes pins the signals, so the covariance alone decides on the cut-off, as it always has."""
    plain = Ring(domain.shape, sizes, False).factor(domain, tolerance)
    if not accuracy.beyond_tolerance(plain.errors, tolerance) or not has_margin(domain.shape, sizes):
        return plain
    cut = Ring(domain.shape, sizes, True).factor(domain, tolerance)
    return min(plain, cut, key=lambda factor: np.max(to_host(factor.errors.covariance)))


def _dense(domain: Domain, tolerance: float) -> Factor:
    points = checks.whole("the number of points of a dense embedding", math.prod(domain.shape), most=MOST_DENSE)
    check_room(domain, points**2)
    try:
        return Dense(domain.shape).factor(domain, tolerance)
    except np.linalg.LinAlgError:
        raise ValueError(f"the covariance is not positive definite on a grid of {domain.shape}") from None


def _split(shape: tuple[int, ...], sizes: tuple[int, ...], cutoff: Any) -> Split:
    if len(cutoff) != 2 or not isinstance(cutoff[1], list | tuple):
        raise ValueError(f"cutoff must be True, False or (polynomials, spectral lines); got {cutoff!r:.80}")
    terms = checks.whole("the number of polynomials", cutoff[0], 2, _MOST_TERMS)
    checks.whole("the number of spectral lines", len(cutoff[1]), most=diagnosis.MOST_LINES * (len(shape) == 1))
    lines = tuple(checks.number("a spectral line", line, checks.Range(0, 0.5, "[]")) for line in cutoff[1])
    if any(1 < size < 2 * n for size, n in zip(sizes, shape, strict=True)):
        raise ValueError(f"with polynomials, embedding must be 1 or at least twice {shape} on each axis; got {sizes}")
    return Split(shape, sizes, Cut(terms, lines))


def check_room(domain: Domain, points: int) -> None:
    needed, free = points * math.prod(domain.batch_shape) * BYTES_A_POINT, domain.backend.free_bytes()
    if free is not None and needed > free:
        raise MemoryError(
            f"this embedding takes {needed / 1e9:,.1f} GB to set up, and memory holds {free / 1e9:,.1f} GB"
        )


def checked_tables(domain: Domain, factor: Factor, tolerance: float, advice: str | None, prefix: str = "") -> Tables:
    """The factor's tables, after a warning of each bound that it misses. Traced ones turn to NaN instead.

    ``advice`` is for a miss that is not the precision's.
    """
    limits = accuracy.bounds(tolerance)
    if domain.is_mapped_later:
        # These signals are yet to be mapped, and the result of that is judged instead.
        limits = accuracy.covariance_bound(tolerance)
    if is_traced(*factor.errors):
        good = accuracy.usable(domain, factor.errors, limits)
        return map_tables(lambda table: checks.nan_unless(good, table), factor.tables)
    if missed := accuracy.misses(factor.errors, limits):
        nearest = advice is None
        if nearest and accuracy.excess(factor.errors, accuracy.within_precision(domain, limits)) <= 1:
            advice = "float64 cannot carry such small differences; use a wider spacing or a shorter correlation"
        checks.warn(f"{prefix}{missed}; {advice or 'no embedding does better, but a larger memory_limit tries more'}")
    return factor.tables


def model_lags(domain: Domain, method: Method) -> Array:
    """Every lag vector at which the model is read."""
    return np.concatenate([vectors(steps) * domain.spacing for steps in (domain.steps, method.model_steps())])


def chosen_afresh(changes: dict[str, Any], deciding: tuple[str, ...]) -> dict[str, Any]:
    """``changes``, with the embedding left to be chosen again if they change what decided it."""
    afresh = "embedding" in changes or any(name in changes for name in deciding)
    return {"embedding": None, "cutoff": None, **changes} if afresh else changes
