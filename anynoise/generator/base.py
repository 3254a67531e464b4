"""The contract of every generator, written once."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np

from anynoise.core import checks, saved, seeds
from anynoise.core.atomic import PathLike
from anynoise.core.frozen import Frozen
from anynoise.generator.blocks import Block, Tables, each_block, map_tables, put
from anynoise.models.base import Model
from anynoise.numerics.arrays import floating, take
from anynoise_backends import Array, Backend, Draw, Noise, backend_for, is_traced, widest_backend


class Generator(Frozen):
    """An immutable map from white noise to signals of one shape.

    Attributes
    ----------
    shape, noise_shape : tuple of int
        Of one signal, and of the white noise that it is made from.
    batch_shape : tuple of int
        Of the parameters. Each element is its own model and gets its own noise.
    """

    _static: ClassVar[tuple[str, ...]] = ("shape", "noise_shape")
    shape: tuple[int, ...]
    noise_shape: tuple[int, ...]
    _tables: Tables
    _batch: Array

    def _finish(self, noise_shape: tuple[int, ...], batch_shape: tuple[int, ...], **tables: Any) -> None:
        """End a constructor. Each table is (*batch_shape, ...), in the widest precision at hand."""
        # The batch shape lives in an array so that it follows jax.vmap.
        self._set(noise_shape=noise_shape, _tables=tables, _batch=np.zeros(batch_shape, np.float32))

    def _synthesize(self, backend: Backend, tables: Tables, noise: Noise, out: Array) -> Array:
        """The one method that a generator needs: (realisations, models, *noise_shape) to (..., *shape).

        Tables lead with (models,). ``out`` may be handed to the last primitive.
        """
        raise NotImplementedError

    def _scratch(self) -> int:
        """Values of working memory per signal; 0 if it is one primitive that needs none."""
        return math.prod(self.noise_shape)

    def _together(self) -> int:
        """The fewest signals that are worth a block, even if they overflow the cache."""
        return 1

    def _check_precision(self, backend: Backend, steps: float) -> None:
        """Warn if this precision cannot carry ``steps`` steps of the signal."""

    def _streams(self) -> bool:
        return False

    def _chunks(self, backend: Backend, tables: Tables, draw: Draw, sizes: Iterable[int]) -> Iterator[Array]:
        """Successive spans of these sizes along the first axis, if it `_streams`."""
        raise NotImplementedError

    def _axis_names(self) -> tuple[str, ...]:
        """Of one signal, as files and reports label them."""
        return ("time",) if len(self.shape) == 1 else ("z", "y", "x")[-len(self.shape) :]

    def _resized(self, shape: tuple[int, ...]) -> "Generator":
        return self if shape == self.shape else self.replace(shape=shape)

    def _mean(self, backend: Backend) -> Array:
        """The signals' expectation, broadcasting against (*batch_shape, *shape)."""
        return backend.zeros(())

    def _unit_tables(self, backend: Backend) -> Tables:
        """Tables that give the same signals with mean 0 and variance 1 at every point, if they are Gaussian."""
        raise TypeError(f"generator must be Gaussian, and {type(self).__name__} is not")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self._batch.shape)

    def replace(self, **changes: Any) -> Self:
        """A copy built with some arguments changed. Sizes that were chosen from the values are kept."""
        tables = [name for name, value in self._arguments().items() if isinstance(value, Model) and value._stands_in()]
        changed = super().replace(**changes)
        if set(tables) - changes.keys() and self._reads_fewer_lags_than(changed):
            checks.warn(
                f"the {tables[0]} was saved as a table of a function's values on the saved grid, and is interpolated"
                f" between those and zero beyond; give {tables[0]}= again to change the grid"
            )
        return changed

    def _reads_fewer_lags_than(self, other: "Generator") -> bool:
        before, after = self._arguments(), other._arguments()
        sides = zip(self.shape[self._streams() :], other.shape[self._streams() :], strict=False)
        larger = len(self.shape) != len(other.shape) or any(new > old for old, new in sides)
        return larger or before.get("spacing") != after.get("spacing") or after.get("order", 0) > before.get("order", 0)

    def sample(
        self,
        count: int | None = None,
        *,
        rng: Any = None,
        start: int = 0,
        xp: Any = None,
        dtype: Any = None,
        device: Any = None,
    ) -> Array:
        """Generate signals, shaped ``(count, *batch_shape, *shape)``.

        Parameters
        ----------
        count : int, optional
            Realisations of each model. None gives one and drops the first axis.
        rng : int, SeedSequence, numpy.random.Generator, JAX key or None
            A NumPy generator advances, and None takes fresh entropy.
        start : int
            The number of the first signal. Signals are numbered in C order over the leading axes.
        xp : namespace, "numpy", "jax" or "cupy"
            By default that of the key or the parameters, else NumPy.
        dtype : float32 or float64
            By default the backend's own.
        device : optional
            A device of that backend, or a ``jax.sharding.Sharding``.
        """
        backend, lead, draw = self._request(count, rng, start, xp, dtype, device, self.shape)
        self._check_precision(backend, self.shape[0])
        with backend.active():
            values = self._run(backend, self._tables_on(backend), draw)
            return backend.place(backend.xp.reshape(values, (*lead, *self.shape)))

    def transform(self, noise: Any) -> Array:
        """Map ``(..., *noise_shape)`` to ``(..., *shape)``. Leading axes broadcast against ``batch_shape``."""
        backend, noise = floating("noise", noise)
        if backend.name == "numpy" and (home := self._home()).name != "numpy":
            backend = home.with_precision("float32") if backend.precision == "float32" else home
            noise = backend.asarray(noise)
        with backend.active():
            return self._transform(backend, noise)

    def _transform(self, backend: Backend, noise: Array) -> Array:
        xp, split = backend.xp, noise.ndim - len(self.noise_shape)
        if split < 0 or noise.shape[split:] != self.noise_shape:
            raise ValueError(f"noise must end with the axes {self.noise_shape}; got shape {noise.shape}")
        batch = self.batch_shape
        lead = checks.broadcast(noise=noise.shape[:split], parameters=batch)
        checks.fits_in_memory(backend, (*lead, *self.shape))
        self._check_precision(backend, self.shape[0])
        tables, outer = self._tables_on(backend), len(lead) - len(batch)
        if math.prod(batch) == 1:
            outer = len(lead)
        elif lead[outer:] != batch:
            rows = np.broadcast_to(np.arange(math.prod(batch)).reshape(batch), lead[outer:]).ravel()
            tables = map_tables(lambda table: take(backend, table, rows, 0), tables)
        noise = xp.broadcast_to(noise, (*lead, *self.noise_shape))
        noise = xp.reshape(noise, (math.prod(lead[:outer]), math.prod(lead[outer:]), *self.noise_shape))
        return xp.reshape(self._run(backend, tables, noise), (*lead, *self.shape))

    def stream(
        self,
        chunk: int,
        count: int | None = None,
        *,
        rng: Any = None,
        start: int = 0,
        xp: Any = None,
        dtype: Any = None,
        device: Any = None,
    ) -> Iterator[Array]:
        """Yield ``chunk`` steps at a time along the signal's first axis, without end, in constant memory.

        Joined, the chunks begin with what `sample` gives for the same arguments. Only recursive
        generators stream.
        """
        if not self._streams():
            raise TypeError(f"{type(self).__name__} makes each signal whole and cannot stream; use sample(start=...)")
        shape = (checks.whole("chunk", chunk, 1), *self.shape[1:])
        backend, lead, draw = self._request(count, rng, start, xp, dtype, device, shape)
        self._check_precision(backend, math.inf)
        chunks = self._chunks(backend, self._tables_on(backend), draw, itertools.repeat(shape[0]))
        return (backend.place(backend.xp.reshape(values, (*lead, *shape))) for values in chunks)

    def to_dask(self, count: int, *, rng: Any = None, chunks: Any = "auto", xp: Any = None, dtype: Any = None) -> Any:
        """A lazy Dask array equal to ``sample(count, rng=rng)``, for any ``chunks``."""
        from anynoise.generator.lazy import to_dask

        return to_dask(self, count, rng, chunks, xp, dtype)

    def save(self, path: PathLike) -> None:
        """Write this generator as versioned JSON, which `anynoise.load` reads in every later release."""
        saved.save(saved.to_document(self), path)

    @functools.cached_property
    def _cache(self) -> dict[Any, Any]:
        return {}

    def _home(self) -> Backend:
        """The backend of the parameters."""
        if "home" not in self._cache:
            self._cache["home"] = backend_for(self._batch, *self._leaves())
        return self._cache["home"]

    def _setup_backend(self) -> Backend:
        return widest_backend(*self._leaves())

    def _request(
        self, count: Any, rng: Any, start: Any, xp: Any, dtype: Any, device: Any, shape: tuple[int, ...]
    ) -> tuple[Backend, tuple[int, ...], Draw]:
        """The backend, the output's leading shape and the noise for a call."""
        backend = seeds.choose_backend(xp, dtype, device, rng, self._home())
        realisations, batch = seeds.leading_shape(count), self.batch_shape
        checks.fits_in_memory(backend, (*realisations, *batch, *shape))
        lead = (math.prod(realisations), math.prod(batch))
        return (
            backend,
            (*realisations, *batch),
            seeds.make_draw(backend, rng, start, (*lead, *self.noise_shape)),
        )

    def _kept(self, backend: Backend, name: str, convert: Callable[[], Tables]) -> Tables:
        """``convert()``, done once for each namespace, precision and device."""
        key = (name, backend.xp, backend.precision, str(backend.device))
        if key not in self._cache:
            with backend.active(), backend.eagerly():
                tables = convert()
            if is_traced(*self._leaves(), self._batch):
                return tables
            self._cache[key] = tables
        return self._cache[key]

    def _tables_on(self, backend: Backend) -> Tables:
        """The tables with their batch flattened, in the backend's precision and on its device."""

        def convert(table: Array) -> Array:
            if is_traced(table) and backend.name != "jax":
                raise TypeError("this generator's parameters are traced by JAX, so xp must be 'jax'")
            flat = (math.prod(self.batch_shape), *table.shape[len(self.batch_shape) :])
            return backend.compact(backend.xp.reshape(backend.table(table), flat))

        return self._kept(backend, "tables", lambda: map_tables(convert, self._tables))

    def _run(self, backend: Backend, tables: Tables, noise: Noise) -> Array:
        shape, scratch = (*noise.shape[:2], *self.shape), self._scratch()
        if not shape[0] * shape[1]:
            return backend.zeros(shape)
        limit = backend.block_values() if scratch else None
        if limit is None or shape[0] * shape[1] <= (size := max(limit // scratch, self._together())):
            return backend.compact(self._synthesize(backend, tables, noise, None))
        out = backend.empty(shape)

        def work(block: Block, noise: Noise, tables: Tables) -> None:
            put(out[block], self._synthesize(backend, tables, noise, out[block]))

        each_block(backend, noise, tables, size, work)
        return out
