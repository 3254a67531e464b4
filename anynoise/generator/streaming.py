"""Going on without end along a signal's first axis: as an iterator, or as a pure function of a state."""

import collections.abc
import itertools
import math
import sys
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, SupportsIndex

from anynoise.core import checks
from anynoise.core.eager import uncompiled
from anynoise.core.types import AnyArray, Device, DType, Namespace, Seed
from anynoise.generator import blocks, position
from anynoise.generator.contract import Contract
from anynoise.generator.plan import Block
from anynoise_backends import Array, Backend, Draw, backend_for, is_traced


class StreamState(NamedTuple):
    """Where a generator has got to, as `Generator.initial_state` and `Generator.advance` return it.

    It is a tuple of arrays, so it passes through ``jit``, ``scan`` and ``vmap``, and can be stored as any arrays are.

    Attributes
    ----------
    carried : array (count, *batch_shape, ...)
        What the steps so far have left. Its library, precision and device are those of the signals.
    key, first, position, offset : array (2,) of uint32
        The seed's key, the first signal's number, the steps taken and the white noise used, each as its low and high
        32 bits.

    Examples
    --------
    >>> import anynoise as an
    >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
    >>> gen.advance(gen.initial_state(rng=0), 16)[1].position
    array([16,  0], dtype=uint32)
    """

    carried: AnyArray
    key: AnyArray
    first: AnyArray
    position: AnyArray
    offset: AnyArray


class Streaming(Contract):
    _values_ahead: ClassVar[int] = 0
    """How many a stream may make at once for the sake of small chunks, if chunks change no signal."""

    @uncompiled
    def stream(
        self,
        chunk: SupportsIndex,
        count: SupportsIndex | None = None,
        *,
        rng: Seed = None,
        start: SupportsIndex | Array = 0,
        xp: Namespace = None,
        dtype: DType = None,
        device: Device = None,
    ) -> Iterator[AnyArray]:
        """Yield ``chunk`` steps at a time along the signal's first axis, without end, in constant memory.

        Joined, the chunks begin with what `sample` gives for the same arguments. Only a generator that `streams` can.
        Inside ``jax.lax.scan`` or ``jax.jit``, use `advance`.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> next(gen.stream(16, count=3, rng=0)).shape
        (3, 16)
        """
        self._check_streams()
        shape = (checks.whole("chunk", chunk, 1), *self.shape[1:])
        backend, lead, draw = self._request(count, rng, start, xp, dtype, device, shape)
        self.check_precision(backend, math.inf)
        looks_ahead = backend.block_values() and not backend.is_remote
        ahead = self._values_ahead // max(math.prod((*lead, *shape)), 1) if looks_ahead else 0
        chunks = blocks.chunks(self, backend, self.tables_on(backend), draw, itertools.repeat(shape[0] * max(ahead, 1)))
        if ahead > 1:
            # Products, because they are copies, which hold on to no other chunk.
            firsts = range(0, ahead * shape[0], shape[0])
            chunks = (values[:, :, first : first + shape[0], ...] * 1 for values in chunks for first in firsts)
        return _Stream(backend.place(backend.xp.reshape(values, (*lead, *shape))) for values in chunks)

    @uncompiled
    def initial_state(
        self,
        count: SupportsIndex | None = None,
        *,
        rng: Seed = None,
        start: SupportsIndex | Array = 0,
        xp: Namespace = None,
        dtype: DType = None,
        device: Device = None,
    ) -> StreamState:
        """The state from which `advance` gives the chunks that `stream` gives for the same arguments.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> chunk, state = gen.advance(gen.initial_state(3, rng=0), 100)
        >>> bool((chunk == gen.sample(3, rng=0)).all())
        True
        """
        self._check_streams()
        backend, lead, draw = self._request(count, rng, start, xp, dtype, device, self.state_shape or ())
        self.check_precision(backend, math.inf)
        with backend.active():
            block = self.started(Block(backend, self.tables_on(backend), draw))
            carried = backend.place(backend.xp.reshape(block.state, (*lead, *block.state_shape)))
        counters = (position.as_carried(backend, value) for value in (draw.key, draw.first, 0, self.lead_in))
        return StreamState(carried, *counters)

    @uncompiled
    def advance(self, state: StreamState, steps: SupportsIndex) -> tuple[AnyArray, StreamState]:
        """The next ``steps`` along the signal's first axis, and the state after them. It changes nothing.

        Parameters
        ----------
        state : StreamState
            From `initial_state` or an earlier call, of this generator or one with the same sizes.
        steps : int
            Static under JAX.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> chunk, state = gen.advance(gen.initial_state(3, rng=0), 16)
        >>> chunk, state = gen.advance(state, 4)
        >>> chunk.shape
        (3, 4)
        """
        self._check_streams()
        steps, state = checks.whole("steps", steps), _checked(state)
        backend = self._backend_of(state)
        xp, lead = backend.xp, self._lead_of(state.carried)
        shape = (*lead, steps, *self.shape[1:])
        checks.fits_in_memory(backend, shape)
        with backend.active():
            if not steps:
                return backend.zeros(shape), state
            values, carried = backend.within_memory(
                lambda: blocks.run_steps(self, self._block_from(backend, state, lead, steps))
            )
            assert carried is not None
            return xp.reshape(values, shape), state._replace(
                carried=xp.reshape(carried, state.carried.shape),
                position=position.moved_on(backend, state.position, steps),
                offset=position.moved_on(backend, state.offset, steps * math.prod(self.step_shape)),
            )

    def _check_streams(self) -> None:
        if not self.streams:
            raise TypeError(f"{type(self).__name__} makes each signal whole and cannot stream; use sample(start=...)")

    def _backend_of(self, state: StreamState) -> Backend:
        traced = [value for value in state[1:] if is_traced(value)]
        single = str(state.carried.dtype).endswith("float32")
        return self._backend_with_parameters(backend_for(state.carried, *traced), single, double=not single)

    def _lead_of(self, carried: Array) -> tuple[int, ...]:
        own = (*self.batch_shape, *(self.state_shape or ()))
        counts = carried.ndim - len(own)
        if counts not in (0, 1) or tuple(carried.shape[counts:]) != own:
            raise ValueError(
                f"state is of a generator with another batch, order or shape: it carries {tuple(carried.shape)}, and"
                f" this one carries {own} after any count"
            )
        return (*carried.shape[:counts], *self.batch_shape)

    def _block_from(self, backend: Backend, state: StreamState, lead: tuple[int, ...], steps: int) -> Block:
        cells = (math.prod(lead[: len(lead) - len(self.batch_shape)]), math.prod(self.batch_shape))
        state_shape = self.state_shape or ()
        key, first, offset = (position.readable(words) for words in (state.key, state.first, state.offset))
        noise = Draw(key, first, offset, (*cells, steps, *self.step_shape))
        # A product, because it is a copy on every backend, and kernels update a state in place.
        carried = backend.xp.reshape(backend.asarray(state.carried) * 1, (*cells, *state_shape))
        block = Block(backend, self.tables_on(backend), noise, carried=carried, state_shape=state_shape)
        return position.placed_at(block, state.position)


def _checked(state: Any) -> StreamState:
    parts = tuple(state) if isinstance(state, tuple | list) else ()
    if len(parts) != len(StreamState._fields) or not all(hasattr(part, "dtype") for part in parts):
        raise TypeError(f"state must be what initial_state or advance returned; got {state!r:.80}")
    if any(part.shape != (2,) or str(part.dtype) != "uint32" for part in parts[1:]):
        raise TypeError(
            "state's counters must each stay two values of uint32; to advance a stack of states, use jax.vmap"
        )
    return StreamState(*parts)


class _Stream(collections.abc.Generator[AnyArray, None, None]):
    """Chunks that refuse to be taken once for a JAX program that runs many times."""

    def __init__(self, chunks: collections.abc.Generator[AnyArray, None, None]) -> None:
        self._chunks = chunks
        self._trace = None if (tracing := _tracing()) is None else tracing.current()

    @uncompiled
    def send(self, value: None) -> AnyArray:
        tracing = _tracing()
        if tracing and not tracing.is_top_level() and tracing.current() != self._trace and tracing.is_recording():
            raise TypeError(
                "next(stream) under jit or in a JAX loop runs once, while tracing, and every call or step would get"
                " the same chunk. Carry state = gen.initial_state(...) and call gen.advance(state, steps)"
            )
        return next(self._chunks)

    def throw(self, *error: Any) -> AnyArray:
        return self._chunks.throw(*error)


def _tracing() -> Any:
    if not hasattr(sys.modules.get("jax"), "lax"):
        return None
    from anynoise_backends.jax import tracing

    return tracing
