"""Loading kernels on their first use, and with them Numba."""

import functools
import importlib
import os
import threading
from typing import Any

LOCK = threading.RLock()
"""Held while a kernel is imported or compiled.

Two threads that begin to import Numba by different modules leave it broken. A fork waits for the lock too, since its
child would otherwise wait for a compiler that is held by a thread which it does not have.
"""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)


@functools.cache
def kernels(name: str) -> Any:
    """The module of this name within the package."""
    with LOCK:
        importlib.import_module("numba")
        return importlib.import_module(f"{__package__}.{name}")
