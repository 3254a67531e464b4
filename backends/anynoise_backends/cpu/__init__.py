"""NumPy with Numba kernels. Each kernel's module, and with it Numba, loads on first use."""

import functools
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise_backends.array_type import Array, HostArray, State
from anynoise_backends.cpu import threads
from anynoise_backends.cpu.loading import kernels
from anynoise_backends.cpu.plain import PlainBackend
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable.arma_rows import Rows
from anynoise_backends.portable.backend import Backend
from anynoise_backends.portable.pyramid import Layout
from anynoise_backends.portable.regress import Jitter
from anynoise_backends.portable.rotations import System

LONGEST_VECTOR = 32
"""Beyond this, matrix products at each step beat the kernel."""
_MOST_ROTATED = 63
"""Inputs or outputs. One step of either must fit in a tile."""


def _is_jit_disabled() -> bool:
    """As coverage runs ask. Numba is not loaded to find out."""
    if (disabled := getattr(sys.modules.get("numba.core.config"), "DISABLE_JIT", None)) is not None:
        return bool(disabled)
    setting = os.environ.get("NUMBA_DISABLE_JIT", "").strip()
    return setting.isdecimal() and int(setting) != 0


@functools.cache
def _instance(kind: type[Backend], precision: str) -> Backend:
    return kind(np, precision)


class TunedBackend(PlainBackend):
    @staticmethod
    def create(precision: str | None, device: Any) -> Backend:
        if device not in (None, "cpu"):
            raise ValueError(f"device must be 'cpu' or None with NumPy; got {device!r}")
        return _instance(PlainBackend if _is_jit_disabled() else TunedBackend, precision or "float64")

    def tiled_block_values(self, total: int) -> int:
        # After a kernel Python's own memory has left the cache, so that starting a block takes up to 0.5 ms.
        least = self.block_values()
        return min(max(total // (4 * threads.thread_count()), least), 64 // self.itemsize * least)

    def _contiguous(self, source: Noise) -> Noise:
        """Kernels read through raw pointers, so every array passes through here."""
        return source if isinstance(source, Draw) else np.ascontiguousarray(source, self.dtype)

    def normal(self, draw: Draw, out: Array | None = None) -> Array:
        out = self.output(out, draw.shape)
        kernels("noise").normal(draw, out)
        return out

    def lattice(
        self, source: Noise, taps: Array, state: Array | None = None, position: int = 0, out: Array | None = None
    ) -> tuple[Array, State]:
        source, out = self._contiguous(source), self.output(out, source.shape)
        form = "long_series" if kernels("recurrences.long_series").suits(source, taps, out) else "lattice"
        return out, kernels(f"recurrences.{form}").lattice(source, self._contiguous(taps), state, position, out)

    def arma_images(
        self,
        source: Noise,
        taps: Array,
        state: Array | None,
        position: int,
        rows: Rows,
        first: Any,
        out: Array | None = None,
    ) -> tuple[Array, State]:
        images = kernels("recurrences.arma_images")
        if not images.suits(source, rows):
            return super().arma_images(source, taps, state, position, rows, first, out)
        out = self.output(out, (*source.shape[:3], source.shape[3] - rows.start.shape[-1]))
        return out, images.arma_images(*map(self._contiguous, (source, taps)), state, position, rows, int(first), out)

    def levinson(self, acov: Array) -> tuple[Array, Array, Array]:
        return kernels("recurrences.levinson").levinson(self._contiguous(acov))

    def bessel(self, order: float | Array, x: Array) -> Array:
        return self.asarray(kernels("bessel").bessel(order, x))

    def fourier(
        self, source: Noise, amplitude: Array, sizes: Sequence[int], shape: Sequence[int], out: Array | None = None
    ) -> Array:
        out = self.output(out, (*source.shape[: -len(shape) - 1], *shape))
        kernels("spectra.fourier").fourier(self, self._contiguous(source), self._contiguous(amplitude), sizes, out)
        return out

    def planes(self, noise: Array, roots: Array, shape: Sequence[int]) -> Array:
        if not kernels("spectra.planes").suits_planes(*roots.shape[-2:]):
            return super().planes(noise, roots, shape)
        out = self.empty((*noise.shape[:-2], *shape))
        kernels("spectra.planes").planes(self._contiguous(noise), self._contiguous(roots), out)
        return out

    def real_columns(self, spectra: Array, length: int, out: Array | None = None) -> Array:
        if not kernels("spectra.planes").suits_columns(length):
            return super().real_columns(spectra, length)
        out = self.output(out, (*spectra.shape[:-3], length, spectra.shape[-1]))
        kernels("spectra.planes").real_columns(self._contiguous(spectra), out)
        return out

    def coupled(
        self, source: Noise, matrices: Array, state: Array | None = None, out: Array | None = None
    ) -> tuple[Array, Array]:
        if source.shape[-1] > LONGEST_VECTOR:
            return super().coupled(source, matrices, state)
        return self.coupled_about(self.zeros((len(matrices), 1, source.shape[-1])), source, matrices, state, out)

    def coupled_about(
        self, mean: Array, source: Noise, matrices: Array, state: Array | None = None, out: Array | None = None
    ) -> tuple[Array, Array]:
        if source.shape[-1] > LONGEST_VECTOR:
            return super().coupled_about(mean, source, matrices, state)
        out, arrays = self.output(out, source.shape), map(self._contiguous, (mean, source, matrices))
        return out, kernels("recurrences.coupled").coupled(*arrays, state, out)

    def rotations(
        self, source: Noise, system: System, envelope: System | None, state: Array, out: Array | None = None
    ) -> tuple[Array, Array]:
        variables = system.weights.shape[-1]
        if max(variables, system.turns.shape[2]) > _MOST_ROTATED:
            return super().rotations(source, system, envelope, state)
        out = self.output(out, (*source.shape[:3], variables))
        return out, kernels("recurrences.rotations").rotations(self._contiguous(source), system, envelope, state, out)

    def pyramid(
        self,
        source: Noise,
        filters: Array,
        gain: Array,
        layout: Layout,
        state: Array,
        position: int | Array,
        out: Array | None = None,
    ) -> tuple[Array, Array]:
        out = self.output(out, (*source.shape[:3], layout.widths[0]))
        arrays = map(self._contiguous, (source, filters, gain))
        return out, kernels("pyramid").pyramid(*arrays, layout, state, position, out)

    def normal_runs(self, draw: Draw, starts: HostArray, lengths: HostArray) -> Array:
        out = self.empty((*draw.shape[:2], lengths.sum()))
        kernels("pyramid").normal_runs(draw, starts, lengths, out)
        return out

    def correlate(self, signals: Array, rows: Array, columns: Array, out: Array | None = None) -> tuple[Array, Array]:
        out = self.output(out, signals.shape)
        return out, kernels("correlate").correlate(*map(self._contiguous, (signals, rows, columns)), out)

    def correlate_and_scale(
        self, signals: Array, rows: Array, columns: Array, gains: Array, highest: float, out: Array | None = None
    ) -> Array:
        if gains.shape[0] > 1:
            return super().correlate_and_scale(signals, rows, columns, gains, highest, out)
        out, arrays = self.output(out, signals.shape), map(self._contiguous, (signals, rows, columns))
        kernels("correlate").correlate(*arrays, out, self._contiguous(gains[0, 0]), highest)
        return out

    def lookup(
        self, x: Array, table: Array, low: float, high: float, out: Array | None = None, rounded: bool = False
    ) -> Array:
        out = self.output(out, x.shape)
        kernels("lookup").lookup(self._contiguous(x), self._contiguous(table), low, high, rounded, out)
        return out

    def regress(self, gamma: Array, variance: Array, jitter: Jitter, count: int) -> tuple[Array, Array]:
        return kernels("regress").regress(self._contiguous(gamma), variance, jitter, count)

    def weighted_sums(self, values: Array, index: Array, weights: Array) -> Array:
        index = np.ascontiguousarray(index, np.intp)
        return kernels("sparse").weighted_sums(self._contiguous(values), index, self._contiguous(weights))

    def product(self, left: Array, right: Array) -> Array:
        return kernels("products").product(self._contiguous(left), self._contiguous(right))
