"""Spectral synthesis. The method depends on the sizes alone, so batching never changes a bit."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.spectra import fft
from anynoise_backends.cpu.spectra.columns import columns
from anynoise_backends.cpu.spectra.drawing import lanes_of
from anynoise_backends.cpu.spectra.rows import rows
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.backend import Backend
from anynoise_backends.portable.fourier import inverse_leading

_LONGEST = 1 << 15
"""Beyond this, a vector of signals side by side no longer fits in the cache."""
_LONGEST_DIRECT = 200
_PIECE = 1 << 18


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
    ndim, shape = len(sizes), out.shape[-len(sizes) :]
    if not _suits_kernels(sizes):
        pairs = inverse_leading(backend, _scaled(backend, source, amplitude), shape, overwrite_x=True)
        fields = backend.fft.irfft(pairs, sizes[-1], norm="forward", overwrite_x=True)
        out.reshape(*fields.shape[:-1], -1)[...] = fields[..., : shape[-1]]
        return

    repeat, outer = math.prod(source.shape[2 : -ndim - 1]), math.prod(source.shape[: -ndim - 1])
    scale: HostArray | None = amplitude.reshape(len(amplitude), -1)
    if ndim == 1 and len(amplitude) > 1:
        source, scale = _scaled(backend, source, amplitude).view(backend.dtype), None
    elif not _can_draw(source, ndim, lanes_of(out)):
        source = backend.read(source)
    inner = math.prod(amplitude.shape[1:])
    for axis, size in enumerate(sizes[:-1]):
        inner //= size
        source = columns(backend, source, scale, repeat, (outer, size, inner), shape[axis], in_lanes=axis == ndim - 2)
        scale, outer = None, outer * shape[axis]
    rows(source, scale, repeat, shape, sizes[-1], out.reshape(outer, shape[-1]))


def _can_draw(source: Noise, ndim: int, lanes: int) -> bool:
    """Whether the first pass can make its own noise, with most of its lanes in use."""
    values = math.prod(source.shape[2:])
    if not isinstance(source, Draw) or source.offset % 2 or values >> 31:
        return False
    if ndim > 1:
        return math.prod(source.shape[-ndim:-1]) >= lanes
    repeat = values // math.prod(source.shape[-2:])
    return repeat >= lanes or (repeat == 1 and math.prod(source.shape[:2]) >= lanes)


def _scaled(backend: Backend, source: Noise, amplitude: HostArray) -> HostArray:
    """The complex spectra, (realisations, models, spectra of each, *bins)."""
    spectra = backend.read(source).reshape(source.shape[0], len(amplitude), -1, *amplitude.shape[1:], 2)
    pairs = spectra.view(backend.complex_dtype)[..., 0]
    return np.multiply(pairs, amplitude[:, None], out=pairs if isinstance(source, Draw) else None)
