"""How far a factorisation is from its model, and the bounds that it is held to."""

from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.fields.embedding.domain import Domain
from anynoise_backends import Array, Backend, is_traced, to_host

DEFAULT_TOLERANCE = 1e-4
_SHALLOWEST_DIP = 1e5
"""A structure function that comes back to zero is held to the bound down to this many eps of its largest value."""
_SMALLEST_SUM = 1e3
"""Likewise a sum whose terms cancel."""
_SIGNAL_ROUNDING = 1.5
"""The variance of a signal's rounding errors, in eps² of its own."""
_NAMES = ("the covariance", "the structure function", "the variance of the sum", "the mean square second difference")


class Errors(NamedTuple):
    """The largest for each model: the covariance's as a share of the variance, and the others relative.

    They are arrays, or numbers where they are bounds.
    """

    covariance: Any
    structure: Any
    total: Any
    curvature: Any


def bounds(tolerance: float) -> Errors:
    """A looser tolerance than the default loosens the others in proportion."""
    slack = max(tolerance / DEFAULT_TOLERANCE, 1.0)
    return Errors(tolerance, 0.01 * slack, 0.01 * slack, 0.05 * slack)


def covariance_bound(tolerance: float) -> Errors:
    return Errors(tolerance, np.inf, np.inf, np.inf)


class Delivered(NamedTuple):
    """What a method gives, after the axes of the batch."""

    covariance_miss: Array
    variogram: Array
    wanted_variogram: Array
    """These three are on a grid of lags."""
    steps: Array
    bends: Array
    """Mean square first and second differences: (axes, places)."""
    variance_of_mean: Array


def errors_of(domain: Domain, got: Delivered) -> Errors:
    xp, eps = domain.backend.xp, domain.backend.eps
    deepest = _SHALLOWEST_DIP * eps * xp.max(got.wanted_variogram, axis=domain.axes, keepdims=True)
    held = xp.abs(got.wanted_variogram) + deepest + eps * domain.over_grid(domain.cancelled_variance)
    at_any_lag = xp.max(xp.abs(got.variogram - got.wanted_variogram) / xp.where(held > 0, held, 1.0), axis=domain.axes)
    wanted_mean = domain.mean_over_pairs(domain.covariance)
    smallest = _SMALLEST_SUM * eps * domain.mean_over_pairs(xp.abs(domain.covariance))
    return Errors(
        xp.max(xp.abs(got.covariance_miss), axis=domain.axes) / domain.variance,
        xp.maximum(at_any_lag, _largest_miss(domain, got.steps, domain.mean_square_steps)),
        xp.abs(got.variance_of_mean - wanted_mean) / (xp.abs(wanted_mean) + smallest),
        _largest_miss(domain, got.bends, domain.mean_square_bends),
    )


def _largest_miss(domain: Domain, got: Array, wanted: Array) -> Array:
    xp, wanted = domain.backend.xp, wanted[..., None]
    judged = xp.isfinite(wanted) & (wanted > 0)
    return xp.max(xp.where(judged, xp.abs(got / xp.where(judged, wanted, 1.0) - 1), 0.0), axis=(-2, -1))


def within_precision(domain: Domain, limits: Errors) -> Errors:
    """The bounds, widened by what rounding in the set-up can do to small differences."""
    xp = domain.backend.xp
    steps, bends = (xp.min(wanted, axis=-1) for wanted in (domain.mean_square_steps, domain.mean_square_bends))
    return limits._replace(
        structure=limits.structure + 2 * domain.rounding / steps,
        curvature=limits.curvature + 6 * domain.rounding / bends,
    )


def excess(errors: Errors, limits: Errors) -> float:
    """The largest ratio of a concrete error to its bound."""
    ratios = [np.max(to_host(error / limit), initial=0) for error, limit in zip(errors, limits, strict=True)]
    return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf))


def beyond_tolerance(errors: Errors, tolerance: float) -> bool:
    """Whether the covariance itself misses."""
    return excess(errors, covariance_bound(tolerance)) > 1


def usable(domain: Domain, errors: Errors, limits: Errors) -> Array:
    """For traced errors, which cannot warn. Only second differences are excused by the precision."""
    limits = limits._replace(curvature=within_precision(domain, limits).curvature)
    good = [error <= limit for error, limit in zip(errors, limits, strict=True)]
    return good[0] & good[1] & good[2] & good[3]


def misses(errors: Errors, limits: Errors, wrong: str = "wrong") -> str:
    """The bounds that concrete errors miss and by how much, in words. Empty if none."""
    found = []
    for name, error, limit in zip(_NAMES, errors, limits, strict=True):
        if (index := checks.first_false(error <= limit)) is not None:
            size, where = float(to_host(error)[index]), f"{name}{checks.at_index(index)}"
            if name == _NAMES[0]:
                found.append(f"{where} is {wrong} by {size:.2g} of the variance (the tolerance is {limit:g})")
            else:
                found.append(f"{where} is {wrong} by {_share(size)} (the bound is {limit:.0%})")
    return ", and ".join(found)


def _share(size: float) -> str:
    return f"{size:.1%}" if size < 10 else f"{size:.2g} times its value"


def finest_detail(domain: Domain, errors: Errors, limits: Errors) -> Array:
    """The variance of white noise, as a share of the signal's, that would spoil first and second differences.

    It is negative where set-up has spoilt them already, and has warned of that.
    """
    xp = domain.backend.xp
    steps = xp.min(domain.mean_square_steps, axis=-1) * (limits.structure / 2)
    bends = xp.min(domain.mean_square_bends, axis=-1) * (limits.curvature / 6)
    steps = xp.where(errors.structure > limits.structure, -steps, steps)
    bends = xp.where(errors.curvature > limits.curvature, -bends, bends)
    return xp.stack([steps, bends], axis=-1) / domain.variance[..., None]


def warn_of_rounding(backend: Backend, detail: Array, limits: Errors, extra: float = 0.0) -> None:
    """Warn where signals in this precision cannot carry their own differences.

    ``extra`` is the variance of further rounding errors, in eps² of the signals' own.
    """
    if is_traced(detail):
        return
    rooms = to_host(detail).reshape(-1, 2)
    # Set-up's own warning covers float64.
    rooms = np.where(rooms < 0, np.inf, rooms) if backend.precision == "float64" else abs(rooms)
    noise, finest = (_SIGNAL_ROUNDING + extra) * backend.eps**2, rooms.min(axis=0, initial=np.inf)
    kinds = zip(("first", "second"), finest, (limits.structure, limits.curvature), strict=True)
    added = {name: _share(limit * noise / max(room, 1e-300)) for name, room, limit in kinds if noise > room}
    if added:
        advice = "use float64" if backend.precision == "float32" else "use a shorter correlation or a wider spacing"
        checks.warn(
            f"{backend.precision} cannot carry the {' and '.join(added)} differences of so smooth a signal: rounding"
            f" may add {' and '.join(added.values())} to their mean square; {advice}"
        )
