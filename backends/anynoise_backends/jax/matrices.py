"""Functions of symmetric matrices whose derivatives stay finite at repeated eigenvalues."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from anynoise_backends.array_type import Array
from anynoise_backends.portable.backend import Backend


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 2))
def matrix_function(backend: Backend, matrix: Array, function: Callable[[Array], Array]) -> Array:
    return Backend.matrix_function(backend, matrix, function)


@matrix_function.defjvp
def _derivative(
    backend: Backend, function: Callable[[Array], Array], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Daleckii and Krein's formula: divided differences of the function, in the eigenvectors' basis."""
    values, vectors = jnp.linalg.eigh(primals[0])
    mapped, slopes = jax.jvp(function, (values,), (jnp.ones_like(values),))
    gaps = values[..., :, None] - values[..., None, :]
    close = abs(gaps) <= backend.eps ** (1 / 3) * abs(values[..., None])
    secants = (mapped[..., :, None] - mapped[..., None, :]) / jnp.where(close, 1.0, gaps)
    differences = jnp.where(close, (slopes[..., :, None] + slopes[..., None, :]) / 2, secants)
    turned = backend.matmul(backend.matmul(vectors.mT, tangents[0]), vectors)
    change = backend.matmul(backend.matmul(vectors, differences * turned), vectors.mT)
    return matrix_function(backend, primals[0], function), change
