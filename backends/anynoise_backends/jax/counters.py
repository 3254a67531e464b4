"""JAX keys and traced signal numbers as pairs of 32-bit words."""

import jax
import jax.numpy as jnp
import numpy as np

from anynoise_backends.array_type import Array
from anynoise_backends.draw import words


def key_words(key: Array) -> Array:
    typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    data = jax.random.key_data(key) if typed else key
    if data.dtype != np.uint32 or data.shape not in ((2,), (4,)):
        raise TypeError(
            f"rng must be one JAX key; got an array of {key.dtype} with shape {key.shape}. Pass seeds into"
            " jit as anynoise.jax_key(seed), and map over many keys with jax.vmap"
        )
    if data.shape == (2,):
        return data
    return jax.random.bits(key if typed else jax.random.wrap_key_data(key), (2,), jnp.uint32)


def as_key(key: int) -> Array:
    return jax.random.wrap_key_data(np.array(words(key), np.uint32), impl="threefry2x32")


def number_words(number: jax.Array) -> Array:
    if number.shape or not jnp.issubdtype(number.dtype, jnp.integer):
        raise TypeError(f"start must be one whole number; got {number.dtype} with shape {number.shape}")
    high = number >> 32 if number.dtype.itemsize == 8 else jnp.zeros_like(number)
    return jnp.stack([number, high]).astype(jnp.uint32)
