"""The horizontal correlation of layers once a vertical autoregression has blended them."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.models.base import Model
from anynoise.models.reading import at_origin
from anynoise.numerics.levinson import unit_gain
from anynoise_backends import Array, Backend, HostArray, to_host, widest_backend

_BLEND_TOLERANCE = 0.05
_STEP_TOLERANCE = 0.25
"""Of the mean square horizontal step, which is all that shows of a correlation much longer than the grid."""
_ADVICE = (
    "Each is blended with those a vertical correlation length below it, so change the horizontal model more slowly, or"
    " shorten the vertical length where it changes; horizontal_correlation() gives what is delivered"
)
_LEAST_SPAN = 256
_AT_ONCE = 1 << 22


def delivered_correlation(backend: Backend, taps: Array, sheets: Model, layers: int, r: ArrayLike) -> Array:
    """Within each layer, at distances or lag vectors ``r`` of any shape."""
    lags = checks.constant("r", r)
    components = sheets.lag_axes
    if components and lags.shape[-1:] != (components,):
        raise ValueError(f"r must have a last axis of {components} components; got shape {lags.shape}")
    shape = lags.shape[:-1] if components else lags.shape
    flat = lags.reshape(-1, components) if components else abs(lags).ravel()
    blended = _blend(backend, backend.asarray(taps), _sheet_correlation(backend, sheets, flat), layers)
    return backend.xp.reshape(blended, (*blended.shape[:-1], *shape))


def _sheet_correlation(backend: Backend, sheets: Model, lags: Array) -> Array:
    """The correlation at ``lags``, which are distances (n,) or vectors (n, axes), as (*batch_shape, n)."""
    unit, _ = sheets.normalised()
    return unit.covariance_at(backend, backend.asarray(lags)) / at_origin(backend, unit)


def _blend(backend: Backend, taps: Array, correlation: Array, layers: int) -> Array:
    """What the lattice ``taps`` (*batch, layers or 1, taps) makes of each sheet's ``correlation`` (..., layers, n)."""
    xp = backend.xp
    batch, lags = taps.shape[:-2], correlation.shape[-1]
    models = math.prod(batch)
    correlation = xp.broadcast_to(correlation, (*batch, layers, lags))
    if not models * lags:
        return correlation
    correlation = xp.reshape(correlation, (models, layers, lags))
    taps = xp.reshape(unit_gain(xp, taps), (models, *taps.shape[-2:]))
    order = taps.shape[-1] // 2
    span = min(max(_LEAST_SPAN, 4 * order), layers)
    group_size = max(_AT_ONCE // ((span + order) ** 2 + lags * order**2), 1)
    groups = [slice(first, min(first + group_size, models)) for first in range(0, models, group_size)]
    blended = [_blend_in_spans(backend, taps[group, ...], correlation[group, ...], span) for group in groups]
    return xp.reshape(xp.concat(blended), (*batch, layers, lags))


def _blend_in_spans(backend: Backend, taps: Array, correlation: Array, span: int) -> Array:
    """Sheets are independent, so a layer's correlation is theirs, weighted by its squared responses to them.

    All that lies below a span acts through the covariance of the lattice's state, which keeps the work linear.
    """
    xp = backend.xp
    models, layers, lags = correlation.shape
    order = taps.shape[-1] // 2
    state_covariances = [backend.zeros((models, order, order))] * lags
    blended = []
    for first in range(0, layers, span):
        last = min(first + span, layers)
        rows = taps[:, first:last, :] if taps.shape[1] > 1 else taps
        output, state = _responses(backend, rows, first, last - first)
        sheets = correlation[:, first:last, :]
        part = output[..., order:] ** 2 @ sheets
        if first:
            inherited = output[..., :order]
            from_below = [xp.vecdot(inherited @ covariance, inherited) for covariance in state_covariances]
            part = part + xp.stack(from_below, axis=-1)
        if last < layers:
            transition, driven = state[..., :order], state[..., order:]
            state_covariances = [
                transition @ covariance @ transition.mT + (driven * sheets[:, None, :, lag]) @ driven.mT
                for lag, covariance in enumerate(state_covariances)
            ]
        blended.append(part)
    return xp.concat(blended, axis=1)


def _responses(backend: Backend, taps: Array, position: int, steps: int) -> tuple[Array, Array]:
    """The outputs and the end state for an impulse in each element of the state, and then at each step."""
    models, order = taps.shape[0], taps.shape[-1] // 2
    inputs = order + steps
    impulses = backend.xp.broadcast_to(backend.asarray(np.eye(inputs)), (1, models, inputs, inputs))
    state = backend.compact(impulses[:, :, :order, :] * 1)
    noise = backend.compact(impulses[:, :, order:, :] * 1)
    output, end_state = backend.lattice(noise, backend.compact(taps), state, position)
    return output[0, ...], end_state[0, ...]


def warn_of_blending(taps: Array, sheets: Model, shape: Sequence[int], spacing: Sequence[float]) -> None:
    """Warn if some layer's horizontal correlation is far from its model's. Everything must be concrete."""
    steps = _probes(shape[1:])
    if sheets.batch_shape[-1:] in ((), (1,)) or not steps.size:
        return
    lags = steps * np.asarray(spacing[1:])
    distances = np.linalg.norm(lags, axis=-1)
    if not sheets.lag_axes:
        lags = distances = np.unique(distances)
    wanted = to_host(_sheet_correlation(sheets.set_up_backend(), sheets, lags))
    delivered = _blend(widest_backend(), to_host(taps), wanted, shape[0])
    wanted = np.broadcast_to(wanted, delivered.shape)
    error = abs(delivered - wanted)
    if error.max(initial=0) <= _BLEND_TOLERANCE:
        _warn_of_steps(taps, sheets, shape, spacing)
        return
    worst = tuple(int(i) for i in np.unravel_index(error.argmax(), error.shape))
    *model, layer, lag = worst
    affected = np.count_nonzero(error[tuple(model)].max(-1) > _BLEND_TOLERANCE)
    checks.warn(
        f"the horizontal correlation is off by up to {error[worst]:.2f}: layer {layer}{checks.at_index(tuple(model))}"
        f" has {delivered[worst]:.2f} at distance {distances[lag]:.4g} where its model has {wanted[worst]:.2f}, and"
        f" {affected} of {shape[0]} layers are off by more than {_BLEND_TOLERANCE}. {_ADVICE}"
    )


def _warn_of_steps(taps: Array, sheets: Model, shape: Sequence[int], spacing: Sequence[float]) -> None:
    """The blend's weights sum to 1, so it acts on one less the correlation as it does on the correlation."""
    backend, unit = sheets.set_up_backend(), sheets.normalised()[0]
    lags = np.diag(spacing[1:])[np.array(shape[1:]) > 1]
    lags = lags if sheets.lag_axes else lags.sum(axis=1)
    wanted = to_host(unit.variogram_at(backend, backend.asarray(lags)) / at_origin(backend, unit))
    delivered = to_host(_blend(widest_backend(), to_host(taps), wanted, shape[0]))
    ratios = np.divide(delivered, wanted, out=np.ones_like(delivered), where=wanted > 0)
    worst = tuple(int(i) for i in np.unravel_index(abs(ratios - 1).argmax(), ratios.shape))
    if abs(ratios[worst] - 1) > _STEP_TOLERANCE:
        checks.warn(
            f"the mean square horizontal step of layer {worst[-2]}{checks.at_index(worst[:-2])} is {ratios[worst]:.3g}"
            f" times its model's. {_ADVICE}"
        )


def _probes(shape: Sequence[int]) -> HostArray:
    """Lags in steps, two to an octave, along the axes and the diagonals, where a turning anisotropy shows."""
    directions = np.array([[1]] if len(shape) == 1 else [[1, 0], [0, 1], [1, 1], [1, -1]])
    counts = np.unique(np.round(2 ** np.arange(0, math.log2(max(shape)), 0.5)))
    steps = np.reshape(counts[:, None, None] * directions, (-1, len(shape)))
    return steps[(abs(steps) < shape).all(-1)]
