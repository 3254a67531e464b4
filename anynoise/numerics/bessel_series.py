"""One minus the Matérn correlation, to full relative accuracy however near the correlation is to 1.

With z = x²/4 and c[k] = 1 / (k! (1 - ν)(2 - ν)...(k - ν)), it is -Σ c[k] z^k over k >= 1, plus z^ν times a second
series. Near a whole order m both blow up and cancel. So with ε = ν - m, term k >= m of the first is paired with term
k - m of the second, as c[k] z^k expm1(ε log z + A[k]), where c[k] ε and A[k] / ε are smooth in ε.
"""

import math
from typing import Any

from anynoise_backends import Array, Backend
from anynoise_backends.series import polynomial

_REACH = 1.0
"""The series serves x below this."""
_TERMS = {"float32": 6, "float64": 10}
_EULER = 0.5772156649015329


def _zeta(s: int) -> float:
    """By Euler and Maclaurin's formula."""
    head = 100
    tail = head ** (1 - s) / (s - 1) + head**-s / 2 + s * head ** (-s - 1) / 12
    return math.fsum([*(k**-s for k in range(1, head)), tail, -math.comb(s + 2, 3) * head ** (-s - 3) / 120])


_LOG_GAMMA_GAP = [2 * _EULER, *(2 * _zeta(k) / k for k in range(3, 51, 2))]
"""log(Γ(1 - ε) / Γ(1 + ε)) / ε in powers of ε²."""


def _log_gamma_gap(backend: Backend, gap: Array) -> Array:
    # As |ε| <= 1/2, each term gives two bits.
    return polynomial(_LOG_GAMMA_GAP[: 3 * backend.itemsize + 1], gap * gap)


def _expm1_ratio(xp: Any, x: Array) -> Array:
    """``expm1(x) / x``, with its value and derivatives at 0 from the series."""
    small = xp.abs(x) < 1e-2
    away = xp.where(small, 0.5, x)
    series = polynomial([1 / math.factorial(k + 1) for k in range(7)], xp.where(small, x, 0.0))
    return xp.where(small, series, xp.expm1(away) / away)


def _log1p_over(backend: Backend, gap: Array, divisors: Array) -> Array:
    """``log1p(gap / divisors) / gap``, from the series of atanh, whose argument is at most 1/3 here."""
    inverse = 1 / (2 * divisors + gap)
    return inverse * polynomial([2 / (2 * k + 1) for k in range(2 * backend.itemsize + 1)], (gap * inverse) ** 2)


def _coefficients(backend: Backend, whole: Array, gap: Array) -> tuple[Array, Array, Array]:
    """For powers 1 to `_TERMS` along a new last axis: c[k] / c[k-1], and the two series' coefficients over c[k]."""
    xp, k = backend.xp, backend.arange(_TERMS[backend.precision]) + 1
    whole, gap = whole[..., None], gap[..., None]
    ratios = 1 / (k * xp.where(k == whole, 1.0, k - whole - gap))
    divisors = xp.stack(xp.broadcast_arrays(k, xp.where(k > whole, whole - k, 1.0)))
    steps = _log1p_over(backend, gap, divisors)
    steps = steps[0, ...] - xp.where(k > whole, steps[1, ...], 0.0)
    slope = _log_gamma_gap(backend, gap) - xp.cumulative_sum(steps, axis=-1)
    regular = -xp.where((k >= whole) & (whole > 0), slope * _expm1_ratio(xp, gap * slope), 1.0)
    return ratios, regular, xp.where(k >= whole, xp.exp(gap * slope), 0.0)


def _series(backend: Backend, nu: Array, x: Array) -> Array:
    xp = backend.xp
    whole = xp.round(nu)
    gap, half = nu - whole, x / 2
    log_z = 2 * xp.log(half)
    cusp = xp.where(whole > 0, -log_z * _expm1_ratio(xp, gap * log_z), half ** (2 * gap))
    ratios, regular, singular = _coefficients(backend, whole, gap)
    terms = regular + cusp[..., None] * singular
    factors = ratios * (half * half)[..., None]
    total: Any = 0.0
    for k in reversed(range(ratios.shape[-1])):
        total = (total + terms[..., k]) * factors[..., k]
    return total + xp.where(whole > 0, 0.0, cusp * xp.exp(gap * _log_gamma_gap(backend, gap)))


def bessel_complement(backend: Backend, nu: Array, x: Array) -> Array:
    """``1 - backend.bessel(nu, x)``."""
    xp = backend.xp
    near = (x < _REACH) & (x > 0)
    series = backend.elementwise(_series, nu, xp.where(near, x, _REACH))
    return xp.where(near, series, 1 - backend.bessel(nu, xp.where(near, 0.0, x)))
