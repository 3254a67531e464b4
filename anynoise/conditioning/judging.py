"""Warnings where a conditioned generator falls short, and their stand-in under tracing."""

from collections.abc import Iterable

import numpy as np

from anynoise.compose.adjusted import Adjusted
from anynoise.compose.seasonal import Seasonal
from anynoise.conditioning.batches import rows_of, widened
from anynoise.conditioning.honouring import Honoured
from anynoise.conditioning.prior import Prior, lines_of
from anynoise.conditioning.solving.assembly import Assembled
from anynoise.conditioning.solving.iterative import MOST_ITERATIONS
from anynoise.conditioning.terms.grid import GridTerm
from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.plan import spacing_of
from anynoise_backends import Array, HostArray, is_traced, to_host

_ON_GRID, SMOOTH, ROUGH = 5e-4, 2e-3, 1e-2
"""Bounds of the conditional covariance's error, as shares of the variance."""
_LARGEST_MISS = 1e-3
"""Of an observation, in deviations."""
_LARGEST_DRIFT = 3e-3
"""Of the mean, in deviations, through set-up in float32."""
_EXACT = 1e-11
"""An embedding with a smaller error is as good as it can be."""


def judged(prior: Prior, made: Assembled, result: Honoured, batch: tuple[int, ...], jitter: float) -> Array:
    """The covariance's error for each model, after any warnings. Traced figures cannot be judged, and are NaN."""
    _warn_of_held(prior, made)
    if is_traced(made.error):
        return np.full(batch, np.nan)
    error = to_host(made.error)
    _warn_of_covariance(prior, made, error)
    error = (error + _largest(made, "hidden_error"))[rows_of(made.batch, batch)]
    if is_traced(result.misses):
        return error.reshape(batch)[()]
    # An iteration that has not converged misses the values too, and has said so.
    if not made.system.iterations or (to_host(made.error) <= _ON_GRID).all():
        _warn_of_misses(made, to_host(result.misses), jitter)
    neglected = to_host(result.neglected)
    if (worst := neglected.max(initial=0)) > ROUGH:
        checks.warn(
            f"the values are rounded so coarsely that taking them for exact loses up to {worst:.2g} of the variance"
            " beside them; use a continuous distribution"
        )
    return (error + neglected).reshape(batch)[()]


def is_usable(prior: Prior, made: Assembled, result: Honoured, batch: tuple[int, ...]) -> Array:
    """Under tracing, for each of the batch: whether it meets the bounds of which it cannot warn."""
    good = result.drift <= _LARGEST_DRIFT
    if is_traced(made.error):
        xp, allowed = made.system.backend.xp, _bound(prior, made)
        for part in made.parts:
            if not isinstance(claimed := part.covariances.claimed_error, float):
                allowed = xp.maximum(allowed, 5 * part.widened(claimed))
        good = good & widened(made.system.backend, made.error <= allowed, made.batch, batch)
    return good.reshape(batch)


def allowed_error(prior: Prior, made: Assembled, margin: float = 1) -> HostArray:
    """For each model. A generator that was allowed a large error of its own has said so."""
    return np.maximum(_bound(prior, made) / margin, 5 * _largest(made, "claimed_error"))


def blames_embedding(made: Assembled) -> bool:
    return bool(_largest(made, "claimed_error").max() > _EXACT)


def _bound(prior: Prior, made: Assembled) -> float:
    layout = made.system.layout
    if layout.has_residual or (layout.sites.cells < 0).any():
        return SMOOTH if _are_smooth(prior.leaves) else ROUGH
    return _ON_GRID


def _largest(made: Assembled, name: str) -> HostArray:
    """Of the leaves' own errors, for each model."""
    errors = [(part, getattr(part.covariances, name)) for part in made.parts]
    each = [to_host(part.widened(error)) for part, error in errors if not isinstance(error, float)]
    return np.fmax.reduce([np.zeros(made.system.models), *each])


def _warn_of_covariance(prior: Prior, made: Assembled, error: HostArray) -> None:
    if (error <= allowed_error(prior, made)).all():
        return
    system, bound = made.system, _bound(prior, made)
    wrong = f"the conditional covariance is wrong by {error.max():.2g} of the variance (the bound is {bound:g})"
    if system.iterations:
        more = "iterations=None" if system.iterations < MOST_ITERATIONS else "more iterations or neighbours"
        checks.warn(
            f"{system.iterations} iterations do not converge, so {wrong}. Pass {more}; a very smooth model needs some"
            " noise, or iterations=0 to solve directly"
        )
        return
    sites, remedies = system.layout.sites, ["give the points some noise"]
    cause = "exact values of a smooth model that are close together magnify small errors"
    if (outside := _outside(made).any(axis=1)).any():
        first = sites.kept[outside.argmax()]
        cause = f"the model is extrapolated to points outside the grid, the first at index {first}"
        remedies.insert(0, "enlarge the grid to hold them")
    if any(term.has_residual and term.stencils.widths != term.frame.shape for term in _grids(made)):
        remedies.append("pass more neighbours")
    if blames_embedding(made):
        own = _largest(made, "claimed_error").max()
        remedies.append(f"draw with a tighter embedding than this one of {own:.0e}, which embeddings=None looks for")
    checks.warn(f"{wrong}, since {cause}; {', or '.join(remedies)}")


def _grids(made: Assembled) -> list[GridTerm]:
    return [term for term in made.system.layout.terms if isinstance(term, GridTerm)]


def _outside(made: Assembled) -> HostArray:
    """(sites, ndim): whether each lies beyond the samples of a grid along each axis."""
    layout = made.system.layout
    places = layout.sites.places
    return (places != np.clip(places, 0, np.array(layout.shape) - 1)) & layout.sites.is_gridded


def _warn_of_held(prior: Prior, made: Assembled) -> None:
    """Of a gain or level that varies along an axis on which a point lies outside, where it is not known."""
    if not (outside := _outside(made)).any():
        return
    backend = made.system.backend
    tables = [made.level, *(part.gain for part in made.parts)]
    for step in prior.maps:
        tables += lines_of(backend, step) if isinstance(step, Adjusted | Seasonal) else ()
    for axis in range(-outside.shape[1], 0):
        long = (table for table in tables if table.shape[axis] > 1)
        if outside[:, axis].any() and any(is_traced(t) or np.ptp(to_host(t), axis=axis).any() for t in long):
            checks.warn(
                "the generator's level or gain varies, and is not known outside the grid, so it is held at the edge's"
                f" for the point at index {made.system.layout.sites.kept[outside[:, axis].argmax()]} and any others"
                " there. Enlarge the grid to hold them, or take a trend off the values and add it to the result"
            )
            return


def _are_smooth(leaves: Iterable[Generator]) -> bool:
    """Whether differences over a hundredth of a step grow about as the distance does, and not as its root."""
    for leaf in leaves:
        if leaf.is_traced:
            return False
        if (model := leaf.describe().model) is not None:
            steps = [np.array([0.01, 0.02])] + [np.zeros(1)] * (len(leaf.shape) - 1)
            spacing = spacing_of(leaf.axes)
            lost = to_host(model.on_grid(model.set_up_backend(), steps, spacing, variogram=True)).reshape(-1, 2)
            if (lost[:, 1] < 3 * lost[:, 0]).any():
                return False
    return True


def _warn_of_misses(made: Assembled, misses: HostArray, jitter: float) -> None:
    worst, sites = misses.max(axis=0, initial=0), made.system.layout.sites
    if worst.max() <= _LARGEST_MISS:
        return
    indices = " and ".join(map(str, sorted(sites.kept[np.argsort(-worst)[:2]])))
    checks.warn(
        f"the values are rougher than the model allows at points so close together, most of all at index {indices}."
        f" With a jitter of {jitter:g} of the variance the field misses them by up to {worst.max():.2g} deviations, and"
        " it may overshoot wildly around them; give them some noise, or use a rougher model"
    )
