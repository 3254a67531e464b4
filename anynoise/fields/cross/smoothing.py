"""Spreading what is too narrow for a filter over a few of its bins, so that it does not ring."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from anynoise.core import checks
from anynoise.fields.cross.coherency import Spectra
from anynoise.fields.cross.forms import complex_from, diagonal
from anynoise.numerics.arrays import safe_sqrt, take
from anynoise_backends import Array, Backend, HostArray, is_traced, to_host

_SHIFTS = np.arange(-9, 10)
_BELL = np.exp(-0.5 * (_SHIFTS / 1.5) ** 2)
"""Over bins. It is about the narrowest whose root the taper leaves whole."""
_RINGS_FROM, _RINGS_FULLY = 0.04, 0.1
"""The share of an amplitude that the taper changes."""
_FAINT = 1e-4
"""Of a channel's peak amplitude. Ringing is relative to at least this."""


def taper(taps: int) -> HostArray:
    """Flat over the middle half, which keeps a delay whole, and smooth at the ends, which keeps a steep spectrum."""
    outward = np.clip(abs(np.arange(taps) - taps // 2) / (taps / 4) - 1, 0, 1)
    return np.cos(math.pi / 2 * np.sin(math.pi / 2 * outward) ** 2) ** 2


def smoothed(backend: Backend, spectra: Spectra, taps: int) -> Spectra:
    """``spectra`` at the filter's bins. Whole matrices are averaged, which keeps them semidefinite and keeps sums."""
    xp, ringing = backend.xp, _ringing(backend, spectra.density, taps)
    if not is_traced(ringing) and not checks.is_hollow(ringing) and not to_host(ringing).any():
        return spectra
    share = _blurred(backend, functools.reduce(xp.maximum, _shifted(backend, ringing, taps, 1)), taps, 1)
    roots = safe_sqrt(xp, spectra.density)
    real, imag = (part * roots[..., :, None] * roots[..., None, :] for part in (spectra.real, spectra.imag))
    share = xp.clip(share, 0.0, 1.0)
    real = (1 - share) * real + share * _blurred(backend, real, taps, 1)
    imag = (1 - share) * imag + share * _blurred(backend, imag, taps, -1)
    density = diagonal(xp, real)
    live = density > 1e-30
    roots = xp.sqrt(xp.where(live, density, 1.0))
    identity = xp.eye(real.shape[-1], dtype=backend.dtype, device=backend.device)
    between = (identity == 0) & live[..., :, None] & live[..., None, :]
    real, imag = (part / roots[..., :, None] / roots[..., None, :] for part in (real, imag))
    return Spectra(density, xp.where(between, real, identity), xp.where(between, imag, 0.0), spectra.scale)


def _ringing(backend: Backend, density: Array, taps: int) -> Array:
    """(..., bins, 1, 1): from 0 where the filter follows every channel to 1 where it does not."""
    xp, roots = backend.xp, safe_sqrt(backend.xp, density)
    lags = backend.fft.irfft(complex_from(backend, roots, xp.zeros_like(roots)), n=taps, axis=-2)
    cut_off = backend.asarray(1 - np.fft.ifftshift(taper(taps))[:, None])
    change = xp.abs(xp.real(backend.fft.rfft(lags * cut_off, axis=-2)))
    peak = xp.max(roots, axis=-2, keepdims=True)
    worst = xp.max(change / (roots + _FAINT * xp.where(peak > 0, peak, 1.0)), axis=-1)
    return xp.clip((worst - _RINGS_FROM) / (_RINGS_FULLY - _RINGS_FROM), 0.0, 1.0)[..., None, None]


def _shifted(backend: Backend, values: Array, taps: int, mirror_sign: int) -> Iterator[Array]:
    """``values`` (..., bins, p, p) moved by each shift. Beyond zero and Nyquist lies their mirror image."""
    bins = values.shape[-3]
    places = np.arange(_SHIFTS[0], bins + _SHIFTS[-1]) % taps
    signs = np.where(places > taps // 2, mirror_sign, 1.0)[:, None, None]
    padded = take(backend, values, np.minimum(places, taps - places), -3) * backend.asarray(signs)
    return (padded[..., first : first + bins, :, :] for first in range(len(_SHIFTS)))


def _blurred(backend: Backend, values: Array, taps: int, mirror_sign: int) -> Array:
    # Not by FFT, whose rounding would swamp the faint bins.
    weights = (_BELL / _BELL.sum()).tolist()
    terms = zip(_shifted(backend, values, taps, mirror_sign), weights, strict=True)
    return functools.reduce(backend.xp.add, (own * weight for own, weight in terms))
