"""A few figures of a generator's signals, which tell whether a user's class still makes what it made."""

import math

import numpy as np

from anynoise.core import seeds
from anynoise.generator import blocks
from anynoise.generator.contract import Contract
from anynoise.generator.tables import map_tables
from anynoise_backends import HostArray, widest_backend

_ENOUGH_VALUES = 1 << 18
_MOST_VALUES = 1 << 26
_PROJECTIONS = 4
_TOLERANCE = 1e-5
"""Of the deviation. Another machine's rounding stays below it."""


def figures_of(generator: Contract) -> list[float] | None:
    """The mean, the deviation and random projections of one seed's signals. None if they cannot be had."""
    try:
        with np.errstate(all="ignore"):
            values = _trial(generator)
    except Exception:
        # A user's code may need JAX or a GPU, and saving must not fail for that.
        return None
    if values is None:
        return None
    values = np.where(np.isfinite(values), values, 0.0).ravel()
    scale = abs(values).max() or 1.0
    values /= scale
    mean = values.mean()
    values -= mean
    projections = [(_white(values.size, seed) * values).sum() for seed in range(1, 1 + _PROJECTIONS)]
    figures = [mean, values.std(), *np.divide(projections, math.sqrt(values.size))]
    return [float(figure * scale) for figure in figures]


def agree(saved: list[float], now: list[float] | None) -> bool:
    if now is None or len(saved) != len(now):
        return False
    mean, deviation = now[:2]
    return np.allclose(saved, now, rtol=0, atol=_TOLERANCE * deviation + 1e-12 * abs(mean))


def _trial(generator: Contract) -> HostArray | None:
    """Signals of evenly spread models of the batch, or their first steps if it streams."""
    backend, models = widest_backend(), math.prod(generator.batch_shape)
    steps, per_step = generator.shape[0], math.prod(generator.shape[1:])
    if generator.streams:
        steps = min(steps, max(_ENOUGH_VALUES // per_step, 2))
    if not models or steps * per_step > _MOST_VALUES:
        return None
    room = max(_ENOUGH_VALUES // (steps * per_step), 1)
    tables = generator.tables_on(backend)
    if models > room:
        rows = np.linspace(models - 1, 0, room).astype(int)
        tables = map_tables(lambda table: table[rows], tables)
    # A short signal may be the same under two classes by chance, so it is drawn many times.
    count = min(max(room // models, 1), 16)
    draw = seeds.make_draw(backend, 0, 0, (count, min(models, room), *generator.noise_shape))
    if generator.streams:
        return np.asarray(next(blocks.chunks(generator, backend, tables, draw, [steps])))
    return np.asarray(blocks.run(generator, backend, tables, draw))


def _white(size: int, seed: int) -> HostArray:
    """From this package's own stream, which no release changes."""
    backend = widest_backend()
    return np.ravel(backend.normal(seeds.make_draw(backend, seed, 0, (1, 1, size))))
