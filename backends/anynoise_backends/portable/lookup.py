"""Piecewise linear functions on an even grid."""

from __future__ import annotations

from typing import TYPE_CHECKING

from anynoise_backends.array_type import Array

if TYPE_CHECKING:
    from anynoise_backends.portable import Backend


def lookup(backend: Backend, x: Array, table: Array, low: float, high: float) -> Array:
    """Map ``x`` (realisations, models, n, variables) through ``table`` (models, variables, cells, 2).

    The cells span ``low`` to ``high`` and hold their left value and their rise. Beyond, the ends hold.
    """
    xp, (models, variables, cells, _) = backend.xp, table.shape
    place = xp.clip((x - low) * (cells / (high - low)), 0.0, float(cells))
    cell = xp.clip(xp.floor(place), 0.0, cells - 1.0)
    first = xp.reshape(backend.count(models * variables) * cells, (models, 1, variables))
    index = xp.reshape(first + xp.astype(xp.where(xp.isnan(cell), 0.0, cell), first.dtype), (-1,))
    left, rise = (xp.reshape(xp.take(xp.reshape(table[..., k], (-1,)), index), x.shape) for k in (0, 1))
    return left + (place - cell) * rise
