"""Launching CUDA kernels. Nothing here copies to the host or waits for the device."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anynoise_backends.array_type import Array, MutableArray
from anynoise_backends.cupy.source import Constants
from anynoise_backends.portable.backend import Backend

THREADS, WARP = 256, 32
_MOST_BLOCKS = 65535


class Kernel(NamedTuple):
    """The function ``name`` of ``kernels/{file}.cu``, and what its blocks take."""

    file: str
    name: str
    block: tuple[int, ...] = (THREADS,)
    constants: Constants = ()
    shared: int = 0
    """Bytes of dynamic shared memory, which the source declares with ``DYNAMIC_SHARED``."""


def constants(**values: int) -> Constants:
    """Macros for a kernel's source. Each new set of values is compiled once."""
    return tuple((name, int(value)) for name, value in values.items())


def _typed(value: Any) -> Any:
    if isinstance(value, int):
        return np.int64(value)
    return np.float64(value) if isinstance(value, float) else value


class Launcher(Backend):
    """What the families of primitives share. A subclass supplies the device with `compiled`."""

    def compiled(self, kernel: Kernel) -> Callable[..., None]:
        """A function of (grid, block, arguments, shared_mem=bytes), as ``cupy.RawKernel`` is."""
        raise NotImplementedError

    def launch(self, kernel: Kernel, items: tuple[int, ...], *arguments: Any) -> None:
        """Run a thread for each of ``items``, or fewer if that is very many: a kernel must stride over its grid.

        An integer arrives as ``long long``, a float as ``double``, and None as a null pointer.
        """
        if math.prod(items):
            grid = tuple(min(-(-count // size), _MOST_BLOCKS) for count, size in zip(items, kernel.block, strict=True))
            self.compiled(kernel)(grid, kernel.block, tuple(map(_typed, arguments)), shared_mem=kernel.shared)

    def compact(self, array: MutableArray) -> Array:
        return array if array.flags.c_contiguous else array.copy(order="C")

    def readable(self, array: Array) -> Array:
        """``array`` as a kernel reads it: contiguous, on this device and in this precision."""
        return self.compact(self.asarray(array))
