"""The `Autoregressive` or `Circulant` whose correlations a marginal map turns into those of another."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from anynoise.compose.correlation_curve import Curve, Map, between, mapped_gap
from anynoise.compose.marginal import Distorted, output_correlations
from anynoise.compose.matched import (
    STEP_TOLERANCE,
    TOLERANCE,
    Matched,
    grid_steps,
    lag_vectors,
    step_error,
    unattainable,
)
from anynoise.compose.strengthened import Strengthened, gaps_on_grid
from anynoise.models.base import Model
from anynoise.models.custom import Tabulated
from anynoise.models.derived import Clipped, Derived
from anynoise.models.saving import holds_code, savable
from anynoise.numerics import grids
from anynoise.numerics.arrays import take
from anynoise.series.order import HIGHEST_ORDER
from anynoise_backends import Array, Backend, is_traced, to_host

_FARTHEST_LAG = 1 << 16


class _Target:
    """The correlations that the output should have, at every lag of the grid up to ``farthest``."""

    def __init__(self, backend: Backend, generator: Any, curve: Curve, farthest: int = _FARTHEST_LAG) -> None:
        self._backend, self._curve = backend, curve
        self._spacing = np.ravel(generator.spacing).tolist()
        periodic = generator.describe().periodic
        counts = [min(n // 2 + 1 if periodic else n, farthest) for n in generator.shape]
        self._steps = grid_steps(counts, signed=bool(generator.model.lag_axes))
        distances = abs(grids.vectors(self._steps)).sum(1)
        self._origin, self._firsts = np.flatnonzero(distances == 0), np.flatnonzero(distances <= 1)
        self.gaps = self.gaps_of(generator.model)

    def gaps_of(self, model: Model) -> Array:
        return gaps_on_grid(self._backend, model, self._steps, self._spacing)

    def judge(self, gaussian: Any) -> Matched:
        backend, xp = self._backend, self._backend.xp
        covariance = backend.asarray(gaussian.covariance(lag_vectors(self._steps, self._spacing)))
        delivered = mapped_gap(backend, self._curve, 1 - covariance / take(backend, covariance, self._origin))
        step = step_error(backend, take(backend, delivered, self._firsts), take(backend, self.gaps, self._firsts))
        return Matched(gaussian, xp.max(xp.abs(delivered - self.gaps), axis=-1), step)


def match_stationary(
    backend: Backend, own: Backend, generator: Any, marginal: Map, template: Any, tolerance: float
) -> Matched:
    """``own`` is the backend of ``marginal``."""
    variants = generator.describe().model_variants
    curve = between(own, marginal, marginal)
    target, model = _Target(backend, generator, curve), Strengthened(generator.model, *curve)
    if is_traced(target.gaps, curve.gaps):
        return target.judge(variants.like(model, generator if template is None else template))
    if template is not None and (kept := _kept(backend, generator, marginal, curve, target, template)) is not None:
        return kept
    lowest, allowed = 1 - to_host(target.gaps).max(initial=0), 1 - float(own.xp.max(curve.gaps))
    if lowest < allowed - tolerance:
        raise unattainable(f"it allows none below {allowed:.3g}, and {lowest:.3g} is asked for")
    if template is not None:
        return target.judge(variants.like(model, template))
    return _best(generator, target, variants.trials(model), min(tolerance, TOLERANCE))


def _best(generator: Any, target: _Target, trials: Iterator[dict[str, Any]], tolerance: float) -> Matched:
    """The first trial within both tolerances; else that with the best step of those within one; else the nearest."""
    best, best_misses, refusal = None, (np.inf, np.inf), None
    for changes in trials:
        try:
            matched = target.judge(generator.replace(**changes))
        except (ValueError, MemoryError) as error:
            refusal = error
            continue
        correlation, step = (np.max(abs(to_host(errors)), initial=0) for errors in matched[1:])
        if correlation <= tolerance and step <= STEP_TOLERANCE:
            return matched
        if (misses := (max(correlation, tolerance), step)) < best_misses:
            best, best_misses = matched, misses
    if best is None:
        raise unattainable("no Gaussian process has the correlations that it would take") from refusal
    return best


def _kept(
    backend: Backend, generator: Any, marginal: Map, curve: Curve, target: _Target, template: Any
) -> Matched | None:
    """The template itself, if it was made for this generator and map, as the one in a saved file was."""
    grid = ("shape", "spacing", "batch_shape", "periodic")
    if any(getattr(template, name, None) != getattr(generator, name, None) for name in grid):
        return None
    made = template.model
    if not isinstance(made, Derived) or made.is_traced:
        return None
    if isinstance(made, Distorted):
        upper = slice(len(made.curve) // 2, None)
        expected = output_correlations(backend, marginal.series, marginal.series, len(made.curve))
        same_map = _agree(made.curve[upper], expected[upper], 1e-6)
        order = generator.describe().model_variants.order
        if order is not None and _has_table(generator.model):
            # Format 1 saved a function as a table that ends at the order.
            target = _Target(backend, generator, curve, order + 1)
    else:
        same_map = isinstance(made, Strengthened) and _agree(made.gaps, curve.gaps, 1e-9)
    if same_map and (made.model == generator.model or _agree(target.gaps_of(made.model), target.gaps, 1e-11)):
        return target.judge(template)
    return None


def _has_table(model: Model) -> bool:
    return isinstance(model, Tabulated) or any(map(_has_table, model.parts))


def _agree(first: Array, second: Array, tolerance: float) -> bool:
    return np.allclose(to_host(first), to_host(second), rtol=tolerance, atol=1e-14)


def with_table_for(gaussian: Any, generator: Any) -> Any:
    """``generator`` with any function in its model tabulated as far as the match looks, not only to its order."""
    variants = generator.describe().model_variants
    if variants is None or variants.order is None or not holds_code(generator.model):
        return generator
    ring = gaussian.model.size // 2 if isinstance(gaussian.model, Clipped) else 0
    count = max(min(generator.shape[0], _FARTHEST_LAG), gaussian.order, generator.order, HIGHEST_ORDER, ring) + 1
    table = savable(generator.model, lambda: np.arange(count)[:, None] * generator.spacing)
    return generator.replace(model=table, order=generator.order)
