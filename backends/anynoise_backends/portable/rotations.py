"""A linear system whose step is a sequence of plane rotations, so that its state stays white in any precision.

A step lays its p inputs and n states in one row. For r from n - 1 down to 0, it rotates place r + p against each of
the places r to r + p - 1 in turn. The last n places are then the new state, and the outputs are weighted sums of it.
"""

from typing import NamedTuple

from anynoise_backends.array_type import Array
from anynoise_backends.portable.base import BaseBackend

LARGEST_LOG_GAIN = 40.0
_SPAN_VALUES = 64


class System(NamedTuple):
    """Each leads with (models,)."""

    turns: Array
    """(n, p, 2): the rotations' cosines and sines."""
    matrix: Array
    """(p + n, n): the same step as a product, from the row of inputs and states to the new state."""
    weights: Array
    """(n, outputs)."""


class _Span(NamedTuple):
    """Some steps at once, as matrices on rows."""

    noise_to_state: Array
    state_to_state: Array
    noise_to_output: Array
    state_to_output: Array


def step_matrix(backend: BaseBackend, turns: Array) -> Array:
    """`System.matrix` from ``turns``, with any leading axes."""
    xp, (*batch, states, inputs, _) = backend.xp, turns.shape
    units = xp.eye(inputs + 1, dtype=backend.dtype, device=backend.device)
    # Each state's own rotations, as a matrix on its p + 1 places.
    columns, last = [], units[inputs, :]
    for place in range(inputs):
        cosine, sine = turns[..., place, 0:1], turns[..., place, 1:2]
        columns.append(cosine * units[place, :] - sine * last)
        last = cosine * last + sine * units[place, :]
    windows = xp.stack([*columns, last], axis=-1)
    size = inputs + states
    row = xp.broadcast_to(xp.eye(size, dtype=backend.dtype, device=backend.device), (*batch, size, size))
    window, finished = row[..., states:], []
    for state in reversed(range(states)):
        rotated = backend.matmul(xp.concat([row[..., state : state + 1], window], axis=-1), windows[..., state, :, :])
        window = rotated[..., :inputs]
        finished.append(rotated[..., inputs])
    return xp.stack(finished[::-1], axis=-1)


def rotations(
    backend: BaseBackend, noise: Array, system: System, envelope: System | None, state: Array
) -> tuple[Array, Array]:
    """Filter ``noise`` (realisations, models, steps, p) from ``state`` (realisations, models, n).

    An ``envelope`` has one input, which is a further last column of the noise, and its states follow the system's.
    Each of its p outputs g multiplies an input of the system by exp(g - var g), whose mean square is 1.
    Returns the outputs and the new state.
    """
    if envelope is None:
        return _filter(backend, noise, system, state)
    xp, own = backend.xp, system.matrix.shape[-1]
    logs, envelope_state = _filter(backend, noise[..., -1:], envelope, state[..., own:])
    logs = logs - xp.sum(envelope.weights**2, axis=1, keepdims=True)
    gains = xp.exp(xp.clip(logs, -LARGEST_LOG_GAIN, LARGEST_LOG_GAIN))
    values, own_state = _filter(backend, noise[..., :-1] * gains, system, state[..., :own])
    return values, xp.concat([own_state, envelope_state], axis=-1)


def _filter(backend: BaseBackend, noise: Array, system: System, state: Array) -> tuple[Array, Array]:
    """In long spans, and what is left over in spans of half the length, a quarter, and so on."""
    xp, (count, models, steps, inputs) = backend.xp, noise.shape
    drive, carry = system.matrix[:, :inputs, :], system.matrix[:, inputs:, :]
    spans = {1: _Span(drive, carry, backend.matmul(drive, system.weights), backend.matmul(carry, system.weights))}
    while 2 * (length := max(spans)) <= min(steps, _SPAN_VALUES // inputs):
        spans[2 * length] = _doubled(backend, spans[length])
    pieces, done = [], 0
    for length in sorted(spans, reverse=True):
        if repeats := (steps - done) // length:
            rows = xp.reshape(noise[:, :, done : done + repeats * length, :], (count, models, repeats, length * inputs))
            values, state = _repeat(backend, rows, spans[length], state)
            pieces.append(xp.reshape(values, (count, models, repeats * length, system.weights.shape[-1])))
            done += repeats * length
    return xp.concat(pieces, axis=2), state


def _doubled(backend: BaseBackend, span: _Span) -> _Span:
    xp, product = backend.xp, backend.matmul
    within, across = span.noise_to_output, product(span.noise_to_state, span.state_to_output)
    first_half = xp.concat([within, across], axis=2)
    second_half = xp.concat([xp.zeros_like(within), within], axis=2)
    return _Span(
        xp.concat([product(span.noise_to_state, span.state_to_state), span.noise_to_state], axis=1),
        product(span.state_to_state, span.state_to_state),
        xp.concat([first_half, second_half], axis=1),
        xp.concat([span.state_to_output, product(span.state_to_state, span.state_to_output)], axis=2),
    )


def _repeat(backend: BaseBackend, rows: Array, span: _Span, state: Array) -> tuple[Array, Array]:
    """One span for each of ``rows``. The states between them are chained in log(rows) rounds of doubling."""
    xp = backend.xp
    states = xp.concat([state[:, :, None, :], backend.apply(rows, span.noise_to_state)], axis=2)
    carry, reach = span.state_to_state, 1
    while reach < states.shape[2]:
        later = states[:, :, reach:, :] + backend.apply(states[:, :, :-reach, :], carry)
        states = xp.concat([states[:, :, :reach, :], later], axis=2)
        carry, reach = backend.matmul(carry, carry), 2 * reach
    values = backend.apply(rows, span.noise_to_output) + backend.apply(states[:, :, :-1, :], span.state_to_output)
    return values, states[:, :, -1, :]
