"""What all covariance models share, and their sum."""

import copy
import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import Frozen, numbers_in
from anynoise.core.saved import STAND_IN
from anynoise.core.types import ArrayLike, Value
from anynoise.numerics import grids
from anynoise.numerics.arrays import safe_sqrt, take
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, backend_for, is_array, to_host, widest_backend


@dataclass_transform(eq_default=False, frozen_default=True)
class Model(Frozen):
    """A stationary covariance. Parameters may be arrays, which broadcast to ``batch_shape``.

    Models add: ``a + b`` is the model of the sum of independent signals. To make your own, declare its parameters
    and write `correlation`. A parameter called ``variance`` multiplies that.

    Examples
    --------
    >>> import anynoise as an
    >>> class Cauchy(an.Model):
    ...     length: an.Positive
    ...     variance: an.Positive = 1.0
    ...
    ...     def correlation(self, r, backend):
    ...         return 1 / (1 + (r / self.length) ** 2)
    >>> Cauchy([1.0, 2.0], variance=5.0).covariance(2.0)
    array([1. , 2.5])
    """

    has_power_law: ClassVar[bool] = False
    """Whether its PSD ends in a power law, which reports then draw unaliased."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._broadcast_parameters()

    # What a user calls.

    @property
    def variance(self) -> Value:
        """The covariance at distance 0."""
        return vars(self).get("variance", 1.0)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape that the parameters broadcast to."""
        return self._broadcast_parameters()

    def covariance(self, r: ArrayLike) -> Array:
        """The covariance at distances ``r``, shaped ``(*batch_shape, *r.shape)``.

        An anisotropic model takes lag vectors along the last axis of ``r`` instead.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Spherical([2.0, 4.0]).covariance([0.0, 2.0])
        array([[1.    , 0.    ],
               [1.    , 0.3125]])
        """
        return self._evaluate("r", r, self.covariance_at)

    def psd(self, f: ArrayLike, ndim: int = 1) -> Array:
        """The two-sided power spectral density in ``ndim`` dimensions at ``f`` cycles per unit.

        Its integral over all frequencies is the variance. Shapes are as in `covariance`.

        Examples
        --------
        >>> import anynoise as an
        >>> round(float(an.Exponential(3.0).psd(0.0)), 9)
        6.0
        """
        ndim = self.lag_axes or checks.whole("ndim", ndim, 1)
        self.check_dimension(ndim)
        return self._evaluate("f", f, functools.partial(self.psd_at, ndim=ndim))

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Sum([term for model in (self, other) for term in (model.terms if isinstance(model, Sum) else [model])])

    # What a new model writes. Here each parameter is an array of the backend, shaped (..., 1).

    def correlation(self, r: Array, backend: Backend) -> Array:
        """The formula, at distances ``r`` >= 0 of shape (n,). It is the one method that a model needs."""
        raise NotImplementedError(f"{type(self).__name__} must define correlation(self, r, backend)")

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        """Optional: one less `correlation`, without cancellation. It keeps very long correlations exact."""
        raise NotImplementedError

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        """Optional: the Fourier transform of `correlation`. By default it is integrated, which JAX cannot trace."""
        from anynoise.numerics.hankel import radial_transform

        on_host = self._with(**{name: to_host(getattr(self, name)) for name in self._ranges})
        correlation = functools.partial(on_host.correlation, backend=widest_backend())
        return backend.asarray(radial_transform(correlation, to_host(f), ndim, type(self).__name__))

    def check_dimension(self, ndim: int) -> None:
        """Optional: raise ValueError unless this is a valid covariance in ``ndim`` dimensions."""
        for part in self.parts:
            part.check_dimension(ndim)

    # What a generator calls.

    def on_grid(
        self, backend: Backend, steps: Sequence[Array], spacing: Sequence[float], variogram: bool = False
    ) -> Array:
        """The covariance or variogram at every combination of ``steps``, shaped (*batch_shape, *their lengths)."""
        xp, function = backend.xp, self.variogram_at if variogram else self.covariance_at
        if self.lag_axes:
            lags, index = grids.vectors([axis * step for axis, step in zip(steps, spacing, strict=True)]), None
        else:
            lags, index = grids.unique_distances(steps, spacing)
        values = xp.broadcast_to(function(backend, backend.asarray(lags)), (*self.batch_shape, len(lags)))
        if index is None:
            return xp.reshape(values, (*self.batch_shape, *map(len, steps)))
        return take(backend, values, index)

    def normalised(self) -> tuple["Model", Array]:
        """This model with a variance near 1, and the factor (*batch_shape) that scales its signals back.

        Set-up in float32 then neither underflows nor overflows. A concrete variance is divided in float64.
        """
        backend = widest_backend(self.variance)
        scale = power_of_two(backend.xp, backend.xp.sqrt(backend.xp.abs(backend.asarray(self.variance))))
        return self.divided(scale), backend.xp.broadcast_to(scale, self.batch_shape)

    def divided(self, scale: Array) -> Self:
        """The model of the signals over ``scale``."""
        if self.parts:
            return self.with_parts([part.divided(scale) for part in self.parts])
        if "variance" not in self._ranges:
            return self
        backend = widest_backend(self.variance, scale)
        return self._with(variance=backend.asarray(self.variance) / backend.asarray(scale) / backend.asarray(scale))

    def select(self, batch_shape: tuple[int, ...], index: Array | int) -> Self:
        """The elements at flat ``index`` of this concrete model broadcast to ``batch_shape``."""
        model = self.with_parts([part.select(batch_shape, index) for part in self.parts])
        changes = {}
        for name in self._ranges:
            value = to_host(getattr(self, name))
            own_axes = value.shape[-1:] if name in self._vector_parameters else ()
            if value.ndim > len(own_axes):
                value = np.broadcast_to(value, (*batch_shape, *own_axes))[np.unravel_index(index, batch_shape)]
            changes[name] = value
        return model.replace(**changes)

    # What a model that is made of other models replaces. Lags are (n,) distances, or (n, lag_axes) vectors.

    @property
    def parts(self) -> Sequence["Model"]:
        """The models that it is made of."""
        return ()

    def with_parts(self, parts: Sequence["Model"]) -> Self:
        """A copy made of other `parts`."""
        return self

    def lags_of_parts(self, lags: Array) -> Array:
        """The vectors at which its parts are read when it is read at these."""
        return lags

    @property
    def lag_axes(self) -> int:
        """How many components its lags have, or 0 if it depends on distance alone."""
        return max((part.lag_axes for part in self.parts), default=0)

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        """`covariance` on flat lags of this backend, unchecked."""
        bound = self._bound(backend)
        return self._factor(bound) * bound.correlation(r, backend)

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        """Likewise the covariance at 0 less that at ``r``, which is half the structure function."""
        if not self.has_exact_variogram:
            return at_origin(backend, self) - self.covariance_at(backend, r)
        bound = self._bound(backend)
        return self._factor(bound) * bound.decorrelation(r, backend)

    def psd_at(self, backend: Backend, f: Array, ndim: int) -> Array:
        """Likewise `psd`."""
        bound = self._bound(backend)
        return bound.variance * bound.unit_psd(f, ndim, backend)

    @property
    def has_exact_variogram(self) -> bool:
        """Whether `variogram_at` is as accurate as its parts', and not a difference of covariances."""
        return type(self).decorrelation is not Model.decorrelation

    def saved_arguments(self) -> dict[str, Any]:
        return {**self.arguments, STAND_IN: vars(self)[STAND_IN]} if STAND_IN in vars(self) else self.arguments

    @property
    def _vector_parameters(self) -> tuple[str, ...]:
        """Those whose last axis is not a batch axis."""
        return ()

    def _broadcast_parameters(self) -> tuple[int, ...]:
        shapes = {name: checks.shape_of(getattr(self, name)) for name in self._ranges}
        shapes.update({name: shapes[name][:-1] for name in self._vector_parameters})
        shapes.update({f"model {i + 1}": part.batch_shape for i, part in enumerate(self.parts)})
        return checks.broadcast(**shapes)

    def _with(self, **attributes: Any) -> Self:
        """A copy that skips the constructor."""
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _bound(self, backend: Backend) -> Self:
        """With its parameters as the formulas want them. They are checked again, as JAX builds models unasked."""
        arrays = {}
        for name, allowed in self._ranges.items():
            array = backend.asarray(checks.within(name, getattr(self, name), allowed))
            arrays[name] = array if name in self._vector_parameters else array[..., None]
        return self._with(**arrays)

    def _factor(self, bound: "Model") -> Value:
        # The zero carries a traced NaN even to where a formula ignores its parameter.
        return bound.variance + 0 * sum(getattr(bound, name) for name in self._ranges if name != "variance")

    def _evaluate(self, name: str, given: ArrayLike, function: Callable[[Backend, Array], Array]) -> Array:
        single = is_array(given) and str(getattr(given, "dtype", "")).endswith("float32")
        values = (checks.real(name, given), *numbers_in(self))
        backend = widest_backend(*values)
        xp, points = backend.xp, backend.asarray(values[0])
        shape, vector = points.shape, (self.lag_axes,) if self.lag_axes else ()
        if vector:
            if shape[-1:] != vector:
                raise ValueError(f"{name} must have a last axis of {self.lag_axes} components; got shape {shape}")
            shape = shape[:-1]
        flat = xp.reshape(points, (math.prod(shape), *vector))
        result = xp.broadcast_to(
            function(backend, flat if vector else xp.abs(flat)), (*self.batch_shape, flat.shape[0])
        )
        home = backend_for(*values, dtype="float32" if single else None)
        return home.asarray(xp.reshape(result, (*self.batch_shape, *shape))) * 1


class Sum(Model):
    """The sum of independent signals with these models. ``a + b`` builds one.

    Parameters
    ----------
    terms : sequence of Model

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
        super().__init__(terms=tuple(terms))
        if self.lag_axes:
            self.check_dimension(self.lag_axes)

    @property
    def variance(self) -> Value:
        return sum(term.variance for term in self.terms)

    @property
    def parts(self) -> Sequence[Model]:
        return self.terms

    def with_parts(self, parts: Sequence[Model]) -> Self:
        return self.replace(terms=parts)

    @property
    def has_exact_variogram(self) -> bool:
        return True

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        return _total(term.covariance_at(backend, self._points_for(backend, term, r)) for term in self.terms)

    def variogram_at(self, backend: Backend, r: Array) -> Array:
        return _total(term.variogram_at(backend, self._points_for(backend, term, r)) for term in self.terms)

    def psd_at(self, backend: Backend, f: Array, ndim: int) -> Array:
        return _total(term.psd_at(backend, self._points_for(backend, term, f), ndim) for term in self.terms)

    def _points_for(self, backend: Backend, term: Model, points: Array) -> Array:
        return points if term.lag_axes == self.lag_axes else norm(backend, backend.xp.unstack(points, axis=-1))


def _total(arrays: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, arrays)


def norm(backend: Backend, components: Sequence[Array]) -> Array:
    return safe_sqrt(backend.xp, _total(component * component for component in components))


def at_origin(backend: Backend, model: Model) -> Array:
    """The covariance at 0, (..., 1). It is not ``variance`` if a user's function is not 1 there."""
    return model.covariance_at(backend, backend.zeros((1, model.lag_axes) if model.lag_axes else (1,)))


def cancelled_share(backend: Backend, model: Model) -> Array:
    """The share of the variance whose variogram is a difference of covariances, and so has their rounding error."""
    if not model.has_exact_variogram or not model.parts:
        return backend.asarray(float(not model.has_exact_variogram))
    if len(model.parts) == 1:
        return cancelled_share(backend, model.parts[0])
    parts = model.normalised()[0].parts
    variances = [at_origin(backend, part)[..., 0] for part in parts]
    return _total(cancelled_share(backend, part) * own for part, own in zip(parts, variances, strict=True)) / sum(
        variances
    )


def as_model(name: str, value: object, ndim: int) -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a model such as anynoise.VonKarman(); got {value!r:.80}")
    value.check_dimension(ndim)
    return value
