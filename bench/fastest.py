"""The fastest parts that pip installs: MKL's normals and ducc0's FFT, in cache-sized blocks on every core."""

import ctypes
import functools
import importlib.metadata
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np

SFMT19937, BY_INVERSION = 13 << 20, 2
BLOCK = 1 << 18
"""Values, which stay in the second-level cache. Smaller blocks are slower."""


@functools.cache
def _mkl():
    files = importlib.metadata.files("mkl")
    return ctypes.CDLL(str(next(file.locate() for file in files if "mkl_rt" in file.name)))


class Normals:
    """One thread's stream. ctypes releases the GIL."""

    def __init__(self, seed):
        self._stream = ctypes.c_void_p()
        assert _mkl().vslNewStream(ctypes.byref(self._stream), SFMT19937, seed) == 0
        weakref.finalize(self, _mkl().vslDeleteStream, ctypes.byref(self._stream))

    def fill(self, array):
        start, mean, deviation = ctypes.c_void_p(array.ctypes.data), ctypes.c_float(0), ctypes.c_float(1)
        assert _mkl().vsRngGaussian(BY_INVERSION, self._stream, array.size, start, mean, deviation) == 0


def on_every_core(work, shape, seeds, threads):
    """A callable that has ``work(normals, rows)`` fill each thread's share of a fresh array."""
    pool = ThreadPoolExecutor(threads)

    def run():
        out = np.empty(shape, np.float32)
        list(pool.map(work, [Normals(next(seeds)) for _ in range(threads)], np.array_split(out, threads)))
        return out

    return run


def circulant(amplitude, size):
    """The ``work`` for series by a circulant embedding. FFTPACK's order lets the transform run in place."""
    import ducc0

    packed = np.concatenate([amplitude[:1], amplitude[1:].repeat(2)])[:size]

    def work(normals, rows):
        room = np.empty((max(BLOCK // size // 16, 1) * 16, size), np.float32)
        for first in range(0, len(rows), len(room)):
            block = room[: len(rows) - first]
            normals.fill(block)
            block *= packed
            ducc0.fft.r2r_fftpack(block, [1], real2hermitian=False, forward=False, out=block)
            rows[first : first + len(block)] = block[:, : rows.shape[1]]

    return work
