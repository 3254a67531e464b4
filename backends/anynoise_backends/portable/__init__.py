"""The primitives in their portable Array API form: the reference that every tuned form is tested against."""

import contextlib
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anynoise_backends.array_type import Array, State
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable import bessel, correlate, coupled, fourier, lattice, levinson, lookup, noise


class Backend:
    """A namespace, a precision and a device, with the primitives that run there.

    Primitives on signals take arrays that lead with (realisations, models) and tables that lead with
    (models,). Their ``out`` is a hint: a backend with mutable arrays may fill and return it.
    """

    name = "portable"

    def __init__(self, xp: Any, precision: str | None = None, device: Any = None) -> None:
        if precision is None:
            default = xp.__array_namespace_info__().default_dtypes(device=device)["real floating"]
            precision = "float32" if default == xp.float32 else "float64"
        self.xp = xp
        self.precision = precision
        self.dtype = getattr(xp, precision)
        self.device = device
        self.eps = float(np.finfo(precision).eps)
        self.itemsize = np.dtype(precision).itemsize

    def with_precision(self, precision: str) -> "Backend":
        return self if precision == self.precision else type(self)(self.xp, precision, self.device)

    def widened(self) -> "Backend":
        """This backend in float64 if it has that, else itself."""
        return self.with_precision("float64")

    def asarray(self, value: object, dtype: Any = None) -> Array:
        """``value`` on this backend's device, as ``dtype`` or else in its precision."""
        from anynoise_backends.select import backend_for, to_host

        dtype = self.dtype if dtype is None else dtype
        if backend_for(value).xp is self.xp and hasattr(value, "to_device"):
            moved = value if self.device is None else value.to_device(self.device)
            return self.xp.astype(moved, dtype, copy=False)
        return self.xp.asarray(to_host(value), dtype=dtype, device=self.device)

    def table(self, value: Array) -> Array:
        """`asarray`, except that integers stay indices."""
        return self.indices(value) if "int" in str(value.dtype) else self.asarray(value)

    def zeros(self, shape: Sequence[int]) -> Array:
        return self.xp.zeros(tuple(shape), dtype=self.dtype, device=self.device)

    def empty(self, shape: Sequence[int]) -> Array:
        return self.xp.empty(tuple(shape), dtype=self.dtype, device=self.device)

    def compact(self, array: Array) -> Array:
        """``array`` in C order, holding on to no larger one."""
        return array

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.dtype, device=self.device)

    def count(self, stop: int) -> Array:
        """0 to ``stop - 1`` as indices."""
        return self.xp.arange(stop, device=self.device)

    def indices(self, values: object) -> Array:
        return self.asarray(values, self.xp.__array_namespace_info__().default_dtypes(device=self.device)["indexing"])

    def output(self, out: Array | None, shape: Sequence[int]) -> Array:
        """Where a kernel writes: ``out`` if that will do."""
        return out.reshape(shape) if out is not None and out.flags.c_contiguous else self.empty(shape)

    def block_values(self) -> int | None:
        """How many values to work on at a time, or None for all at once. A number implies mutable arrays."""
        return None

    def active(self) -> Any:
        """A context in which operations run on this backend's device."""
        return contextlib.nullcontext()

    def eagerly(self) -> Any:
        """A context in which work on concrete arrays gives concrete arrays, which may be kept."""
        return contextlib.nullcontext()

    def place(self, array: Array) -> Array:
        """Put a finished result where the caller asked for it."""
        return array

    def free_bytes(self) -> int | None:
        """The most memory that an output could take, where that is known."""
        limits = []
        if hasattr(os, "sysconf"):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        container = Path("/sys/fs/cgroup/memory.max")
        if os.access(container, os.R_OK) and (limit := container.read_text().strip()).isdecimal():
            limits.append(int(limit))
        return min(limits, default=None)

    def run(self, task: Callable[[int], None], count: int) -> None:
        """Call ``task`` on 0 to ``count - 1``, in any order and perhaps at once."""
        for index in range(count):
            task(index)

    def scan(
        self, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: tuple[Array, ...]
    ) -> tuple[Any, Any]:
        """Loop ``carry, outputs = step(carry, inputs[t])`` and stack the tuples of outputs."""
        rows = []
        for t in range(inputs[0].shape[0]):
            carry, outputs = step(carry, tuple(array[t, ...] for array in inputs))
            rows.append(outputs)
        return carry, tuple(self.xp.stack(column) for column in zip(*rows, strict=True))

    def matmul(self, left: Array, right: Array) -> Array:
        """A matrix product at full precision."""
        return left @ right

    def apply(self, rows: Array, matrices: Array) -> Array:
        """``rows`` (realisations, models, ..., i) times each model's matrix (models, i, j)."""
        xp, (models, inner, columns) = self.xp, matrices.shape
        if models == 1:
            product = self.matmul(xp.reshape(rows, (math.prod(rows.shape[:-1]), inner)), matrices[0, ...])
            return xp.reshape(product, (*rows.shape[:-1], columns))
        grouped = xp.moveaxis(rows, 1, 0)
        product = self.matmul(xp.reshape(grouped, (models, math.prod(grouped.shape[1:-1]), inner)), matrices)
        return xp.moveaxis(xp.reshape(product, (*grouped.shape[:-1], columns)), 0, 1)

    def normal(self, draw: Draw, out: Array | None = None) -> Array:
        """The standard normal values that ``draw`` describes."""
        return noise.normal(self, draw)

    def read(self, source: Noise) -> Array:
        return self.normal(source) if isinstance(source, Draw) else source

    def part(self, source: Noise, offset: int, shape: Sequence[int]) -> Noise:
        """``shape`` values of each signal's noise, from flat position ``offset``."""
        lead = source.shape[:2]
        if isinstance(source, Draw):
            return Draw(source.key, source.first, source.offset + offset, (*lead, *shape))
        flat = self.xp.reshape(source, (*lead, math.prod(source.shape[2:])))
        return self.xp.reshape(flat[..., offset : offset + math.prod(shape)], (*lead, *shape))

    def lattice(
        self, source: Noise, taps: Array, state: Array | None = None, position: int = 0, out: Array | None = None
    ) -> tuple[Array, State]:
        """The linear recurrence; see `anynoise_backends.portable.lattice.lattice`."""
        return lattice.lattice(self, self.read(source), taps, state, position)

    def levinson(self, acov: Array) -> tuple[Array, Array, Array]:
        """Coefficients, innovation variance and reflection coefficients of each row of ``acov``."""
        return levinson.levinson(self, acov)

    def bessel(self, order: Array, x: Array) -> Array:
        """``2 (x/2)^order K_order(x) / Γ(order)``, broadcast."""
        return bessel.bessel(self, order, x)

    def fourier(
        self, source: Noise, amplitude: Array, sizes: Sequence[int], shape: Sequence[int], out: Array | None = None
    ) -> Array:
        """Spectral synthesis; see `anynoise_backends.portable.fourier.fourier`."""
        return fourier.fourier(self, self.read(source), amplitude, sizes, shape)

    def coupled(
        self, source: Noise, matrices: Array, state: Array | None = None, out: Array | None = None
    ) -> tuple[Array, Array]:
        """The recurrence on vectors; see `anynoise_backends.portable.coupled.coupled`."""
        return coupled.coupled(self, self.read(source), matrices, state)

    def correlate(self, signals: Array, rows: Array, columns: Array, out: Array | None = None) -> tuple[Array, Array]:
        """The A-scan solve; see `anynoise_backends.portable.correlate.correlate`."""
        return correlate.correlate(self, signals, rows, columns)

    def lookup(self, x: Array, table: Array, low: float, high: float, out: Array | None = None) -> Array:
        """Table look-up; see `anynoise_backends.portable.lookup.lookup`."""
        return lookup.lookup(self, x, table, low, high)

    def matrix_function(self, matrix: Array, function: Callable[[Array], Array]) -> Array:
        """Apply ``function`` to the eigenvalues of symmetric matrices."""
        values, vectors = self.xp.linalg.eigh(matrix)
        return self.matmul(vectors * function(values)[..., None, :], vectors.mT)

    @property
    def fft(self) -> Any:
        return self.xp.fft
