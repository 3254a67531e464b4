"""A maximum that is safe to differentiate."""

from typing import Any

from anynoise_backends.array_type import Array


def largest(xp: Any, x: Array) -> Array:
    """The maximum over the last axis.

    JAX differentiates ``max`` by finding the elements equal to it. Where XLA computes ``x`` twice with
    different rounding there are none, and the derivative is infinite.
    """
    return xp.take_along_axis(x, xp.argmax(x, axis=-1, keepdims=True), axis=-1)[..., 0]
