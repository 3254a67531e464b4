"""Writing a job to one file. Each function checks what it can before it makes a value."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from anynoise.core import checks
from anynoise.files.names import ATTRIBUTE, SCALING
from anynoise.files.writing.job import Job
from anynoise.files.writing.parquet import write_parquet
from anynoise.files.writing.tables import LARGEST_CSV as LARGEST_CSV
from anynoise.files.writing.tables import write_csv as write_csv
from anynoise.files.writing.tables import write_table
from anynoise.files.writing.wav import write_wav

_LARGEST_PNG = 1 << 26
LARGEST_PNG_RECORD = 1 << 25
"""Pillow refuses to open a picture with much more text. Arrow refuses a Parquet file with it, and WAV keeps to that."""
_LARGEST_CLASSIC_TIFF = 2**31
"""Its offsets have 32 bits, which some readers take for signed."""
_TIFF_DIRECTORY_BYTES = 256
"""No page's directory is larger."""


def _write_values(job: Job, file: BinaryIO) -> None:
    for _, values in job.chunks():
        file.write(np.ascontiguousarray(values).data)


def _npy(job: Job, path: Path) -> None:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": job.dtype.str, "fortran_order": False, "shape": job.shape})
        _write_values(job, file)


def _netcdf(job: Job, path: Path) -> None:
    """NetCDF-4, which is HDF5 with named dimensions."""
    h5py, h5netcdf = checks.optional("h5py", "io"), checks.optional("h5netcdf", "io")
    # HDF5 cannot close a file after its own write has failed, so it writes through a file that holds errors back.
    with _ErrorHoldingFile(path) as raw, h5netcdf.File(raw, "w") as file:
        file.attrs[ATTRIBUTE] = job.record
        file.dimensions = dict(zip(job.dimensions(), job.shape, strict=True))
        for coordinate in job.coordinates():
            dtype = h5py.string_dtype() if coordinate.is_text else coordinate.dtype
            stored = file.create_variable(coordinate.name, (coordinate.dimension,), dtype)
            stored.attrs.update(coordinate.attributes)
            for part, values in coordinate.pieces:
                stored[part] = values
        noise = file.create_variable(job.array_name, job.dimensions(), job.dtype)
        noise.attrs.update(job.attributes())
        for box, values in job.chunks():
            noise[box] = values
            raw.raise_error()


class _ErrorHoldingFile:
    """A binary file whose first write error is raised only when asked for, or on leaving it."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w+b", buffering=0)
        self._error: OSError | None = None
        self.read = self._file.read
        self.readinto = self._file.readinto
        self.seek = self._file.seek
        self.tell = self._file.tell
        self.flush = self._file.flush

    def write(self, data: bytes | memoryview) -> int:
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self.raise_error()


def tiff_bytes(job: Job) -> int:
    """At most, as a classic TIFF. With small images the pages' directories outweigh the values."""
    description = json.dumps({"shape": job.shape, ATTRIBUTE: job.record})
    return job.nbytes + (math.prod(job.shape[:-2]) + 1) * _TIFF_DIRECTORY_BYTES + len(description)


def _tiff(job: Job, path: Path) -> None:
    tifffile = checks.optional("tifffile", "io")
    if len(job.recipe.generator.shape) < 2 or not job.nbytes:
        raise ValueError(
            f"TIFF is for images, and the output has shape {job.shape} of signals {job.recipe.generator.shape}"
        )
    is_big = tiff_bytes(job) > _LARGEST_CLASSIC_TIFF
    options = {"photometric": "minisblack", "metadata": {ATTRIBUTE: job.record}, "bigtiff": is_big}
    offset, _ = tifffile.imwrite(path, shape=job.shape, dtype=job.dtype, returnoffset=True, **options)
    with path.open("r+b") as file:
        file.seek(offset)
        _write_values(job, file)


def _png(job: Job, path: Path) -> None:
    """16 bits over the image's range. The reader restores the values from the scaling that is stored beside them."""
    image, png = checks.optional("PIL.Image", "io"), checks.optional("PIL.PngImagePlugin", "io")
    shape = job.recipe.generator.shape
    if len(shape) != 2 or math.prod(job.shape) != math.prod(shape) or math.prod(shape) > _LARGEST_PNG:
        raise ValueError(
            f"PNG holds one image of at most {_LARGEST_PNG:,} pixels, and the output has shape {job.shape}; use .tif"
        )
    values = job.whole().reshape(shape).astype(np.float64)
    offset = float(values.min())
    step = float(np.ptp(values)) / 65535 or 1.0
    notes = png.PngInfo()
    notes.add_text(ATTRIBUTE, job.record)
    notes.add_text(SCALING, json.dumps([offset, step]))
    image.fromarray(np.round((values - offset) / step).astype(np.uint16)).save(path, format="PNG", pnginfo=notes)


WITH_COORDINATES = (".nc", ".h5", ".hdf5")
WRITERS: dict[str, Callable[[Job, Path], None]] = {
    ".npy": _npy,
    **dict.fromkeys(WITH_COORDINATES, _netcdf),
    **dict.fromkeys((".tif", ".tiff"), _tiff),
    ".png": _png,
    ".csv": write_table,
    ".parquet": write_parquet,
    ".wav": write_wav,
}
WITH_SIDECAR = (".npy", ".csv")
