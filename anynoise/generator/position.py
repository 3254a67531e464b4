"""How far a stream has got. The count has 64 bits, kept as two words, since JAX may trace it and have only 32."""

import numpy as np

from anynoise.generator.plan import Block
from anynoise_backends import Array, Backend, HostArray, is_traced, to_host
from anynoise_backends.draw import words

_LAST_32_BIT = 2**31 - 2**24
"""It leaves room to add a chunk's steps."""


def as_carried(backend: Backend, value: int | Array) -> Array:
    """As two words in a state: on the host, where no device is waited for, unless JAX may want to trace them."""
    pair = np.array(words(value), np.uint32) if isinstance(value, int) else value
    return backend.xp.asarray(pair) if backend.name == "jax" else pair


def readable(pair: Array) -> int | Array:
    """The number, unless it is traced."""
    if is_traced(pair):
        return pair
    low, high = to_host(pair).tolist()
    return low | high << 32


def moved_on(backend: Backend, pair: Array, count: int) -> Array:
    if isinstance(number := readable(pair), int):
        return as_carried(backend, number + count)
    from anynoise_backends.jax.noise import add_words

    return add_words(pair, as_carried(backend, count))


def placed_at(block: Block, pair: Array) -> Block:
    """The block, with these words as its position."""
    if isinstance(number := readable(pair), int):
        return block._replace(position=number)
    xp, (low, high) = block.xp, pair
    if block.backend.widened().precision == "float64":
        count = xp.astype(low, xp.int64) + (xp.astype(high, xp.int64) << 32)
    else:
        count = xp.astype(xp.where((high > 0) | (low > _LAST_32_BIT), _LAST_32_BIT, low), xp.int32)
    return block._replace(position=count, position_words=pair)


def remainder(block: Block, period: int) -> int | Array:
    """The block's position modulo a whole period, however far it is."""
    if block.position_words is None or block.position.dtype.itemsize == 8:
        return block.position % period
    low, high = block.position_words
    return block.xp.astype((high % period * (2**32 % period) + low % period) % period, block.xp.int32)


def turns(backend: Backend, block: Block, frequencies: HostArray) -> Array:
    """How far round its cycle each frequency, in cycles a step, is at the block's traced position.

    Float32 could not hold the product. So each 16 bits of the position multiply their own share of a turn, in
    integers that wrap round exactly as a phase does.
    """
    xp = backend.xp
    low, high = (xp.astype(block.position, xp.uint32), 0) if block.position_words is None else block.position_words
    coarse, fine = xp.zeros(len(frequencies), xp.uint32), backend.zeros((len(frequencies),))
    for place, digit in enumerate((low & 0xFFFF, low >> 16, high & 0xFFFF, high >> 16)):
        share = frequencies * 2.0 ** (16 * place) % 1 * 2.0**32
        coarse = coarse + xp.asarray(share.astype(np.uint32)) * digit
        fine = fine + backend.asarray(share % 1) * backend.asarray(digit)
    return (backend.asarray(coarse) + fine) * 2.0**-32
