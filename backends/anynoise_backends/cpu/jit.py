"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

inlined = register_jitable(forceinline=True, error_model="numpy")
"""A helper that is compiled into its callers."""
outlined = register_jitable(error_model="numpy")
"""A helper that is too large for that."""


def kernel(function: Callable[..., None]) -> Any:
    """A kernel that releases the GIL, cached on disk wherever Numba finds a place to write."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")
