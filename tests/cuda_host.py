"""The CuPy backend's own kernels and launch code, with g++ and NumPy standing in for the GPU."""

import ctypes
import functools
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from array_api_compat import numpy as xp

from anynoise_backends.cupy.launch import KernelBackend
from anynoise_backends.cupy.source import source


def available():
    return sys.platform == "linux" and shutil.which("g++") is not None


@functools.cache
def library(file, precision, order):
    text = source(file, precision, order)
    for name in re.findall(r"__global__ void (\w+)", text):
        text += f'extern "C" int launch_{name}(unsigned* d, long long* v, bool* p, int n, bool s)'
        text += f" {{ return launch({name}, d, v, p, n, s); }}\n"
    header = Path(__file__).with_suffix(".h")
    with tempfile.TemporaryDirectory() as folder:
        built = f"{folder}/kernel.so"
        command = ["g++", "-std=c++17", "-shared", "-fPIC", "-include", header, "-x", "c++", "-", "-o", built]
        subprocess.run(command, input=text, text=True, check=True)
        return ctypes.CDLL(built)


class Backend(KernelBackend):
    name = "cupy"
    launches = 0

    @staticmethod
    def create(precision, device):
        return Backend(xp, precision or "float64")

    def block_values(self):
        return 1 << 14

    def kernel(self, file, name, order):
        def launch(grid, block, arguments):
            Backend.launches += 1
            assert all(0 < size <= 65535 for size in grid)
            assert 0 < np.prod(block) <= 1024
            pointers = [isinstance(a, np.ndarray) for a in arguments]
            for a, pointer in zip(arguments, pointers, strict=True):
                assert (a.dtype == self.dtype and a.flags.c_contiguous) if pointer else type(a) is np.int64
            values = [a.ctypes.data if pointer else a for a, pointer in zip(arguments, pointers, strict=True)]
            dims = np.array([*(*grid, 1)[:2], *(*block, 1)[:2]], np.uint32)
            arrays = (dims, np.array(values, np.int64), np.array(pointers))
            function = getattr(library(file, self.precision, order), f"launch_{name}")
            assert function(*(a.ctypes for a in arrays), len(values), name == "lattice_series") == 0

        return launch
