"""The CuPy backend's own kernels and launch code, with g++ and NumPy standing in for the GPU."""

import contextlib
import ctypes
import functools
import hashlib
import math
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import zlib
from pathlib import Path

import numpy as np
from array_api_compat import numpy as xp

import cufft_host
from anynoise_backends.cupy.backend import KernelBackend
from anynoise_backends.cupy.source import source

HEADER = Path(__file__).with_suffix(".h")
# A fortified _longjmp refuses to change stacks. A misaligned access, which a device refuses too, ends the process.
COMPILE = (
    "g++ -std=c++17 -shared -fPIC -fno-gnu-unique -U_FORTIFY_SOURCE -fsanitize=alignment,bounds -fno-sanitize-recover"
)
FAULTS = [None, "wrong arguments", "a divergent barrier", "a write past shared memory", "too much shared memory"]
ENTRY = r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\("
FENCE = 4096
ONE_AT_A_TIME = threading.Lock()


def available():
    return sys.platform == "linux" and shutil.which("g++") is not None


@functools.cache
def library(text):
    """``text`` compiled, and kept beside Python's own compiled files."""
    for name in re.findall(ENTRY, text):
        text += f'extern "C" int launch_{name}(Dim* d, long long* v, char* k, long long m, bool s)'
        text += f" {{ return host::launch<{name}>({name}, d, v, k, m, s); }}\n"
    digest = hashlib.sha256((COMPILE + HEADER.read_text() + text).encode()).hexdigest()[:24]
    built = HEADER.parent / "__pycache__" / f"kernel-{digest}.so"
    if not built.exists():
        built.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=built.parent) as folder:
            command = [*COMPILE.split(), "-include", HEADER, "-x", "c++", "-", "-o", f"{folder}/kernel.so"]
            subprocess.run(command, input=text, text=True, check=True)
            Path(folder, "kernel.so").replace(built)
    return ctypes.CDLL(str(built))


def packed(argument):
    """The kind of an argument, and its 64 bits."""
    if argument is None or isinstance(argument, np.ndarray):
        return "*", 0 if argument is None else argument.ctypes.data
    assert type(argument) in (np.int64, np.float64)
    return argument.dtype.kind, argument.view(np.int64)


@contextlib.contextmanager
def fenced(arguments):
    """The arguments, with arrays copied between bytes that read as NaN and must not be written."""
    arrays = [a for a in arguments if isinstance(a, np.ndarray)]
    copies = {}
    for array in sorted(arrays, key=lambda a: a.nbytes):
        # As badly aligned as the original.
        room = np.full(array.nbytes + 2 * FENCE + 16, 0xFF, np.uint8)
        first = FENCE + (array.ctypes.data - room.ctypes.data) % 16
        inside = room[first : first + array.nbytes]
        inside[:] = array.reshape(-1).view(np.uint8)
        copies[array.ctypes.data] = array, room, inside
    yield [copies[a.ctypes.data][2] if isinstance(a, np.ndarray) else a for a in arguments]
    for array, room, inside in copies.values():
        if not np.array_equal(inside, original := array.reshape(-1).view(np.uint8)):
            original[:] = inside
        inside[:] = 0xFF
        assert (room == 0xFF).all(), "a write outside an array"


def run(text, name, grid, block, arguments, shared_mem=0):
    assert all(0 < size <= 65535 for size in grid)
    assert 0 < math.prod(block) <= 1024
    # The order of blocks and threads differs between launches, but not between runs of a test.
    seed = zlib.crc32(repr((grid, [a for a in arguments if isinstance(a, np.generic)])).encode())
    dims = np.array([(*size, 1, 1)[:3] for size in (grid, block, (seed,))], np.uint32)
    function, synchronises = getattr(library(text), f"launch_{name}"), "__sync" in text or "__shfl" in text
    with ONE_AT_A_TIME, fenced(arguments) as guarded:
        kinds, values = zip(*map(packed, guarded), strict=True)
        values = np.array(values, np.int64)
        fault = function(dims.ctypes, values.ctypes, "".join(kinds).encode(), ctypes.c_int64(shared_mem), synchronises)
    assert not fault, f"{name}: {FAULTS[fault]}"


cached_source = functools.cache(source)
SHARED_BYTES = 48 << 10
"""What every device allows a block."""


class Backend(cufft_host.Transforms, KernelBackend):
    name = "cupy"
    launches = 0

    @staticmethod
    def create(precision, device):
        return Backend(xp, precision or "float64")

    def block_values(self):
        return 1 << 14

    def empty(self, shape):
        """NaN, so that a value that no thread writes is noticed."""
        return np.full(shape, np.nan, self.dtype)

    def compiled(self, kernel):
        def launch(grid, block, arguments, shared_mem=0):
            Backend.launches += 1
            assert shared_mem <= SHARED_BYTES
            for array in (a for a in arguments if isinstance(a, np.ndarray)):
                assert array.flags.c_contiguous
                assert array.dtype.kind in "iu" or array.real.dtype == self.dtype
            run(
                cached_source(kernel.file, self.precision, kernel.constants),
                kernel.name,
                grid,
                block,
                arguments,
                shared_mem,
            )

        return launch
