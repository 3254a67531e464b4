"""Spectral synthesis. The method depends on the sizes alone, so batching never changes a bit."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from anynoise_backends.cpu import fft, simd, threads
from anynoise_backends.cpu.fft import LANES, get, put
from anynoise_backends.cpu.jit import inlined, kernel
from anynoise_backends.cpu.memory import aligned, at, load, load_pairs, store, store_pairs, transpose
from anynoise_backends.cpu.simd import Pointer, Vector, fma
from anynoise_backends.draw import Array, Draw, Noise
from anynoise_backends.portable import Backend
from anynoise_backends.portable.fourier import inverse_leading, paired_bins

_LONGEST = 1 << 15
"""Beyond this, eight signals side by side no longer fit in the cache."""
_LONGEST_DIRECT = 200


@functools.lru_cache(64)
def _waves(size: int, dtype: str) -> Array:
    """Cosines and sines for `_direct`: (groups of 4 outputs, bins, 2, 4)."""
    bins = size // 2 + 1
    angles = np.arange(-(-bins // 4) * 4).reshape(-1, 1, 4) * np.arange(bins)[:, None] % size * (math.tau / size)
    paired = paired_bins(size)[:, None]
    return np.stack([np.cos(angles) * (1 + paired), np.sin(angles) * 2 * paired], axis=2).astype(dtype).ravel()


@inlined
def _unfold(y: Pointer, size: int, n: int, even: Vector, odd: Vector) -> None:
    if 2 * n <= size:
        store(y, (size - n) * LANES, even + odd)
        store(y, n * LANES, even - odd)


@inlined
def _direct(x: Pointer, y: Pointer, size: int, waves: Pointer) -> None:
    """A short transform of any size as a matrix product, halved by its symmetry about the middle."""
    bins, zero = size // 2 + 1, simd.zeros(x, LANES)
    for n in range(0, bins, 4):
        c0 = c1 = c2 = c3 = s0 = s1 = s2 = s3 = zero
        for k in range(bins):
            (real, imaginary), w = get(x, k), at(waves, 2 * n * bins + 8 * k)
            c0, c1, c2, c3 = (
                fma(real, w[0], c0),
                fma(real, w[1], c1),
                fma(real, w[2], c2),
                fma(real, w[3], c3),
            )
            s0, s1 = fma(imaginary, w[4], s0), fma(imaginary, w[5], s1)
            s2, s3 = fma(imaginary, w[6], s2), fma(imaginary, w[7], s3)
        _unfold(y, size, n, c0, s0)
        _unfold(y, size, n + 1, c1, s1)
        _unfold(y, size, n + 2, c2, s2)
        _unfold(y, size, n + 3, c3, s3)


@kernel
def _rows(
    begin: int,
    end: int,
    spectra: Array,
    scale: Array,
    size: int,
    smooth: bool,
    waves: Array,
    out: Array,
    scratch: Array,
) -> None:
    """Half spectra, a row each, to the first values of their real transforms."""
    zero, table = simd.zeros(out, LANES), at(waves, 0)
    bins, half, length = size // 2 + 1, size // 2, out.shape[1]
    x = aligned(scratch)
    y = at(x, (scratch.size - 16) // 2)
    for row in range(begin, end, LANES):
        active = min(LANES, end - row)
        transpose(at(spectra, row * 2 * bins), 2 * bins, x, LANES, active, 2 * bins)
        for k in range(scale.size):
            real, imaginary = get(x, k)
            put(x, k, (real * scale[k], imaginary * scale[k]))
        store(x, LANES, zero)
        result, pitch = y, LANES
        if not smooth:
            _direct(x, y, size, table)
        elif size % 2:
            for k in range(1, bins):
                real, imaginary = get(x, k)
                put(x, size - k, (real, zero - imaginary))
            result, pitch = fft.inverse(x, y, size, table, 1), 2 * LANES
        else:
            # The even and odd samples are the real and imaginary parts of a transform of half the size.
            store(x, (2 * half + 1) * LANES, zero)
            for k in range(half // 2 + 1):
                a, b = get(x, k), get(x, half - k)
                turned = fft.turn((a[0] - b[0], a[1] + b[1]), table, k)
                low, high = fft.quarter_butterfly((a[0] + b[0], a[1] - b[1]), turned)
                put(x, half - k, (high[0], zero - high[1]))
                put(x, k, low)
            result = fft.inverse(x, y, half, table, 2)
        transpose(result, pitch, at(out, row * length), length, length, active)
        for lane in range(active, LANES):
            for j in range(2 * bins):
                x[j * LANES + lane] = 0


@kernel
def _columns(
    begin: int, end: int, spectra: Array, scale: Array, repeat: int, waves: Array, out: Array, scratch: Array
) -> None:
    """Transform the middle axis of ``spectra`` (outer, size, 2 * inner). An item is `LANES` columns."""
    zero = simd.zeros(out, LANES)
    size, inner, length = spectra.shape[1], spectra.shape[2] // 2, out.shape[1]
    groups, room = (inner + LANES - 1) // LANES, (scratch.size - 16) // 2
    x = aligned(scratch)
    for item in range(begin, end):
        outer, column = item // groups, item % groups * LANES
        active = min(LANES, inner - column)
        source, target = (
            at(spectra, 2 * (outer * size * inner + column)),
            at(out, 2 * (outer * length * inner + column)),
        )
        factors = at(scale, outer // repeat % max(scale.shape[0], 1) * size * inner + column)
        for k in range(size):
            if active == LANES:
                real, imaginary = load_pairs(source, 2 * k * inner, zero)
                factor = load(factors, k * inner, zero) if scale.size else zero + 1.0
                put(x, k, (real * factor, imaginary * factor))
            else:
                put(x, k, (zero, zero))
                for j in range(2 * active):
                    value = source[2 * k * inner + j]
                    x[(2 * k + j % 2) * LANES + j // 2] = value * factors[k * inner + j // 2] if scale.size else value
        result = fft.inverse(x, at(x, room), size, at(waves, 0), 1)
        for k in range(length):
            if active == LANES:
                real, imaginary = get(result, k)
                store_pairs(target, 2 * k * inner, real, imaginary)
            else:
                for j in range(2 * active):
                    target[2 * k * inner + j] = result[(2 * k + j % 2) * LANES + j // 2]


def _room(elements: int) -> int:
    """Two buffers. The spare elements hold the Nyquist bin and keep the two from sharing cache sets."""
    return 4 * LANES * (elements + 3)


def fourier(backend: Backend, source: Noise, amplitude: Array, sizes: Sequence[int], out: Array) -> None:
    spectra, ndim, precision = backend.read(source), len(sizes), backend.precision
    shape, smooth = out.shape[-ndim:], fft.is_smooth(sizes[-1])
    spectra = spectra.reshape(source.shape[0], len(amplitude), -1, *source.shape[-ndim - 1 :])
    own = max(sizes) <= _LONGEST and all(map(fft.is_smooth, sizes[:-1])) and (smooth or sizes[-1] <= _LONGEST_DIRECT)
    if not own or (ndim == 1 and len(amplitude) > 1):
        pairs = spectra.view(np.result_type(backend.dtype, np.complex64))[..., 0]
        pairs = np.multiply(pairs, amplitude[:, None], out=pairs if isinstance(source, Draw) else None)
        spectra, amplitude = pairs.view(backend.dtype), amplitude[:0]
    if not own:
        pairs = inverse_leading(backend, pairs, shape, overwrite_x=True)
        fields = backend.fft.irfft(pairs, sizes[-1], norm="forward", overwrite_x=True)
        out.reshape(*fields.shape[:-1], -1)[...] = fields[..., : shape[-1]]
        return

    repeat, outer = spectra.shape[2], math.prod(spectra.shape[:3])
    for size, length in zip(sizes[:-1], shape, strict=False):
        spectra = spectra.reshape(outer, size, -1)
        cropped = np.empty((outer, length, spectra.shape[2]), precision)
        arguments = (
            spectra,
            amplitude.reshape(len(amplitude), spectra[0].size // 2),
            repeat,
            fft.twiddles(size, precision),
        )
        threads.run_ranges(
            _columns, outer * -(-spectra.shape[2] // (2 * LANES)), 16 * size, *arguments, cropped, scratch=_room(size)
        )
        spectra, amplitude, outer = cropped, amplitude[:0], outer * length
    waves = (fft.twiddles if smooth else _waves)(sizes[-1], precision)
    room = _room(sizes[-1] if sizes[-1] % 2 else sizes[-1] // 2)
    last = (spectra.reshape(outer, -1), amplitude.reshape(-1), sizes[-1], smooth, waves)
    threads.run_ranges(_rows, outer, sizes[-1], *last, out.reshape(outer, -1), align=LANES, scratch=room)
