"""The covariance of a wavefront's phase after turbulence, as a sum of Gaussians.

``(κ² + κ0²)^(-11/6)`` is the integral of ``t^(5/6) exp(-t (κ² + κ0²)) / Γ(11/6)`` over t, and the inner scale only adds
to t. The trapezoidal rule in log t has that to 1e-4, and each of its terms is a valid covariance.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Positive, Value
from anynoise.models.base import Model, Rescaled
from anynoise.models.spans import WithHorizon
from anynoise_backends import Array, Backend, to_host, widest_backend

_FRIED = 2 * (24 / 5 * math.gamma(6 / 5)) ** (5 / 6)
"""6.88, in Kolmogorov's structure function."""
_STRENGTH = _FRIED * 4 ** (5 / 6) / (-2 * math.gamma(-5 / 6))
_INNER = 5.92
_STEP, _TERMS = 0.75, 80
_TIMES = np.exp(-_STEP * np.arange(_TERMS))
"""The values of t, over the largest."""
_MOST_VALUES = 1 << 20


class TurbulentPhase(WithHorizon):
    """The modified von Kármán spectrum of phase, ``0.49 r0^(-5/3) exp(-(κ l0 / 5.92)²) / (κ² + (2π f0)²)^(11/6)``.

    Eddies larger than ``horizon`` are replaced by ones of that size with the same tilt. So the variance is finite
    for any outer scale, and the structure function is right to 1% up to a third of the horizon. A generator
    whose samples span more warns.

    Parameters
    ----------
    r0, inner_scale, horizon : float or array
    outer_frequency : float or array
        ``f0``, which is one over the outer scale, and 0 for Kolmogorov's spectrum.
    """

    r0: Positive
    outer_frequency: Annotated[Value, checks.NOT_NEGATIVE]
    inner_scale: Annotated[Value, checks.NOT_NEGATIVE]
    horizon: Positive

    def __init__(self, r0: ArrayLike, outer_frequency: ArrayLike, inner_scale: ArrayLike, horizon: ArrayLike) -> None:
        super().__init__(r0=r0, outer_frequency=outer_frequency, inner_scale=inner_scale, horizon=horizon)

    def _terms(self, backend: Backend) -> tuple[Array, Array, Array]:
        """A length, and along a new last axis each Gaussian's weight and its t in that length squared."""
        xp = backend.xp
        outer, inner, horizon = map(backend.asarray, (self.outer_frequency, self.inner_scale, self.horizon))
        length = 1 / xp.maximum(outer, 1 / horizon)
        decay, blur = ((math.tau * outer * length) ** 2)[..., None], ((inner / length / _INNER) ** 2)[..., None]
        times, larger = backend.asarray(_TIMES), backend.asarray(math.exp(_STEP) / _TIMES)
        weights = xp.exp(-decay * times - xp.log1p(blur / times)) * times ** (5 / 6)
        tilts = xp.exp(-decay * larger) * larger ** (-1 / 6) * (1 + blur) / (1 + blur / larger) ** 2
        weights = weights + xp.sum(tilts, axis=-1, keepdims=True) * backend.asarray(_TIMES == 1)
        return length, weights, times + blur

    @property
    def variance(self) -> Value:
        backend = widest_backend(*self.arguments.values())
        length, weights, _ = self._terms(backend)
        return _STRENGTH * _STEP * (length / backend.asarray(self.r0)) ** (5 / 3) * backend.xp.sum(weights, axis=-1)

    def warn_of_span(self, span: float) -> None:
        if self.is_traced or any(map(checks.is_hollow, self.arguments.values())):
            return
        horizon, outer = np.broadcast_arrays(to_host(self.horizon), to_host(self.outer_frequency))
        if (index := checks.first_false((span <= horizon / 3) | (outer * horizon >= 1))) is not None:
            checks.warn(
                f"this turbulence{checks.at_index(index)} has no eddies beyond its horizon of {horizon[index]:.3g}, so"
                f" its structure function is too low beyond {horizon[index] / 3:.3g}, and the samples span {span:.3g}."
                " Call phase_screen for this extent, or replace the model's horizon by 100 times the span"
            )

    def divided(self, scale: Array) -> Model:
        backend = widest_backend(self.variance, scale)
        return Rescaled(self, backend.asarray(self.variance) / backend.asarray(scale) / backend.asarray(scale))

    def _mean(self, backend: Backend, function: Callable[[Array], Array], r: Array) -> Array:
        """Of ``function`` of the Gaussians' exponents, a few at a time."""
        xp = backend.xp
        length, weights, times = self._terms(backend)
        # Not a quotient, whose derivative would overflow float32.
        rates = -0.25 * xp.exp(-xp.log(times))
        squares, total = ((r / length) ** 2)[..., None], 0.0
        together = max(_MOST_VALUES // max(math.prod(squares.shape), 1), 1)
        for first in range(0, _TERMS, together):
            some = slice(first, min(first + together, _TERMS))
            total = total + xp.sum(weights[..., some] * function(squares * rates[..., some]), axis=-1)
        return total / xp.sum(weights, axis=-1)

    def correlation(self, r: Array, backend: Backend) -> Array:
        return self._mean(backend, backend.xp.exp, r)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        return -self._mean(backend, backend.xp.expm1, r)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        xp = backend.xp
        length, weights, times = self._terms(backend)
        each = (4 * math.pi * times) ** (ndim / 2) * xp.exp(-((math.tau * f * length) ** 2)[..., None] * times)
        return length**ndim * xp.sum(weights * each, axis=-1) / xp.sum(weights, axis=-1)
