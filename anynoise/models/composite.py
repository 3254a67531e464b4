"""Models made from other models."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from anynoise.core import checks
from anynoise.models.base import Model, as_model
from anynoise.numerics.arrays import safe_sqrt
from anynoise_backends import Array, Backend, widest_backend


def _norm(xp: Any, components: Sequence[Array]) -> Array:
    return safe_sqrt(xp, sum(component * component for component in components))


class Sum(Model):
    """The sum of independent signals with these models. ``a + b`` builds one.

    Examples
    --------
    >>> import anynoise as an
    >>> (an.Exponential(5.0) + an.Nugget(0.25)).covariance([0.0, 5.0]).round(4)
    array([1.25  , 0.3679])
    """

    terms: tuple[Model, ...]

    def __init__(self, terms: Sequence[Model]) -> None:
        if not isinstance(terms, list | tuple) or not terms or not all(isinstance(term, Model) for term in terms):
            raise TypeError(f"terms must be a list of models; got {terms!r:.80}")
        self._set(terms=tuple(terms))
        self._assign()
        if self._axes:
            self._check_dimension(self._axes)

    @property
    def variance(self) -> Any:
        return sum(term.variance for term in self.terms)

    def _parts(self) -> Sequence[Model]:
        return self.terms

    def _with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(terms=parts)

    def _points_for(self, backend: Backend, term: Model, points: Array) -> Array:
        return points if term._axes == self._axes else _norm(backend.xp, backend.xp.unstack(points, axis=-1))

    def _covariance(self, backend: Backend, r: Array) -> Array:
        return sum(term._covariance(backend, self._points_for(backend, term, r)) for term in self.terms)

    def _variogram(self, backend: Backend, r: Array) -> Array:
        return sum(term._variogram(backend, self._points_for(backend, term, r)) for term in self.terms)

    def _cancelled_variance(self, backend: Backend) -> Array:
        return sum(term._cancelled_variance(backend) for term in self.terms)

    def _psd(self, backend: Backend, f: Array, ndim: int) -> Array:
        return sum(term._psd(backend, self._points_for(backend, term, f), ndim) for term in self.terms)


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

    _ranges: ClassVar = {"scales": checks.POSITIVE, "angles": checks.FINITE}
    _static = ("_ndim",)
    model: Model
    scales: Any
    angles: Any
    _ndim: int

    def __init__(self, model: Model, scales: Any, angles: Any = 0.0) -> None:
        scales, angles = checks.real("scales", scales), checks.real("angles", angles)
        ndim = checks.shape_of(scales)[-1] if checks.shape_of(scales) else 0
        if not 1 <= ndim <= 3:
            raise ValueError(f"scales must have a last axis of 1, 2 or 3 values; got shape {checks.shape_of(scales)}")
        if as_model("model", model, ndim)._axes:
            raise ValueError(f"model must be isotropic; got {model!r}")
        if ndim == 3 and not checks.shape_of(angles):
            angles = checks.real("angles", [angles, 0.0, 0.0])
        if ndim == 3 and angles.shape[-1] != 3:
            raise ValueError(f"angles must have a last axis of 3 values in 3-D; got shape {angles.shape}")
        self._set(model=model, _ndim=ndim)
        self._assign(scales=scales, angles=angles)

    @property
    def variance(self) -> Any:
        return self.model.variance

    @property
    def _vectors(self) -> tuple[str, ...]:
        return ("scales", "angles") if self._ndim == 3 else ("scales",)

    @property
    def _axes(self) -> int:
        return self._ndim

    def _parts(self) -> Sequence[Model]:
        return (self.model,)

    def _with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(model=parts[0])

    def _check_dimension(self, ndim: int) -> None:
        if ndim != self._ndim:
            raise ValueError(f"scales has {self._ndim} values, so the model cannot serve {ndim} dimensions")

    def _stretched_norm(self, backend: Backend, vectors: Array, power: int) -> Array:
        xp, (scales, angles) = backend.xp, self._values(backend)
        components = list(xp.unstack(vectors, axis=-1))
        for plane, (i, j) in reversed(list(enumerate([(0, 1), (2, 0), (1, 2)][: math.comb(self._ndim, 2)]))):
            cosine, sine = xp.cos(angles[..., plane : plane + 1]), xp.sin(angles[..., plane : plane + 1])
            first, second = components[i], components[j]
            components[i], components[j] = cosine * first + sine * second, cosine * second - sine * first
        return _norm(xp, [component * scales[..., i : i + 1] ** power for i, component in enumerate(components)])

    def _covariance(self, backend: Backend, r: Array) -> Array:
        return self.model._covariance(backend, self._stretched_norm(backend, r, -1))

    def _variogram(self, backend: Backend, r: Array) -> Array:
        return self.model._variogram(backend, self._stretched_norm(backend, r, -1))

    def _cancelled_variance(self, backend: Backend) -> Array:
        return self.model._cancelled_variance(backend)

    def _psd(self, backend: Backend, f: Array, ndim: int) -> Array:
        volume = backend.xp.prod(self._values(backend)[0], axis=-1, keepdims=True)
        return volume * self.model._psd(backend, self._stretched_norm(backend, f, 1), ndim)

    def _savable(self, lags: Callable[[], Array]) -> Model:
        return super()._savable(lambda: np.reshape(self._stretched_norm(widest_backend(), lags(), -1), (-1, 1)))
