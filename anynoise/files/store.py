"""Zarr output, which workers can share and a later run can finish.

It is built as ``NAME.partial``, marked unfinished and filled with NaN, and takes its name only when whole.
Chunks are uncompressed, as noise does not compress, so a chunk is complete exactly when it has its size.
"""

import contextlib
import math
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import checks, saved
from anynoise.files.arrays import ATTRIBUTE, UNFINISHED, VARIABLE, damage_reported
from anynoise.files.job import COORDINATE_CHUNK, Job
from anynoise.generators.regions import Box, Recipe
from anynoise_backends import to_host
from anynoise_backends.cpu import threads


def unfinished(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def stored_record(path: Path) -> Any:
    """The record of a store, or None if it was stopped before it had one."""
    if not is_store(path):
        return None
    with damage_reported(path):
        text = checks.optional("zarr", "io").open_group(path, mode="r").attrs.get(ATTRIBUTE)
    return text and saved.parse(text, path)


def create(job: Job, path: Path) -> None:
    group = checks.optional("zarr", "io").open_group(path, mode="w", zarr_format=3, attributes={UNFINISHED: True})
    options = {"chunks": job.stored(job.chunk), "dimension_names": job.dimensions(), "compressors": None}
    group.create_array(VARIABLE, shape=job.shape, dtype=job.dtype, fill_value=np.nan, **options)
    for name, size, dtype, pieces in job.coordinates():
        options = {"chunks": (min(max(size, 1), COORDINATE_CHUNK),), "dimension_names": [name]}
        coordinate = group.create_array(name, shape=(size,), dtype=str if dtype.kind == "O" else dtype, **options)
        for part, values in pieces:
            coordinate[part] = values
    # Last, so that a store with a record has all the rest.
    group.attrs[ATTRIBUTE] = job.record


def remaining(job: Job, path: Path) -> list[list[Box]]:
    """The tasks that have a chunk still to write."""
    array = _noise(path)
    chunk = array.chunks if job.counted else (1, *array.chunks)
    return [
        task for task in job.recipe.tasks(chunk) if not all(_is_written(path, array, job.stored(box)) for box in task)
    ]


def task_bytes(job: Job, task: list[Box]) -> int:
    return sum(math.prod(side.stop - side.start for side in box) for box in task) * job.dtype.itemsize


def _noise(path: Path) -> Any:
    zarr = checks.optional("zarr", "io")
    with zarr.config.set({"array.write_empty_chunks": True}):
        return zarr.open_array(path / VARIABLE, mode="r+")


def _chunk_file(path: Path, array: Any, box: Box) -> Path:
    return path.joinpath(
        VARIABLE, "c", *(str(side.start // size) for side, size in zip(box, array.chunks, strict=True))
    )


def _is_written(path: Path, array: Any, box: Box) -> bool:
    file = _chunk_file(path, array, box)
    return file.is_file() and file.stat().st_size == math.prod(array.chunks) * array.dtype.itemsize


def write_task(recipe: Recipe, path: Path, task: list[Box], alone: bool) -> None:
    """Runs wherever the work is. Unless ``alone``, other tasks have the other cores."""
    array = _noise(path)
    with contextlib.nullcontext() if alone else threads.serial():
        for box, values in zip(task, recipe.pieces(task), strict=True):
            place = box[len(box) - array.ndim :]
            if not _is_written(path, array, place):
                # zarr reads an edge chunk before it writes one, and would trip on a torn file.
                _chunk_file(path, array, place).unlink(missing_ok=True)
                array[place] = to_host(values).reshape(values.shape[len(box) - array.ndim :])


def fill(job: Job, path: Path, tasks: list[list[Box]], workers: int | None, scheduler: Any) -> None:
    if workers is None and scheduler is None:
        for task in tasks:
            write_task(job.recipe, path, task, alone=True)
            job.progress(task_bytes(job, task))
        return
    distributed = checks.optional("distributed", "dask")
    with _client(distributed, workers, scheduler) as client:
        # A task and not scattered data, so that it comes back if its worker dies.
        shared = client.submit(_identity, job.recipe, pure=False)
        futures = client.map(_write_remotely, tasks, recipe=shared, path=str(path.resolve()), pure=False)
        sizes = {future.key: task_bytes(job, task) for future, task in zip(futures, tasks, strict=True)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                future.result()
                job.progress(sizes[future.key])
        except distributed.KilledWorker as error:
            raise RuntimeError(f"workers kept dying, perhaps for lack of memory: {error}") from error
        finally:
            client.cancel(futures)
    if left := remaining(job, path):
        raise OSError(f"{len(left)} chunks never arrived in {path}; every worker must see the same file system")


def _identity(value: Any) -> Any:
    return value


def _write_remotely(task: list[Box], recipe: Recipe, path: str) -> None:
    write_task(recipe, Path(path), task, alone=False)


@contextlib.contextmanager
def _client(distributed: Any, workers: int | None, scheduler: Any) -> Iterator[Any]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            local = "127.0.0.1"
            ports = {
                "dashboard_address": f"{local}:0",
                "worker_dashboard_address": None,
                "scheduler_kwargs": {"dashboard": False},
            }
            cluster = distributed.LocalCluster(
                n_workers=workers, threads_per_worker=1, host=local, silence_logs=50, **ports
            )
            scheduler = stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(scheduler, set_as_default=False))


def finish(partial: Path, path: Path) -> None:
    del checks.optional("zarr", "io").open_group(partial, mode="r+").attrs[UNFINISHED]
    # A folder cannot replace another in one step, so the earlier one stays whole until the new one is in place.
    earlier = path.with_name(f"{path.name}.replaced-{secrets.token_hex(4)}")
    if path.exists():
        path.rename(earlier)
    partial.rename(path)
    if earlier.exists():
        shutil.rmtree(earlier)
