"""Generators that advance along their first axis with a finite state, and so can stream."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from anynoise.generator.base import Generator
from anynoise.generator.blocks import Block, Tables, each_block, put
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, Draw, Noise


class Recursive(Generator):
    """The first axis of both ``shape`` and ``noise_shape`` runs over steps."""

    def _state_shape(self) -> tuple[int, ...]:
        """Of one signal's state, which starts as zeros."""
        raise NotImplementedError

    def _advance(
        self, backend: Backend, tables: Tables, noise: Noise, state: Array, position: int, out: Array
    ) -> tuple[Array, Array]:
        """Like `_synthesize`, for as many steps from ``position`` as ``noise`` has; also the new state.

        A state of None is the start of a signal whose end state nobody needs.
        """
        raise NotImplementedError

    def _synthesize(self, backend: Backend, tables: Tables, noise: Noise, out: Array) -> Array:
        return self._advance(backend, tables, noise, None, 0, out)[0]

    def _streams(self) -> bool:
        return True

    def _chunks(self, backend: Backend, tables: Tables, draw: Draw, sizes: Iterable[int]) -> Iterator[Array]:
        state, position = None, 0
        for steps in sizes:
            with backend.active():
                state = backend.zeros((*draw.shape[:2], *self._state_shape())) if state is None else state
                values, state = self._steps(
                    backend, tables, self._window(backend, draw, position, steps), state, position
                )
            position += steps
            yield values

    def _window(self, backend: Backend, noise: Noise, first: int, steps: int) -> Noise:
        return backend.part(noise, first * math.prod(self.noise_shape[1:]), (steps, *self.noise_shape[1:]))

    def _run(self, backend: Backend, tables: Tables, noise: Noise) -> Array:
        return self._steps(backend, tables, noise, None, 0)[0]

    def _steps(
        self, backend: Backend, tables: Tables, noise: Noise, state: Array, position: int
    ) -> tuple[Array, Array]:
        """`_advance` in blocks of signals, and of steps where one signal is more than a block."""
        count, models, steps = noise.shape[:3]
        shape, per_step = (count, models, steps, *self.shape[1:]), self._scratch() // self.shape[0]
        if not count * models:
            return backend.zeros(shape), state
        limit = backend.block_values() if per_step else None
        if limit is None or count * models * steps * per_step <= limit:
            values, state = self._advance(backend, tables, noise, state, position, None)
            return backend.compact(values), state
        out, span = backend.empty(shape), min(max(limit // per_step, 1), steps)

        def work(block: Block, noise: Noise, tables: Tables) -> None:
            own = None if state is None else state[block]
            if own is None and span < steps:
                own = backend.zeros((*noise.shape[:2], *self._state_shape()))
            for first in range(0, steps, span):
                target = out[block][:, :, first : first + span]
                window = self._window(backend, noise, first, target.shape[2])
                values, own = self._advance(backend, tables, window, own, position + first, target)
                put(target, values)
            if state is not None:
                state[block] = own

        each_block(backend, noise, tables, max(limit // (span * per_step), 1), work)
        return out, state


def rows_from(backend: Backend, table: Array, position: int, steps: int) -> Array:
    """The rows of ``table`` (models, rows, ...) for these steps. The last row serves all later ones."""
    rows = table.shape[1]
    if position >= rows - 1:
        return table[:, -1:, ...]
    if position + steps <= rows:
        return table[:, position : position + steps, ...]
    return take(backend, table, np.minimum(position + np.arange(steps), rows - 1), 1)
