"""Correlations that are made from another model's, for signals that are yet to be mapped."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from anynoise.core import checks
from anynoise.models.base import Model
from anynoise.numerics.arrays import interpolate
from anynoise.numerics.grids import wrapped_steps
from anynoise_backends import Array, Backend

_LARGEST_RING = 1 << 22


class Derived(Model):
    """A correlation that is made from another model's."""

    model: Model

    @property
    def variance(self) -> float:
        return 1.0

    @property
    def parts(self) -> Sequence[Model]:
        return (self.model,)

    def with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(model=parts[0])

    def psd_at(self, backend: Backend, f: Array, ndim: int) -> Array:
        raise ValueError("a pre-distorted model has no PSD in closed form")


class Clipped(Derived):
    """The correlation of a series on a ring of ``size`` points, without the negative part of its spectrum."""

    _static = ("size", "spacing")
    size: int
    spacing: float

    def __init__(self, model: Model, size: int, spacing: float) -> None:
        size = checks.whole("size", size, 2, _LARGEST_RING)
        spacing = checks.number("spacing", spacing, checks.POSITIVE)
        self._set(model=model, size=size, spacing=spacing)

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        xp = backend.xp
        half = self.size // 2 + 1
        ring = self.model.on_grid(backend, [wrapped_steps(self.size)], [self.spacing])
        # An autoregression cannot have an empty band. This floor adds at most 0.1% to the mean square step.
        floor = 1e-3 * (ring[..., :1] - ring[..., 1:2])
        power = xp.maximum(xp.real(backend.fft.rfft(ring)), floor)
        spectrum = xp.astype(power, xp.result_type(power.dtype, xp.complex64))
        clipped = backend.fft.irfft(spectrum, n=self.size)[..., :half]
        steps = xp.abs(xp.reshape(r, (-1,))) / self.spacing
        return interpolate(backend, backend.arange(half), clipped / clipped[..., :1], steps)

    def lags_of_parts(self, lags: Array) -> Array:
        return np.arange(self.size // 2 + 1)[:, None] * self.spacing
