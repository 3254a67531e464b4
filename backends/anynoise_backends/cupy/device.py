"""CuPy on a real device."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import cupy
from array_api_compat import cupy as xp

from anynoise_backends.array_type import Array
from anynoise_backends.cupy.launch import KernelBackend
from anynoise_backends.cupy.source import OPTIONS, source
from anynoise_backends.namespaces import to_host
from anynoise_backends.portable.backend import Backend

_TEMPORARIES = 32
"""A block leaves room for this many arrays of its size, FFT work areas and the output included."""


@functools.cache
def _raw_kernel(file: str, name: str, precision: str, order: int) -> Any:
    return cupy.RawKernel(source(file, precision, order), name, options=OPTIONS)


class TunedBackend(KernelBackend):
    """Work goes to the current stream of ``device``."""

    name = "cupy"

    @staticmethod
    def create(precision: str | None, device: Any) -> Backend:
        try:
            devices = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise RuntimeError(f"the cupy backend needs a CUDA GPU, and none is usable here ({error})") from None
        if not isinstance(device, cupy.cuda.Device | int | None):
            raise TypeError(f"device must be a cupy.cuda.Device or its number; got {device!r}")
        device = device if isinstance(device, cupy.cuda.Device) else cupy.cuda.Device(device)
        if not 0 <= device.id < devices:
            raise ValueError(f"device must be below the number of GPUs, {devices}; got {device.id}")
        return TunedBackend(xp, precision or "float64", device)

    def active(self) -> AbstractContextManager[object]:
        # A new object each time, because a Device keeps its stack of earlier devices on itself.
        return cupy.cuda.Device(self.device.id)

    def kernel(self, file: str, name: str, order: int) -> Any:
        return _raw_kernel(file, name, self.precision, order)

    def asarray(self, value: object, dtype: Any = None) -> Array:
        with self.active():
            given = value if isinstance(value, cupy.ndarray) else to_host(value)
            return cupy.asarray(given, self.dtype if dtype is None else dtype)

    def free_bytes(self) -> int:
        with self.active():
            return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def block_values(self) -> int:
        return max(self.free_bytes() // (_TEMPORARIES * self.itemsize), 1 << 18)
