"""Functions of symmetric matrices whose derivatives stay finite at repeated eigenvalues."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from anynoise_backends.array_type import Array
from anynoise_backends.portable.backend import Backend


@jax.jit
def _eigh(matrices: Array) -> tuple[Array, Array]:
    """On a CPU, one matrix at a time.

    A batched call there blocks its thread until others in the same pool have done the work, so as many independent
    calls as there are cores wait for ever.
    """

    def in_turn(matrices: Array) -> tuple[Array, Array]:
        values, vectors = jax.lax.map(at_once, matrices.reshape(-1, *matrices.shape[-2:]))
        return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)

    def at_once(matrices: Array) -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(matrices)
        return values, vectors

    if matrices.size <= matrices.shape[-1] ** 2:
        return at_once(matrices)
    return jax.lax.platform_dependent(matrices, cpu=in_turn, default=at_once)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 2))
def matrix_function(backend: Backend, matrix: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = _eigh(matrix)
    return backend.matmul(vectors * function(values)[..., None, :], vectors.mT)


@matrix_function.defjvp
def _derivative(
    backend: Backend, function: Callable[[Array], Array], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Daleckii and Krein's formula: divided differences of the function, in the eigenvectors' basis."""
    values, vectors = _eigh(primals[0])
    mapped, slopes = jax.jvp(function, (values,), (jnp.ones_like(values),))
    gaps = values[..., :, None] - values[..., None, :]
    close = abs(gaps) <= backend.eps ** (1 / 3) * abs(values[..., None])
    secants = (mapped[..., :, None] - mapped[..., None, :]) / jnp.where(close, 1.0, gaps)
    differences = jnp.where(close, (slopes[..., :, None] + slopes[..., None, :]) / 2, secants)
    turned = backend.matmul(backend.matmul(vectors.mT, tangents[0]), vectors)
    change = backend.matmul(backend.matmul(vectors, differences * turned), vectors.mT)
    return matrix_function(backend, primals[0], function), change
