"""A sample as a Dask array."""

import uuid
from typing import Any

from anynoise.core import checks
from anynoise.generators.regions import Box, Recipe
from anynoise_backends import Array, get_backend
from anynoise_backends.cpu import threads


def to_dask(generator: Any, count: int, rng: Any, chunks: Any, xp: Any, dtype: Any) -> Any:
    arrays, dask = checks.optional("dask.array", "dask"), checks.optional("dask", "dask")
    recipe = Recipe.of(generator, checks.whole("count", count), rng, 0, xp, dtype)
    backend = get_backend(recipe.library, recipe.precision)
    if isinstance(chunks, str) and chunks == "auto":
        # Whole signals, because a later part of one costs all that comes before it.
        chunks = recipe.chunk_shape(
            dask.utils.parse_bytes(dask.config.get("array.chunk-size")) // backend.itemsize, False
        )
    elif isinstance(chunks, int):
        chunks = (chunks, *recipe.shape[1:])
    chunks = arrays.core.normalize_chunks(chunks, recipe.shape, dtype=recipe.precision)
    meta = backend.zeros((0,) * len(recipe.shape))
    # Delayed, so that the graph holds the generator once and not in every task.
    shared = dask.delayed(recipe, name=f"recipe-{uuid.uuid4().hex}", traverse=False)
    boxes, axes = dask.layers.ArraySliceDep(chunks), tuple(range(len(chunks)))
    new_axes = dict(enumerate(chunks))
    return arrays.blockwise(
        _chunk, axes, shared, None, boxes, axes, new_axes=new_axes, meta=meta, token="anynoise", align_arrays=False
    )


def _chunk(recipe: Recipe, box: Box) -> Array:
    with threads.serial():
        return recipe.region(box)
