"""The CUDA source of each kernel file, for a precision and an order."""

from importlib import resources

import numpy as np

from anynoise_backends.portable.correlate import DEPENDENT, NEWTON_STEPS, ROUNDING

OPTIONS = ("--std=c++17",)


def source(file: str, precision: str, order: int = 0) -> str:
    header = f"""
typedef {"float" if precision == "float32" else "double"} real;
#define EPS real({float(np.finfo(precision).eps)!r})
#define ORDER {order}
#define NEWTON_STEPS {NEWTON_STEPS}
#define ROUNDING {ROUNDING}
#define DEPENDENT real({DEPENDENT})
#define INDEX(axis) ((long long)blockIdx.axis * blockDim.axis + threadIdx.axis)
#define STRIDE(axis) ((long long)gridDim.axis * blockDim.axis)
"""
    return header + resources.files(__package__).joinpath("kernels", f"{file}.cu").read_text(encoding="utf-8")
