"""Running a generator in cache-sized blocks of signals, and of steps where one signal is more than a block."""

import contextvars
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from anynoise.generator import results
from anynoise.generator.contract import Contract
from anynoise.generator.plan import Block
from anynoise.generator.tables import Tables, map_tables
from anynoise_backends import Array, Backend, Draw, Noise, needs_gradient, to_host

Cells = tuple[slice, slice]
"""Some of the realisations and some of the models."""
_ALIGN = 32
_FEW_VALUES = 1 << 16
_SKIP_VALUES = 1 << 22
_MOST_SHARING = 8
"""Signals among which a block's room is split. Shorter spans would lose more in calls than they gain in cache."""
_RUNNING = contextvars.ContextVar[tuple[Contract, tuple[int, ...]] | None]("running", default=None)
"""The generator whose block this thread is making, and that block's (realisations, models)."""


def run(generator: Contract, backend: Backend, tables: Tables, noise: Noise, out: Array | None = None) -> Array:
    """Whole signals, (realisations, models, *shape). They may be made in ``out``."""
    if suits_host(generator, backend, noise):
        return backend.asarray(run(generator, backend.host, map_tables(to_host, tables), _on_host(noise)))
    return backend.within_memory(lambda: _whole(generator, backend, tables, noise, out))


def _whole(generator: Contract, backend: Backend, tables: Tables, noise: Noise, out: Array | None) -> Array:
    block = generator.started(Block(backend, tables, noise, out, state_shape=generator.state_shape or ()))
    if not generator.tuning.scratch and generator.streams and 0 not in noise.shape[:2]:
        # One primitive needs no blocks and no checks, which would be much of a short call's time.
        return backend.compact(generator.recur(block)[0])
    return run_steps(generator, block)[0]


def chunks(
    generator: Contract, backend: Backend, tables: Tables, draw: Draw, sizes: Iterable[int], start: int = 0
) -> Iterator[Array]:
    """Successive spans of these sizes along the first axis, from step ``start`` of a generator that streams."""
    with backend.active():
        first = generator.started(Block(backend, tables, draw))
        state = generator.state_after(Block(backend, tables, draw), start) if start else None
        position, state = (0, first.state) if state is None else (start, state)
    stride = max(_SKIP_VALUES // max(math.prod((*draw.shape[:2], *generator.shape[1:])), 1), 1)
    skipped = [min(stride, start - done) for done in range(position, start, stride)]
    for steps in itertools.chain(skipped, sizes):
        with backend.active():
            noise = _steps_of(generator, backend, first.source, position, steps)
            values, state = _next_steps(generator, first._replace(source=noise, position=position, carried=state))
        position += steps
        if position > start:
            yield values


def _next_steps(generator: Contract, block: Block) -> tuple[Array, Array | None]:
    backend = block.backend
    if not backend.is_remote or math.prod(block.source.shape[:3]) * math.prod(generator.shape[1:]) < _FEW_VALUES:
        return run_steps(generator, block)
    # Each attempt gets a copy of the state, which it changes in place.
    return backend.within_memory(lambda: run_steps(generator, block._replace(carried=block.state * 1)))


def run_steps(generator: Contract, whole: Block) -> tuple[Array, Array | None]:
    """The values for all of a block's noise, and the state after them if it carries one."""
    backend, (count, models) = whole.backend, whole.source.shape[:2]
    if suits_host(generator, backend, whole.source, whole.carried):
        tables, carried = map_tables(to_host, whole.tables), _on_host(whole.carried)
        shared = whole._replace(backend=backend.host, tables=tables, source=_on_host(whole.source))
        values, after = run_steps(generator, shared._replace(carried=None if carried is None else carried.copy()))
        return backend.asarray(values), None if after is None else backend.asarray(after)
    steps = whole.source.shape[2] if generator.streams else generator.shape[0]
    shape = (count, models, steps, *generator.shape[1:])
    if not count * models:
        return backend.zeros(shape), whole.carried
    signals, span = _block_size(generator, backend, steps, count * models)
    if count * models <= signals and span == steps:
        values, state = _make(generator, whole)
        return backend.compact(values), state
    out = backend.empty(shape) if whole.out is None else whole.out

    def fill(cells: Cells, noise: Noise, tables: Tables) -> None:
        block = whole._replace(tables=tables, source=noise)
        state = None if whole.carried is None else whole.carried[cells]
        if state is None and span < steps:
            state = block.state
        for first in range(0, steps, span):
            target = out[cells][:, :, first : first + span]
            source = noise if span == steps else _steps_of(generator, backend, noise, first, target.shape[2])
            piece = block._replace(source=source, out=target, position=whole.position + first, carried=state)
            values, state = _make(generator, piece)
            _put(target, values)
        if whole.carried is not None:
            whole.carried[cells] = state

    _each_block(backend, whole.source, whole.tables, int(signals), fill)
    return out, whole.carried


def suits_host(generator: Contract, backend: Backend, *inputs: Noise | None) -> bool:
    """Whether NumPy's backend can do the work, with its blocks and threads, in memory that the two share."""
    return backend.host is not None and generator.can_run_in_numpy() and not needs_gradient(*inputs)


def _on_host(value: Any) -> Any:
    return value if value is None or isinstance(value, Draw) else to_host(value)


def _block_size(generator: Contract, backend: Backend, steps: int, signals: int) -> tuple[float, int]:
    """How many signals to make at a time, and how many of their steps."""
    scratch, together, segment, tiled_scratch = generator.tuning
    room = backend.block_values() if scratch else None
    if tiled_scratch and (larger := backend.tiled_block_values(tiled_scratch * signals)):
        scratch, room = tiled_scratch, larger
    if room is None:
        return math.inf, steps
    if not generator.streams:
        return max(room // scratch, together), steps
    per_step = max(scratch // generator.shape[0], 1)
    span = min(max(room // (per_step * min(together, signals, _MOST_SHARING)), 1), steps)
    if segment > 1:
        span = steps if span == steps else min(max(span // segment, 1) * segment, steps)
        per_signal = max(span, segment) * per_step
        return max(room // per_signal, min(together, _MOST_SHARING * room // per_signal), 1), span
    return max(room // (span * per_step), together), span


def _make(generator: Contract, block: Block) -> tuple[Array, Array | None]:
    token = _RUNNING.set((generator, block.source.shape[:2]))
    try:
        if generator.streams:
            return results.checked_steps(generator, block, generator.recur(block))
        return results.checked_signals(generator, block, generator.synthesize(block)), None
    finally:
        _RUNNING.reset(token)


def check_nested(part: Contract, lead: tuple[int, ...]) -> None:
    """Refuse to transform the noise of a running block, whose models are not those of this part's batch."""
    running = _RUNNING.get()
    if running is None or math.prod(part.batch_shape) == 1:
        return
    generator, cells = running
    if lead == cells and math.prod(generator.batch_shape) > 1 and part.batch_shape != cells[1:]:
        raise TypeError(
            f"{type(generator).__name__} cannot call transform of a batched {type(part).__name__} on a block, which"
            " holds some of the models in a row; derive it from anynoise.Wrapper and write change(self, block, values)"
        )


def _steps_of(generator: Contract, backend: Backend, noise: Noise, first: int, steps: int) -> Noise:
    one_step = generator.step_shape
    return backend.part(noise, first * math.prod(one_step), (steps, *one_step))


def _each_block(
    backend: Backend, noise: Noise, tables: Tables, size: int, work: Callable[[Cells, Noise, Tables], None]
) -> None:
    """Call ``work`` on blocks of about ``size`` consecutive signals, with their own noise and tables."""
    count, models = noise.shape[:2]
    size -= size % _ALIGN if size > _ALIGN else 0
    tall, wide = max(size // models, 1), min(size, models)
    across = -(-models // wide)

    def task(index: int) -> None:
        top, left = index // across * tall, index % across * wide
        bottom, right = min(top + tall, count), min(left + wide, models)
        cells = slice(top, bottom), slice(left, right)
        own: Noise
        if isinstance(noise, Draw):
            shape = (bottom - top, right - left, *noise.shape[2:])
            own = Draw(noise.key, noise.first + top * models + left, noise.offset, shape)
        else:
            own = noise[cells]
        work(cells, own, tables if across == 1 else map_tables(lambda table: table[cells[1]], tables))

    backend.run(task, -(-count // tall) * across)


def _put(target: Array, values: Array) -> None:
    """Copy ``values`` into ``target``, unless a primitive took its ``out`` hint and they are already there."""
    owner = getattr(values, "base", None)
    if owner is None or owner is not getattr(target, "base", None):
        target[...] = values
