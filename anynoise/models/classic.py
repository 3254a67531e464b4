"""Covariance models with elementary formulas."""

import math
from typing import Annotated

from anynoise.core import checks
from anynoise.core.checks import Range
from anynoise.core.types import ArrayLike, Positive, Value
from anynoise.models.base import Model
from anynoise.numerics.arrays import safe_power
from anynoise_backends import Array, Backend, is_traced, to_host
from anynoise_backends.portable.gamma import log_gamma, log_gamma_ratio


class Gaussian(Model):
    """``variance · exp(-r² / (2 length²))``.

    Parameters
    ----------
    length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Gaussian(length=2.0).covariance([0.0, 2.0]).round(4)
    array([1.    , 0.6065])
    """

    length: Positive
    variance: Positive = 1.0

    def __init__(self, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        return backend.xp.exp(-((r / self.length) ** 2) / 2)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        return -backend.xp.expm1(-((r / self.length) ** 2) / 2)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        length = self.length
        return (math.sqrt(math.tau) * length) ** ndim * backend.xp.exp(-((math.tau * length * f) ** 2) / 2)


class Spherical(Model):
    """``variance · (1 - 3h/2 + h³/2)`` for ``h = r / length`` up to 1, and 0 beyond. Up to 3 dimensions.

    Parameters
    ----------
    length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Spherical(length=2.0).covariance([0.0, 1.0, 3.0])
    array([1.    , 0.3125, 0.    ])
    """

    length: Positive
    variance: Positive = 1.0

    def __init__(self, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        h = r / self.length
        return backend.xp.where(h > 1, 0.0, (1 - h) ** 2 * (1 + h / 2))

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        h = r / self.length
        return backend.xp.where(h > 1, 1.0, h * (3 - h * h) / 2)

    def check_dimension(self, ndim: int) -> None:
        if ndim > 3:
            raise ValueError(f"Spherical is not a valid covariance in {ndim} dimensions, only in up to 3")


class Stable(Model):
    """The powered exponential, ``variance · exp(-(r / length)^alpha)`` with ``0 < alpha <= 2``.

    Parameters
    ----------
    alpha, length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Stable(alpha=1.5, length=2.0).covariance([1.0, 2.0]).round(4)
    array([0.7022, 0.3679])
    """

    alpha: Annotated[Value, Range(0, 2, "(]")]
    length: Positive
    variance: Positive = 1.0

    def __init__(self, alpha: ArrayLike, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(alpha=alpha, length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        return backend.xp.exp(-self._exponent(r, backend))

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        return -backend.xp.expm1(-self._exponent(r, backend))

    def _exponent(self, r: Array, backend: Backend) -> Array:
        return safe_power(backend.xp, r / self.length, backend.asarray(self.alpha))


class RationalQuadratic(Model):
    """``variance · (1 + r² / (2 alpha length²))^-alpha``, as in scikit-learn.

    Parameters
    ----------
    alpha, length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.RationalQuadratic(alpha=1.0, length=1.0).covariance([0.0, 4.0]).round(4)
    array([1.    , 0.1111])
    """

    alpha: Positive
    length: Positive
    variance: Positive = 1.0

    def __init__(self, alpha: ArrayLike, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(alpha=alpha, length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        alpha, length = self.alpha, self.length
        return backend.xp.exp(-alpha * backend.xp.log1p((r / length) ** 2 / (2 * alpha)))

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        alpha, length = self.alpha, self.length
        return -backend.xp.expm1(-alpha * backend.xp.log1p((r / length) ** 2 / (2 * alpha)))

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        xp, alpha, length = backend.xp, self.alpha, self.length
        order = checks.within(f"for a finite PSD in {ndim}-D, alpha", alpha, Range(ndim / 2)) - ndim / 2
        scale = xp.sqrt(2 * alpha) * length
        peak = (math.sqrt(math.pi) * scale) ** ndim * xp.exp(-log_gamma_ratio(xp, order, ndim / 2))
        return peak * backend.bessel(order, math.tau * scale * f)


class DampedCosine(Model):
    """``variance · exp(-r / length) cos(2π r / period)``.

    In d > 1 dimensions it is valid only if ``2π length / period <= tan(π / 2d)``.

    Parameters
    ----------
    length, period, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.DampedCosine(length=10.0, period=4.0).covariance([2.0, 4.0]).round(4)
    array([-0.8187,  0.6703])
    """

    length: Positive
    period: Positive
    variance: Positive = 1.0

    def __init__(self, length: ArrayLike, period: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(length=length, period=period, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        length, period = self.length, self.period
        return backend.xp.exp(-r / length) * backend.xp.cos(math.tau * r / period)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        xp, length, period = backend.xp, self.length, self.period
        return 2 * xp.exp(-r / length) * xp.sin(math.pi * r / period) ** 2 - xp.expm1(-r / length)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        # The real part of the exponential's transform at a complex rate, in polar form.
        xp = backend.xp
        power = (ndim + 1) / 2
        decay, turn = 1 / self.length, math.tau / self.period
        real = decay**2 - turn**2 + (math.tau * f) ** 2
        imaginary = 2 * decay * turn + 0 * f
        phase = power * xp.atan2(imaginary, real)
        constant = 2**ndim * math.pi ** (power - 1) * math.gamma(power)
        return constant * (decay * xp.cos(phase) + turn * xp.sin(phase)) / xp.hypot(real, imaginary) ** power

    def check_dimension(self, ndim: int) -> None:
        # Traced values cannot be checked here; the embedding's error then flags them.
        if ndim > 1 and not is_traced(self.length, self.period):
            limit = math.tan(math.pi / (2 * ndim)) / math.tau
            ratio = to_host(self.length) / to_host(self.period)
            name = f"for DampedCosine to be valid in {ndim} dimensions, length / period"
            checks.within(name, ratio, Range(0, limit, "(]"))


class Nugget(Model):
    """White noise: ``variance`` at distance 0 and nothing elsewhere.

    Parameters
    ----------
    variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Nugget(0.25).covariance([0.0, 0.001])
    array([0.25, 0.  ])
    """

    variance: Positive = 1.0

    def __init__(self, variance: ArrayLike = 1.0) -> None:
        super().__init__(variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        return backend.xp.astype(r == 0, backend.dtype)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        return backend.xp.astype(r != 0, backend.dtype)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        raise ValueError("a Nugget's PSD depends on the grid (it is variance × cell size)")


class FractionalGaussian(Model):
    """Increments over ``step`` of fractional Brownian motion with Hurst exponent in (0, 1). One dimension.

    With ``h = r / step`` it is ``variance · (|h + 1|^2H - 2 h^2H + |h - 1|^2H) / 2``.

    Parameters
    ----------
    hurst, step, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.FractionalGaussian(hurst=0.75).covariance([0.0, 1.0]).round(4)
    array([1.    , 0.4142])
    """

    hurst: Annotated[Value, Range(0, 1)]
    step: Positive = 1.0
    variance: Positive = 1.0

    def __init__(self, hurst: ArrayLike, step: ArrayLike = 1.0, variance: ArrayLike = 1.0) -> None:
        super().__init__(hurst=hurst, step=step, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        xp = backend.xp
        power = 2 * backend.asarray(self.hurst)
        h = r / self.step
        near = (h + 1) ** power - 2 * safe_power(xp, h, power) + safe_power(xp, xp.abs(h - 1), power)
        # Far away those three terms cancel to a few digits.
        far = xp.where(h > 4, h, 4.0)
        return xp.where(h > 4, far ** (power - 2) * _even_binomial(power, 1 / far), near / 2)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        xp = backend.xp
        power = 2 * backend.asarray(self.hurst)
        h = r / self.step
        near = xp.where(h < 0.25, h, 0.25)
        series = safe_power(xp, near, power) - near**2 * _even_binomial(power, near)
        return xp.where(h < 0.25, series, 1 - self.correlation(r, backend))

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        xp = backend.xp
        hurst, step = backend.asarray(self.hurst), self.step
        zero = f == 0
        omega = math.tau * step * xp.where(zero, 1.0, f)
        constant = step * xp.exp(log_gamma(xp, 2 * hurst + 1)) * xp.sin(math.pi * hurst)
        limit = xp.where(hurst > 0.5, xp.inf, xp.where(hurst == 0.5, constant, 0.0))
        return xp.where(zero, limit, constant * 4 * xp.sin(omega / 2) ** 2 / omega ** (2 * hurst + 1))

    def check_dimension(self, ndim: int) -> None:
        if ndim > 1:
            raise ValueError(f"FractionalGaussian is not a valid covariance in {ndim} dimensions, only in 1")


def _even_binomial(power: Array, u: Array) -> Array:
    """``((1 + u)^power + (1 - u)^power - 2) / 2u²`` by its series, for u up to 1/4."""
    total = 1.0
    for k in range(26, 0, -2):
        total = 1 + total * u**2 * ((power - k) * (power - k - 1) / ((k + 1) * (k + 2)))
    return total * (power * (power - 1) / 2)
