"""Products with sparse matrices by gathering alone, since the Array API cannot add into an array by index."""

import numpy as np

from anynoise.generator.tables import Tables, map_tables
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray


class Sparse:
    """Where a matrix's entries lie. Rows of like length form a group, which is padded to a rectangle."""

    def __init__(self, rows: HostArray, columns: HostArray, height: int) -> None:
        by_row = np.argsort(rows, kind="stable").astype(np.int32)
        lengths = np.bincount(rows, minlength=height)
        filled = np.flatnonzero(lengths)
        lengths = lengths[filled]
        starts, classes = np.cumsum(lengths) - lengths, np.frexp(lengths - 1)[1]
        self._columns = np.append(columns, 0).astype(np.int32)
        self._entries: dict[str, HostArray] = {}
        self._order = np.full(height, len(filled), np.int32)
        done = 0
        for group in np.unique(classes):
            members = np.flatnonzero(classes == group)
            places = np.arange(lengths[members].max())
            entries = by_row.take(starts[members, None] + places, mode="clip")
            entries[places >= lengths[members, None]] = len(rows)
            self._entries[str(group)] = entries
            self._order[filled[members]] = done + np.arange(len(members))
            done += len(members)

    def constants(self) -> Tables:
        return {"order": self._order, **{name: self._columns[entries] for name, entries in self._entries.items()}}

    def tables(self, backend: Backend, values: Array) -> Tables:
        """The matrices whose entries are ``values`` (models, entries), as `times` takes them."""
        padded = backend.xp.concat([values, backend.zeros((values.shape[0], 1))], axis=-1)
        return {name: take(backend, padded, entries) for name, entries in self._entries.items()}


def times(backend: Backend, constants: Tables, tables: Tables, vectors: Array) -> Array:
    """Each model's matrix times its ``vectors`` (..., models, columns)."""
    xp = backend.xp
    sums = [backend.weighted_sums(vectors, constants[name], tables[name]) for name in _groups(tables)]
    return gathered(backend, xp.concat([*sums, xp.zeros_like(sums[0][..., :1])], axis=-1), constants["order"])


def summed(backend: Backend, rows: HostArray, columns: HostArray, height: int, vectors: Array) -> Array:
    """`times`, for a matrix of ones that is used once."""
    matrix = Sparse(rows, columns, height)
    ones = matrix.tables(backend, backend.zeros((1, len(rows))) + 1)
    return times(backend, map_tables(backend.indices, matrix.constants()), ones, vectors)


def gathered(backend: Backend, values: Array, index: Array) -> Array:
    """Along the last axis, with an ``index`` of any shape that is on the device already."""
    xp = backend.xp
    return xp.reshape(xp.take(values, xp.reshape(index, (-1,)), axis=-1), (*values.shape[:-1], *index.shape))


def _groups(tables: Tables) -> list[str]:
    """JAX sorts a dict's keys as text."""
    return sorted(tables, key=int)
