"""The Levinson-Durbin recursion, with arrays of fixed size so that it compiles to one loop."""

from typing import Any

from anynoise_backends.array_type import Array
from anynoise_backends.portable.base import BaseBackend

Predictors = tuple[Array, Array, Array]
"""The forward and backward predictors, and the error."""


def levinson(backend: BaseBackend, acov: Array) -> tuple[Array, Array, Array]:
    """Solve the Yule-Walker equations of each row of ``acov`` (systems, p + 1), without checks."""
    if acov.shape[1] == 1:
        return acov[:, :0], acov[:, 0], acov[:, :0]
    return finish(*advance(backend, acov, start(backend, acov), acov.shape[1] - 1))


def start(backend: BaseBackend, acov: Array) -> Predictors:
    systems, size = acov.shape
    one = backend.xp.concat([backend.zeros((systems, 1)) + 1, backend.zeros((systems, size - 1))], axis=1)
    return one, one, acov[:, :1]


def advance(backend: BaseBackend, acov: Array, state: Predictors, stages: int) -> tuple[Predictors, Array]:
    """The state after more stages, and their reflection coefficients (stages, systems)."""
    xp = backend.xp
    zero = backend.zeros((acov.shape[0], 1))

    def step(carry: Predictors, _: Any) -> tuple[Predictors, tuple[Array]]:
        forward, backward, error = carry
        delayed = xp.concat([zero, backward[:, :-1]], axis=1)
        k = -xp.sum(delayed * acov, axis=1, keepdims=True) / error
        return (forward + k * delayed, delayed + k * forward, error * ((1 - k) * (1 + k))), (k[:, 0],)

    state, (reflection,) = backend.scan(step, state, (backend.arange(stages),))
    return state, reflection


def finish(state: Predictors, reflection: Array) -> tuple[Array, Array, Array]:
    forward, _, error = state
    return forward[:, 1:], error[:, 0], reflection.T
