"""The recurrence for XLA: a matrix product for each span of time, with the noise made span by span."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from anynoise_backends.array_type import Array, State
from anynoise_backends.jax import noise
from anynoise_backends.portable.backend import Backend
from anynoise_backends.portable.lattice import lattice as step_by_step


@functools.partial(jax.jit, static_argnums=(0, 1))
def lattice(
    backend: Backend, shape: tuple[int, ...], source: Any, taps: Array, state: Array | None, position: int | Array
) -> tuple[Array, State]:
    """``source`` is the noise, or a draw's counters."""
    count, models, steps, width = shape
    order = taps.shape[-1] // 2
    drawn = isinstance(source, list)
    span = max(64 if count * models > 16 else 256, order)
    # A span's matrix costs as much as filtering span + order signals, so it needs more than that to serve.
    if taps.shape[1] > 1 or width > 1 or steps < span or count * steps < 4 * span * (span + order):
        white = noise.normal(backend, shape, source) if drawn else source
        return step_by_step(backend, white, taps, state, position)

    read = noise.reader(backend, shape[:2], source) if drawn else functools.partial(_window, source[..., 0])
    opening = _responses(backend, taps, span, position)
    steady = _responses(backend, taps, span, order)

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        out, current = carry
        values = read(index * span, span)
        to_output, to_state = jnp.split(jnp.where(index == 0, opening, steady), [span], 2)
        filtered = backend.apply(values, to_output[:, :span]) + backend.apply(current, to_output[:, span:])
        after = backend.apply(values, to_state[:, :span]) + backend.apply(current, to_state[:, span:])
        return jax.lax.dynamic_update_slice_in_dim(out, filtered, index * span, 2), after

    start = backend.zeros((count, models, order)) if state is None else state[..., 0]
    out, end = jax.lax.fori_loop(
        0, steps // span, step, (backend.place(backend.zeros(shape[:3])), backend.place(start))
    )
    out, end = out[..., None], end[..., None]
    if rest := steps % span:
        last, end = step_by_step(backend, read(steps - rest, rest)[..., None], taps, end, order)
        out = out.at[:, :, -rest:].set(last)
    return out, None if state is None else end


def _window(values: Array, position: int | Array, length: int) -> Array:
    return jax.lax.dynamic_slice_in_dim(values, position, length, 2)


def _responses(backend: Backend, taps: Array, span: int, position: int | Array) -> Array:
    """Each model's matrix from (a span's noise, the state before) to (its output, the state after)."""
    size = span + taps.shape[-1] // 2
    units = jnp.broadcast_to(jnp.eye(size, dtype=backend.dtype), (1, taps.shape[0], size, size))
    responses = step_by_step(backend, units[:, :, :span], taps, units[:, :, span:], position)
    return jnp.concatenate(responses, axis=2)[0].mT
