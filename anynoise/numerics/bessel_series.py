"""One minus the Matérn correlation, to full relative accuracy however near the correlation is to 1.

With z = x²/4 and c[k] = 1 / (k! (1 - ν)(2 - ν)...(k - ν)), it is -Σ c[k] z^k over k >= 1, plus z^ν times a second
series. Near a whole order m both blow up and cancel. So with ε = ν - m, term k >= m of the first is paired with term
k - m of the second, as c[k] z^k expm1(ε log z + A[k]), where c[k] ε and A[k] / ε are smooth in ε.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from anynoise_backends import Array, Backend

_REACH = 1.0
"""The series serves x below this."""
_TERMS = 10
_EULER = 0.5772156649015329


def _zeta(s: int, head: int = 100) -> float:
    """By Euler and Maclaurin's formula."""
    tail = head ** (1 - s) / (s - 1) + head**-s / 2 + s * head ** (-s - 1) / 12
    return math.fsum([*(k**-s for k in range(1, head)), tail, -math.comb(s + 2, 3) * head ** (-s - 3) / 120])


_LOG_GAMMA_GAP = [2 * _EULER, *(2 * _zeta(k) / k for k in range(3, 51, 2))]
"""log(Γ(1 - ε) / Γ(1 + ε)) / ε in powers of ε²."""


def _polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def _over_argument(xp: Any, function: Callable[[Array], Array], series: list[float], x: Array) -> Array:
    """``function(x) / x``, with its value and derivatives at 0 from ``series``."""
    small = xp.abs(x) < 1e-2
    away = xp.where(small, 0.5, x)
    return xp.where(small, _polynomial(series, xp.where(small, x, 0.0)), function(away) / away)


def _expm1_ratio(xp: Any, x: Array) -> Array:
    return _over_argument(xp, xp.expm1, [1 / math.factorial(k + 1) for k in range(7)], x)


def _log1p_ratio(xp: Any, x: Array) -> Array:
    return _over_argument(xp, xp.log1p, [(-1) ** k / (k + 1) for k in range(8)], x)


def _coefficients(backend: Backend, whole: Array, gap: Array) -> tuple[Array, Array]:
    """Of the regular series and of the one that multiplies the cusp, for powers 0 to `_TERMS` along a new last axis."""
    xp, k = backend.xp, backend.arange(_TERMS + 1)
    whole, gap = whole[..., None], gap[..., None]
    counting = xp.where(k == 0, 1.0, k)
    factors = xp.where((k == 0) | (k == whole), 1.0, k - whole - gap)
    terms = xp.cumulative_prod(1 / (counting * factors), axis=-1)
    second = xp.where(k > whole, k - whole, 1.0)
    steps = xp.where(k > 0, _log1p_ratio(xp, gap / counting) / counting, 0.0)
    steps = steps + xp.where(k > whole, _log1p_ratio(xp, -gap / second) / second, 0.0)
    slope = _polynomial(_LOG_GAMMA_GAP, gap * gap) - xp.cumulative_sum(steps, axis=-1)
    paired = (k >= whole) & (whole > 0)
    regular = -terms * xp.where(paired, slope * _expm1_ratio(xp, gap * slope), 1.0)
    cusp = terms * xp.exp(gap * slope) * xp.where(whole > 0, -1.0, xp.ones_like(gap))
    return xp.where(k == 0, 0.0, regular), xp.where(k >= whole, cusp, 0.0)


def bessel_complement(backend: Backend, nu: Array, x: Array) -> Array:
    """``1 - backend.bessel(nu, x)``."""
    xp = backend.xp
    whole = xp.round(nu)
    gap = nu - whole
    near = x < _REACH
    half = xp.where(near & (x > 0), x, _REACH) / 2
    log_z = 2 * xp.log(half)
    cusp = xp.where(whole > 0, log_z * _expm1_ratio(xp, gap * log_z), half ** (2 * gap))
    regular_series, singular_series = _coefficients(backend, whole, gap)
    regular = _polynomial(xp.unstack(regular_series, axis=-1), half * half)
    singular = _polynomial(xp.unstack(singular_series, axis=-1), half * half)
    return xp.where(near & (x > 0), regular + cusp * singular, 1 - backend.bessel(nu, xp.where(near, 0.0, x)))
