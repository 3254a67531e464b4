"""Zarr output, which workers can share and a later run can finish.

It is built as ``NAME.partial``, marked unfinished and filled with NaN, and takes its name only when whole.
"""

import glob
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anynoise.core import atomic, checks, journal, saved
from anynoise.files.damage import damage_reported
from anynoise.files.names import ATTRIBUTE, UNFINISHED
from anynoise.files.writing.chunks import Chunks, receipts_folder
from anynoise.files.writing.job import COORDINATE_CHUNK, Coordinate, Job
from anynoise_backends import HostArray

if TYPE_CHECKING:
    import zarr

_METADATA = "zarr.json"
_TEMPORARY = ".partial"
"""How the names of Zarr's own temporary files end."""


def unfinished(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in (_METADATA, ".zgroup", ".zarray"))


def is_replaceable(path: Path) -> bool:
    """Whether this is a store, or a folder in which one was about to be made."""
    return is_store(path) or (path.is_dir() and all(file.match(f"zarr.*{_TEMPORARY}") for file in path.iterdir()))


def stored_record(path: Path) -> dict[str, Any] | None:
    """The record of a store, or None if it was stopped before it had one."""
    if not is_store(path):
        return None
    with damage_reported(path):
        text = checks.optional("zarr", "io").open_group(path, mode="r").attrs.get(ATTRIBUTE)
    return saved.parse(text, path) if text else None


def create(job: Job, path: Path) -> None:
    # The metadata goes last, so that a store that is half removed is still known for one.
    for folder in filter(Path.is_dir, path.iterdir() if path.exists() else ()):
        shutil.rmtree(folder)
    attributes = {UNFINISHED: True, ATTRIBUTE: job.record}
    checks.optional("zarr", "io").open_group(path, mode="w", zarr_format=3, attributes=attributes)
    atomic.sync(path / _METADATA)


def lay_out(job: Job, path: Path, finished: bool = False) -> Chunks | None:
    """Make whatever metadata and coordinates are missing or damaged. None if others have changed the encoding."""
    options = {"chunks": job.stored(job.chunk), "dimension_names": job.dimensions(), "compressors": None}
    noise = _open_or_create(
        path / job.array_name,
        shape=job.shape,
        dtype=job.dtype,
        fill_value=np.nan,
        attributes=job.attributes(),
        **options,
    )
    plain = noise.metadata.zarr_format == 3 and not (noise.compressors or noise.filters or noise.shards)
    if not plain or (noise.shape, noise.dtype) != (job.shape, job.dtype):
        return None
    for coordinate in job.coordinates():
        _mend_coordinate(coordinate, path / coordinate.name, finished)
    return Chunks(job.recipe, path.resolve(), job.array_name, tuple(noise.chunks), finished)


def _mend_coordinate(coordinate: Coordinate, path: Path, finished: bool) -> None:
    """A finished store's owner may have changed its coordinates, so there only unreadable ones are written."""
    array = _open_or_create(
        path,
        shape=(coordinate.size,),
        dtype=str if coordinate.is_text else coordinate.dtype,
        chunks=(min(max(coordinate.size, 1), COORDINATE_CHUNK),),
        dimension_names=[coordinate.dimension],
        attributes=coordinate.attributes,
    )
    for part, values in coordinate.pieces:
        stored = _readable(array, part)
        if stored is None or not (finished or np.array_equal(stored, values)):
            # Zarr reads an edge chunk before it writes one, and would trip on a torn file.
            (path / "c" / str(part.start // COORDINATE_CHUNK)).unlink(missing_ok=True)
            array[part] = values


def _open_or_create(path: Path, **options: object) -> "zarr.Array":
    """The array there, whose metadata is made afresh if it cannot be read."""
    zarr = checks.optional("zarr", "io")
    if not (path / ".zarray").is_file():
        try:
            json.loads((path / _METADATA).read_bytes())
        except (FileNotFoundError, ValueError):
            (path / _METADATA).unlink(missing_ok=True)
            return zarr.create_array(path, zarr_format=3, **options)
    with damage_reported(path):
        return zarr.open_array(path, mode="r+")


def _readable(array: "zarr.Array", part: slice) -> HostArray | None:
    try:
        return array[part]
    except Exception:
        # Each codec fails on damaged bytes in its own way.
        return None


def settle(path: Path, array_name: str) -> None:
    """Remove what killed runs left in a store, and put the rest on the disk. The chunks already are."""
    values = path / array_name / "c"
    for folder, _, names in os.walk(path):
        for file in (Path(folder, name) for name in names):
            if file.suffix == _TEMPORARY:
                file.unlink()
            elif not file.is_relative_to(values):
                atomic.sync(file)
        atomic.sync(Path(folder))


def finish(partial: Path, path: Path, array_name: str) -> None:
    shutil.rmtree(receipts_folder(partial / array_name))
    checks.optional("zarr", "io").open_group(partial, mode="r+").attrs.pop(UNFINISHED, None)
    settle(partial, array_name)
    # A folder cannot replace another in one step, so the earlier one stays whole until the new one is in place.
    if path.exists():
        path.rename(path.with_name(f"{path.name}.replaced-{secrets.token_hex(4)}"))
    partial.rename(path)
    journal.note("outcome", f"{path} is complete")
    atomic.sync(path.parent)
    remove_replaced(path)


def remove_replaced(path: Path) -> None:
    """The stores that this one replaced, in this run or in one that was killed while removing them."""
    for earlier in path.parent.glob(f"{glob.escape(path.name)}.replaced-{'[0-9a-f]' * 8}"):
        if earlier.is_symlink():
            earlier.unlink()
        else:
            shutil.rmtree(earlier)
