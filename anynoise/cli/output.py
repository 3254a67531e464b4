"""The options and the progress bar of every command that writes signals."""

import contextlib
import dataclasses
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import anynoise as an
from anynoise.cli.options import Choice, Force, Seed, plain, without_gpu
from anynoise.cli.storage import StorageOptions
from anynoise.core import checks
from anynoise.core.types import Namespace
from anynoise.files.names import BOXES, BTS
from anynoise.files.places import locate
from anynoise.files.writing.guards import refuse_existing
from anynoise.files.writing.wind import written_names
from anynoise_backends import get_backend

_OUTPUT_HELP = (
    ".npy, .zarr, .nc, .h5, .csv, .parquet, .wav, .tif or .png; .bts or .bin for wind; or .json for the generator"
    " alone. A .zarr may be at a URL, such as s3://bucket/a.zarr."
)
_BOX_ORDER_HELP = (
    "Of a .bin. openfast, the default: the first plane is to arrive first, as OpenFAST and HAWC2 up to 2023 take it."
    " dtu: the last is, as in hipersim's boxes. The wrong one leans eddies upwind. For a later HAWC2, look for"
    " box_front in its manual. Which way HAWC2 runs y is unconfirmed."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Output:
    """Where and how to write signals."""

    # Text, as a Path would fold a URL's slashes.
    output: Annotated[str, plain(_OUTPUT_HELP, "--output", "-o")]
    count: Annotated[int | None, plain("Realisations. Without it, one, and no axis for them.")] = None
    seed: Seed = None
    start: Annotated[int | None, plain("The number of the first signal; by default 0.")] = None
    backend: Annotated[str, plain("numpy, jax, cupy, torch, or auto for a GPU if there is one.")] = "numpy"
    dtype: Annotated[Choice | None, plain("float32 or float64; by default the backend's, or float32 in WAV.")] = None
    force: Force = False
    resume: Annotated[bool, plain("Finish an interrupted .zarr.", "--resume")] = False
    workers: Annotated[int | None, plain("Write a .zarr from this many local Dask processes, up to 512.")] = None
    scheduler: Annotated[str | None, plain("Write a .zarr from the Dask cluster at this address.")] = None
    zarr_format: Annotated[int | None, plain("Of a .zarr: 3, the default, or 2 for GDAL and older programs.")] = None
    storage_options: StorageOptions = None
    wav_rate: Annotated[int | None, plain("Samples a second in a .wav; by default 1 / spacing.")] = None
    box_order: Annotated[Choice | None, plain(_BOX_ORDER_HELP)] = None

    def write(self, generator: an.Generator) -> None:
        place = locate(self.output)
        if isinstance(place, Path) and place.suffix.lower() == ".json":
            save(generator, place, self.force)
            return
        backend = self._backend()
        usual = "float32" if place.suffix.lower() == ".wav" else "float64"
        if backend == "cupy" and (self.dtype or usual) == "float64":
            note("float64 is slow on most GPUs; --dtype float32 is not")
        zarr_format: Any = self.zarr_format
        began = time.perf_counter()
        with _progress_bar() as progress:
            seed = an.write(
                generator,
                self.output,
                self.count,
                rng=self.seed,
                start=self.start or 0,
                xp=backend,
                dtype=self.dtype,
                force=self.force,
                resume=self.resume,
                workers=self.workers,
                scheduler=self.scheduler,
                progress=progress,
                zarr_format=zarr_format,
                storage_options=self.storage_options,
                wav_rate=self.wav_rate,
                box_order=self.box_order,
            )
        seconds = time.perf_counter() - began
        signals = (1 if self.count is None else self.count) * math.prod(generator.batch_shape)
        size = "×".join(map(str, generator.shape))
        names = str(place)
        if isinstance(place, Path) and place.suffix.lower() in (BTS, BOXES):
            is_lone = self.count is None and not generator.batch_shape
            names = written_names(place, self.start or 0, None if is_lone else signals)
        print(f"wrote {names}: {signals:,} signal(s) of {size} in {seconds:.2f} s, seed {seed}")

    def _backend(self) -> Namespace:
        backend: Choice = checks.choice("backend", self.backend, ("numpy", "jax", "cupy", "torch", "auto"))
        if backend == "jax" and self.dtype == "float64":
            checks.optional("jax", "jax").config.update("jax_enable_x64", True)
        if backend != "auto":
            return backend
        if without_gpu() is not None:
            print("backend: numpy (no GPU is usable)", file=sys.stderr)
            return "numpy"
        device = get_backend("cupy").device
        where = f"GPU {device.id}" if self.workers is None and self.scheduler is None else "each worker's GPU"
        print(f"backend: cupy ({where})", file=sys.stderr)
        return "cupy"


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the bytes done and the total. The bar is shown only on a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(*columns, console=console, transient=True)
    with bar if console.is_terminal else contextlib.nullcontext():
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def save(generator: an.Generator, path: Path, force: bool) -> None:
    refuse_existing(path, force)
    generator.save(path)
    print(f"wrote {path}: {generator!r}")


def note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)
