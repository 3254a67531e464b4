"""Simulated records of the measured one's size, at a bounded cost."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from anynoise.generator.base import Generator
from anynoise.generator.plan import Axis
from anynoise.generator.regions import Recipe
from anynoise_backends import HostArray, to_host

LARGEST_RECORD = 320_000
BUDGET = 4_000_000
"""Values to simulate, as far as that leaves enough records."""
FEWEST, MOST = 20, 200
_ENOUGH_PIECES = 12
_AT_ONCE = 1 << 21
_COST_OF_A_CALL = 50_000
"""In values. One model of a batch takes a call for each signal, so for short signals all models are cheaper."""
_SEED = 0x7E2D1C7
"""Not one that a user would pick, whose record would then be among the simulations."""


class Simulated(NamedTuple):
    """Signals that were made already."""

    signals: HostArray
    """(signals, *shape)."""
    axes: tuple[Axis, ...]
    generator: Generator | None = None
    """The one that made them, whose further signals show what chance does."""


def affordable(shape: tuple[int, ...], whole_axis: int | None) -> tuple[int, ...]:
    """The part of (signals, *shape) to judge: fewer signals first, and then less of the longest axes."""
    sides = [max(min(shape[0], LARGEST_RECORD // math.prod(shape[1:])), 1), *shape[1:]]
    while math.prod(sides) > LARGEST_RECORD:
        # A table keeps its variables, and a scan its depth unless little else is left.
        lengths = [side / 4096 if axis == whole_axis else side for axis, side in enumerate(sides)]
        longest = int(np.argmax(lengths))
        sides[longest] = max(sides[longest] * 7 // 8, 1)
    return tuple(sides)


def sized_for(generator: Generator, whole: tuple[int, ...], part: tuple[int, ...]) -> Generator:
    """For the ``whole`` record, or if that costs much more, for the ``part`` that is judged. Else as it is."""
    if generator.shape == whole and cost_of(generator, (slice(part[0]),)) < 2 * math.prod(part):
        return generator
    try:
        with warnings.catch_warnings(action="ignore"):
            return generator.resized(part if _is_same_when_smaller(generator) else whole)
    except (ValueError, TypeError, AttributeError, MemoryError, RuntimeError):
        return generator


def _is_same_when_smaller(generator: Generator) -> bool:
    """Whether its smaller signals are like corners of larger ones. Those that wrap round lose their slowest waves."""
    given = [each for value in generator.arguments.values() for each in (value if type(value) is tuple else [value])]
    parts = [each for each in given if isinstance(each, Generator)]
    return not generator.describe().periodic and all(map(_is_same_when_smaller, parts))


def record_count(values_in_one: int, variables: int) -> int:
    """Each variable of each record costs some time, however short it is."""
    return max(min(BUDGET // values_in_one, MOST, 10 * MOST // variables), FEWEST)


def cost_of(generator: Generator, box: tuple[slice, ...]) -> int:
    """The values that are computed for this much of one signal."""
    steps = box[0].stop if generator.streams else generator.shape[0]
    one, models = steps * math.prod(generator.shape[1:]), math.prod(generator.batch_shape)
    return min(one * models, max(one, _COST_OF_A_CALL))


def simulate(generator: Generator, box: tuple[slice, ...], out: HostArray, columns: list[int]) -> None:
    """Fill ``out``, which is (records, signals, *box), from the first model."""
    count, signals = out.shape[:2]
    takes_all = cost_of(generator, box) < _COST_OF_A_CALL
    models = [slice(0, size if takes_all else 1) for size in generator.batch_shape]
    together = max(_AT_ONCE // (signals * cost_of(generator, box)), 1)
    with warnings.catch_warnings(action="ignore"):
        recipe = Recipe.of(generator, count * signals, _SEED, 0, "numpy", "float64")
        for first in range(0, count, together):
            target = out[first : first + together]
            numbers = slice(first * signals, (first + len(target)) * signals)
            values = to_host(recipe.region((numbers, *models, *box)))
            values = values.reshape(len(values), -1, *values.shape[-len(box) :])[:, 0]
            target[...] = (values[..., columns] if columns else values).reshape(target.shape)


def shuffled(pair: HostArray, count: int) -> HostArray:
    """Records of pieces drawn at random, from either of two records in turn. Too few to scatter are drawn from both."""
    rng, each = np.random.default_rng(_SEED), pair.shape[1]
    sides = np.arange(count)[:, None] % 2 if each >= _ENOUGH_PIECES else rng.integers(2, size=(count, each))
    return pair[sides, rng.integers(each, size=(count, each))]
