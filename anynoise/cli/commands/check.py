"""``anynoise check``."""

import functools
from typing import Annotated

from anynoise.checking import sheet
from anynoise.checking.libraries import LIBRARIES
from anynoise.cli.options import plain, without_gpu
from anynoise.core import checks


def check(
    backend: Annotated[str, plain("numpy, jax, cupy, torch, or auto for cupy if there is a GPU.")] = "auto",
    dtype: Annotated[str, plain("float32 or float64.")] = "float32",
    device: Annotated[int | None, plain("The accelerator's number; by default the first.")] = None,
    only: Annotated[list[str] | None, plain("Check the generators whose names hold this; may be repeated.")] = None,
) -> None:
    """Compare every generator on a backend with the reference, and time it. A mismatch exits with 1."""
    checks.choice("backend", backend, (*LIBRARIES, "auto"))
    checks.choice("dtype", dtype, ("float32", "float64"))
    names = sheet.chosen(only or ())
    library = LIBRARIES[_usable() if backend == "auto" else backend](dtype, device)
    if failed := sheet.check(library, names, functools.partial(print, flush=True)):
        raise RuntimeError(f"{len(failed)} of {len(names)} checks failed; please report this with the table above")
    print(f"All {len(names)} agree with the reference.")


def _usable() -> str:
    if (reason := without_gpu()) is None:
        return "cupy"
    print(f"Checking numpy, since {reason}")
    return "numpy"
