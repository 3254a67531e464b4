"""The signals that a report looks at, and a bounded part of them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anynoise.files.reading import arrays
from anynoise.files.reading.read import read
from anynoise.files.reading.table import Data
from anynoise.files.record import find_record, sidecar
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.regions import Recipe
from anynoise.numerics.measured import as_measured
from anynoise_backends import Array

BUDGET = 1 << 22
_MOST_SIGNALS = 2000


class Subject(NamedTuple):
    generator: Any
    """None for data that no generator came with."""
    signals: Array
    """(signals, *shape), of the first model if there are several."""
    spacing: tuple[float, ...]
    total: int

    @property
    def description(self) -> Description:
        return Description() if self.generator is None else self.generator.describe()

    @property
    def has_variables(self) -> bool:
        return self.generator is not None and self.generator.has_variables


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """As much of one signal as the budget allows, cut along its longest axes."""
    sides = list(shape)
    while math.prod(sides) > BUDGET:
        sides[int(np.argmax(sides))] = max(sides) * 3 // 4
    return tuple(slice(0, side) for side in sides)


def _affordable(box: tuple[slice, ...]) -> int:
    return min(BUDGET // math.prod(side.stop for side in box), _MOST_SIGNALS)


def simulate(generator: Generator, seed: int) -> Array:
    box, first = corner(generator.shape), [slice(0, 1)] * len(generator.batch_shape)
    count = _affordable(box) if math.prod(generator.noise_shape) <= 4 * BUDGET else 1
    values = Recipe.of(generator, count, seed, 0, "numpy", "float64").region((slice(0, count), *first, *box))
    return values.reshape(count, *values.shape[-len(box) :])


def subject_of(source: Any, spacing: float | None, options: dict[str, Any]) -> Subject:
    record = None if isinstance(source, Generator) or not isinstance(source, str | Path) else find_record(source)
    generator = source if isinstance(source, Generator) else record and record.generator
    if generator is None:
        return _plain(source, spacing, options)
    steps = tuple(axis.spacing or spacing or 1.0 for axis in generator.axes)
    if record is None or not record.options:
        signals = simulate(generator, 0)
        return Subject(generator, signals, steps, len(signals))
    count, path = record.options["count"], Path(source)
    if count == 0:
        raise ValueError(f"{path} holds no signals")
    shape = (*[count][: count is not None], *generator.batch_shape, *generator.shape)
    opener = arrays.opener_for(path)
    if opener is None:
        return Subject(generator, _picked(_csv_signals(path, generator, shape), generator, count), steps, count or 1)
    with arrays.opened(path, opener) as stored:
        if stored.array.shape not in (
            shape,
            generator.shape if math.prod(shape) == math.prod(generator.shape) else None,
        ):
            raise ValueError(
                f"{path} has shape {stored.array.shape}, but its record, such as {sidecar(path).name}, says {shape}"
            )
        with arrays.damage_reported(path):
            array = stored.array if stored.array.shape == shape else np.reshape(stored.array, shape)
            return Subject(generator, _picked(array, generator, count), steps, count or 1)


def _picked(array: Any, generator: Generator, count: int | None) -> Array:
    """A few runs of signals from all through the file."""
    box = (*[0] * len(generator.batch_shape), *corner(generator.shape))
    if count is None:
        return np.asarray(array[box], np.float64)[None]
    wanted = min(_affordable(corner(generator.shape)), count)
    runs = min(wanted, 8)
    sizes = [len(part) for part in np.array_split(np.arange(wanted), runs)]
    starts = np.cumsum([0, *sizes[:-1]]) + (count - wanted) * np.arange(runs) // max(runs - 1, 1)
    return np.concatenate(
        [np.asarray(array[(slice(a, a + n), *box)], np.float64) for a, n in zip(starts, sizes, strict=True)]
    )


def _csv_signals(path: Path, generator: Generator, shape: tuple[int, ...]) -> Array:
    by_variable, grid = generator.has_variables, len(generator.shape) == 2
    values = read(path, time_column="none", missing="none", delimiter=",").values
    if by_variable:
        return values[:, -generator.shape[1] :].reshape(shape)
    return (values if grid else values[:, 1:].T).reshape(shape)


def _plain(source: Any, spacing: float | None, options: dict[str, Any]) -> Subject:
    """A table's columns are its signals; so are an array's rows."""
    opener = arrays.opener_for(Path(source)) if isinstance(source, str | Path) else None
    if opener is not None:
        with arrays.opened(Path(source), opener, options.get("variable")) as stored:
            if math.prod(stored.array.shape) > BUDGET:
                source = np.asarray(stored.array[corner(stored.array.shape)])
    data = measured(source, options)
    signals = data.values.T if data.names else data.values
    signals = signals.reshape(-1, signals.shape[-1])
    signals = signals[corner(signals.shape)]
    return Subject(None, signals, (spacing or float(np.ravel(data.spacing or 1.0)[-1]),), len(signals))


def measured(source: Any, options: dict[str, Any]) -> Data:
    if isinstance(source, Data):
        return source
    return read(source, **options) if isinstance(source, str | Path) else Data(as_measured(source))


def like(values: Array, subject: Subject) -> Array:
    """Measured values as (signals, *shape), with as many axes to a signal as the subject's."""
    ndim = subject.signals.ndim - 1
    if subject.has_variables:
        values = values[:, None] if values.ndim == 1 else values
        if values.shape[-1] != subject.signals.shape[-1]:
            raise ValueError(
                f"the measured data has {values.shape[-1]} variables, and the noise {subject.signals.shape[-1]}"
            )
    if ndim == 1 and values.ndim == 2 and len(values) > values.shape[1]:
        raise ValueError(f"the measured data has {values.shape[1]} columns; choose one with --column")
    values = values[(None,) * max(ndim - values.ndim, 0)]
    values = values.reshape(-1, *values.shape[values.ndim - ndim :])
    box = corner(values.shape[1:])
    return values[(slice(_affordable(box)), *box)]
