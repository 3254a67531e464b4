"""Products of a grid's covariance with the weights of the sites' stencils."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.conditioning import sparse
from anynoise.conditioning.batches import pieces
from anynoise.conditioning.terms.frame import Frame, ring_index
from anynoise.conditioning.terms.stencils import Stencils
from anynoise.generator.tables import map_tables
from anynoise.numerics import grids
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend

_FFT_COST = 6
"""For each point of a ring, in look-ups."""


def spectrum_of(backend: Backend, ring: Array) -> Array:
    return backend.compact(backend.xp.real(backend.fft.rfftn(ring, axes=tuple(range(1, ring.ndim)))))


def convolved(backend: Backend, fields: Array, spectrum: Array, sizes: Sequence[int]) -> Array:
    """``fields`` (realisations, models, *shape) times the covariance matrix that has this spectrum round a ring."""
    fft, shape = backend.fft, fields.shape[2:]
    # An axis at a time, so that no line of padding is transformed.
    waves = fft.rfft(fields, n=sizes[-1], axis=-1)
    for axis in reversed(range(len(shape) - 1)):
        waves = fft.fft(waves, n=sizes[axis], axis=2 + axis)
    waves = waves * spectrum
    for axis, size in enumerate(shape[:-1], start=2):
        waves = fft.ifft(waves, axis=axis)[(*[slice(None)] * axis, slice(size), ...)]
    return fft.irfft(waves, n=sizes[-1], axis=-1)[..., : shape[-1]]


class Products:
    """``weights`` (models, entries) are in the order of `Stencils.entries`."""

    def __init__(self, backend: Backend, frame: Frame, stencils: Stencils, weights: Array) -> None:
        self.backend, self.frame, self.stencils, self.weights = backend, frame, stencils, weights
        self.sites, samples = stencils.entries()
        self._cells = ring_index(samples.T, frame.shape)
        self._used, columns = np.unique(self._cells, return_inverse=True)
        self.samples = np.column_stack(np.unravel_index(self._used, frame.shape))
        """Those that any stencil has."""
        self.size = weights.shape[0] * weights.shape[1]
        matrix = sparse.Sparse(self.sites, columns, len(stencils.places))
        self._matrix, self._constants = matrix, map_tables(backend.indices, matrix.constants())
        self._tables = matrix.tables(backend, weights)

    def sums(self, entries: Array) -> Array:
        """Over each site's stencil."""
        ones = self.backend.zeros((1, len(self.samples))) + 1
        return sparse.times(self.backend, self._constants, self._matrix.tables(self.backend, entries), ones)

    def at_sites(self, values: Array) -> Array:
        """From (models, rows, samples) to (models, rows, sites)."""
        xp = self.backend.xp
        return xp.moveaxis(sparse.times(self.backend, self._constants, self._tables, xp.moveaxis(values, 0, 1)), 0, 1)

    def among(self, ring: Array) -> Array:
        """The covariance (models, sites, sites) of the weighted sums, for samples with the covariance ``ring``."""
        backend, xp, stencils = self.backend, self.backend.xp, self.stencils
        near, far = stencils.near, stencils.far
        look_ups = len(near) * math.prod(2 * width - 1 for width in stencils.widths) * (1 + len(stencils.block) / 100)
        if not len(near) or look_ups / 2 > _FFT_COST * math.prod(ring.shape[1:]):
            return self._rows_by_fft(ring, np.arange(len(stencils.places)))
        among_near = self._among_near(ring)
        if not len(far):
            return among_near
        rows = self._rows_by_fft(ring, far)
        upper = xp.concat([among_near, take(backend, rows, near).mT], axis=-1)
        order = np.argsort(np.concatenate([near, far]))
        return take(backend, xp.concat([take(backend, upper, order), rows], axis=1), order, 1)

    def _rows_by_fft(self, ring: Array, sites: Array) -> Array:
        backend, xp, shape = self.backend, self.backend.xp, self.frame.shape
        spectrum, models, size = spectrum_of(backend, ring), ring.shape[0], math.prod(shape)
        rows = []
        for piece in pieces(len(sites), max(math.prod(ring.shape), self.size)):
            chosen = sites[piece]
            entries = np.flatnonzero(np.isin(self.sites, chosen))
            places = np.searchsorted(chosen, self.sites[entries]) * size + self._cells[entries]
            laid_out = sparse.summed(backend, places, entries, len(chosen) * size, self.weights)
            fields = xp.moveaxis(xp.reshape(laid_out, (models, len(chosen), *shape)), 0, 1)
            fields = xp.reshape(convolved(backend, fields, spectrum, ring.shape[1:]), (len(chosen), models, size))
            rows.append(self.at_sites(xp.moveaxis(take(backend, fields, self._used), 0, 1)))
        return xp.concat(rows, axis=1)

    def _among_near(self, ring: Array) -> Array:
        """Two blocks meet only the patch of the ring around the lag between their corners."""
        backend, xp, stencils = self.backend, self.backend.xp, self.stencils
        corners, block, sizes, models = stencils.corners, stencils.block, ring.shape[1:], ring.shape[0]
        count, sides = len(corners), [2 * width - 1 for width in stencils.widths]
        for axis, (size, width) in enumerate(zip(sizes, stencils.widths, strict=True), start=1):
            ring = take(backend, ring, np.arange(1 - width, size + width - 1) % size, axis)
        padded, flat = ring.shape[1:], xp.reshape(ring, (models, -1))
        patch = grids.vectors([np.arange(side) for side in sides])
        # For each lag of the patch and each sample of the second block, the sample of the first, if there is one.
        partners = patch[:, None] + 1 - stencils.widths + block
        exists = ((partners >= 0) & (partners < stencils.widths)).all(axis=-1)
        partners = np.where(exists, ring_index(np.moveaxis(partners, -1, 0), stencils.widths), len(block))
        weights = xp.reshape(self.weights[:, : count * len(block)], (models, count, len(block)))
        with_zero = xp.concat([weights, backend.zeros((models, count, 1))], axis=-1)
        offsets, rows = ring_index(patch.T, padded), []
        for piece in pieces(count, models * len(patch) * max(count, len(block))):
            lags = (corners[piece, None] - corners[: piece.stop]) % sizes
            patches = take(backend, flat, ring_index(np.moveaxis(lags, -1, 0), padded)[..., None] + offsets)
            seen = backend.matmul(patches, take(backend, with_zero[:, piece, :], partners))
            lower = xp.sum(seen * weights[:, None, : piece.stop, :], axis=-1)
            rows.append(xp.concat([lower, backend.zeros((*lower.shape[:2], count - piece.stop))], axis=-1))
        lower = xp.concat(rows, axis=1)
        rows.clear()
        return xp.where(backend.asarray(np.tri(count, dtype=bool), xp.bool), lower, lower.mT)
