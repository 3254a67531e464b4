"""The all-pole recurrence as a normalised lattice.

Each stage is a rotation, so the state stays white with unit variance however the coefficients change,
and rounding them to float32 perturbs the filter by no more than it perturbs a rotation.
"""

from anynoise_backends.array_type import Array, State
from anynoise_backends.portable.base import BaseBackend


def lattice(
    backend: BaseBackend, noise: Array, taps: Array, state: Array | None, position: int | Array
) -> tuple[Array, State]:
    """Filter ``noise`` (realisations, models, steps, width) along its steps.

    ``taps`` is (models, 1 or steps, 2p + 1): p reflection coefficients k, then sqrt(1 - k²), then the
    gain. ``position`` counts the steps already taken; stage m joins in at step m, which makes the start
    exactly stationary. ``state`` is (realisations, models, p, width), or None at the start.
    Returns the output and, if a state was given, the new state.
    """
    xp = backend.xp
    count, models, steps, width = noise.shape
    order = taps.shape[-1] // 2
    varying = taps.shape[1] > 1
    stages = backend.arange(order)

    def step(delayed: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array]]:
        forward, time = inputs[:2]
        row = inputs[2] if varying else taps[:, 0, :]
        joined = stages < time
        sines = xp.where(joined, row[:, :order], 0.0)
        cosines = xp.where(joined, row[:, order:-1], 1.0)
        forward, delayed = rotate(backend, forward, delayed, sines.T[..., None], cosines.T[..., None])
        return delayed, (forward * row[:, -1:],)

    inputs = (xp.moveaxis(noise, 2, 0), backend.arange(steps) + position)
    start = backend.zeros((order, count, models, width)) if state is None else xp.moveaxis(state, 2, 0)
    end, (output,) = backend.scan(step, start, (*inputs, xp.moveaxis(taps, 1, 0)) if varying else inputs)
    return xp.moveaxis(output, 0, 2), None if state is None else xp.moveaxis(end, 0, 2)


def rotate(backend: BaseBackend, forward: Array, delayed: Array, sines: Array, cosines: Array) -> tuple[Array, Array]:
    """One time step: pass ``forward`` down through the stages, which lie along the first axis."""
    if not delayed.shape[0]:
        return forward, delayed
    xp = backend.xp

    def stage(forward: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple[Array]]:
        backward, sine, cosine = inputs
        return cosine * forward - sine * backward, (sine * forward + cosine * backward,)

    forward, (backward,) = backend.scan(stage, forward, tuple(xp.flip(a, axis=0) for a in (delayed, sines, cosines)))
    return forward, xp.concat([forward[None, ...], xp.flip(backward, axis=0)[:-1, ...]])
