"""What every generator offers its user, written once."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeAlias, Unpack, dataclass_transform, overload

from anynoise.core import saved
from anynoise.core.eager import uncompiled
from anynoise.core.frozen import Frozen
from anynoise.core.reuse import Destination
from anynoise.core.types import (
    AnyArray,
    ArrayLike,
    Device,
    DType,
    FloatArray,
    HostSampleOptions,
    Namespace,
    PathLike,
    SampleOptions,
    Seed,
)
from anynoise.generator import blocks, fingerprint, lazy
from anynoise.generator.streaming import Streaming
from anynoise.generator.transforming import Transforming
from anynoise_backends import Array

if TYPE_CHECKING:
    import dask.array

Operand: TypeAlias = "ArrayLike | Frozen"
"""A number, an array, a `Profile` or a generator."""
OPERATORS: dict[str, Callable[[Any, Any], "Generator"]] = {}
"""By symbol. `anynoise.compose` fills it, since what they return are generators themselves."""


@dataclass_transform(eq_default=False, frozen_default=True)
class Generator(Streaming, Transforming):
    """An immutable map from white noise to signals of one shape.

    Generators combine by ``+``, ``-`` and ``*`` with each other, and also by ``/`` with numbers and arrays.
    To make your own, declare its arguments and write `set_up` and `synthesize`, or `recur` to stream.

    Attributes
    ----------
    shape, noise_shape : tuple of int
        Of one signal, and of the white noise that it is made from.
    batch_shape : tuple of int
        Of the parameters. Each element is its own model and gets its own noise.
    axes : tuple of Axis
        Of one signal.

    Examples
    --------
    >>> import anynoise as an
    >>> class Difference(an.Generator):
    ...     weight: an.Real
    ...     shape: an.Sizes
    ...
    ...     def set_up(self, backend):
    ...         weight = self.broadcast(backend)["weight"]
    ...         return an.Plan((self.shape[0] + 1,), {"weight": weight[..., None]})
    ...
    ...     def synthesize(self, block):
    ...         white = block.noise
    ...         return white[..., 1:] - block.tables["weight"] * white[..., :-1]
    >>> Difference([0.5, 0.9], 10).sample(3, rng=0).shape
    (3, 2, 10)
    """

    def replace(self, **changes: Any) -> Self:
        """A copy built with some arguments changed. Sizes that were chosen from the values are kept.

        So it works inside ``jax.jit`` and ``jax.grad``. Pass None for such a size to have it chosen afresh.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> gen.replace(shape=1000).shape
        (1000,)
        """
        return super().replace(**changes)

    @overload
    def sample(self, count: SupportsIndex | None = None, **options: Unpack[HostSampleOptions]) -> FloatArray: ...

    @overload
    def sample(self, count: SupportsIndex | None = None, **options: Unpack[SampleOptions]) -> AnyArray: ...

    @uncompiled
    def sample(
        self,
        count: SupportsIndex | None = None,
        *,
        rng: Seed = None,
        start: SupportsIndex | Array = 0,
        xp: Namespace = None,
        dtype: DType = None,
        device: Device = None,
        out: Array | None = None,
    ) -> Array:
        """Generate signals, shaped ``(count, *batch_shape, *shape)``.

        Parameters
        ----------
        count : int, optional
            Realisations of each model. None gives one and drops the first axis.
        rng : int, SeedSequence, numpy.random.Generator, torch.Generator, JAX key or None
            A generator advances, and None takes fresh entropy.
        start : int
            The number of the first signal. Signals are numbered in C order over the leading axes.
        xp : namespace, "numpy", "jax", "cupy" or "torch"
            By default that of the key or the parameters, else NumPy.
        dtype : float32 or float64
            By default the backend's own.
        device : optional
            A device of that backend, or a ``jax.sharding.Sharding``.
        out : array of NumPy, CuPy or PyTorch, optional
            Fill and return this, which spares a loop the cost of fresh memory. It stands for ``count``, ``xp``,
            ``dtype`` and ``device``.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> bool((gen.sample(10, rng=0)[7:] == gen.sample(3, rng=0, start=7)).all())
        True
        """
        given = None if out is None else Destination(out, (*self.batch_shape, *self.shape), count, xp, dtype, device)
        if given is None:
            backend, lead, draw = self._request(count, rng, start, xp, dtype, device, self.shape)
        else:
            backend, lead, draw = self._request(given.count, rng, start, *given.settings, shape=(0,))
        self.check_precision(backend, self.shape[0])
        with backend.active():
            # Choosing here spares a short call the conversion of each table.
            maker = backend.host if blocks.suits_host(self, backend) else backend
            memory = given.memory(maker, (*draw.shape[:2], *self.shape)) if given else None
            values = blocks.run(self, maker, self.tables_on(maker), draw, memory)
            return given.filled(values) if given else backend.place(maker.xp.reshape(values, (*lead, *self.shape)))

    def to_dask(
        self, count: int, *, rng: Seed = None, chunks: lazy.Chunks = "auto", xp: Namespace = None, dtype: DType = None
    ) -> "dask.array.Array":
        """A lazy Dask array equal to ``sample(count, rng=rng)``, for any ``chunks``.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> gen.to_dask(10**6, rng=0, chunks=1000).chunksize
        (1000, 100)
        """
        return lazy.to_dask(self, count, rng, chunks, xp, dtype)

    def save(self, path: PathLike) -> None:
        """Write this generator as versioned JSON, which `anynoise.load` reads in every later release.

        Examples
        --------
        >>> import tempfile, anynoise as an
        >>> gen = an.Autoregressive(an.Exponential(5.0), 100)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gen.save(f"{folder}/series.json")
        ...     an.load(f"{folder}/series.json") == gen
        True
        """
        saved.save(saved.to_document(self), path)

    def saved_fingerprint(self) -> list[float] | None:
        """A few figures of its signals, which files keep beside a user's class."""
        if "fingerprint" not in self._cache:
            self._cache["fingerprint"] = fingerprint.figures_of(self)
        return self._cache["fingerprint"]

    def has_fingerprint(self, figures: list[float]) -> bool:
        """Whether its signals have these figures, but for rounding."""
        return fingerprint.agree(figures, self.saved_fingerprint())

    # With this, a NumPy array leaves ``array + generator`` to the generator, and a pandas object with the next.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __add__(self, other: Operand) -> "Generator":
        return OPERATORS["+"](self, other)

    def __sub__(self, other: Operand) -> "Generator":
        return OPERATORS["-"](self, other)

    def __mul__(self, other: Operand) -> "Generator":
        return OPERATORS["*"](self, other)

    def __truediv__(self, other: ArrayLike) -> "Generator":
        return OPERATORS["/"](self, other)

    def __neg__(self) -> "Generator":
        return self * -1.0

    def __rsub__(self, other: Operand) -> "Generator":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__
