"""Matching a mapped generator's correlations to the asked-for ones, and saying how near that came."""

from collections.abc import Sequence

import numpy as np

from anynoise.compose.matching.correlation_curve import NORMAL_GAPS, Curve, between, mapped_gap
from anynoise.compose.matching.marginal import Marginal
from anynoise.compose.matching.matched import (
    STEP_TOLERANCE,
    Matched,
    grid_steps,
    lag_vectors,
    step_error,
    unattainable,
)
from anynoise.compose.matching.matched_multivariate import match_multivariate
from anynoise.compose.matching.matched_stationary import Stationary, match_stationary
from anynoise.core import checks
from anynoise.core.frozen import numbers_in
from anynoise.generator.base import Generator
from anynoise.generator.plan import spacing_of
from anynoise_backends import Array, Backend, HostArray, is_traced, to_host, widest_backend

_LAGS_TO_MEASURE = 1 << 18


def predistort(
    generator: Generator, marginals: tuple[Marginal, ...], template: Generator | None, tolerance: float
) -> Matched:
    """The generator to map. A ``template`` gives the sizes, which are otherwise searched for."""
    backend = widest_backend(*numbers_in((generator, marginals)))
    # Concrete distributions keep float64 beside a traced generator.
    map_backend = widest_backend(*numbers_in(marginals))
    maps = [marginal.map(map_backend) for marginal in marginals]
    if (variants := generator.describe().matrix_variants) is not None:
        matched = match_multivariate(backend, map_backend, generator, variants, maps, template)
    elif (stationary := Stationary.of(generator)) is not None and len(maps) == 1:
        matched = match_stationary(backend, map_backend, stationary, maps[0], template, tolerance)
    else:
        return _unmatched(map_backend, generator, [between(map_backend, each, each) for each in maps], tolerance)
    if not is_traced(matched.correlation_error):
        _check(matched, tolerance, reused=matched.gaussian is template)
    return matched


def _check(matched: Matched, tolerance: float, reused: bool) -> None:
    """Refuse or warn of a miss. A reused generator may come from a saved file, which must still open."""
    errors, steps = to_host(matched.correlation_error), to_host(matched.step_error)
    close: HostArray = errors <= tolerance
    if (index := checks.first_false(close)) is not None:
        size = f"{checks.at_index(index)} are off by {errors[index]:.2g}"
        if not reused:
            raise unattainable(f"the nearest that can be had{size}")
        checks.warn(f"this generator keeps its signals, whose correlations{size}; replace(gaussian=None) matches anew")
    good_steps: HostArray = abs(steps) <= STEP_TOLERANCE
    if (index := checks.first_false(good_steps)) is not None:
        checks.warn(
            f"the mean square step{checks.at_index(index)} is {1 + steps[index]:.3g} times what was asked for, although"
            f" the correlations are within {errors[index]:.2g}. A discrete or strongly skewed distribution cannot"
            " follow every smooth or long correlation; use a rougher or shorter one, or a smoother distribution"
        )


def _unmatched(backend: Backend, generator: Generator, curves: Sequence[Curve], tolerance: float) -> Matched:
    """The generator as it is, with a warning of what the maps do to its correlations."""
    xp = backend.xp
    if (measured := _periodic_gaps(generator)) is None:
        gaps, step = backend.asarray(NORMAL_GAPS), None
    else:
        gaps, step_gaps = map(backend.asarray, measured)
        mapped = xp.concat([mapped_gap(backend, curve, step_gaps) for curve in curves], axis=-1)
        step = step_error(backend, mapped, xp.concat([step_gaps] * len(curves), axis=-1))
    changes = backend.zeros(())
    for curve in curves:
        changes = xp.maximum(changes, xp.abs(mapped_gap(backend, curve, gaps) - gaps))
    matched = Matched(generator, xp.max(changes, axis=-1), step)

    sizes = "them"
    if not is_traced(changes):
        positive, negative = (float(to_host(xp.max(xp.where(side, changes, 0.0)))) for side in (gaps <= 1, gaps > 1))
        worst_step = 0.0 if step is None else max(np.ravel(to_host(step)), key=abs)
        if max(positive, negative) <= tolerance and abs(worst_step) <= STEP_TOLERANCE:
            return matched
        sizes = f"positive ones by up to {positive:.2g} and any negative ones by up to {negative:.2g}"
        if step is not None:
            sizes += f", and the mean square step by {worst_step:+.0%}"
    case = " for several distributions" if len(curves) > 1 else ""
    checks.warn(
        f"the correlations of a {type(generator).__name__} cannot be pre-distorted{case}, so the map changes {sizes}."
        " Use a Circulant, Autoregressive or Multivariate, or pass match_correlation=False to accept that"
    )
    return matched


def _periodic_gaps(generator: Generator) -> tuple[Array, Array] | None:
    """One less a concrete periodic generator's correlations: at its nearer lags, and one step along each axis."""
    asked = generator.describe()
    if not asked.periodic or asked.covariance is None or max(generator.shape) < 2:
        return None
    spacing = spacing_of(generator.axes)
    most = round(_LAGS_TO_MEASURE ** (1 / len(generator.shape)))
    counts = [min(size // 2 + 1, most) for size in generator.shape]
    lags = lag_vectors(grid_steps(counts, signed=True), spacing)
    single_steps = np.diag(spacing)[np.array(generator.shape) > 1].reshape(-1, *lags.shape[1:])
    variance = asked.covariance(0 * single_steps[:1])
    if is_traced(variance):
        return None
    return 1 - asked.covariance(lags) / variance, 1 - asked.covariance(single_steps) / variance
