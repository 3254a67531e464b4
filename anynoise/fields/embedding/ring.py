"""The circulant embedding: a covariance laid round a larger periodic grid, where an FFT diagonalises it."""

import dataclasses
import math
from typing import Any

import numpy as np

from anynoise.fields.embedding.accuracy import Delivered, errors_of
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.method import Factor, Method
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import along, wrapped_steps
from anynoise_backends import Array, Backend, HostArray, Noise

POINT, STEP, BEND, MEAN = range(4)


@dataclasses.dataclass(frozen=True)
class Ring(Method):
    """With ``cutoff``, lags beyond the grid slow smoothly to a halt at the far side of the ring.

    That flattens the covariance there, removing the kink that makes eigenvalues negative.
    """

    shape: tuple[int, ...]
    sizes: tuple[int, ...]
    cutoff: bool

    @property
    def arguments(self) -> dict[str, Any]:
        return {"embedding": self.sizes, "cutoff": self.cutoff}

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (*periodic.spectrum_shape(self.sizes), 2)

    def model_steps(self) -> list[HostArray]:
        steps = [wrapped_steps(size) for size in self.sizes]
        for axis, (n, size) in enumerate(zip(self.shape, self.sizes, strict=True)):
            if self.cutoff and size > 2 * n - 2:
                steps[axis] = steps[axis] - np.sign(steps[axis]) * (size / 2 - n + 1) * _beyond(n, size) ** 3 / 3
        return steps

    def factor(self, domain: Domain, tolerance: float) -> Factor:
        backend, xp = domain.backend, domain.backend.xp
        ring = domain.covariance_at(self.model_steps())
        domain.take_covariance_from(ring)
        if self.cutoff and domain.directional and len(self.shape) > 1:
            ring = self._join_sides(domain, ring)
        power = xp.real(backend.fft.rfftn(ring, axes=domain.axes, norm="forward"))
        power = xp.where(power < 0, 0.0, power)
        errors = errors_of(domain, self._delivered(domain, power))
        return Factor(self, {"table": periodic.amplitude(backend, power, self.sizes)}, errors)

    def _join_sides(self, domain: Domain, ring: Array) -> Array:
        """A rotated covariance differs at the two ends of an axis, so blend them where they meet."""
        for axis, n, size in zip(domain.axes, self.shape, self.sizes, strict=True):
            if size > 2 * n - 2:
                beyond = _beyond(n, size).reshape(-1, *[1] * (-axis - 1))
                mirrored = take(domain.backend, ring, -np.arange(size) % size, axis)
                ring = ring + domain.backend.asarray(beyond**3 - beyond**4 / 2) * (mirrored - ring)
        return ring

    def _delivered(self, domain: Domain, power: Array) -> Delivered:
        backend, xp, ndim = domain.backend, domain.backend.xp, len(self.shape)
        seen = power
        for axis, n, size in zip(domain.axes, self.shape, self.sizes, strict=True):
            seen = along(backend, seen, backend.asarray(responses(n, size, half=axis == -1)), axis)

        def differences(kind: int) -> Array:
            each = [seen[(..., *[kind if a == axis else POINT for a in range(ndim)])] for axis in range(ndim)]
            return xp.stack(each, axis=-1)[..., None]

        # The mean of the ring is left out, as it would drown the differences of a long correlation.
        varies = np.ones(power.shape[-ndim:], bool)
        varies.flat[0] = False
        ring = self._near_side(domain, xp.where(backend.asarray(varies, xp.bool), power, 0.0))
        variogram = domain.over_grid(ring[(..., *[0] * ndim)]) - domain.at_steps(ring)
        surplus = domain.over_grid(seen[(..., *[POINT] * ndim)] - domain.variance)
        miss, of_mean = surplus - (variogram - domain.variogram), seen[(..., *[MEAN] * ndim)]
        return Delivered(miss, variogram, domain.variogram, differences(STEP), differences(BEND), of_mean)

    def _near_side(self, domain: Domain, power: Array) -> Array:
        """The covariance round the ring, but along the first axis only as far as the grid reaches."""
        backend, first = domain.backend, domain.axes[0]
        if len(self.shape) == 1 or domain.signed[0] or self.shape[0] > self.sizes[0] // 2 + 1:
            return periodic.ring_covariance(backend, power, self.sizes)
        # The power is real, so its inverse transform along one axis is the conjugate of a real one.
        rows = take(backend, backend.fft.rfft(power, axis=first), np.arange(self.shape[0]), first)
        return backend.fft.irfftn(backend.xp.conj(rows), s=self.sizes[1:], axes=domain.axes[1:], norm="forward")

    def synthesize(self, backend: Backend, tables: Tables, constants: Tables, noise: Noise, out: Array | None) -> Array:
        return backend.fourier(noise, tables["table"], self.sizes, self.shape, out)

    def covariance(self, backend: Backend, tables: Tables, steps: Array) -> Array:
        return periodic.covariance_at_steps(backend, tables["table"], self.sizes, steps)

    def standardised(self, backend: Backend, tables: Tables) -> Tables:
        return {"table": periodic.unit_amplitude(backend, tables["table"], self.sizes)}


def responses(n: int, size: int, half: bool) -> Array:
    """What each frequency of a ring adds to the variance of a `POINT`, `STEP`, `BEND` and `MEAN` of n points.

    With ``half``, for the frequencies of a real FFT, most of which stand for two.
    """
    k = np.arange(size // 2 + 1) if half else abs(wrapped_steps(size))
    sine = np.sin(math.pi / size * k)
    step = 4 * sine * sine
    mean = np.concatenate([[1.0], (np.sin(math.pi / size * (k[1:] * n % size)) / (n * sine[1:])) ** 2])
    count = 1.0 + (half & (2 * k % size != 0))
    return np.stack([count, count * step, count * step * step, count * mean], axis=-1)


def _beyond(n: int, size: int) -> Array:
    """For each point of a ring, from 0 within the grid's lags to 1 at the far side."""
    return np.maximum(abs(wrapped_steps(size)) - (n - 1), 0) / (size / 2 - n + 1)
