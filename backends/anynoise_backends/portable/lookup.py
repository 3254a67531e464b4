"""Piecewise linear functions on an even grid."""

from anynoise_backends.array_type import Array
from anynoise_backends.portable.base import BaseBackend


def lookup(backend: BaseBackend, x: Array, table: Array, low: float, high: float) -> Array:
    """Map ``x`` (realisations, models, n, variables) through ``table`` (models, variables, cells, 2).

    The cells span ``low`` to ``high`` and hold their left value and their rise. Beyond, the ends hold.
    """
    xp = backend.xp
    models, variables, cells, _ = table.shape
    place = xp.clip((x - low) * (cells / (high - low)), 0.0, float(cells))
    cell = xp.clip(xp.floor(place), 0.0, cells - 1.0)
    first = xp.reshape(backend.count(models * variables) * cells, (models, 1, variables))
    index = xp.reshape(first + xp.astype(xp.where(xp.isnan(cell), 0.0, cell), first.dtype), (-1,))

    def at_cells(values: Array) -> Array:
        return xp.reshape(xp.take(xp.reshape(values, (-1,)), index), x.shape)

    left, rise = at_cells(table[..., 0]), at_cells(table[..., 1])
    return left + (place - cell) * rise
