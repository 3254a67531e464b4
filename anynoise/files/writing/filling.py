"""Making a store's chunks, here or on Dask workers."""

import concurrent.futures
import contextlib
import math
import shutil
from typing import TYPE_CHECKING

from anynoise.core import atomic, checks, journal
from anynoise.files.writing import cluster
from anynoise.files.writing.chunks import Chunks, receipts_folder, scratch_folder
from anynoise.files.writing.job import Job
from anynoise.generator.regions import Box

if TYPE_CHECKING:
    from distributed import Client


def _task_bytes(job: Job, task: list[Box]) -> int:
    return sum(math.prod(side.stop - side.start for side in box) for box in task) * job.dtype.itemsize


def missing_bytes(job: Job, chunks: Chunks) -> int:
    return _task_bytes(job, [box for task in chunks.tasks() for box in task if not chunks.has_full_size(box)])


def fill(job: Job, chunks: Chunks, workers: cluster.Workers | None) -> None:
    """Write every chunk that is missing or damaged."""
    scratch, tasks = scratch_folder(chunks.array), chunks.tasks()
    journal.note("folder", scratch)
    try:
        scratch.mkdir(exist_ok=True)
        if not chunks.finished:
            receipts_folder(chunks.array).mkdir(exist_ok=True)
        if workers is None:
            with atomic.in_background() as later:
                for task in tasks:
                    chunks.complete(task, later)
                    job.progress(_task_bytes(job, task))
        elif tasks:
            with cluster.connected(job.recipe, workers, len(tasks)) as client:
                _fill_remotely(job, chunks, tasks, client)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if missing := missing_bytes(job, chunks):
        raise OSError(f"{missing:,} bytes never arrived in {chunks.store}; every worker must see the same file system")


def _fill_remotely(job: Job, chunks: Chunks, tasks: list[list[Box]], client: "Client") -> None:
    distributed = checks.optional("distributed", "dask")
    # A task and not scattered data, so that it comes back if its worker dies.
    shared = client.submit(_identity, chunks, pure=False)
    futures = client.map(_complete, tasks, chunks=shared, pure=False)
    sizes = {future.key: _task_bytes(job, task) for future, task in zip(futures, tasks, strict=True)}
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


def _identity(chunks: Chunks) -> Chunks:
    return chunks


def _complete(task: list[Box], chunks: Chunks) -> None:
    if not scratch_folder(chunks.array).is_dir():
        raise OSError(f"a worker cannot find {chunks.store}; every worker must see the same file system")
    chunks.complete_on_worker(task)
