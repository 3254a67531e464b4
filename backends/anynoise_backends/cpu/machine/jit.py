"""How kernels are compiled."""

import contextlib
import functools
import gc
import hashlib
import pickle
import re
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable

from anynoise_backends.cpu import loading
from anynoise_backends.cpu.machine.tracing import traced

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
inlined = register_jitable(forceinline=True, **_OPTIONS)
"""A helper that is compiled into its callers."""
outlined = register_jitable(**_OPTIONS)
"""A helper that is too large for that."""

_PROCESSOR = binding.get_host_cpu_name() if numba.config.CPU_NAME is None else numba.config.CPU_NAME
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
WIDE_REGISTERS = "+avx512f" in _FEATURES
"""Whether there are 32 of 64 bytes. Kernels choose their lanes by it, on which no result depends."""
REGISTER_BYTES = 64 if WIDE_REGISTERS else 32


_MOST_COPIED = 1 << 13


@functools.cache
def _origin() -> bytes:
    package = Path(__file__).parents[2]
    files = [*package.glob("cpu/**/*.py"), *package.glob("portable/*.py"), package / "series.py"]
    sources = b"".join(file.read_bytes() for file in sorted(files) if file.exists())
    return hashlib.sha256(sources + f"{_FEATURES} {numba.__version__}".encode()).digest()


def kernel(function: Any) -> Callable[..., None]:
    """A kernel that Numba compiles. It releases the GIL."""

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Callable[..., None]:
        return _cached(function, function.__globals__, function, kinds)

    def call(*given: Any) -> None:
        arguments, kinds = _prepared(given)
        compiled(kinds)(*arguments)

    return call


def traced_kernel(function: Any) -> Callable[..., None]:
    """A kernel that is `tracing.traced`, once for each value of its keywords and for which arguments are None."""

    @functools.cache
    def compiled(kinds: tuple[Any, ...], **constants: Any) -> Callable[..., None]:
        body = traced(lambda *arguments: function(*arguments, **constants), returns=False)
        return _cached(_run, {"__name__": __name__, "_body": body}, function, (kinds, constants))

    def call(*given: Any, **constants: Any) -> None:
        arguments, kinds = _prepared(given)
        compiled(kinds, **constants)(arguments)

    return call


_body: Any = None


def _run(arguments: tuple[Any, ...]) -> None:
    _body(*arguments)


def _prepared(given: tuple[Any, ...]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The arguments and their kinds. Numba compiles anew for an array that is read-only, so a small one is copied."""
    arguments, kinds = list(given), list[Any]()
    for place, value in enumerate(given):
        if type(value) is not np.ndarray:
            kinds.append(value is None)
            continue
        if not value.flags.writeable and value.size <= _MOST_COPIED:
            arguments[place] = value = value.copy()
        kinds.append((value.dtype.char, value.flags.writeable))
    return tuple(arguments), tuple(kinds)


def _cached(function: Any, scope: dict[str, Any], named: Any, variant: object) -> Callable[..., None]:
    """``function``, compiled on its first call and kept on disk wherever Numba finds a place to write.

    Each variant has cache files of its own name, and the name covers all the sources and the processor. Numba alone
    would miss a change to a helper, and can mix up the files that two processes, or two machines with one home folder,
    write at once.
    """
    twin = types.FunctionType(function.__code__, scope, named.__name__)
    digest = hashlib.sha256(_origin() + f"{named.__module__} {variant}".encode()).hexdigest()[:12]
    twin.__qualname__ = re.sub(r"\W", "_", f"{named.__name__}_{_PROCESSOR}_{digest}")
    try:
        made = numba.njit(twin, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        made = numba.njit(twin, nogil=True, **_OPTIONS)
    if not numba.config.DISABLE_JIT:
        made.compile = functools.partial(_compile, made, made.compile)
    return made


def _compile(dispatcher: Any, numbas_own: Callable[[Any], Any], signature: Any) -> Any:
    with loading.LOCK, _without_collecting():
        try:
            return numbas_own(signature)
        except (pickle.UnpicklingError, EOFError):
            # A cache file was cut short. This forgets it.
            dispatcher.recompile()
            return numbas_own(signature)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes so many objects that looking among them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
