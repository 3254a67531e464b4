"""Matching the correlations of a generator that has a model and can be built for others, as `Circulant` can."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from anynoise.compose.matching.correlation_curve import Curve, Map, between, mapped_gap
from anynoise.compose.matching.marginal import Distorted, output_correlations
from anynoise.compose.matching.matched import (
    STEP_TOLERANCE,
    TOLERANCE,
    Matched,
    grid_steps,
    lag_vectors,
    step_error,
    unattainable,
)
from anynoise.compose.matching.strengthened import Strengthened, gaps_on_grid
from anynoise.core import checks
from anynoise.core.frozen import numbers_in
from anynoise.generator.base import Generator
from anynoise.generator.description import ModelVariants
from anynoise.generator.plan import spacing_of
from anynoise.models.base import Model
from anynoise.models.custom import Tabulated
from anynoise.models.derived import Clipped, Derived
from anynoise.models.saving import holds_code, savable
from anynoise.numerics import grids
from anynoise.numerics.arrays import take
from anynoise.series.order import HIGHEST_ORDER
from anynoise_backends import Array, Backend, is_traced, needs_gradient, to_host

_FARTHEST_LAG = 1 << 16
_SUM_TOLERANCE = 0.1


class Stationary(NamedTuple):
    """A generator with what it says of its model."""

    generator: Generator
    model: Model
    periodic: bool
    variants: ModelVariants

    @classmethod
    def of(cls, generator: Generator) -> "Stationary | None":
        """None if it cannot be built for another model."""
        description = generator.describe()
        if description.model is None or description.model_variants is None:
            return None
        return cls(generator, description.model, description.periodic, description.model_variants)

    @property
    def layout(self) -> tuple[object, ...]:
        """What two generators must share for one to stand in for the other."""
        has_order = self.variants.order is not None
        return self.generator.shape, self.generator.axes, self.generator.batch_shape, self.periodic, has_order


class _Target:
    """The correlations that the output should have, at every lag of the grid up to ``farthest``."""

    def __init__(self, backend: Backend, asked: Stationary, curve: Curve, farthest: int = _FARTHEST_LAG) -> None:
        self._backend = backend
        self._curve = curve
        self._spacing = spacing_of(asked.generator.axes)
        counts = [min(size // 2 + 1 if asked.periodic else size, farthest) for size in asked.generator.shape]
        self._steps = grid_steps(counts, signed=bool(asked.model.lag_axes))
        distances = abs(grids.vectors(self._steps)).sum(1)
        self._origin = np.flatnonzero(distances == 0)
        self._neighbours = np.flatnonzero(distances <= 1)
        self.gaps = self.gaps_of(asked.model)

    def gaps_of(self, model: Model) -> Array:
        return gaps_on_grid(self._backend, model, self._steps, self._spacing)

    def judge(self, gaussian: Generator) -> Matched:
        backend, xp = self._backend, self._backend.xp
        delivered = self._delivered_gaps(gaussian)
        step = step_error(
            backend, take(backend, delivered, self._neighbours), take(backend, self.gaps, self._neighbours)
        )
        return Matched(gaussian, xp.max(xp.abs(delivered - self.gaps), axis=-1), step)

    def warn_of_sum(self, gaussian: Generator) -> None:
        """Errors that are tiny at each lag add up, which shows where the model's own correlations cancel."""
        counts = [int(steps.max()) + 1 for steps in self._steps]
        lags = grids.vectors(self._steps)
        both_signs = np.array([steps.min() < 0 for steps in self._steps])
        pairs = np.prod((1 - abs(lags) / counts) * np.where(both_signs | (lags == 0), 1, 2), axis=1)
        wanted = to_host(1 - self.gaps) @ pairs
        delivered = to_host(1 - self._delivered_gaps(gaussian)) @ pairs
        if (index := checks.first_false(abs(delivered - wanted) <= _SUM_TOLERANCE * wanted)) is not None:
            checks.warn(
                f"the variance of a sum over {math.prod(counts):,} points{checks.at_index(index)} is"
                f" {delivered[index] / wanted[index]:.3g} times what was asked for. A map adds power at the lowest"
                " frequencies, which a model with next to none cannot make up for; use a less skewed distribution"
            )

    def _delivered_gaps(self, gaussian: Generator) -> Array:
        covariance_at = gaussian.describe().covariance
        if covariance_at is None:
            raise TypeError(f"{type(gaussian).__name__} must describe its covariance to have its correlations matched")
        covariance = self._backend.asarray(covariance_at(lag_vectors(self._steps, self._spacing)))
        return mapped_gap(self._backend, self._curve, 1 - covariance / take(self._backend, covariance, self._origin))


def match_stationary(
    backend: Backend,
    map_backend: Backend,
    asked: Stationary,
    marginal: Map,
    template: Generator | None,
    tolerance: float,
) -> Matched:
    """The variant of the generator whose correlations the map turns into the asked-for ones."""
    curve = between(map_backend, marginal, marginal)
    target = _Target(backend, asked, curve)
    model = Strengthened(asked.model, *curve)
    if is_traced(target.gaps, curve.gaps):
        return target.judge(asked.variants.like(model, asked.generator if template is None else template))
    matched = None if template is None else _reuse(backend, asked, marginal, curve, target, template)
    if matched is None:
        _refuse_too_negative(map_backend, target, curve, tolerance)
        if template is None:
            matched = _best(asked.generator, target, asked.variants.trials(model), min(tolerance, TOLERANCE))
        else:
            matched = target.judge(asked.variants.like(model, template))
    # An autoregression promises no sum, and a miss of the tolerance is reported as that.
    if asked.variants.order is None and not asked.periodic and _worst(matched.correlation_error) <= tolerance:
        target.warn_of_sum(matched.gaussian)
    return matched


def _refuse_too_negative(map_backend: Backend, target: _Target, curve: Curve, tolerance: float) -> None:
    lowest_asked = 1 - to_host(target.gaps).max(initial=0)
    lowest_possible = 1 - float(to_host(map_backend.xp.max(curve.gaps)))
    if lowest_asked < lowest_possible - tolerance:
        raise unattainable(f"it allows none below {lowest_possible:.3g}, and {lowest_asked:.3g} is asked for")


def _best(generator: Generator, target: _Target, trials: Iterator[dict[str, Any]], tolerance: float) -> Matched:
    """The first trial within both tolerances; else that with the best step of those within one; else the nearest."""
    best = refusal = None
    best_misses = (np.inf, np.inf)
    for changes in trials:
        try:
            matched = target.judge(generator.replace(**changes))
        except (ValueError, MemoryError) as error:
            refusal = error
            continue
        correlation, step = _worst(matched.correlation_error), _worst(matched.step_error)
        if correlation <= tolerance and step <= STEP_TOLERANCE:
            return matched
        misses = (max(correlation, tolerance), step)
        if misses < best_misses:
            best, best_misses = matched, misses
    if best is None:
        raise unattainable("no Gaussian process has the correlations that it would take") from refusal
    return best


def _worst(errors: Array) -> float:
    return np.max(abs(to_host(errors)), initial=0)


def _has_gaps(model: Model, target: _Target) -> bool:
    # A saved table that is too short to compare only fails to agree.
    with warnings.catch_warnings(action="ignore", category=checks.AccuracyWarning):
        return _agree(target.gaps_of(model), target.gaps, 1e-11)


def _reuse(
    backend: Backend, asked: Stationary, marginal: Map, curve: Curve, target: _Target, template: Generator
) -> Matched | None:
    """The template itself, if it was made for this generator and map, as the one in a saved file was."""
    offered = Stationary.of(template)
    if offered is None or offered.layout != asked.layout:
        return None
    derived = offered.model
    if not isinstance(derived, Derived) or derived.is_traced:
        return None
    if needs_gradient(target.gaps, curve.gaps, *numbers_in(derived)):
        # Equal values are not enough, as the template's graph leads to the tensors that it was made from.
        return None
    if isinstance(derived, Distorted):
        positive = slice(len(derived.curve) // 2, None)
        expected = output_correlations(backend, marginal.series, marginal.series, len(derived.curve))
        same_map = _agree(derived.curve[positive], expected[positive], 1e-6)
        if asked.variants.order is not None and _has_table(asked.model):
            # Format 1 saved a function as a table that ends at the order.
            target = _Target(backend, asked, curve, asked.variants.order + 1)
    else:
        same_map = isinstance(derived, Strengthened) and _agree(derived.gaps, curve.gaps, 1e-9)
    if same_map and (derived.model == asked.model or _has_gaps(derived.model, target)):
        return target.judge(template)
    return None


def _has_table(model: Model) -> bool:
    return isinstance(model, Tabulated) or any(map(_has_table, model.parts))


def _agree(first: Array, second: Array, tolerance: float) -> bool:
    return np.allclose(to_host(first), to_host(second), rtol=tolerance, atol=1e-14)


def with_table_for(gaussian: Generator, generator: Generator) -> Generator:
    """``generator`` with any function in its model tabulated as far as the match looks, not only to its order."""
    asked, made = Stationary.of(generator), Stationary.of(gaussian)
    if asked is None or made is None or asked.variants.order is None or not holds_code(asked.model):
        return generator
    judged = min(generator.shape[0], _FARTHEST_LAG)
    clipped = made.model.size // 2 if isinstance(made.model, Clipped) else 0
    farthest = max(judged, clipped, asked.variants.order, made.variants.order or 0, HIGHEST_ORDER)
    table = savable(asked.model, lambda: np.arange(farthest + 1)[:, None] * spacing_of(generator.axes))
    return asked.variants.like(table, generator)
