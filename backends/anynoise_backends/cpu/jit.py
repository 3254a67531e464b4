"""How kernels are compiled."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

inlined = register_jitable(forceinline=True, error_model="numpy")
"""A helper that is compiled into its callers."""
outlined = register_jitable(error_model="numpy")
"""A helper that is too large for that."""


@functools.cache
def _sources() -> bytes:
    package = Path(__file__).parents[1]
    files = [*package.glob("cpu/*.py"), *package.glob("portable/*.py"), package / "series.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files) if file.exists())).digest()


def kernel(function: Any) -> Callable[..., None]:
    """A kernel that releases the GIL, cached on disk wherever Numba finds a place to write.

    Each set of array types has cache files of its own name, and the name covers all the sources. Numba
    alone would miss a change to a helper, and can mix up the files of two types that two processes
    compile at once.
    """

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
        twin.__qualname__ += "_" + hashlib.sha256(_sources() + repr(kinds).encode()).hexdigest()[:12]
        try:
            return numba.njit(twin, nogil=True, error_model="numpy", cache=True)
        except RuntimeError:
            return numba.njit(twin, nogil=True, error_model="numpy")

    def call(*arguments: Any) -> None:
        compiled(tuple([(a.dtype.char, a.flags.writeable) for a in arguments if type(a) is np.ndarray]))(*arguments)

    return call
