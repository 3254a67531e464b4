"""The `Multivariate` whose correlations marginal maps turn into those of another."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from anynoise.compose.correlation_curve import NORMAL_GAPS, TERMS, Map, between
from anynoise.compose.marginal import gaussian_correlations, output_correlations
from anynoise.compose.matched import STEP_TOLERANCE, TOLERANCE, Matched, step_error
from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.numerics.arrays import interpolate_each, take
from anynoise.series import lag_pair
from anynoise_backends import Array, Backend, is_traced, to_host

_POINTS = 513
_DOUBT = 1e-3
"""A pair whose series may be wrong by more than this gets its accurate curve."""


class _Pairs:
    """Converts correlations (..., p, p, 2), at lags 0 and 1, between normal variables and mapped ones.

    Most pairs use their Hermite series, and those given to `refine` the slower curve that holds near ±1.
    """

    def __init__(self, backend: Backend, own: Backend, maps: Sequence[Map], p: int) -> None:
        self._backend, self._own, self._maps, self._p = backend, own, maps, p
        self._series = backend.asarray(own.xp.stack([each.series for each in maps]))
        self._grid = backend.asarray(gaussian_correlations(_POINTS))
        self._curves = output_correlations(backend, self._series[:, None, :], self._series[None, :, :], _POINTS)
        self._refined = np.zeros(0, np.intp)
        self._gaps: Array = None

    def refine(self, normal: Array) -> None:
        """Each variable with itself, and the pairs whose series is in doubt at these correlations if they are known."""
        chosen = np.eye(self._p, dtype=bool)
        if not is_traced(normal):
            lacking = to_host(self._series)[:, -1]
            strongest = abs(to_host(normal)).reshape(-1, self._p, self._p, 2).max((0, 3), initial=0)
            chosen |= np.outer(lacking, lacking) * strongest**TERMS > _DOUBT
        # One map may serve every variable.
        pairs = [tuple(pair) for pair in np.argwhere(chosen) % len(self._maps)]
        curves = {(i, j): between(self._own, self._maps[i], self._maps[j]).gaps for i, j in set(pairs)}
        self._refined = np.flatnonzero(chosen)
        self._gaps = self._backend.asarray(self._own.xp.stack([curves[pair] for pair in pairs]))

    def normal(self, mapped: Array) -> Array:
        coarse = interpolate_each(self._backend, self._curves, self._grid, mapped)
        return self._with_refined(coarse, mapped, self._gaps, self._backend.asarray(NORMAL_GAPS))

    def mapped(self, normal: Array) -> Array:
        coarse = interpolate_each(self._backend, self._grid, self._curves, normal)
        return self._with_refined(coarse, normal, self._backend.asarray(NORMAL_GAPS), self._gaps)

    def _with_refined(self, coarse: Array, given: Array, knots: Array, values: Array) -> Array:
        if not self._refined.size:
            return coarse
        backend, xp, entries = self._backend, self._backend.xp, self._p**2
        flat = (*given.shape[:-3], entries, 2)
        fine = 1 - interpolate_each(
            backend, knots, values, 1 - take(backend, xp.reshape(given, flat), self._refined, -2)
        )
        source = np.arange(entries)
        source[self._refined] = entries + np.arange(self._refined.size)
        both = xp.concat([xp.reshape(coarse, flat), fine], axis=-2)
        return xp.reshape(take(backend, both, source, -2), given.shape)


def match_multivariate(
    backend: Backend, own: Backend, generator: Generator, maps: Sequence[Map], template: Any
) -> Matched:
    """``own`` is the backend of ``maps``."""
    xp, p, batch = backend.xp, generator.shape[1], generator.batch_shape
    asked = generator.describe().matrix_variants
    assert asked is not None
    checks.fits_in_memory(backend, (*asked.correlations.shape[:-1], _POINTS))
    wanted, pairs = backend.asarray(asked.correlations), _Pairs(backend, own, maps, p)
    normal = pairs.normal(wanted)
    kept = _made_by_series(backend, generator, normal, template)
    pairs.refine(normal)
    if kept:
        gaussian, normal = template, backend.asarray(template.correlations)
    else:
        normal = _best(backend, pairs, wanted)
        lag0 = xp.broadcast_to(normal[..., 0], (*batch, p, p))
        gaussian = asked.build(lag0, normal[..., 1])
    error, step = _errors(backend, pairs.mapped(normal), wanted)
    return Matched(gaussian, xp.broadcast_to(error, batch), xp.broadcast_to(step, batch))


def _errors(backend: Backend, delivered: Array, wanted: Array) -> tuple[Array, Array]:
    xp = backend.xp
    steps = (1 - xp.linalg.diagonal(each[..., 1]) for each in (delivered, wanted))
    return xp.max(xp.abs(delivered - wanted), axis=(-3, -2, -1)), step_error(backend, *steps)


def _best(backend: Backend, pairs: _Pairs, wanted: Array) -> Array:
    """The nearest attainable correlations; or, where those spoil a step and it costs little, ones that keep it."""
    xp, ideal = backend.xp, pairs.normal(wanted)
    nearest = _attainable(backend, ideal, lag_pair.safely_attainable)
    error, step = _errors(backend, pairs.mapped(nearest), wanted)
    if not is_traced(error) and bool(xp.any((error > TOLERANCE) & (error < TOLERANCE + lag_pair.MOST_NOISE))):
        # The margin of safety alone must not cause a refusal.
        nearest = _attainable(backend, ideal, lag_pair.nearest_attainable)
        error, step = _errors(backend, pairs.mapped(nearest), wanted)
    spoilt = xp.abs(step) > STEP_TOLERANCE
    if is_traced(spoilt) or not bool(xp.any(spoilt)):
        return nearest
    with_steps = _attainable(backend, ideal, lag_pair.nearest_with_steps)
    affordable = _errors(backend, pairs.mapped(with_steps), wanted)[0] <= xp.where(
        error > TOLERANCE, 2 * error, TOLERANCE
    )
    return xp.where((spoilt & affordable)[..., None, None, None], with_steps, nearest)


def _attainable(backend: Backend, normal: Array, nearest: Callable[[Array, Array], tuple[Array, Array]]) -> Array:
    xp, (m, k) = backend.xp, backend.xp.unstack(normal, axis=-1)
    m = xp.where(xp.eye(m.shape[-1], device=backend.device) == 1, 1.0, (m + m.mT) / 2)
    if not is_traced(m):
        m, k = map(backend.asarray, nearest(to_host(m), to_host(k)))
    return xp.stack([m, k], axis=-1)


def _made_by_series(backend: Backend, generator: Generator, normal: Array, template: Any) -> bool:
    """Whether ``template`` is what the series alone gives. Files of format 1 hold that, and keep their signals."""
    made = template.describe().matrix_variants if isinstance(template, Generator) else None
    if made is None or is_traced(normal, made.correlations):
        return False
    if any(getattr(template, name) != getattr(generator, name) for name in ("shape", "batch_shape", "axes")):
        return False
    by_series = _attainable(backend, normal, lag_pair.nearest_attainable)
    return np.allclose(to_host(made.correlations), to_host(by_series), rtol=0, atol=1e-11)
