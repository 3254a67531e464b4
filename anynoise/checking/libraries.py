"""What the check needs of each array library: its device, its own normals, and a way to wait for it."""

import importlib
import platform
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise_backends import Array, get_backend
from anynoise_backends.cpu.threads import thread_count

Task = Callable[[], Array]


class Library:
    """NumPy, and the interface of the others."""

    name = "numpy"
    packages: tuple[str, ...] = ("numba", "llvmlite")

    def __init__(self, dtype: str, device: int | None) -> None:
        self.dtype = dtype
        self.device = self._device(device)

    @property
    def options(self) -> dict[str, Any]:
        """For ``sample``."""
        return {"xp": self.name, "dtype": self.dtype, "device": self.device}

    @property
    def is_accelerated(self) -> bool:
        return False

    def _device(self, number: int | None) -> Any:
        if number is not None:
            raise ValueError("the numpy backend has no devices to choose from")

    def hardware(self) -> str:
        return f"{platform.machine()} CPU, {thread_count()} threads"

    def finished(self, task: Task) -> Task:
        """``task`` as this library's users would run it, returning only when the device is done."""
        return task

    def normals(self, shape: tuple[int, ...]) -> Task:
        source, dtype = np.random.default_rng(0), np.dtype(self.dtype)
        return lambda: source.standard_normal(shape, dtype)

    def sampling(self, sample: Callable[[Any], Array]) -> Task:
        """A task for ``sample(start)`` from signal 0."""
        return self.finished(lambda: sample(0))


class Jax(Library):
    name = "jax"
    packages = ("jax", "jaxlib")

    def _device(self, number: int | None) -> Any:
        self.jax = checks.optional("jax", "jax")
        if self.dtype == "float64":
            self.jax.config.update("jax_enable_x64", True)
        devices = self.jax.local_devices()
        return devices[checks.whole("device", number or 0, 0, len(devices) - 1)]

    @property
    def is_accelerated(self) -> bool:
        return bool(self.device.platform != "cpu")

    def hardware(self) -> str:
        return str(self.device.device_kind) if self.is_accelerated else super().hardware()

    def finished(self, task: Task) -> Task:
        return lambda: self.jax.block_until_ready(task())

    def normals(self, shape: tuple[int, ...]) -> Task:
        return self.sampling(lambda seed: self.jax.random.normal(self.jax.random.key(seed), shape, self.dtype))

    def sampling(self, sample: Callable[[Any], Array]) -> Task:
        # With an argument, the compiler cannot work the signals out in advance.
        compiled, zero = self.jax.jit(sample), self.jax.device_put(np.uint32(0), self.device)
        return self.finished(lambda: compiled(zero))


class Torch(Library):
    name = "torch"
    packages = ("torch", *Library.packages)

    def _device(self, number: int | None) -> Any:
        self.torch = checks.optional("torch", "torch")
        if not self.torch.accelerator.is_available():
            if number is not None:
                raise ValueError("this PyTorch has no accelerator to choose")
            return self.torch.device("cpu")
        index = checks.whole("device", number or 0, 0, self.torch.accelerator.device_count() - 1)
        return self.torch.device(self.torch.accelerator.current_accelerator().type, index)

    @property
    def is_accelerated(self) -> bool:
        return bool(self.device.type != "cpu")

    def hardware(self) -> str:
        if self.device.type == "cuda":
            return str(self.torch.cuda.get_device_name(self.device))
        return str(self.device) if self.is_accelerated else super().hardware()

    def finished(self, task: Task) -> Task:
        return _then(task, lambda: self.torch.accelerator.synchronize(self.device)) if self.is_accelerated else task

    def normals(self, shape: tuple[int, ...]) -> Task:
        dtype = getattr(self.torch, self.dtype)
        return self.finished(lambda: self.torch.randn(shape, dtype=dtype, device=self.device))


class Cupy(Library):
    name = "cupy"
    packages = ("cupy",)

    def _device(self, number: int | None) -> Any:
        device = get_backend("cupy", self.dtype, number).device
        self.cupy = importlib.import_module("cupy")
        return device

    @property
    def is_accelerated(self) -> bool:
        return True

    def hardware(self) -> str:
        runtime = self.cupy.cuda.runtime
        card = runtime.getDeviceProperties(self.device.id)
        return (
            f"{card['name'].decode(errors='replace')}, compute capability {card['major']}.{card['minor']},"
            f" {card['totalGlobalMem'] / 2**30:.0f} GiB, driver {runtime.driverGetVersion()},"
            f" runtime {runtime.runtimeGetVersion()}"
        )

    def finished(self, task: Task) -> Task:
        return _then(task, self.device.synchronize)

    def normals(self, shape: tuple[int, ...]) -> Task:
        with self.device:
            source = self.cupy.random.default_rng(0)

        def draw() -> Array:
            with self.device:
                return source.standard_normal(shape, self.dtype)

        return self.finished(draw)


def _then(task: Task, wait: Callable[[], object]) -> Task:
    def run() -> Array:
        result = task()
        wait()
        return result

    return run


LIBRARIES = {library.name: library for library in (Library, Jax, Torch, Cupy)}
