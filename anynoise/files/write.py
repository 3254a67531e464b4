"""Writing signals to a file of any size, in constant memory."""

import contextlib
import json
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from anynoise.core import checks
from anynoise.core.atomic import PathLike, replacing
from anynoise.files import formats, store
from anynoise.files.job import Job
from anynoise.files.record import record_text, sidecar
from anynoise.generators.base import Generator
from anynoise.generators.regions import Recipe
from anynoise_backends import get_backend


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

    Parameters
    ----------
    rng : int, optional
        A whole number, so that it can be recorded. By default one is picked.
    force : bool
        Replace an existing output.
    resume : bool
        Zarr only: finish an interrupted run, which must have had the same generator and seed.
    workers : int, optional
        Zarr only: write from this many local Dask processes.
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
    workers = None if workers is None else checks.whole("workers", workers, 1)
    earlier = (store.stored_record(store.unfinished(path)) or store.stored_record(path)) if resume else None
    if rng is None:
        rng = earlier.get("sample", {}).get("seed") if earlier else secrets.randbits(48)
    seed = checks.whole("rng, which is recorded in the file,", rng)
    recipe = Recipe.of(generator, 1 if count is None else count, seed, start, xp, dtype)
    record, done = record_text(generator, count and recipe.count, seed, recipe.start, recipe.precision), 0

    def advance(size: int) -> None:
        nonlocal done
        done += size
        if progress is not None:
            progress(done, job.nbytes)

    job = Job(recipe, count is not None, record, advance)
    checks.fits_in_memory(get_backend(recipe.library, recipe.precision), job.chunk)
    if suffix == ".zarr":
        _write_store(job, path, force, earlier, resume, workers, scheduler)
        return seed
    refuse_existing(path, force)
    _check_space(path, job.nbytes * (3 if suffix == ".csv" else 1))
    with _failure_explained(path, "nothing was changed"), contextlib.ExitStack() as stack:
        if suffix in formats.WITH_SIDECAR:
            refuse_existing(sidecar(path), force or (not path.exists() and _is_record(sidecar(path))))
            stack.enter_context(replacing(sidecar(path))).write_text(record + "\n", encoding="utf-8")
        formats.WRITERS[suffix](job, stack.enter_context(replacing(path)))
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
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}; {consequence}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"interrupted; {consequence}") from None


def _write_store(
    job: Job, path: Path, force: bool, earlier: Any, resume: bool, workers: int | None, scheduler: Any
) -> None:
    partial = store.unfinished(path)
    if workers is not None or scheduler is not None:
        checks.optional("distributed", "dask")
    if earlier:
        _refuse_other_job(earlier, json.loads(job.record), path)
        if not store.stored_record(partial):
            job.progress(job.nbytes)
            return
    refuse_existing(path, force)
    for folder in (path, partial):
        if folder.exists() and not (store.is_store(folder) or (folder.is_dir() and not any(folder.iterdir()))):
            raise FileExistsError(f"{folder} exists and is not a Zarr store, so it is left alone; choose another name")
    if partial.exists() and not (resume or force):
        raise FileExistsError(f"{partial} is an unfinished run; finish it with --resume, or start again with --force")
    with _failure_explained(path, f"what is done is in {partial}, and --resume finishes it"):
        if not earlier:
            _check_space(path, job.nbytes)
            store.create(job, partial)
        tasks = store.remaining(job, partial)
        left = sum(store.task_bytes(job, task) for task in tasks)
        _check_space(path, left)
        job.progress(job.nbytes - left)
        store.fill(job, partial, tasks, workers, scheduler)
        store.finish(partial, path)


def _refuse_other_job(earlier: Any, now: Any, path: Path) -> None:
    if earlier.get("generator") != now["generator"]:
        raise ValueError(f"cannot resume {path}: it was started with another generator or shape")
    for name, value in now["sample"].items():
        if (was := earlier.get("sample", {}).get(name)) != value:
            raise ValueError(f"cannot resume {path}: it was started with {name} {was}, not {value}")
