"""Spectral synthesis. The method depends on the sizes alone, so batching never changes a bit."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import fft, simd, threads
from anynoise_backends.cpu.fft import LANES, get, put
from anynoise_backends.cpu.jit import inlined, kernel
from anynoise_backends.cpu.memory import aligned, at, load, load_pairs, stack, store, store_pairs, transpose
from anynoise_backends.cpu.simd import Pointer, Vector, fma
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.backend import Backend
from anynoise_backends.portable.fourier import inverse_leading, paired_bins

_LONGEST = 1 << 15
"""Beyond this, eight signals side by side no longer fit in the cache."""
_LONGEST_DIRECT = 200
_PIECE = 1 << 18
_OUTPUTS = 32
_SHORT_ROOM = 2 * (_LONGEST_DIRECT + 2 * _OUTPUTS)


@functools.lru_cache(64)
def _waves(size: int, dtype: str) -> HostArray:
    """Cosines and sines for `_short_rows`: (groups of outputs, 2, bins, outputs)."""
    bins = size // 2 + 1
    outputs = np.arange(-(-bins // _OUTPUTS) * _OUTPUTS).reshape(-1, 1, _OUTPUTS)
    angles, paired = outputs * np.arange(bins)[:, None] % size * (math.tau / size), paired_bins(size)[:, None]
    return np.stack([np.cos(angles) * (1 + paired), np.sin(angles) * 2 * paired], axis=1).astype(dtype).ravel()


@inlined
def _products(first: Pointer, second: Pointer, waves: Pointer, bins: int) -> tuple[Vector, Vector]:
    """Every other value of two rows times the waves. Two at once share the loads."""
    a = b = simd.zeros(waves, _OUTPUTS)
    for k in range(bins):
        wave = load(waves, k * _OUTPUTS, a)
        a, b = fma(wave, first[2 * k], a), fma(wave, second[2 * k], b)
    return a, b


@kernel
def _short_rows(
    begin: int, end: int, spectra: HostArray, scale: HostArray, size: int, waves: HostArray, out: HostArray
) -> None:
    """Like `_rows` for a short size with large factors: a matrix product, halved by its symmetry about the middle."""
    like, bins, length = simd.zeros(out, _OUTPUTS), size // 2 + 1, out.shape[1]
    scaled, results = stack(like, _SHORT_ROOM), stack(like, _SHORT_ROOM)
    pitch = size + 2 * _OUTPUTS
    for row in range(begin, end, 2):
        active, source = min(2, end - row), at(spectra, row * 2 * bins)
        for r in range(2):
            values, target = at(source, min(r, active - 1) * 2 * bins), at(scaled, r * 2 * bins)
            for k in range(bins):
                factor = scale[k] if scale.size else out.dtype.type(1)
                target[2 * k], target[2 * k + 1] = values[2 * k] * factor, values[2 * k + 1] * factor
        for n in range(0, bins, _OUTPUTS):
            evens = _products(scaled, at(scaled, 2 * bins), at(waves, 2 * n * bins), bins)
            odds = _products(at(scaled, 1), at(scaled, 2 * bins + 1), at(waves, (2 * n + _OUTPUTS) * bins), bins)
            for r, even, odd in ((0, evens[0], odds[0]), (1, evens[1], odds[1])):
                store(results, r * pitch + size - n + 1, simd.reverse(even + odd))
                store(results, r * pitch + _OUTPUTS + n, even - odd)
        for r in range(active):
            values, target = at(results, r * pitch + _OUTPUTS), at(out, (row + r) * length)
            for t in range(length):
                target[t] = values[t]


@kernel
def _rows(
    begin: int,
    end: int,
    spectra: HostArray,
    scale: HostArray,
    size: int,
    waves: HostArray,
    out: HostArray,
    scratch: HostArray,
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
        if size % 2:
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
            result, pitch = fft.inverse(x, y, half, table, 2), LANES
        transpose(result, pitch, at(out, row * length), length, length, active)
        for lane in range(active, LANES):
            for j in range(2 * bins):
                x[j * LANES + lane] = 0


@kernel
def _columns(
    begin: int,
    end: int,
    spectra: HostArray,
    scale: HostArray,
    repeat: int,
    waves: HostArray,
    out: HostArray,
    scratch: HostArray,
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


def fourier(backend: Backend, source: Noise, amplitude: HostArray, sizes: Sequence[int], out: HostArray) -> None:
    if isinstance(source, Draw) and len(source.shape) > amplitude.ndim + 2 and out[0, 0].size > _PIECE:
        _in_pieces(backend, source, amplitude, sizes, out)
    else:
        _whole(backend, source, amplitude, sizes, out)


def _in_pieces(backend: Backend, draw: Draw, amplitude: HostArray, sizes: Sequence[int], out: HostArray) -> None:
    """Signals of very many spectra, without all of their noise at once."""
    spectrum = (*amplitude.shape[1:], 2)
    fields = out.reshape(math.prod(draw.shape[:2]), -1, *out.shape[-len(sizes) :])
    step = max(_PIECE // math.prod(spectrum), 1)
    starts = range(0, fields.shape[1], step)

    def piece(index: int) -> None:
        signal, first = index // len(starts), starts[index % len(starts)]
        target = fields[signal, first : first + step]
        offset = draw.offset + first * math.prod(spectrum)
        part = Draw(draw.key, draw.first + signal, offset, (1, 1, len(target), *spectrum))
        _whole(backend, part, amplitude[signal % len(amplitude)][None], sizes, target)

    threads.run(piece, len(fields) * len(starts))


def _suits_kernels(sizes: Sequence[int]) -> bool:
    if max(sizes) > _LONGEST or not all(map(fft.is_smooth, sizes[:-1])):
        return False
    return sizes[-1] <= _LONGEST_DIRECT or fft.is_smooth(sizes[-1])


def _whole(backend: Backend, source: Noise, amplitude: HostArray, sizes: Sequence[int], out: HostArray) -> None:
    ndim, precision = len(sizes), backend.precision
    shape = out.shape[-ndim:]
    spectra = backend.read(source).reshape(source.shape[0], len(amplitude), -1, *source.shape[-ndim - 1 :])
    by_scipy = not _suits_kernels(sizes)
    if by_scipy or (ndim == 1 and len(amplitude) > 1):
        pairs = spectra.view(np.result_type(backend.dtype, np.complex64))[..., 0]
        pairs = np.multiply(pairs, amplitude[:, None], out=pairs if isinstance(source, Draw) else None)
        spectra, amplitude = pairs.view(backend.dtype), amplitude[:0]
    if by_scipy:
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
    size, rows = sizes[-1], out.reshape(outer, -1)
    last = (spectra.reshape(outer, -1), amplitude.reshape(-1), size)
    if fft.is_smooth(size):
        room = _room(size if size % 2 else size // 2)
        threads.run_ranges(_rows, outer, size, *last, fft.twiddles(size, precision), rows, align=LANES, scratch=room)
    else:
        threads.run_ranges(_short_rows, outer, size, *last, _waves(size, precision), rows)
