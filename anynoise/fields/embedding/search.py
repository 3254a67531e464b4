"""Finding a cheap factorisation within the bounds, in a time that the grid alone limits."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from anynoise.fields.embedding import accuracy, diagnosis, ring_sizes
from anynoise.fields.embedding.dense import Dense
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method
from anynoise.fields.embedding.ring import Ring
from anynoise.fields.embedding.ring_sizes import Sizes
from anynoise.fields.embedding.split import Cut, Split
from anynoise.numerics.arrays import fast_size

MEMORY_LIMIT = 2**32
BYTES_A_POINT = 32
_CHEAP_DENSE, _LARGEST_DENSE = 1024, 4096
_PRODUCTS_A_POINT = 60
"""One point of a ring costs about as much as this many terms of a matrix product."""
_SMALL_RING = 1 << 17
"""Up to this many points a ring is taken before a split, whatever the grid."""
_LAST_RING = 1 << 23
"""Where no split serves, rings are tried up to this many points, unless more memory is offered."""
_RIDGE_SPLITS = [(6, 32), (12, 32), (4, 48)]
"""For a thin, rotated model on an image, whose differences along its ridge are tiny."""
_WIDEST_SPLIT = 1 << 22
_MOST_SPLITS = 4
_SPLITS: dict[int, list[tuple[float, int]]] = {
    1: [(2, 32), (3, 32), (3, 48)],
    2: [(2, 32), (3, 32)],
    3: [(0, 12), (2, 16), (2.5, 16), (0, 16), (2, 20), (2.5, 20), (3, 20), (3, 24)],
}
"""By the number of axes: the ring over the grid's length, and the number of polynomials."""
_LEAN_SPLITS = [(2.5, 16), (2.5, 24)]
"""Tried first for many images at once. One image takes the split that serves most models, as they may be replaced."""


class Search:
    def __init__(self, domain: Domain, tolerance: float, memory_limit: float, allow_dense: bool) -> None:
        self.domain, self.tolerance, self.memory_limit = domain, tolerance, memory_limit
        self.limits = accuracy.bounds(tolerance)
        self.models, self.points = max(math.prod(domain.batch_shape), 1), math.prod(domain.shape)
        self.most_points = memory_limit / (BYTES_A_POINT * self.models)
        self.dense = allow_dense and self.points <= _LARGEST_DENSE and self.points**2 <= self.most_points
        self.best: Factor | None = None
        self.lacked_memory = False

    def run(self) -> Factor:
        """The first factor within the bounds. Failing that the nearest, if its covariance is within the tolerance."""
        self._check_memory(self.domain.shape)
        least = ring_sizes.least_sizes(self.domain, self.tolerance)
        self._check_memory(least)
        if (found := self._ring_at(least)) or (found := self._cheap_ring(least)):
            return found
        # A map may ask for a negative variance of the sum, which a split would only smear over the grid.
        if (
            self.domain.is_mapped_later
            and accuracy.excess(self.nearest.errors, self.limits._replace(total=np.inf)) <= 1
        ):
            return self.nearest
        self._refuse_indefinite()
        for method in self._other_methods():
            if found := self._attempt(method):
                return found
            if self._only_rounding_is_left(method):
                return self.nearest
        if found := self._large_ring(least):
            return found
        if not self._misses_tolerance():
            return self.nearest
        advice = "Raise tolerance, or use fewer points or a shorter correlation"
        if self.lacked_memory:
            advice = f"Raise tolerance or memory_limit, which is {self.memory_limit:.3g} bytes, or use fewer points"
        raise ValueError(
            f"{accuracy.misses(self.nearest.errors, self.limits, 'still wrong')}. {advice}."
            " A function or table may not be positive definite; taper a measured autocovariance"
        )

    @property
    def nearest(self) -> Factor:
        assert self.best is not None
        return self.best

    def _attempt(self, method: Method) -> Factor | None:
        """The method's factor if it is within the bounds. The nearest so far is kept."""
        try:
            factor = method.factor(self.domain, self.tolerance)
        except np.linalg.LinAlgError:
            return None
        if self.best is None or self._rank(factor) < self._rank(self.best):
            self.best = factor
        return factor if accuracy.excess(factor.errors, self.limits) <= 1 else None

    def _ring_at(self, sizes: Sizes) -> Factor | None:
        found = self._attempt(Ring(self.domain.shape, sizes, False))
        if found is None and has_margin(self.domain.shape, sizes):
            return self._attempt(Ring(self.domain.shape, sizes, True))
        return found

    def _rank(self, factor: Factor) -> tuple[bool, float, float]:
        """The covariance counts first, and second differences last."""
        coarse = accuracy.excess(factor.errors, self.limits._replace(curvature=np.inf))
        beyond = accuracy.beyond_tolerance(factor.errors, self.tolerance)
        return beyond, max(coarse, 1), accuracy.excess(factor.errors, self.limits)

    def _only_rounding_is_left(self, tried: Method) -> bool:
        widened = accuracy.within_precision(self.domain, self.limits)
        return isinstance(tried, Split) and accuracy.excess(self.nearest.errors, widened) <= 1

    def _cheap_ring(self, least: Sizes) -> Factor | None:
        """Among those that cost little more than a split or a dense factor would."""
        unwrapped = ring_sizes.unwrapped_sizes(self.domain)
        most = max(1.5 * math.prod(unwrapped), _SMALL_RING)
        if self.dense and self.points <= _CHEAP_DENSE:
            most = min(most, self.points**2 / _PRODUCTS_A_POINT)
        rungs = ring_sizes.ladder(self.domain, least, self.tolerance, min(most, self.most_points))
        # A correlation that outlasts the grid will seldom fit, and the top rung shows that at once.
        return self._climb(rungs, stride=len(rungs) if least == unwrapped else 1)

    def _large_ring(self, least: Sizes) -> Factor | None:
        most = self.most_points
        if not self._offered_memory:
            most = min(most, max(_LAST_RING / self.models, 4 * math.prod(least)))
        self.lacked_memory |= most == self.most_points
        rungs = ring_sizes.ladder(self.domain, least, self.tolerance, most)
        return self._climb(rungs, stride=len(rungs), bisections=3 if most > _SMALL_RING else math.inf)

    def _climb(self, rungs: list[Sizes], stride: int, bisections: float = math.inf) -> Factor | None:
        """The first rung has failed. Gallop up until one passes, then bisect."""
        failed, passed, found = 0, len(rungs), None
        while passed - failed > 1 and bisections > 0:
            rung = (failed + passed) // 2 if found else min(failed + stride, len(rungs) - 1)
            bisections -= found is not None
            if tried := self._ring_at(rungs[rung]):
                found, passed = tried, rung
            else:
                failed, stride = rung, 2 * stride
        return found

    def _other_methods(self) -> Iterator[Method]:
        shape = self.domain.shape
        if self.dense and self.points <= _CHEAP_DENSE:
            yield Dense(shape)
        yield from self._usual_splits()
        if self.dense and self.points > _CHEAP_DENSE:
            yield Dense(shape)
        if len(shape) == 2 and self.domain.directional and not self._misses_tolerance():
            wide = self._affordable([_split(shape, ratio, terms) for ratio, terms in _RIDGE_SPLITS])
            yield from (split for split in wide if math.prod(split.sizes) <= _WIDEST_SPLIT or self._offered_memory)

    def _usual_splits(self) -> list[Split]:
        """The cheapest first."""
        shape = self.domain.shape
        axes = max(sum(n > 1 for n in shape), 1)
        choices = _LEAN_SPLITS + _SPLITS[axes] if axes == 2 and self.models > 1 else _SPLITS[axes]
        lines = diagnosis.spectral_lines(self.domain) if len(shape) == 1 else ()
        splits = self._affordable([_split(shape, ratio, terms, lines) for ratio, terms in choices])
        if len(shape) < 3:
            return splits
        # A volume takes long to try, so only those are tried that serve its edges.
        return list(itertools.islice(filter(self._serves_each_axis, splits), _MOST_SPLITS))

    def _affordable(self, splits: list[Split]) -> list[Split]:
        fitting = [split for split in splits if split.set_up_values(self.domain.mirrored) <= self.most_points]
        self.lacked_memory |= len(fitting) < len(splits)
        return list(dict.fromkeys(fitting))

    @property
    def _offered_memory(self) -> bool:
        return self.memory_limit > MEMORY_LIMIT

    def _misses_tolerance(self) -> bool:
        return accuracy.beyond_tolerance(self.nearest.errors, self.tolerance)

    def _serves_each_axis(self, split: Split) -> bool:
        domain = self.domain
        for axis in range(len(domain.shape)):
            shape, sizes = (
                tuple(n if a == axis else 1 for a, n in enumerate(own)) for own in (split.shape, split.sizes)
            )
            edge = Domain(domain.backend, domain.model, shape, domain.spacing)
            errors = Split(shape, sizes, split.cut).factor(edge, self.tolerance).errors
            if accuracy.excess(errors, accuracy.within_precision(edge, self.limits)) > 1:
                return False
        return True

    def _refuse_indefinite(self) -> None:
        if (power := diagnosis.most_negative_power(self.domain)) < -self.tolerance:
            raise ValueError(
                f"the covariance is not positive definite on a {len(self.domain.shape)}-D grid of {self.domain.shape}:"
                f" it would give one wave {power:.2g} of the variance (the tolerance is {self.tolerance:g})."
                " Taper a measured autocovariance, or raise tolerance"
            )

    def _check_memory(self, sizes: Sizes) -> None:
        if math.prod(sizes) > self.most_points:
            needed = math.prod(sizes) * self.models * BYTES_A_POINT
            raise ValueError(
                f"{self.models} embedding(s) of at least {sizes} take {needed:.3g} bytes to set up, above"
                f" memory_limit={self.memory_limit:.3g}. Raise that, use fewer points or models, or stream with Layered"
            )


def _split(shape: Sizes, ratio: float, terms: int, lines: tuple[float, ...] = ()) -> Split:
    sizes = tuple(fast_size(math.ceil(ratio * n)) if ratio and n > terms else 1 for n in shape)
    return Split(shape, sizes, Cut(terms, lines if max(sizes) > 1 else ()))


def has_margin(shape: Sizes, sizes: Sizes) -> bool:
    return any(size > 2 * n for n, size in zip(shape, sizes, strict=True))
