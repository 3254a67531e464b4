"""Zarr output, which workers can share and a later run can finish.

It is built as ``NAME.partial``, marked unfinished and filled with NaN, and takes its name only when whole.
"""

import concurrent.futures
import contextlib
import glob
import json
import math
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import atomic, checks, journal, saved
from anynoise.files.reading.arrays import ATTRIBUTE, UNFINISHED, VARIABLE, damage_reported
from anynoise.files.writing import cluster
from anynoise.files.writing.chunks import Chunks, receipts_folder, scratch_folder
from anynoise.files.writing.job import COORDINATE_CHUNK, Job
from anynoise.generator.regions import Box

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


def stored_record(path: Path) -> Any:
    """The record of a store, or None if it was stopped before it had one."""
    if not is_store(path):
        return None
    with damage_reported(path):
        text = checks.optional("zarr", "io").open_group(path, mode="r").attrs.get(ATTRIBUTE)
    return text and saved.parse(text, path)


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
    noise = _array(path / VARIABLE, shape=job.shape, dtype=job.dtype, fill_value=np.nan, **options)
    plain = noise.metadata.zarr_format == 3 and not (noise.compressors or noise.filters or noise.shards)
    if not plain or (noise.shape, noise.dtype) != (job.shape, job.dtype):
        return None
    for name, size, dtype, pieces in job.coordinates():
        options = {"chunks": (min(max(size, 1), COORDINATE_CHUNK),), "dimension_names": [name]}
        coordinate = _array(path / name, shape=(size,), dtype=str if dtype.kind == "O" else dtype, **options)
        for part, values in pieces:
            stored = _readable(coordinate, part)
            if stored is None or not (finished or np.array_equal(stored, values)):
                # Zarr reads an edge chunk before it writes one, and would trip on a torn file.
                (path / name / "c" / str(part.start // COORDINATE_CHUNK)).unlink(missing_ok=True)
                coordinate[part] = values
    return Chunks(job.recipe, path.resolve(), tuple(noise.chunks), finished)


def _array(path: Path, **options: Any) -> Any:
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


def _readable(array: Any, part: slice) -> Any:
    try:
        return array[part]
    except Exception:
        # Each codec fails on damaged bytes in its own way.
        return None


def task_bytes(job: Job, task: list[Box]) -> int:
    return sum(math.prod(side.stop - side.start for side in box) for box in task) * job.dtype.itemsize


def missing_bytes(job: Job, chunks: Chunks) -> int:
    return task_bytes(job, [box for task in chunks.tasks() for box in task if not chunks.has_full_size(box)])


def fill(job: Job, chunks: Chunks, workers: int | None, scheduler: Any) -> None:
    """Write every chunk that is missing or damaged."""
    scratch, tasks = scratch_folder(chunks.store), chunks.tasks()
    journal.note("folder", scratch)
    try:
        scratch.mkdir(exist_ok=True)
        if not chunks.finished:
            receipts_folder(chunks.store).mkdir(exist_ok=True)
        if workers is None and scheduler is None:
            with atomic.in_background() as later:
                for task in tasks:
                    chunks.complete(task, later)
                    job.progress(task_bytes(job, task))
        elif tasks:
            with cluster.connected(job.recipe, workers and min(workers, len(tasks)), scheduler) as client:
                _fill_remotely(job, chunks, tasks, client)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if missing := missing_bytes(job, chunks):
        raise OSError(f"{missing:,} bytes never arrived in {chunks.store}; every worker must see the same file system")


def _fill_remotely(job: Job, chunks: Chunks, tasks: list[list[Box]], client: Any) -> None:
    distributed = checks.optional("distributed", "dask")
    # A task and not scattered data, so that it comes back if its worker dies.
    shared = client.submit(_identity, chunks, pure=False)
    futures = client.map(_complete, tasks, chunks=shared, pure=False)
    sizes = {future.key: task_bytes(job, task) for future, task in zip(futures, tasks, strict=True)}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            future.result()
            job.progress(sizes[future.key])
    except distributed.KilledWorker as error:
        raise RuntimeError(f"workers kept dying, perhaps for lack of memory: {error}") from error
    except concurrent.futures.CancelledError as error:
        raise RuntimeError(f"the cluster dropped the work, and --resume finishes it: {error}") from error
    finally:
        with contextlib.suppress(OSError):
            client.cancel(futures)


def _identity(value: Any) -> Any:
    return value


def _complete(task: list[Box], chunks: Chunks) -> None:
    if not scratch_folder(chunks.store).is_dir():
        raise OSError(f"a worker cannot find {chunks.store}; every worker must see the same file system")
    chunks.complete_on_worker(task)


def settle(path: Path) -> None:
    """Remove what killed runs left in a store, and put the rest on the disk. The chunks already are."""
    values = path / VARIABLE / "c"
    for folder, _, names in os.walk(path):
        for file in (Path(folder, name) for name in names):
            if file.suffix == _TEMPORARY:
                file.unlink()
            elif not file.is_relative_to(values):
                atomic.sync(file)
        atomic.sync(Path(folder))


def finish(partial: Path, path: Path) -> None:
    shutil.rmtree(receipts_folder(partial))
    checks.optional("zarr", "io").open_group(partial, mode="r+").attrs.pop(UNFINISHED, None)
    settle(partial)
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
