"""The options and the progress bar of every command that writes signals."""

import contextlib
import dataclasses
import math
import secrets
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import anynoise as an
from anynoise.cli.options import Force, Seed, plain
from anynoise.core import checks
from anynoise.files.writing.write import refuse_existing
from anynoise_backends import get_backend


@dataclasses.dataclass(frozen=True, kw_only=True)
class Output:
    """Where and how to write signals."""

    output: Annotated[
        Path, plain(".npy, .zarr, .nc, .h5, .csv, .tif or .png; or .json for the generator alone.", "--output", "-o")
    ]
    count: Annotated[int | None, plain("Realisations. Without it, one, and no axis for them.")] = None
    seed: Seed = None
    start: Annotated[int | None, plain("The number of the first signal; by default 0.")] = None
    backend: Annotated[str, plain("numpy, jax, cupy, or auto for a GPU if there is one.")] = "numpy"
    dtype: Annotated[str | None, plain("float32 or float64; by default the backend's own.")] = None
    force: Force = False
    resume: Annotated[bool, plain("Finish an interrupted .zarr.", "--resume")] = False
    workers: Annotated[int | None, plain("Write a .zarr from this many local Dask processes, up to 512.")] = None
    scheduler: Annotated[str | None, plain("Write a .zarr from the Dask cluster at this address.")] = None

    def write(self, generator: an.Generator) -> None:
        if self.output.suffix.lower() == ".json":
            save(generator, self.output, self.force)
            return
        from rich import progress
        from rich.console import Console

        backend, began, console = self._backend(), time.perf_counter(), Console(stderr=True)
        columns = (
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
        )
        bar = progress.Progress(*columns, console=console, transient=True)
        with bar if console.is_terminal else contextlib.nullcontext():
            task = bar.add_task("", total=None)
            options: dict[str, Any] = {
                name: getattr(self, name) for name in ("dtype", "force", "resume", "workers", "scheduler")
            }
            seed = an.write(
                generator,
                self.output,
                self.count,
                rng=self.seed,
                start=self.start or 0,
                xp=backend,
                progress=lambda done, total: bar.update(task, completed=done, total=total),
                **options,
            )
        signals = (1 if self.count is None else self.count) * math.prod(generator.batch_shape)
        size = "×".join(map(str, generator.shape))
        print(
            f"wrote {self.output}: {signals:,} signal(s) of {size} in {time.perf_counter() - began:.2f} s, seed {seed}"
        )

    def _backend(self) -> str:
        backend = checks.choice("backend", self.backend, ("numpy", "jax", "cupy", "auto"))
        if backend == "jax" and self.dtype == "float64":
            checks.optional("jax", "jax").config.update("jax_enable_x64", True)
        if backend != "auto":
            return backend
        try:
            device = get_backend("cupy").device
        except (ImportError, RuntimeError):
            print("backend: numpy (no GPU is usable)", file=sys.stderr)
            return "numpy"
        print(f"backend: cupy (GPU {device.id})", file=sys.stderr)
        return "cupy"


def save(generator: an.Generator, path: Path, force: bool) -> None:
    refuse_existing(path, force)
    generator.save(path)
    print(f"wrote {path}: {generator!r}")


def seed_or_new(seed: int | None) -> int:
    return secrets.randbits(48) if seed is None else checks.whole("seed", seed)
