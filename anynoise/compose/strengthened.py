"""The Gaussian correlations that a marginal map turns into those of a model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from anynoise.compose.correlation_curve import ANGLES, Curve, normal_gap
from anynoise.core import checks
from anynoise.models.base import Model
from anynoise.numerics.arrays import interpolate
from anynoise.numerics.grids import wrapped_steps
from anynoise_backends import Array, Backend

LARGEST_RING = 1 << 22


class Derived(Model):
    """A correlation that is made from another model's."""

    model: Model

    @property
    def variance(self) -> Any:
        return 1.0

    def _parts(self) -> Sequence[Model]:
        return (self.model,)

    def _with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(model=parts[0])

    def _psd(self, backend: Backend, f: Array, ndim: int) -> Array:
        raise ValueError("a pre-distorted model has no PSD in closed form")


class Strengthened(Derived):
    """What the map with this `Curve` turns into the correlation of ``model``, or else -1."""

    gaps: Any
    rates: Any

    def __init__(self, model: Model, gaps: Any, rates: Any) -> None:
        self._set(model=model, gaps=checks.parameter("gaps", gaps), rates=checks.parameter("rates", rates))
        if {checks.shape_of(self.gaps), checks.shape_of(self.rates)} != {ANGLES.shape}:
            raise ValueError(f"gaps and rates must be {ANGLES.size} values each")

    def _variogram(self, backend: Backend, r: Array) -> Array:
        unit = self.model._normalised()[0]
        wanted = unit._variogram(backend, r) / unit._at_origin(backend)
        return normal_gap(backend, Curve(self.gaps, self.rates), wanted)

    def _covariance(self, backend: Backend, r: Array) -> Array:
        return 1 - self._variogram(backend, r)

    def _cancelled_variance(self, backend: Backend) -> Array:
        unit = self.model._normalised()[0]
        return unit._cancelled_variance(backend) / unit._at_origin(backend)[..., 0]


class Clipped(Derived):
    """The correlation of a series on a ring of ``size`` points, without the negative part of its spectrum."""

    _static = ("size", "spacing")
    size: int
    spacing: float

    def __init__(self, model: Model, size: int, spacing: float) -> None:
        size, spacing = checks.whole("size", size, 2, LARGEST_RING), checks.number("spacing", spacing, checks.POSITIVE)
        self._set(model=model, size=size, spacing=spacing)

    def _covariance(self, backend: Backend, r: Array) -> Array:
        xp, half = backend.xp, self.size // 2 + 1
        ring = self.model._on_grid(backend, [wrapped_steps(self.size)], [self.spacing])
        # An autoregression cannot have an empty band. This floor adds at most 0.1% to the mean square step.
        floor = 1e-3 * (ring[..., :1] - ring[..., 1:2])
        power = xp.maximum(xp.real(backend.fft.rfft(ring)), floor)
        spectrum = xp.astype(power, xp.result_type(power.dtype, xp.complex64))
        clipped = backend.fft.irfft(spectrum, n=self.size)[..., :half]
        steps = xp.abs(xp.reshape(r, (-1,))) / self.spacing
        return interpolate(backend, backend.arange(half), clipped / clipped[..., :1], steps)

    def _savable(self, lags: Callable[[], Array]) -> Model:
        return super()._savable(lambda: np.arange(self.size // 2 + 1)[:, None] * self.spacing)


def gaps_on_grid(backend: Backend, model: Model, steps: Sequence[Array], spacing: Sequence[float]) -> Array:
    """One less the model's correlation at every combination of ``steps``, shaped (*batch_shape, lags)."""
    unit = model._normalised()[0]
    variogram = unit._on_grid(backend, steps, spacing, variogram=True)
    return backend.xp.reshape(variogram, (*model.batch_shape, math.prod(map(len, steps)))) / unit._at_origin(backend)
