"""NumPy in blocks and on threads, with the portable primitives."""

import functools
import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from anynoise_backends.array_type import Array
from anynoise_backends.cpu import threads
from anynoise_backends.namespaces import to_host
from anynoise_backends.portable.backend import Backend

_WORTH_ALIGNING = 1 << 16

# glibc gives a block's temporaries back to the system, to be faulted in again for the next block, until it has seen
# a larger one freed. This one is never touched, so it costs nothing.
np.empty(31 << 20, np.uint8)


class PlainBackend(Backend):
    name = "numpy"

    def asarray(self, value: object, dtype: Any = None) -> Array:
        return np.asarray(value if isinstance(value, np.ndarray) else to_host(value), dtype or self.dtype)

    def block_values(self) -> int:
        return 1 << 18

    def empty(self, shape: Sequence[int]) -> Array:
        size = math.prod(shape)
        if size < _WORTH_ALIGNING:
            return np.empty(shape, self.dtype)
        # NumPy begins 16 bytes into a cache line, so that each store of a whole register would touch two.
        memory = np.empty(size + 16, self.dtype)
        first = -memory.ctypes.data % 64 // self.itemsize
        return memory[first : first + size].reshape(shape)

    def compact(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def run(self, task: Callable[[int], None], count: int) -> None:
        threads.run(task, count)

    @property
    def fft(self) -> Any:
        return _ThreadedFFT()


class _ThreadedFFT:
    """``scipy.fft`` on as many threads as the caller may use."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(importlib.import_module("scipy.fft"), name)
        return functools.partial(function, workers=threads.thread_count())
