"""The quadrature of `anynoise_backends.portable.bessel`, with only as many nodes as each point needs."""

import math

import numpy as np
from numba.extending import register_jitable

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.machine import simd
from anynoise_backends.cpu.machine.jit import kernel
from anynoise_backends.cpu.machine.simd import Vector, fma
from anynoise_backends.cpu.machine.tracing import traced
from anynoise_backends.portable.bessel import HUGE, TINY, integrand, log_norm, near_zero

# Fast math turns the powers of 1/2 into square roots.
register_jitable(fastmath=True, error_model="numpy", no_cfunc_wrapper=True)(integrand)

_LANES = 16
_EXP = tuple(1 / math.factorial(power) for power in range(14))
_ROUND = 1.5 * 2.0**52
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@traced
def _exp(x: Vector) -> Vector:
    x = simd.if_less(x, -700.0, -700.0, x)
    shifted = fma(x, 1 / math.log(2), _ROUND)
    power = shifted - _ROUND
    reduced = fma(power, -_LOG_2_LOW, fma(power, -_LOG_2_HIGH, x))
    return simd.from_bits(simd.to_bits(simd.polynomial(reduced, _EXP)) + (simd.to_bits(shifted) << 52), x)


@kernel
def _integrate(begin: int, end: int, nu: HostArray, x: HostArray, out: HostArray) -> None:
    """``out`` comes in holding the logarithm of the norm."""
    zero = simd.zeros(out, _LANES)
    lanes = simd.to_float(simd.lane_numbers(zero), zero)
    for i in range(begin, end):
        if not (x[i] >= TINY and 0 < nu[i] < HUGE):
            out[i] = np.nan
            continue
        a, b, growth, decay, reach = integrand(nu[i], min(x[i], HUGE))
        left, right = min(math.log1p(decay), reach), math.log1p(growth)
        groups = int((left + right) * math.sqrt(14 + 2.2 * (a + b)) / _LANES) + 1
        step = (left + right) / (groups * _LANES - 1)
        total = zero
        for group in range(groups):
            s = fma(lanes + group * _LANES, step, -left)
            rising = _exp(s)
            total = total + _exp(fma(s - (rising - 1.0), a, (s + (1.0 / rising - 1.0)) * -b))
        out[i] = simd.lane_sum(total) * step * math.exp(nu[i] * math.log1p(b / nu[i]) - 2 * b + out[i])


def bessel(nu: HostArray, x: HostArray) -> HostArray:
    nu, x = np.asarray(nu, np.float64), np.asarray(x, np.float64)
    shape = np.broadcast_shapes(nu.shape, x.shape)
    out, nu, x = (np.broadcast_to(array, shape).flatten() for array in (log_norm(np, nu), nu, x))
    threads.run_ranges(_integrate, out.size, 150, nu, x, out)
    out[x == 0] = 1
    small = np.flatnonzero((x > 0) & (x < TINY))
    if small.size:
        out[small] = near_zero(np, nu[small], x[small])
    return out.reshape(shape)
