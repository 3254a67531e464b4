"""Making signals in an array that the caller gives as ``out``."""

from typing import Any

import array_api_compat as compat
import numpy as np

from anynoise.core import seeds
from anynoise.core.types import Device, DType, Namespace
from anynoise_backends import Array, Backend, backend_for, get_backend, is_tensor, needs_gradient, to_host
from anynoise_backends.namespaces import is_foreign, library_name, torch_module


class Destination:
    """An ``out`` that suits a call, and the ``count``, ``xp``, ``dtype`` and ``device`` that it stands for."""

    def __init__(
        self, out: Any, shape: tuple[int, ...], count: Any, xp: Namespace, dtype: DType, device: Device
    ) -> None:
        """``shape`` is that of one realisation."""
        _check_writable(out)
        self._out = out
        self.count = out.shape[0] if count is None and out.ndim == len(shape) + 1 else count
        if tuple(out.shape) != (wanted := (*seeds.leading_shape(self.count), *shape)):
            or_many = ", or that with a first axis of realisations" if count is None else ""
            raise ValueError(f"out must have the shape {shape if or_many else wanted}{or_many}; got {tuple(out.shape)}")
        own = backend_for(out, dtype=_precision(out))
        if xp is not None and library_name(xp) != library_name(own.xp):
            raise TypeError(f"out is an array of {library_name(own.xp)}, and xp is {library_name(xp)}; leave xp out")
        if dtype is not None and get_backend("numpy", dtype).precision != own.precision:
            raise TypeError(f"out holds {own.precision}, and dtype is {dtype!r}; leave dtype out")
        if device is not None and get_backend(own.xp, own.precision, device).device != own.device:
            raise ValueError(f"out is on {compat.device(out)}, and device is {device!r}; leave device out")
        self.settings: tuple[Any, Any, Any] = (own.xp, own.precision, own.device)
        self._memory: Any = None

    def memory(self, maker: Backend, shape: tuple[int, ...]) -> Array | None:
        """``out`` in this shape, if the kernels of ``maker`` can write straight into it."""
        if maker.name == "numpy":
            array = to_host(self._out)
            fits = array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative
            self._memory = array.reshape(shape) if fits else None
        elif maker.name == "cupy" and self._out.flags.c_contiguous:
            self._memory = self._out.reshape(shape)
        return self._memory

    def filled(self, values: Any) -> Any:
        """``out``, holding ``values``."""
        if needs_gradient(values):
            raise TypeError("out cannot take signals that need a gradient; leave it out, or use torch.no_grad()")
        if self._memory is None or _address(values) != _address(self._memory):
            values = torch_module("tensors").from_numpy(values) if self._needs_tensor(values) else values
            self._out[...] = compat.array_namespace(values).reshape(values, tuple(self._out.shape))
        elif is_tensor(self._out):
            torch_module("tensors").mark_changed(self._out)
        return self._out

    def _needs_tensor(self, values: Any) -> bool:
        return is_tensor(self._out) and not is_tensor(values)


def _precision(out: Any) -> str:
    name = getattr(out.dtype, "name", str(out.dtype).rpartition(".")[2])
    if name not in ("float32", "float64"):
        raise TypeError(f"out must hold float32 or float64; got {name}")
    return name


def _check_writable(out: Any) -> None:
    if not (isinstance(out, np.ndarray) or is_foreign(out)):
        raise TypeError(f"out must be an array of NumPy, CuPy or PyTorch; got {type(out).__name__}")
    if compat.is_jax_array(out):
        raise TypeError("out cannot be an array of JAX, which never changes one; use the result instead")
    if compat.is_lazy_array(out) and not is_tensor(out) and not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array in memory; got {type(out).__module__}.{type(out).__name__}")
    if isinstance(out, np.ma.MaskedArray):
        raise TypeError("out cannot be a masked array, whose mask would hide signals; pass its .data")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only")
    if needs_gradient(out):
        raise TypeError("out cannot be a tensor that needs a gradient; pass its .detach()")
    if is_tensor(out) and str(getattr(out, "layout", "")) != "torch.strided":
        raise TypeError("out cannot be a sparse tensor")
    if _overlaps(out):
        raise ValueError("several elements of out share their memory, as in a broadcast array or sliding windows")


def _overlaps(out: Any) -> bool:
    """Whether a step along some axis is shorter than what the axes with smaller steps span."""
    strides, span = (out.stride(), 1) if is_tensor(out) else (getattr(out, "strides", ()), getattr(out, "itemsize", 0))
    for step, size in sorted(zip(map(abs, strides), out.shape, strict=False)):
        if size > 1 and step < span:
            return 0 not in out.shape
        span += step * (size - 1)
    return False


def _address(array: Any) -> tuple[int, bool]:
    start = array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr
    return start, array.flags.c_contiguous
