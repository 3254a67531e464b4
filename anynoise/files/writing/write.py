"""Writing signals to a file of any size, in constant memory."""

import dataclasses
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, SupportsIndex

from anynoise.core import checks, saved
from anynoise.core.types import DType, Namespace, PathLike
from anynoise.files.record import record_text
from anynoise.files.writing import formats, naming, tables
from anynoise.files.writing.cluster import MOST_WORKERS, Scheduler, Workers
from anynoise.files.writing.job import Job
from anynoise.files.writing.resume import earlier_record, stored_generator
from anynoise.files.writing.to_file import write_file
from anynoise.files.writing.to_store import write_store
from anynoise.generator.base import Generator
from anynoise.generator.regions import Recipe
from anynoise_backends import get_backend


def write(
    generator: Generator,
    path: PathLike,
    count: int | None = None,
    *,
    rng: SupportsIndex | None = None,
    start: int = 0,
    xp: Namespace = None,
    dtype: DType = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """Write ``generator.sample(count, ...)`` to ``path`` a chunk at a time, and return the seed.

    The extension chooses the format: .npy, .zarr, .nc, .h5, .csv, .tif or .png. The file appears only
    when it is complete, and carries its generator and seed (.npy and .csv in ``NAME.json`` beside them).
    The name, units and dates of a `Labelled` generator are kept.
    If the generator holds something that cannot be saved, the record says so instead.
    The output must fit on the disk, and a store has at most 10**7 chunks of about 32 MB.

    Parameters
    ----------
    generator : Generator
    path : path
    count, start, xp, dtype
        As for `Generator.sample`.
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

    Returns
    -------
    int
        The seed.

    Examples
    --------
    >>> import tempfile, numpy as np, anynoise as an
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     seed = an.write(an.Spectral(an.PowerLaw(1.0), 16), f"{folder}/pink.npy", 3, rng=7)
    ...     seed, np.load(f"{folder}/pink.npy").shape
    (7, (3, 16))
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix != ".zarr" and suffix not in formats.WRITERS:
        raise ValueError(
            f"the output's extension must be one of .zarr, {', '.join(formats.WRITERS)}; got {path.name!r}"
        )
    if suffix != ".zarr" and (resume or workers is not None or scheduler is not None):
        raise ValueError(f"resuming, workers and a scheduler need a .zarr output; got {path.name!r}")
    dask_workers = _dask_workers(workers, scheduler)
    earlier = earlier_record(path) if resume else None
    if rng is None:
        rng = earlier.get("sample", {}).get("seed") if earlier else secrets.randbits(48)
    seed = checks.whole("rng, which is recorded in the file,", rng)
    recipe = Recipe.of(generator, 1 if count is None else count, seed, start, xp, dtype)
    recorded_count = None if count is None else recipe.count
    sample = {"count": recorded_count, "seed": seed, "start": recipe.start, "dtype": recipe.precision}
    largest = formats.LARGEST_PNG_RECORD if suffix == ".png" else saved.LARGEST_FILE
    record = record_text(generator, sample, largest, _labels(Job(recipe, count is not None), suffix))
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
        write_store(job, path, earlier, dask_workers, force=force, resume=resume)
    else:
        write_file(job, path, force)
    return seed


def _labels(job: Job, suffix: str) -> dict[str, Any] | None:
    generator = job.recipe.generator
    if suffix in (".zarr", *formats.WITH_COORDINATES) or not naming.is_labelled(generator):
        return None
    labels = naming.labels(generator, job.shape, job.dimensions())
    return labels | {"header": tables.header(job)} if suffix == ".csv" else labels


def _dask_workers(workers: int | None, scheduler: "Scheduler | None") -> Workers | None:
    if workers is None:
        return None if scheduler is None else Workers(None, scheduler)
    if scheduler is not None:
        raise ValueError("give workers or a scheduler, not both")
    return Workers(checks.whole("workers", workers, 1, MOST_WORKERS), None)
