"""The Levinson-Durbin recursion, with arrays of fixed size so that it compiles to one loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from anynoise_backends.draw import Array

if TYPE_CHECKING:
    from anynoise_backends.portable import Backend


def levinson(backend: Backend, acov: Array) -> tuple[Array, Array, Array]:
    """Solve the Yule-Walker equations of each row of ``acov`` (systems, p + 1), without checks."""
    xp = backend.xp
    systems, size = acov.shape
    if size == 1:
        return acov[:, :0], acov[:, 0], acov[:, :0]
    zero = backend.zeros((systems, 1))

    def step(carry: Any, _: Any) -> tuple[Any, tuple[Array]]:
        forward, backward, error = carry
        delayed = xp.concat([zero, backward[:, :-1]], axis=1)
        k = -xp.sum(delayed * acov, axis=1, keepdims=True) / error
        return (forward + k * delayed, delayed + k * forward, error * ((1 - k) * (1 + k))), (k[:, 0],)

    one = xp.concat([zero + 1, backend.zeros((systems, size - 1))], axis=1)
    (forward, _, error), (reflection,) = backend.scan(step, (one, one, acov[:, :1]), (backend.arange(size - 1),))
    return forward[:, 1:], error[:, 0], reflection.T
