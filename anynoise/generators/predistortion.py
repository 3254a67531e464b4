"""The Gaussian generator whose correlations a marginal map turns into the asked-for ones."""

import warnings
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.generators.autoregressive import Autoregressive
from anynoise.generators.base import Generator
from anynoise.generators.circulant import Circulant
from anynoise.generators.multivariate import Multivariate
from anynoise.generators.order import HIGHEST_ORDER
from anynoise.models.marginal import Distorted, gaussian_correlations, output_correlations
from anynoise.numerics import grids, lag_pair
from anynoise.numerics.arrays import interpolate, interpolate_each
from anynoise_backends import Array, Backend, is_traced, to_host

TOLERANCE = 0.01
_POINTS, _PAIR_POINTS = 4097, 513
_FARTHEST_LAG = 1 << 16
_LOOSER = (5e-3, 0.2)
"""Embedding tolerances to fall back on: one that may still do, and one that at least measures the miss."""


def predistort(backend: Backend, generator: Generator, series: Array, template: Any) -> tuple[Generator, Array]:
    """The generator to map, and how far the output's correlations then are from those of ``generator``.

    ``series`` is (variables, terms). A ``template`` gives the sizes, which are otherwise searched for.
    """
    if isinstance(generator, Multivariate):
        gaussian, error = _multivariate(backend, generator, series)
    elif isinstance(generator, Autoregressive | Circulant) and series.shape[0] == 1:
        gaussian, error = _stationary(backend, generator, _rising(backend, series), template)
    else:
        curves = output_correlations(backend, series, series, _PAIR_POINTS)
        error = backend.xp.max(
            backend.xp.abs(curves - backend.asarray(gaussian_correlations(_PAIR_POINTS)))[:, _PAIR_POINTS // 2 :]
        )
        if is_traced(error) or error > TOLERANCE:
            size = "" if is_traced(error) else f" by up to {float(error):.2g}"
            warnings.warn(
                f"the correlations of a {type(generator).__name__} cannot be pre-distorted, so the map changes positive"
                f" ones{size}; pass match_correlation=False to accept that",
                checks.AccuracyWarning,
                stacklevel=3,
            )
        return generator, error
    if not is_traced(error) and (index := checks.first_false(error <= TOLERANCE)) is not None:
        raise _unattainable(
            f"the nearest that can be had{checks.at_index(index)} are off by {to_host(error)[index]:.2g}"
        )
    return gaussian, error


def _unattainable(reason: str) -> ValueError:
    return ValueError(
        f"these correlations are unattainable with this distribution: {reason}. Weaken them,"
        " or pass match_correlation=False"
    )


def _rising(backend: Backend, series: Array) -> Array:
    """The curve, made to rise strictly so that it can be inverted; it is flat where both variables sit at a mass."""
    xp, curve = backend.xp, output_correlations(backend, series[0, :], series[0, :], _POINTS)
    middle, rises = _POINTS // 2, curve[1:] - curve[:-1]
    rises = xp.where(rises > 4 * backend.eps, rises, 4 * backend.eps)
    heights = xp.cumulative_sum(rises, include_initial=True)
    return (heights - heights[middle]) / (heights[-1] - heights[middle])


def _multivariate(backend: Backend, generator: Multivariate, series: Array) -> tuple[Generator, Array]:
    xp, p, grid = backend.xp, generator.shape[1], backend.asarray(gaussian_correlations(_PAIR_POINTS))
    wanted = xp.stack(
        xp.broadcast_arrays(*lag_pair.standardised(xp, *map(backend.asarray, (generator.lag0, generator.lag1)))),
        axis=-1,
    )
    curves = output_correlations(backend, series[:, None, :], series[None, :, :], _PAIR_POINTS)
    m, k = xp.unstack(interpolate_each(backend, curves, grid, wanted), axis=-1)
    m = xp.where(xp.eye(p, device=backend.device) == 1, 1.0, (m + m.mT) / 2)
    if not is_traced(m):
        m, k = map(backend.asarray, lag_pair.nearest_attainable(to_host(m), to_host(k)))
    delivered = interpolate_each(backend, grid, curves, xp.stack([m, k], axis=-1))
    batch = generator.batch_shape
    gaussian = generator.replace(lag0=xp.broadcast_to(m, (*batch, p, p)), lag1=k, mean=0.0, method="exact")
    return gaussian, xp.broadcast_to(xp.max(xp.abs(delivered - wanted), axis=(-3, -2, -1)), batch)


def _stationary(backend: Backend, generator: Any, curve: Array, template: Any) -> tuple[Generator, Array]:
    xp, model, spacing = backend.xp, generator.model, np.ravel(generator.spacing).tolist()
    signed = [bool(model._axes) and axis > 0 for axis in range(len(spacing))]
    steps = [
        np.arange(1 - n if both else 0, min(n, _FARTHEST_LAG)) for n, both in zip(generator.shape, signed, strict=True)
    ]
    lags = np.squeeze(grids.vectors(steps) * spacing, () if len(steps) > 1 else 1)
    wanted = (
        xp.reshape(model._on_grid(backend, steps, spacing), (*model.batch_shape, -1))
        / backend.asarray(model.variance)[..., None]
    )
    if not is_traced(wanted, curve) and (lowest := float(xp.min(wanted))) < float(curve[0]) - TOLERANCE:
        raise _unattainable(f"it allows none below {float(curve[0]):.3g}, and {lowest:.3g} is asked for")

    def attempt(**sizes: Any) -> tuple[Generator, Array]:
        gaussian = generator.replace(model=Distorted(model, curve), **sizes)
        got = gaussian.covariance(lags) / gaussian.covariance(0 * lags[:1])
        mapped = interpolate(backend, backend.asarray(gaussian_correlations(_POINTS)), curve, xp.clip(got, -1.0, 1.0))
        return gaussian, xp.max(xp.abs(mapped - wanted), axis=-1)

    template = generator if template is None and is_traced(wanted, curve) else template
    names = ("order", "zero_lag") if isinstance(generator, Autoregressive) else ("embedding", "cutoff", "tolerance")
    if template is not None:
        return attempt(**{name: getattr(template, name) for name in names})
    if isinstance(generator, Autoregressive):
        orders = [max(generator.order, 1) << k for k in range(11)]
        options: list[Any] = [
            {"order": order, "zero_lag": "exact"} for order in orders if order <= max(HIGHEST_ORDER, orders[0])
        ]
    else:
        options = [{"embedding": None, "tolerance": tolerance} for tolerance in (generator.tolerance, *_LOOSER)]
    result = None
    for sizes in options:
        try:
            result = attempt(**sizes)
        except ValueError:
            continue
        if bool(xp.all(result[1] <= TOLERANCE)):
            break
    if result is None:
        raise _unattainable("no Gaussian process has the correlations that it would take")
    return result
