"""Cutting a batch into cache-sized blocks of signals, for backends with mutable arrays."""

from collections.abc import Callable
from typing import Any

from anynoise_backends import Array, Backend, Draw, Noise

Tables = dict[str, Any]
"""Arrays, or dicts of them, with leading axes over the models of a batch."""
Block = tuple[slice, slice]
_ALIGN = 32


def map_tables(function: Callable[[Array], Array], tables: Tables) -> Tables:
    return {name: map_tables(function, t) if isinstance(t, dict) else function(t) for name, t in tables.items()}


def each_block(backend: Backend, noise: Noise, tables: Tables, size: int, work: Callable[..., None]) -> None:
    """Call ``work(block, its noise, its tables)`` on blocks of about ``size`` consecutive signals."""
    count, models = noise.shape[:2]
    size -= size % _ALIGN if size > _ALIGN else 0
    tall, wide = max(size // models, 1), min(size, models)
    across = -(-models // wide)

    def task(index: int) -> None:
        top, left = index // across * tall, index % across * wide
        bottom, right = min(top + tall, count), min(left + wide, models)
        block = slice(top, bottom), slice(left, right)
        if isinstance(noise, Draw):
            shape = (bottom - top, right - left, *noise.shape[2:])
            own = Draw(noise.key, noise.first + top * models + left, noise.offset, shape)
        else:
            own = noise[block]
        work(block, own, tables if across == 1 else map_tables(lambda table: table[block[1]], tables))

    backend.run(task, -(-count // tall) * across)


def put(target: Array, values: Array) -> None:
    """Copy ``values`` into ``target``, unless a primitive took its ``out`` hint and they are already there."""
    if values.base is None or values.base is not target.base:
        target[...] = values
