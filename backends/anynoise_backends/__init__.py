"""The little that the Array API lacks, per backend.

Only what `anynoise` exports from here is public. The rest may change in any release.
"""

from anynoise_backends.array_type import Array, HostArray
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.namespaces import is_array, is_traced, to_host
from anynoise_backends.portable.backend import Backend
from anynoise_backends.select import backend_for, get_backend, widest_backend

__all__ = [
    "Array",
    "Backend",
    "Draw",
    "HostArray",
    "Noise",
    "backend_for",
    "get_backend",
    "is_array",
    "is_traced",
    "to_host",
    "widest_backend",
]
