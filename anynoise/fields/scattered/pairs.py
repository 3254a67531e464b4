"""Reading a model between pairs of points."""

import numpy as np

from anynoise.fields.scattered.tabulating import quickened
from anynoise.models.base import Model
from anynoise_backends import Array, Backend, HostArray
from anynoise_backends.cpu.loading import kernels

CHUNK = 1 << 18
"""Pairs that are read at a time, where nothing is traced."""


def lengths(vectors: HostArray) -> HostArray:
    """Along the last axis, also where the squares would underflow or overflow."""
    found = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    if 1e-120 < found.max(initial=0) < 1e120 or not vectors.any():
        return found
    unit = abs(vectors).max()
    return unit * lengths(vectors / unit)


def lags_for(model: Model, vectors: HostArray) -> HostArray:
    """``vectors`` (..., ndim) as the model takes them: a flat list of distances, or of vectors."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return flat if model.lag_axes else lengths(flat)


def variogram(backend: Backend, model: Model, lags: HostArray) -> Array:
    """At a flat list of lags, (*batch_shape, n)."""
    xp, quick, step = backend.xp, quickened(model), max(len(lags), 1) if model.is_traced else CHUNK
    pieces = [lags[first : first + step] for first in range(0, len(lags), step)]
    values = [
        xp.broadcast_to(quick.variogram_at(backend, backend.asarray(each)), (*model.batch_shape, len(each)))
        for each in pieces
    ]
    return values[0] if len(values) == 1 else xp.concat([backend.zeros((*model.batch_shape, 0)), *values], axis=-1)


def lags_within(model: Model, sets: HostArray) -> HostArray:
    """For `variogram`: of every pair within each of ``sets`` (count, size, ndim), below the diagonal row by row."""
    if not model.lag_axes:
        return kernels("regress").pair_distances(sets).ravel()
    rows, columns = np.tril_indices(sets.shape[1], -1)
    components = np.ascontiguousarray(np.moveaxis(sets, -1, 0))
    return (components.take(rows, -1) - components.take(columns, -1)).reshape(len(components), -1).T
