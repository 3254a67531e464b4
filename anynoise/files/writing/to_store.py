"""Writing a job to a Zarr store, afresh or where an earlier run stopped."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

from anynoise.core import checks
from anynoise.files.record import UNSAVED
from anynoise.files.writing import store
from anynoise.files.writing.chunks import receipts_folder
from anynoise.files.writing.cluster import Workers
from anynoise.files.writing.filling import fill, missing_bytes
from anynoise.files.writing.guards import check_space, failure_explained, refuse_existing
from anynoise.files.writing.job import Job
from anynoise.generator.regions import MOST_CHUNKS


def write_store(
    job: Job, path: Path, earlier: dict[str, Any] | None, workers: Workers | None, *, force: bool, resume: bool
) -> None:
    """``earlier`` is the record of the run that is being resumed."""
    partial = store.unfinished(path)
    if workers is not None:
        checks.optional("distributed", "dask")
    if earlier and not store.stored_record(partial):
        _mend_finished(job, path, workers)
        return
    refuse_existing(path, force)
    for folder in (path, partial):
        if folder.exists() and not store.is_replaceable(folder):
            raise FileExistsError(f"{folder} exists and is not a Zarr store, so it is left alone; choose another name")
    if partial.exists() and not (resume or force):
        raise FileExistsError(f"{partial} is an unfinished run; finish it with --resume, or start again with --force")
    if not earlier:
        check_space(path, job.nbytes + job.coordinate_bytes)
        pieces = math.prod(-(-size // side) for size, side in zip(job.recipe.shape, job.chunk, strict=True))
        checks.whole("the number of chunks in a store", pieces, 0, MOST_CHUNKS)
    with failure_explained(path, f"what is done is in {partial}, and --resume finishes it"):
        if not earlier:
            store.create(job, partial)
        elif UNSAVED in earlier:
            # Nothing shows that a user's class still computes what it did, so every chunk is compared.
            shutil.rmtree(receipts_folder(partial / job.array_name), ignore_errors=True)
        chunks = store.lay_out(job, partial)
        if chunks is None:
            raise ValueError(f"cannot resume {path}: the array in {partial} was changed; start again with --force")
        check_space(path, missing_bytes(job, chunks))
        fill(job, chunks, workers)
        store.finish(partial, path, job.array_name)


def _mend_finished(job: Job, path: Path, workers: Workers | None) -> None:
    """A power cut may have come after a store took its name."""
    with failure_explained(path, "--resume goes on checking it"):
        chunks = store.lay_out(job, path, finished=True) if os.access(path, os.W_OK) else None
        if chunks is None:
            job.progress(job.nbytes)
            return
        fill(job, chunks, workers)
        store.settle(path, job.array_name)
        store.remove_replaced(path)
