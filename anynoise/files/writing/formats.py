"""Writing a job to one file. Each function checks what it can before it makes a value."""

import csv
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from anynoise.core import checks
from anynoise.files.reading.arrays import ATTRIBUTE, VARIABLE
from anynoise.files.writing.job import Job

LARGEST_CSV = 10**7
LARGEST_PNG = 1 << 26
LARGEST_PNG_RECORD = 1 << 25
"""Pillow refuses to open a picture with much more text."""


def _raw(job: Job, file: BinaryIO) -> None:
    for _, values in job.chunks():
        file.write(np.ascontiguousarray(values).data)


def _npy(job: Job, path: Path) -> None:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": job.dtype.str, "fortran_order": False, "shape": job.shape})
        _raw(job, file)


def _netcdf(job: Job, path: Path) -> None:
    """NetCDF-4, which is HDF5 with named dimensions."""
    h5py, h5netcdf = checks.optional("h5py", "io"), checks.optional("h5netcdf", "io")
    # HDF5 cannot close a file after its own write has failed, so it writes through a file that holds errors back.
    with _Forgiving(path) as raw, h5netcdf.File(raw, "w") as file:
        file.attrs[ATTRIBUTE] = job.record
        file.dimensions = dict(zip(job.dimensions(), job.shape, strict=True))
        for name, _, dtype, pieces in job.coordinates():
            coordinate = file.create_variable(name, (name,), h5py.string_dtype() if dtype.kind == "O" else dtype)
            for part, values in pieces:
                coordinate[part] = values
        noise = file.create_variable(VARIABLE, job.dimensions(), job.dtype)
        for box, values in job.chunks():
            noise[box] = values
            raw.raise_error()


class _Forgiving:
    """A binary file whose first write error is raised only when asked for, or on leaving it."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w+b", buffering=0)
        self._error: OSError | None = None
        self.read, self.readinto, self.seek, self.tell, self.flush = (
            getattr(self._file, name) for name in ("read", "readinto", "seek", "tell", "flush")
        )

    def write(self, data: Any) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while len(rest):
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        return len(view)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def __enter__(self) -> "_Forgiving":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self.raise_error()


def _tiff(job: Job, path: Path) -> None:
    tifffile = checks.optional("tifffile", "io")
    if len(job.recipe.generator.shape) < 2 or not job.nbytes:
        raise ValueError(
            f"TIFF is for images, and the output has shape {job.shape} of signals {job.recipe.generator.shape}"
        )
    options = {"photometric": "minisblack", "metadata": {ATTRIBUTE: job.record}, "bigtiff": job.nbytes > 2**31}
    offset, _ = tifffile.imwrite(path, shape=job.shape, dtype=job.dtype, returnoffset=True, **options)
    with path.open("r+b") as file:
        file.seek(offset)
        _raw(job, file)


def _png(job: Job, path: Path) -> None:
    """16 bits over the image's range. The reader restores the values from the scaling that is stored beside them."""
    image, png = checks.optional("PIL.Image", "io"), checks.optional("PIL.PngImagePlugin", "io")
    shape = job.recipe.generator.shape
    if len(shape) != 2 or math.prod(job.shape) != math.prod(shape) or math.prod(shape) > LARGEST_PNG:
        raise ValueError(
            f"PNG holds one image of at most {LARGEST_PNG:,} pixels, and the output has shape {job.shape}; use .tif"
        )
    values = job.whole().reshape(shape).astype(np.float64)
    offset, step = float(values.min()), float(np.ptp(values)) / 65535 or 1.0
    notes = png.PngInfo()
    notes.add_text(ATTRIBUTE, job.record)
    notes.add_text("anynoise_scaling", json.dumps([offset, step]))
    image.fromarray(np.round((values - offset) / step).astype(np.uint16)).save(path, format="PNG", pnginfo=notes)


def _csv(job: Job, path: Path) -> None:
    """Series side by side, or several variables a row, or one image as a grid."""
    generator, signals = job.recipe.generator, math.prod(job.recipe.shape[: job.recipe.step_axis])
    if math.prod(job.shape) > LARGEST_CSV:
        raise ValueError(
            f"CSV is for at most {LARGEST_CSV:,} values, and the output has {math.prod(job.shape):,}; use .npy"
        )
    shape, by_variable = generator.shape, generator.has_variables
    if not by_variable and len(shape) > 1 and (len(shape), signals) != (2, 1):
        raise ValueError(f"CSV holds series or one image, and the output has shape {job.shape}; use .npy, .nc or .zarr")
    values = job.whole().reshape(signals, *shape)
    times = [f"{t:.12g}" for t in job.coordinate(len(job.shape) - len(shape), slice(0, shape[0]))]
    names = [f"signal_{job.recipe.start + i}" for i in range(signals)]
    if by_variable:
        variables = generator.axes[-1].labels or [f"z{i + 1}" for i in range(shape[1])]
        labels = [[name][: signals > 1] for name in names]
        rows = (
            [*label, t, *row]
            for label, signal in zip(labels, values, strict=True)
            for t, row in zip(times, signal, strict=True)
        )
        write_csv(path, [*["signal"][: signals > 1], "time", *variables], rows)
    elif len(shape) == 1:
        write_csv(path, ["time", *names], ([t, *row] for t, row in zip(times, values.T, strict=True)))
    else:
        write_csv(path, None, values[0])


def write_csv(path: Path, header: Sequence[str] | None, rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if header is not None:
            # A spreadsheet would run a name that starts like a formula.
            writer.writerow(f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in header)
        writer.writerows(map(str, row) for row in rows)


WITH_COORDINATES = (".nc", ".h5", ".hdf5")
WRITERS: dict[str, Callable[[Job, Path], None]] = {
    ".npy": _npy,
    **dict.fromkeys(WITH_COORDINATES, _netcdf),
    **dict.fromkeys((".tif", ".tiff"), _tiff),
    ".png": _png,
    ".csv": _csv,
}
WITH_SIDECAR = (".npy", ".csv")
