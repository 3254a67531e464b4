"""What all covariance models share."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.saved import is_own
from anynoise.numerics import grids
from anynoise.numerics.arrays import take
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, backend_for, is_array, to_host, widest_backend


class Model(Frozen):
    """A stationary covariance. Parameters may be arrays, which broadcast to ``batch_shape``.

    Models add: ``a + b`` is the model of the sum of independent signals.
    """

    _ranges: ClassVar[dict[str, checks.Range]] = {}
    """The numeric parameters and what each may be."""

    @property
    def variance(self) -> Any:
        """The covariance at distance 0."""
        return vars(self)["variance"]

    @property
    def _vectors(self) -> tuple[str, ...]:
        """The parameters whose last axis is not a batch axis."""
        return ()

    def _correlation(self, backend: Backend, r: Array, *parameters: Array) -> Array:
        """The one method that a model needs. Parameters come in order, without the variance, shaped
        (..., 1) beside the distances ``r`` >= 0 of shape (n,)."""
        raise NotImplementedError

    def _decorrelation(self, backend: Backend, r: Array, *parameters: Array) -> Array:
        """One less `_correlation`, for a model that can give it without cancellation."""
        raise NotImplementedError

    def _unit_psd(self, backend: Backend, f: Array, ndim: int, *parameters: Array) -> Array:
        """The Fourier transform of `_correlation`; by quadrature unless a model knows a closed form."""
        from anynoise.numerics.hankel import radial_transform

        host = widest_backend()
        values = [to_host(parameter) for parameter in parameters]
        density = radial_transform(lambda r: self._correlation(host, r, *values), to_host(f), ndim, repr(self))
        return backend.asarray(density)

    def _assign(self, **values: Any) -> None:
        self._set(**{name: checks.parameter(name, value, self._ranges[name]) for name, value in values.items()})
        self._broadcast_parameters()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return self._broadcast_parameters()

    def _broadcast_parameters(self) -> tuple[int, ...]:
        shapes = {name: checks.shape_of(getattr(self, name)) for name in self._ranges}
        shapes.update({name: shapes[name][:-1] for name in self._vectors})
        shapes.update({f"model {i + 1}": part.batch_shape for i, part in enumerate(self._parts())})
        return checks.broadcast(**shapes)

    def covariance(self, r: Any) -> Array:
        """The covariance at distances ``r``, shaped ``(*batch_shape, *r.shape)``.

        An anisotropic model takes lag vectors along the last axis of ``r`` instead.
        """
        return self._evaluate("r", r, self._covariance)

    def psd(self, f: Any, ndim: int = 1) -> Array:
        """The two-sided power spectral density in ``ndim`` dimensions at ``f`` cycles per unit.

        Its integral over all frequencies is the variance. Shapes are as in `covariance`.
        """
        ndim = self._axes or checks.whole("ndim", ndim, 1)
        self._check_dimension(ndim)
        return self._evaluate("f", f, lambda backend, points: self._psd(backend, points, ndim))

    def __add__(self, other: "Model") -> "Model":
        from anynoise.models.composite import Sum

        if not isinstance(other, Model):
            return NotImplemented
        return Sum([term for model in (self, other) for term in (model.terms if isinstance(model, Sum) else [model])])

    def _evaluate(self, name: str, points: Any, function: Callable[[Backend, Array], Array]) -> Array:
        single = is_array(points) and str(points.dtype).endswith("float32")
        points = checks.real(name, points)
        values = (points, *self._leaves())
        backend = widest_backend(*values)
        points = backend.asarray(points)
        shape, vector = points.shape, (self._axes,) if self._axes else ()
        if vector:
            if shape[-1:] != vector:
                raise ValueError(f"{name} must have a last axis of {self._axes} components; got shape {shape}")
            shape = shape[:-1]
        flat = backend.xp.reshape(points, (math.prod(shape), *vector))
        result = function(backend, flat if vector else backend.xp.abs(flat))
        result = backend.xp.broadcast_to(result, (*self.batch_shape, flat.shape[0]))
        home = backend_for(*values, dtype="float32" if single else None)
        return home.asarray(backend.xp.reshape(result, (*self.batch_shape, *shape))) * 1

    def _values(self, backend: Backend) -> list[Array]:
        """The parameters with a last axis to broadcast. Checked again, as JAX builds models without asking."""
        arrays = {n: backend.asarray(checks.within(n, getattr(self, n), ok)) for n, ok in self._ranges.items()}
        return [array if name in self._vectors else array[..., None] for name, array in arrays.items()]

    def _covariance(self, backend: Backend, r: Array) -> Array:
        *parameters, variance = self._values(backend)
        # The zero carries a traced NaN even to where a formula ignores its parameter.
        return (variance + 0 * sum(parameters)) * self._correlation(backend, r, *parameters)

    @property
    def _has_decorrelation(self) -> bool:
        return type(self)._decorrelation is not Model._decorrelation

    def _variogram(self, backend: Backend, r: Array) -> Array:
        """The covariance at 0 less that at ``r``: half the structure function."""
        if not self._has_decorrelation:
            return self._at_origin(backend) - self._covariance(backend, r)
        *parameters, variance = self._values(backend)
        return (variance + 0 * sum(parameters)) * self._decorrelation(backend, r, *parameters)

    def _at_origin(self, backend: Backend) -> Array:
        """The covariance at 0, (..., 1). It is not ``variance`` if a user's function is not 1 there."""
        return self._covariance(backend, backend.zeros((1, self._axes) if self._axes else (1,)))

    def _cancelled_variance(self, backend: Backend) -> Array:
        """The variance of the terms whose `_variogram` is a difference, and so has their rounding error."""
        return backend.zeros(()) if self._has_decorrelation else self._at_origin(backend)[..., 0]

    def _normalised(self) -> tuple["Model", Array]:
        """This model with a variance near 1, and the factor (*batch_shape) that scales its signals back.

        Set-up in float32 then neither underflows nor overflows. A concrete variance is divided in float64.
        """
        backend = widest_backend(self.variance)
        scale = power_of_two(backend.xp, backend.xp.sqrt(backend.xp.abs(backend.asarray(self.variance))))
        return self._divided(scale), backend.xp.broadcast_to(scale, self.batch_shape)

    def _divided(self, scale: Array) -> Self:
        """The model of the signals over ``scale``."""
        if self._parts():
            return self._with_parts([part._divided(scale) for part in self._parts()])
        name = list(self._ranges)[-1]
        backend = widest_backend(getattr(self, name), scale)
        divisor = backend.asarray(scale)[..., None] if name in self._vectors else backend.asarray(scale)
        divided = copy.copy(self)
        divided._set(**{name: backend.asarray(getattr(self, name)) / divisor / divisor})
        return divided

    def _psd(self, backend: Backend, f: Array, ndim: int) -> Array:
        *parameters, variance = self._values(backend)
        return variance * self._unit_psd(backend, f, ndim, *parameters)

    def _on_grid(
        self, backend: Backend, steps: Sequence[Array], spacing: Sequence[float], variogram: bool = False
    ) -> Array:
        """The covariance or variogram at every combination of ``steps``, shaped (*batch_shape, *their lengths)."""
        function = self._variogram if variogram else self._covariance
        if self._axes:
            lags = grids.vectors([axis * step for axis, step in zip(steps, spacing, strict=True)])
            values, index = function(backend, backend.asarray(lags)), None
        else:
            distances, index = grids.unique_distances(steps, spacing)
            values = function(backend, backend.asarray(distances))
        values = backend.xp.broadcast_to(values, (*self.batch_shape, values.shape[-1]))
        if index is None:
            return backend.xp.reshape(values, (*self.batch_shape, *map(len, steps)))
        return take(backend, values, index)

    @property
    def _axes(self) -> int:
        """How many components its lags have, or 0 if it depends on distance alone."""
        return max((part._axes for part in self._parts()), default=0)

    def _parts(self) -> Sequence["Model"]:
        return ()

    def _with_parts(self, parts: Sequence["Model"]) -> Self:
        return self

    def _check_dimension(self, ndim: int) -> None:
        """Raise unless this is a valid covariance in ``ndim`` dimensions."""
        for part in self._parts():
            part._check_dimension(ndim)

    def _select(self, batch_shape: tuple[int, ...], index: Any) -> Self:
        """The elements at flat ``index`` of this concrete model broadcast to ``batch_shape``."""
        model = self._with_parts([part._select(batch_shape, index) for part in self._parts()])
        changes = {}
        for name in self._ranges:
            value = to_host(getattr(self, name))
            core = value.shape[-1:] if name in self._vectors else ()
            if value.ndim > len(core):
                changes[name] = np.broadcast_to(value, (*batch_shape, *core))[np.unravel_index(index, batch_shape)]
            else:
                changes[name] = value
        return model.replace(**changes)

    def _has_function(self) -> bool:
        """Whether it holds a user's code, which cannot be saved."""
        return not is_own(type(self)) or any(part._has_function() for part in self._parts())

    def _stands_in(self) -> bool:
        """Whether it holds a table that took a function's place in a saved file."""
        return any(part._stands_in() for part in self._parts())

    def _savable(self, lags: Callable[[], Array]) -> "Model":
        """The same at the vectors ``lags()``, with tables in place of a user's functions and classes."""
        from anynoise.models.custom import tabulate

        if not is_own(type(self)) and not self._axes:
            return tabulate(self, lags())
        return self._with_parts([part._savable(lags) for part in self._parts()])


def as_model(name: str, value: Any, ndim: int) -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a model such as anynoise.VonKarman(); got {value!r:.80}")
    value._check_dimension(ndim)
    return value
