"""Embedding a covariance in a larger periodic grid, and the error that this leaves."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anynoise.generators import periodic
from anynoise.models.base import Model
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import vectors, wrapped_steps
from anynoise_backends import Array, Backend


class Embedded(NamedTuple):
    power: Array
    """The variance of each frequency of the embedding, (*batch_shape, *spectrum_shape)."""
    error: Array
    """The largest error in the covariance of any two grid points, as a fraction of the variance."""


class Domain:
    """A model on a grid."""

    def __init__(self, backend: Backend, model: Model, shape: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        self.backend, self.model, self.shape, self.spacing = backend, model, shape, spacing
        self.axes = tuple(range(-len(shape), 0))
        # A covariance is even, so one axis needs no negative lags; an isotropic one needs none at all.
        self.signed = [bool(model._axes) and axis > 0 for axis in range(len(shape))]
        self.steps = [np.arange(1 - n if signed else 0, n) for n, signed in zip(shape, self.signed, strict=True)]

    @functools.cached_property
    def target(self) -> Array:
        """The covariance at every lag between grid points."""
        return self.model._on_grid(self.backend, self.steps, self.spacing)

    @property
    def unwrapped(self) -> tuple[int, ...]:
        """The smallest sizes at which no two lags of the grid meet."""
        return tuple(max(2 * n - (1 if any(self.signed) else 2), 1) for n in self.shape)

    def ring_steps(self, sizes: Sequence[int], cutoff: bool) -> list[Array]:
        """The lag at which each point of the embedding takes the covariance.

        With ``cutoff``, lags beyond the grid slow smoothly to a halt at the far side of the ring. That
        flattens the covariance there, removing the kink that makes eigenvalues negative.
        """
        steps = [wrapped_steps(size) for size in sizes]
        for axis, (n, size) in enumerate(zip(self.shape, sizes, strict=True)):
            if cutoff and size > 2 * n - 2:
                beyond = _beyond(n, size)
                steps[axis] = steps[axis] - np.sign(steps[axis]) * (size / 2 - n + 1) * beyond**3 / 3
        return steps

    def lags(self, sizes: Sequence[int] | None, cutoff: bool) -> Array:
        """Every lag vector at which `embed` or `factor` may look at the model."""
        grids = [self.steps] if sizes is None else [self.steps, self.ring_steps(sizes, cutoff)]
        return np.concatenate([vectors(steps) * self.spacing for steps in grids])

    def embed(self, sizes: Sequence[int], cutoff: bool, wrap: bool = False) -> Embedded:
        """With ``wrap``, the wanted covariance is that at the shortest way round the ring."""
        backend, xp = self.backend, self.backend.xp
        ring = self.model._on_grid(backend, self.ring_steps(sizes, cutoff), self.spacing)
        if cutoff and any(self.signed):
            ring = self._join_sides(ring, sizes)
        variance = ring[(..., *[0] * len(sizes))]
        raw = xp.real(backend.fft.rfftn(ring, axes=self.axes, norm="forward"))
        power = xp.where(raw < 0, 0.0, raw)
        if not any(self.signed) and (wrap or all(m >= u for m, u in zip(sizes, self.unwrapped, strict=True))):
            # Clipping adds a covariance of its own, and that is largest at lag 0.
            return Embedded(power, xp.reshape(periodic.total(backend, power - raw, sizes), variance.shape) / variance)
        delivered = periodic.ring_covariance(backend, power, sizes)
        if not wrap:
            for axis, steps, size in zip(self.axes, self.steps, sizes, strict=True):
                delivered = take(backend, delivered, steps % size, axis)
        return Embedded(power, xp.max(xp.abs(delivered - (ring if wrap else self.target)), axis=self.axes) / variance)

    def _join_sides(self, ring: Array, sizes: Sequence[int]) -> Array:
        """A rotated covariance differs at the two ends of an axis, so blend them where they meet."""
        for axis, n, size in zip(self.axes, self.shape, sizes, strict=True):
            if size > 2 * n - 2:
                beyond = _beyond(n, size).reshape(-1, *[1] * (-axis - 1))
                mirrored = take(self.backend, ring, -np.arange(size) % size, axis)
                ring = ring + self.backend.asarray(beyond**3 - beyond**4 / 2) * (mirrored - ring)
        return ring

    def factor(self, tolerance: float) -> tuple[Array, Array]:
        """The transposed Cholesky factor of the dense covariance, and its error."""
        backend, xp, points = self.backend, self.backend.xp, math.prod(self.shape)
        coordinates = np.indices(self.shape, np.int32).reshape(-1, points)
        flip = np.where(coordinates[0][:, None] < coordinates[0], np.int32(-1), np.int32(1))
        index = np.zeros((points, points), np.int32)
        for along, steps, signed in zip(coordinates, self.steps, self.signed, strict=True):
            lag = along[:, None] - along
            index = index * len(steps) + (lag * flip - int(steps[0]) if signed else abs(lag))
        matrix = take(backend, xp.reshape(self.target, (*self.model.batch_shape, -1)), index)
        # A smooth covariance is singular to rounding. This much white noise is the whole error.
        jitter = min(tolerance / 2, 16 * points * backend.eps)
        identity = xp.eye(points, dtype=backend.dtype, device=backend.device)
        factor = xp.linalg.cholesky(matrix + jitter * matrix[..., :1, :1] * identity)
        return factor.mT, 0 * factor[..., -1, -1] + jitter


def _beyond(n: int, size: int) -> Array:
    """For each point of a ring, from 0 within the grid's lags to 1 at the far side."""
    return np.maximum(abs(wrapped_steps(size)) - (n - 1), 0) / (size / 2 - n + 1)
