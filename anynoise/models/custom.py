"""A user's own covariance, from a function or from measured values."""

import sys
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Positive
from anynoise.models.base import Model
from anynoise.numerics.arrays import interpolate
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend


class Custom(Model):
    """``variance · function(r / length)`` for any covariance function of distance.

    The function gets an array of distances >= 0 and returns one of the same shape. Under JAX tracing it
    must use JAX operations. Generators refuse one that is not positive definite on their grid, and save
    it as a table of its values there.

    Examples
    --------
    >>> import anynoise as an
    >>> an.Custom(lambda r: 1 / (1 + r**2), length=2.0).covariance([0.0, 2.0])
    array([1. , 0.5])
    """

    _static = ("function",)
    function: Callable[[Array], Array]
    length: Positive
    variance: Positive

    def __init__(self, function: Callable[[Any], Any], length: ArrayLike = 1.0, variance: ArrayLike = 1.0) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable; got {function!r:.80}")
        # A function that closes over traced values makes the model traced, which generators must be able to see.
        if "jax" in sys.modules and is_traced(probe := function(np.ones(1))):
            variance = checks.real("variance", variance) + 0 * probe[0]
        super().__init__(function=function, length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        scaled = r / self.length
        values = backend.asarray(self.function(scaled))
        if values.shape != scaled.shape:
            raise ValueError(f"function must return the shape it is given, {scaled.shape}; got {values.shape}")
        if not is_traced(values) and (index := checks.first_false(backend.xp.isfinite(values))) is not None:
            raise ValueError(f"function must be finite; got {to_host(values)[index]} at {to_host(scaled)[index]:g}")
        return values


class Tabulated(Model):
    """A measured autocovariance, interpolated linearly and zero beyond its last lag.

    Parameters
    ----------
    autocovariance : array (..., n)
        From lag 0 on.
    spacing : float
        The distance between lags.
    lags : array (n,), optional
        Rising distances from 0, in place of an even ``spacing``.
    """

    _static = ("spacing", "lags")
    autocovariance: Annotated[Array, checks.FINITE]
    spacing: float
    lags: tuple[float, ...] | None

    def __init__(self, autocovariance: Any, spacing: float = 1.0, lags: Any = None) -> None:
        autocovariance = checks.real("autocovariance", autocovariance)
        shape = checks.shape_of(autocovariance)
        if not shape or shape[-1] < 2:
            raise ValueError(f"autocovariance must have a last axis of at least 2 lags; got shape {shape}")
        if lags is not None:
            lags = np.asarray(checks.parameter("lags", lags))
            if lags.shape != shape[-1:] or lags[0] != 0 or not (np.diff(lags) > 0).all():
                raise ValueError(f"lags must be {shape[-1]} rising distances that start at 0")
            lags = tuple(lags.tolist())
        spacing = checks.number("spacing", spacing, checks.POSITIVE)
        super().__init__(autocovariance=autocovariance, spacing=spacing, lags=lags)
        checks.within("autocovariance at lag 0", self.variance, checks.POSITIVE)

    @property
    def variance(self) -> Any:
        return self.autocovariance[..., 0]

    @property
    def _vector_parameters(self) -> tuple[str, ...]:
        return ("autocovariance",)

    @property
    def _knots(self) -> Array:
        return np.arange(self.autocovariance.shape[-1]) * self.spacing if self.lags is None else np.array(self.lags)

    def agrees_with(self, model: Model) -> bool:
        """Whether an isotropic model has these values."""
        table, values = to_host(self.autocovariance), to_host(model.covariance(self._knots))
        return values.shape == table.shape and bool((abs(values - table) <= 1e-9 * table[..., :1]).all())

    def divided(self, scale: Array) -> Self:
        backend = widest_backend(self.autocovariance, scale)
        divisor = backend.asarray(scale)[..., None]
        return self._with(autocovariance=backend.asarray(self.autocovariance) / divisor / divisor)

    def covariance_at(self, backend: Backend, r: Array) -> Array:
        table = self._bound(backend).autocovariance
        return interpolate(backend, backend.asarray(self._knots), table, r)

    def psd_at(self, backend: Backend, f: Array, ndim: int) -> Array:
        from anynoise.numerics.hankel import radial_transform

        host, table = widest_backend(), abs(to_host(self.autocovariance))
        last = min(np.nonzero(table > 1e-13 * table[..., :1])[-1].max() + 1, table.shape[-1] - 1)
        density = radial_transform(
            lambda r: self.covariance_at(host, r), to_host(f), ndim, repr(self), self._knots[last]
        )
        return backend.asarray(density)
