"""A model stretched and rotated."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Real, Value
from anynoise.models.base import Model, as_model, norm
from anynoise_backends import Array, Backend, widest_backend

_PLANES = ((0, 1), (2, 0), (1, 2))
"""The axes that each angle turns into each other."""


class Anisotropic(Model):
    """An isotropic model stretched along its principal axes and then rotated.

    Parameters
    ----------
    model : Model
    scales : array (..., ndim)
        The correlation reaches ``scales[i]`` times as far along principal axis i.
    angles : float or array
        In radians. In 2-D, principal axis 0 points along ``(cos a, sin a)`` in (axis 0, axis 1), and an
        array of angles is a batch. In 3-D, give ``(..., 3)`` right-handed turns about the fixed axes
        2, 1 and 0, in that order, as in GSTools; one number is the first of these.

    Examples
    --------
    >>> import anynoise as an
    >>> an.Anisotropic(an.Exponential(1.0), scales=[4, 1]).covariance([[4, 0], [0, 1]]).round(4)
    array([0.3679, 0.3679])
    """

    _static = ("_ndim",)
    model: Model
    scales: Annotated[Array, checks.POSITIVE]
    angles: Real
    _ndim: int

    def __init__(self, model: Model, scales: ArrayLike, angles: ArrayLike = 0.0) -> None:
        scales, angles = checks.real("scales", scales), checks.real("angles", angles)
        shape = checks.shape_of(scales)
        ndim = shape[-1] if shape else 0
        if not 1 <= ndim <= 3:
            raise ValueError(f"scales must have a last axis of 1, 2 or 3 values; got shape {shape}")
        if as_model("model", model, ndim).lag_axes:
            raise ValueError(f"model must be isotropic; got {model!r}")
        if ndim == 3 and not checks.shape_of(angles):
            angles = checks.real("angles", [angles, 0.0, 0.0])
        if ndim == 3 and checks.shape_of(angles)[-1] != 3:
            raise ValueError(f"angles must have a last axis of 3 values in 3-D; got shape {checks.shape_of(angles)}")
        super().__init__(model=model, scales=scales, angles=angles, _ndim=ndim)

    @property
    def variance(self) -> Value:
        return self.model.variance

    @property
    def _vector_parameters(self) -> tuple[str, ...]:
        return ("scales", "angles") if self._ndim == 3 else ("scales",)

    @property
    def lag_axes(self) -> int:
        return self._ndim

    @property
    def parts(self) -> Sequence[Model]:
        return (self.model,)

    def with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(model=parts[0])

    def check_dimension(self, ndim: int) -> None:
        if ndim != self._ndim:
            raise ValueError(f"scales has {self._ndim} values, so the model cannot serve {ndim} dimensions")

    def _stretched_norm(self, backend: Backend, vectors: Array, power: int) -> Array:
        """The lengths of ``vectors`` turned onto the principal axes, which are scaled by ``scales**power``."""
        xp = backend.xp
        bound = self._bound(backend)
        scales, angles = bound.scales, backend.asarray(bound.angles)
        components = list(xp.unstack(vectors, axis=-1))
        for plane in reversed(range(math.comb(self._ndim, 2))):
            i, j = _PLANES[plane]
            angle = angles[..., plane : plane + 1]
            cosine, sine = xp.cos(angle), xp.sin(angle)
            first, second = components[i], components[j]
            components[i], components[j] = cosine * first + sine * second, cosine * second - sine * first
        return norm(backend, [component * scales[..., i : i + 1] ** power for i, component in enumerate(components)])

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        return self.model.covariance_at(backend, self._stretched_norm(backend, r, -1))

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        return self.model.variogram_at(backend, self._stretched_norm(backend, r, -1))

    @property
    def has_exact_variogram(self) -> bool:
        return True

    def psd_at(self, backend: Backend, f: Array, ndim: int) -> Array:
        volume = backend.xp.prod(self._bound(backend).scales, axis=-1, keepdims=True)
        return volume * self.model.psd_at(backend, self._stretched_norm(backend, f, 1), ndim)

    def lags_of_parts(self, lags: Array) -> Array:
        return np.reshape(self._stretched_norm(widest_backend(), lags, -1), (-1, 1))
