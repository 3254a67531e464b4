"""The base of generators that change another one's signals, value by value."""

import math
from typing import Self

from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Axis, Block, Plan, Tuning
from anynoise.generator.tables import Tables, spread_tables
from anynoise_backends import Array, Backend

_VALUES_FOR_A_MEAN = 1 << 20
_LANES = 32
"""Signals that a recurrence's kernel runs at once."""


def as_generator(name: str, value: object) -> Generator:
    if not isinstance(value, Generator):
        raise TypeError(f"{name} must be a generator such as anynoise.Circulant(...); got {value!r:.80}")
    return value


def tuning_around(*parts: Generator) -> Tuning:
    scratch = sum(max(part.tuning.scratch, math.prod(part.shape)) for part in parts)
    together = max(max(part.tuning.signals_together, _LANES * _is_recurrence(part)) for part in parts)
    return Tuning(scratch, together)


def _is_recurrence(part: Generator) -> bool:
    return part.streams and (len(part.shape) == 1 or part.has_variables)


def simulated_mean(generator: Generator, backend: Backend) -> Array:
    """Over all positions and a million values, for signals whose mean has no closed form."""
    size = math.prod((*generator.batch_shape, *generator.shape))
    count = min(max(_VALUES_FOR_A_MEAN // size, 1), 4096)
    signals = generator.sample(count, rng=0, xp=backend.xp, dtype=backend.dtype, device=backend.device)
    first = 1 + len(generator.batch_shape)
    positions = range(first, signals.ndim - generator.has_variables)
    return backend.xp.mean(signals, axis=(0, *positions), keepdims=True)[0, ...]


class Wrapper(Generator):
    """A subclass gives its plan by `plan_around`, and writes `change`. It streams if its generator does."""

    generator: Generator

    def __init__(self, generator: Generator, **arguments: object) -> None:
        super().__init__(generator=as_generator("generator", generator), **arguments)

    def change(self, block: Block, values: Array) -> Array:
        """The signals, from the generator's ``values`` for this block."""
        raise NotImplementedError

    def plan_around(
        self,
        backend: Backend,
        tables: Tables | None = None,
        *,
        batch: tuple[int, ...] | None = None,
        shape: tuple[int, ...] | None = None,
        axes: tuple[Axis, ...] | None = None,
    ) -> Plan:
        """The generator's plan, with these further tables and changes."""
        inner = self.generator
        batch = inner.batch_shape if batch is None else batch
        self._set(tuning=tuning_around(inner))
        return Plan(
            inner.noise_shape,
            {"inner": spread_tables(backend, inner.tables, inner.batch_shape, batch), **(tables or {})},
            batch_shape=batch,
            shape=shape or inner.shape,
            state_shape=inner.state_shape,
            step_shape=inner.step_shape if inner.streams else None,
            axes=axes or inner.axes,
        )

    def inner_block(self, block: Block) -> Block:
        return block._replace(tables=block.tables["inner"], out=None)

    def begin(self, block: Block) -> Array:
        return self.generator.begin(self.inner_block(block))

    def synthesize(self, block: Block) -> Array:
        return self.change(block, self.generator.synthesize(self.inner_block(block)))

    def recur(self, block: Block) -> tuple[Array, Array]:
        values, state = self.generator.recur(self.inner_block(block))
        return self.change(block, values), state

    def describe(self) -> Description:
        return Description()

    def expectation(self, backend: Backend) -> Array:
        return simulated_mean(self, backend)

    def check_precision(self, backend: Backend, steps: float) -> None:
        self.generator.check_precision(backend, steps)

    def resized(self, shape: tuple[int, ...]) -> Self:
        return self if shape == self.shape else self.replace(generator=self.generator.resized(shape))
