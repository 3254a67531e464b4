"""The little that the Array API lacks, per backend. Private to anynoise: it may change in any release."""

from anynoise_backends.array_type import Array, HostArray
from anynoise_backends.draw import Draw, Noise
from anynoise_backends.portable import Backend
from anynoise_backends.select import backend_for, get_backend, is_array, is_traced, to_host, widest_backend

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
