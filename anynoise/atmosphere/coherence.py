"""Noise on a grid whose correlation is exp(-a r), for any decay a, by one construction that depends only on the grid.

With distances in units of the grid's diagonal, and so r <= 1,

    exp(-a r) = exp(-a r) (1 - exp(-a (1 - r)² / 2)) + exp(-a / 2) exp(-a r² / 2).

The first term ends smoothly at r = 1 and is positive definite, so a ring only that much larger than the grid embeds it
exactly, however long the exponential is. The second is a Gaussian covariance, which a few functions of y times the
same of z carry. An uneven grid gets a Cholesky factor instead.
"""

import math
from typing import NamedTuple

import numpy as np

from anynoise.atmosphere.bins import Slab, in_slabs
from anynoise.atmosphere.wind import even_step
from anynoise.core import checks
from anynoise.generator.tables import Tables
from anynoise.numerics.arrays import as_complex, fast_size, safe_sqrt
from anynoise_backends import Array, Backend, HostArray

_MOST_UNEVEN_POINTS = 1024
_TERMS = 12
"""Of the Gaussian's series along each axis. The rest is under 3e-7 for any decay."""
_NO_GAUSSIAN = 60.0
"""The decay at which the Gaussian has faded to 1e-13. Holding it there keeps its series from overflowing."""
_COLUMNS = 8
"""The ring's last axis is a multiple of this, which suits SIMD."""


class Grid(NamedTuple):
    """Coordinates about the grid's middle, in units of its diagonal."""

    y: HostArray
    z: HostArray
    diagonal: float
    ring: tuple[int, int] | None
    """None where a dense factor is used."""

    @classmethod
    def of(cls, y: HostArray, z: HostArray) -> "Grid":
        diagonal = math.hypot(np.ptp(y), np.ptp(z)) or 1.0
        y, z = ((axis - (axis.min() + axis.max()) / 2) / diagonal for axis in (y, z))
        points = len(y) * len(z)
        if even_step(y) is None or even_step(z) is None:
            if points > _MOST_UNEVEN_POINTS:
                raise ValueError(
                    f"an uneven grid may have at most {_MOST_UNEVEN_POINTS:,} points, as it needs a dense factor; got"
                    f" {len(y)}×{len(z)}. Space y and z evenly"
                )
            return cls(y, z, diagonal, None)
        ring = _ring_size(y, 1), _ring_size(z, _COLUMNS)
        return cls(y, z, diagonal, ring if math.prod(ring) < points**2 else None)

    @property
    def sections(self) -> list[tuple[int, ...]]:
        """The shapes of the noise for one complex field."""
        if self.ring is None:
            return [(2, len(self.y) * len(self.z))]
        return [(1, 2, *self.ring), (2, _TERMS, _TERMS)]

    @property
    def cost(self) -> int:
        """About how many values it takes to make one complex field."""
        return (len(self.y) * len(self.z)) ** 2 if self.ring is None else 2 * math.prod(self.ring)

    def tables(self, backend: Backend, decay: Array) -> Tables:
        """For ``decay`` (..., nodes), per unit of the original coordinates."""
        checks.fits_in_memory(backend, (*decay.shape, self.cost))
        decay = decay[..., None, None] * self.diagonal
        if self.ring is None:
            return {"factor": self._factor(backend, decay)}
        held = backend.xp.where(decay < _NO_GAUSSIAN, decay, _NO_GAUSSIAN)
        return {
            "ring": self._ring_amplitude(backend, decay, self.ring)[..., None, None, :, :],
            "y": _gaussian_terms(backend, held, self.y),
            "z": _gaussian_terms(backend, held, self.z).mT,
        }

    def fields(self, slab: Slab, tables: Tables, gain: Array) -> Array:
        """(realisations, models, bins, 2, ny, nz), each with the deviation ``gain`` (models, all bins)."""
        backend, shape = slab.backend, (len(self.y), len(self.z))
        if self.ring is None:
            values = backend.matmul(slab.noise(0), slab.interpolated(tables["factor"], gain))
            return backend.xp.reshape(values, (*values.shape[:-1], *shape))
        short = backend.planes(slab.noise(0), slab.interpolated(tables["ring"], gain), shape)[..., 0, :, :, :]
        rows = backend.matmul(slab.interpolated(tables["y"], gain)[:, :, None, ...], slab.noise(1))
        return short + backend.matmul(rows, slab.interpolated(tables["z"])[:, :, None, ...])

    def _factor(self, backend: Backend, decay: Array) -> Array:
        y, z = (axis.ravel() for axis in np.meshgrid(self.y, self.z, indexing="ij"))
        distances = backend.asarray(np.hypot(y[:, None] - y, z[:, None] - z))

        def make(part: slice) -> Array:
            return backend.xp.linalg.cholesky(backend.xp.exp(-decay[..., part, :, :] * distances)).mT

        return in_slabs(backend, make, (*decay.shape[:-2], len(y), len(y)), decay.ndim - 3, self.cost)

    def _ring_amplitude(self, backend: Backend, decay: Array, ring: tuple[int, int]) -> Array:
        xp, (along_y, along_z) = backend.xp, map(_lags, (self.y, self.z))
        r = backend.asarray(np.minimum(np.hypot(along_y[:, None], along_z), 1.0))
        both_signs = backend.asarray(np.outer(1 + (along_y > 0), 1 + (along_z > 0)))
        power = -xp.exp(-decay * r) * xp.expm1(-decay * (1 - r) ** 2 / 2) * both_signs
        for axis, size in zip((-2, -1), ring, strict=True):
            power = xp.real(backend.fft.fft(as_complex(backend, power), n=size, axis=axis)) / size
        return safe_sqrt(xp, power)


def _lags(axis: HostArray) -> HostArray:
    """Those below the diagonal. One that is the diagonal but for rounding is left out, on any machine."""
    if len(axis) == 1:
        return np.zeros(1)
    step = np.ptp(axis) / (len(axis) - 1)
    return step * np.arange(math.ceil(1 / step - 1e-6))


def _ring_size(axis: HostArray, multiple: int) -> int:
    if len(axis) == 1:
        return 1
    steps = len(axis) - 1
    return multiple * fast_size(math.ceil((steps + math.ceil(steps / np.ptp(axis) - 1e-6)) / multiple))


def _gaussian_terms(backend: Backend, decay: Array, axis: HostArray) -> Array:
    """(..., points, terms), whose products sum to exp(-a / 4 - a (x - x')² / 2), by the series of exp(a x x')."""
    orders = np.arange(_TERMS)
    powers = axis[:, None] ** orders / np.sqrt([float(math.factorial(order)) for order in orders])
    envelope = backend.xp.exp(-decay * backend.asarray(1 / 8 + axis[:, None] ** 2 / 2))
    return envelope * decay ** backend.asarray(orders / 2) * backend.asarray(powers)
