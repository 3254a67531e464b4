"""Writing signals to a file of any size, in constant memory."""

import contextlib
import dataclasses
import json
import math
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from anynoise.core import atomic, checks, journal, saved
from anynoise.core.types import PathLike
from anynoise.files.record import UNSAVED, record_text, sidecar
from anynoise.files.writing import formats, store
from anynoise.files.writing.chunks import receipts_folder
from anynoise.files.writing.cluster import MOST_WORKERS
from anynoise.files.writing.job import Job
from anynoise.files.writing.resume import earlier_record, stored_generator
from anynoise.generator.base import Generator
from anynoise.generator.regions import MOST_CHUNKS, Recipe
from anynoise_backends import get_backend

_FLUSHED_AT_ONCE = 1 << 25


def write(
    generator: Generator,
    path: PathLike,
    count: int | None = None,
    *,
    rng: int | None = None,
    start: int = 0,
    xp: Any = None,
    dtype: Any = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """Write ``generator.sample(count, ...)`` to ``path`` a chunk at a time, and return the seed.

    The extension chooses the format: .npy, .zarr, .nc, .h5, .csv, .tif or .png. The file appears only
    when it is complete, and carries its generator and seed (.npy and .csv in ``NAME.json`` beside them).
    A model of your own is recorded as a table of its values. A generator of your own cannot be recorded, and
    the record says so. The output must fit on the disk, and a store has at most 10**7 chunks of about 32 MB.

    Parameters
    ----------
    rng : int, optional
        A whole number, so that it can be recorded. By default one is picked.
    force : bool
        Replace an existing output.
    resume : bool
        Zarr only: finish an interrupted run, which must have had the same generator and seed. Damaged
        chunks are written again.
    workers : int, optional
        Zarr only: write from this many local Dask processes, at most 512.
    scheduler : str or distributed.Client, optional
        Zarr only: write from the workers of this Dask scheduler, which must see the same file system.
    progress : callable, optional
        Called with the bytes done and the total.
    """
    path, suffix = Path(path), Path(path).suffix.lower()
    if suffix != ".zarr" and suffix not in formats.WRITERS:
        raise ValueError(
            f"the output's extension must be one of .zarr, {', '.join(formats.WRITERS)}; got {path.name!r}"
        )
    if suffix != ".zarr" and (resume or workers is not None or scheduler is not None):
        raise ValueError(f"resuming, workers and a scheduler need a .zarr output; got {path.name!r}")
    if workers is not None and scheduler is not None:
        raise ValueError("give workers or a scheduler, not both")
    workers = None if workers is None else checks.whole("workers", workers, 1, MOST_WORKERS)
    earlier = earlier_record(path) if resume else None
    if rng is None:
        rng = earlier.get("sample", {}).get("seed") if earlier else secrets.randbits(48)
    seed = checks.whole("rng, which is recorded in the file,", rng)
    recipe = Recipe.of(generator, 1 if count is None else count, seed, start, xp, dtype)
    sample = {"count": count and recipe.count, "seed": seed, "start": recipe.start, "dtype": recipe.precision}
    record = record_text(generator, sample, formats.LARGEST_PNG_RECORD if suffix == ".png" else saved.LARGEST_FILE)
    if earlier and (started := stored_generator(earlier, record, path)) is not None:
        recipe = dataclasses.replace(recipe, generator=started)
    done = 0

    def advance(size: int) -> None:
        nonlocal done
        done += size
        if progress is not None:
            progress(done, job.nbytes)

    job = Job(recipe, count is not None, record, advance)
    checks.fits_in_memory(get_backend(recipe.library, recipe.precision), job.chunk)
    if suffix == ".zarr":
        _write_store(job, path, force, earlier, resume, workers, scheduler)
    else:
        _write_file(job, path, force)
    return seed


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; replace it with --force")


def _is_record(path: Path) -> bool:
    """Whether this is what an output that has since been deleted left behind."""
    try:
        return {"format", "sample"} <= json.loads(path.read_bytes()).keys()
    except (OSError, ValueError, AttributeError):
        return False


def _check_space(path: Path, needed: int) -> None:
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {folder} does not exist")
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(f"{path} would take {needed / 1e9:,.3g} GB, and the disk has {free / 1e9:,.3g} GB free")


@contextlib.contextmanager
def _failure_explained(path: Path, consequence: str) -> Iterator[None]:
    journal.note("outcome", consequence)
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}; {consequence}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"interrupted; {consequence}") from None


def _write_file(job: Job, path: Path, force: bool) -> None:
    suffix, companion = path.suffix.lower(), None
    refuse_existing(path, force)
    coordinates = job.coordinate_bytes if suffix in formats.WITH_COORDINATES else 0
    # What a killed run left may be what fills the disk.
    atomic.remove_abandoned(atomic.usual_temporary(path.resolve()))
    _check_space(path, job.nbytes * (3 if suffix == ".csv" else 1) + coordinates)
    if suffix in formats.WITH_SIDECAR:
        refuse_existing(sidecar(path), force or (not path.exists() and _is_record(sidecar(path))))
        companion = (sidecar(path), job.record + "\n")
    with (
        _failure_explained(path, "nothing was changed"),
        atomic.replacing(path, companion) as temporary,
        atomic.in_background() as later,
    ):

        def after_chunk(size: int) -> None:
            # Flushing as it goes leaves little to wait for at the end.
            if job.nbytes > _FLUSHED_AT_ONCE and temporary.exists():
                later(atomic.sync, temporary)
            job.progress(size)

        formats.WRITERS[suffix](dataclasses.replace(job, progress=after_chunk), temporary)


def _write_store(
    job: Job, path: Path, force: bool, earlier: Any, resume: bool, workers: int | None, scheduler: Any
) -> None:
    partial = store.unfinished(path)
    if workers is not None or scheduler is not None:
        checks.optional("distributed", "dask")
    if earlier and not store.stored_record(partial):
        _mend_finished(job, path, workers, scheduler)
        return
    refuse_existing(path, force)
    for folder in (path, partial):
        if folder.exists() and not store.is_replaceable(folder):
            raise FileExistsError(f"{folder} exists and is not a Zarr store, so it is left alone; choose another name")
    if partial.exists() and not (resume or force):
        raise FileExistsError(f"{partial} is an unfinished run; finish it with --resume, or start again with --force")
    if not earlier:
        _check_space(path, job.nbytes + job.coordinate_bytes)
        pieces = math.prod(-(-size // side) for size, side in zip(job.recipe.shape, job.chunk, strict=True))
        checks.whole("the number of chunks in a store", pieces, 0, MOST_CHUNKS)
    with _failure_explained(path, f"what is done is in {partial}, and --resume finishes it"):
        if not earlier:
            store.create(job, partial)
        elif UNSAVED in earlier:
            # Nothing shows that a user's class still computes what it did, so every chunk is compared.
            shutil.rmtree(receipts_folder(partial), ignore_errors=True)
        chunks = store.lay_out(job, partial)
        if chunks is None:
            raise ValueError(f"cannot resume {path}: the array in {partial} was changed; start again with --force")
        _check_space(path, store.missing_bytes(job, chunks))
        store.fill(job, chunks, workers, scheduler)
        store.finish(partial, path)


def _mend_finished(job: Job, path: Path, workers: int | None, scheduler: Any) -> None:
    """A power cut may have come after a store took its name."""
    with _failure_explained(path, "--resume goes on checking it"):
        chunks = store.lay_out(job, path, finished=True) if os.access(path, os.W_OK) else None
        if chunks is None:
            job.progress(job.nbytes)
            return
        store.fill(job, chunks, workers, scheduler)
        store.settle(path)
        store.remove_replaced(path)
