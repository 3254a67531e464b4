"""Choosing a backend from a name, a namespace or arrays. Importing this loads no backend library."""

import functools
import importlib
import sys
from typing import Any, TypeGuard

import array_api_compat as compat
import numpy as np

from anynoise_backends.array_type import Array, HostArray
from anynoise_backends.portable import Backend

_TUNED = {"numpy": "cpu", "jax": "jax", "cupy": "cupy.device"}
_EXTRAS = {"jax": "jax", "cupy": "cuda12]' or 'anynoise[cuda13"}


def is_array(value: object) -> TypeGuard[Array]:
    return hasattr(value, "shape") and (compat.is_array_api_obj(value) or is_traced(value))


def is_traced(*values: object) -> bool:
    """Whether any value is a JAX tracer, whose contents cannot be looked at."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(value, jax.core.Tracer) for value in values)


def to_host(array: Any) -> HostArray:
    """``array`` as a NumPy array, from any namespace and device."""
    if compat.is_cupy_array(array):
        return array.get()
    if is_array(array) and not hasattr(array, "__jax_array__") and _library(_namespace(array)) not in _TUNED:
        xp = _namespace(array)
        return np.from_dlpack(array.to_device(xp.__array_namespace_info__().default_device()))
    return np.asarray(array)


def get_backend(xp: Any = "numpy", dtype: object = None, device: object = None) -> Backend:
    """The backend for a namespace or its name, in a precision, on a device."""
    library = xp if isinstance(xp, str) else _library(xp)
    if library in _TUNED:
        return _tuned_class(library).create(_precision(dtype), device)
    if isinstance(xp, str) or not hasattr(xp, "asarray"):
        raise ValueError(f"xp must be an Array API namespace, 'numpy', 'jax' or 'cupy'; got {xp!r}")
    return Backend(xp, _precision(dtype), device)


def backend_for(*values: object, dtype: object = None) -> Backend:
    """The backend that holds ``values``. NumPy arrays and Python numbers defer to any other."""
    foreign = [v for v in values if not isinstance(v, np.ndarray | np.generic) and is_array(v)]
    if not foreign:
        return get_backend("numpy", dtype)
    libraries = sorted({_library(_namespace(value)) for value in foreign})
    if len(libraries) > 1:
        raise TypeError(f"arrays from {' and '.join(libraries)} cannot be mixed; convert them to one of these")
    # JAX moves uncommitted arrays to wherever the others are.
    device = None if libraries == ["jax"] else compat.device(foreign[0])
    return get_backend(_namespace(foreign[0]), dtype, device)


def widest_backend(*values: object) -> Backend:
    """Where to do set-up from ``values``: in float64 unless they are traced without it."""
    backend = backend_for(*values)
    if backend.name == "jax":
        return backend if is_traced(*values) else get_backend("numpy")
    return backend.with_precision("float64")


def _namespace(array: Array) -> Any:
    return sys.modules["jax"].numpy if is_traced(array) else compat.array_namespace(array)


@functools.lru_cache(32)
def _library(xp: Any) -> str:
    name: str = getattr(xp, "__name__", "")
    return name.removeprefix("array_api_compat.").partition(".")[0]


@functools.cache
def _tuned_class(library: str) -> Any:
    try:
        return importlib.import_module(f"anynoise_backends.{_TUNED[library]}").TunedBackend
    except ModuleNotFoundError as error:
        if error.name != library:
            raise
        raise ImportError(
            f"the {library} backend is not installed: pip install 'anynoise[{_EXTRAS[library]}]'"
        ) from None


@functools.lru_cache(32)
def _precision(dtype: Any) -> str | None:
    if dtype is None:
        return None
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError):
        name = str(dtype).rpartition(".")[2]
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype must be float32 or float64; got {dtype!r}")
    return name
