"""Looking at tensors and moving them, without losing a gradient or leaning on a dtype that a device lacks."""

from typing import Any

import numpy as np
import torch
from torch._C import _DisableFuncTorch, _functorch
from torch.autograd import forward_ad

from anynoise_backends.array_type import HostArray

CPU = torch.device("cpu")
WITHOUT_FLOAT64 = {"mps"}
"""Kinds of device."""
_IN_NUMPY = (torch.float16, torch.float32, torch.float64)


def is_transformed(tensor: Any) -> bool:
    """Whether a transform of ``torch.func`` has wrapped it."""
    return _functorch.is_functorch_wrapped_tensor(tensor)


def needs_gradient(tensor: Any) -> bool:
    """Whether autograd, in either mode, or ``torch.func`` must see what is computed from it."""
    return (tensor.requires_grad and torch.is_grad_enabled()) or _is_followed_otherwise(tensor)


def only_backward_follows(*given: Any) -> bool:
    return any(map(needs_gradient, given)) and not any(map(_is_followed_otherwise, given))


def _is_followed_otherwise(tensor: Any) -> bool:
    return is_transformed(tensor) or forward_ad.unpack_dual(tensor).tangent is not None


def to_numpy(tensor: Any) -> HostArray:
    """Its values alone. Those of a CPU tensor share its memory."""
    while is_transformed(tensor):
        if _functorch.is_batchedtensor(tensor):
            raise TypeError(
                "torch.func.vmap cannot map over parameters or data, whose values must be checked; pass them with"
                " their batch axes instead"
            )
        tensor = _functorch.get_unwrapped(tensor)
    with _DisableFuncTorch():
        if tensor.is_floating_point() and tensor.dtype not in _IN_NUMPY:
            tensor = tensor.float()
        return tensor.numpy(force=True)


def from_numpy(array: HostArray) -> Any:
    """A CPU tensor, which shares the memory unless PyTorch cannot."""
    if not (array.flags.writeable and array.dtype.isnative) or min(array.strides, default=0) < 0:
        array = np.array(array, array.dtype.newbyteorder("="), order="C")
    return torch.from_numpy(array)


def moved(tensor: Any, device: Any, dtype: Any) -> Any:
    """Converted on the CPU's side of a transfer, since the other side may lack one of the two dtypes."""
    if tensor.is_inference() and not torch.is_inference_mode_enabled():
        # Autograd refuses to keep such a tensor.
        tensor = tensor.clone()
    return tensor.to(dtype).to(device) if tensor.is_cpu else tensor.to(device).to(dtype)


def widest_float(device: Any) -> Any:
    return torch.float32 if device.type in WITHOUT_FLOAT64 else torch.float64


def common_device(tensors: list[Any]) -> Any:
    """CPU tensors defer to those of any other device, as NumPy arrays do."""
    others = {tensor.device for tensor in tensors} - {CPU}
    if len(others) > 1:
        raise ValueError(f"tensors on {' and '.join(sorted(map(str, others)))} cannot be mixed; move them to one")
    return others.pop() if others else CPU


def key_from(generator: Any) -> int:
    """The next 64 bits of a ``torch.Generator``."""
    with _DisableFuncTorch():
        low, high = torch.randint(1 << 32, (2,), generator=generator, device=generator.device).tolist()
    return low | high << 32


def mark_changed(tensor: Any) -> None:
    """After a write through NumPy, so that autograd refuses a backward pass that needs the old values."""
    if not tensor.is_inference():
        torch.autograd.graph.increment_version(tensor)
