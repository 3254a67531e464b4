"""The types of public arguments and results."""

import os
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, SupportsIndex, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from anynoise.core import checks
from anynoise_backends import Array


class SupportsArray(Protocol):
    """Anything that NumPy can make an array of, such as a pandas or xarray object."""

    def __array__(self) -> Any: ...


class TorchGenerator(Protocol):
    """A ``torch.Generator``."""

    def initial_seed(self) -> int: ...


class TorchDType(Protocol):
    """Such as ``torch.float32``."""

    @property
    def is_floating_point(self) -> bool: ...


# Nested no deeper, because a string is a sequence of strings without end and would pass for a recursive type.
_Item: TypeAlias = float | SupportsArray
ArrayLike: TypeAlias = _Item | Sequence[_Item] | Sequence[Sequence[_Item]] | Sequence[Sequence[Sequence[_Item]]]
"""A number, an array of any backend, or nested lists of them."""

FloatArray: TypeAlias = NDArray[np.floating[Any]]
"""Signals from NumPy."""

AnyArray: TypeAlias = Any
"""A result in whichever library the arguments choose. Those libraries' functions accept no type but their own."""

Shape: TypeAlias = SupportsIndex | Sequence[SupportsIndex]
"""A length, or one for each axis."""

Spacing: TypeAlias = float | SupportsArray | Sequence[float]
"""The distance between samples, or one for each axis."""

HostSeed: TypeAlias = (
    int | np.integer[Any] | Sequence[int] | np.random.SeedSequence | np.random.Generator | np.random.BitGenerator | None
)
Seed: TypeAlias = HostSeed | Array | TorchGenerator
"""What ``numpy.random.default_rng`` takes, a JAX key or a ``torch.Generator``."""

DType: TypeAlias = (
    Literal["float32", "float64"] | type[float] | type[np.floating[Any]] | np.dtype[Any] | TorchDType | None
)
"""float32 or float64, by name or as any backend spells it. None is the backend's own."""

Namespace: TypeAlias = Literal["numpy", "jax", "cupy", "torch"] | ModuleType | None
"""An Array API namespace or its name. None is that of the key or the parameters, else NumPy."""

Device: TypeAlias = object
"""A device of the backend in use, or a ``jax.sharding.Sharding``."""


class SampleOptions(TypedDict, total=False):
    """The keywords of `Generator.sample`."""

    rng: Seed
    start: int | np.integer[Any] | Array
    xp: Namespace
    dtype: DType
    device: Device
    out: AnyArray


class HostSampleOptions(TypedDict, total=False):
    """Those that give NumPy signals."""

    rng: HostSeed
    start: int | np.integer[Any]
    xp: Literal["numpy"] | None
    dtype: DType
    device: Device
    out: FloatArray | None


PathLike: TypeAlias = str | os.PathLike[str]

# One annotation types both a constructor's argument and the attribute that it becomes, and the two differ.
if TYPE_CHECKING:
    Value: TypeAlias = float | Any
    """A parameter: a number or an array, which may be given as a list. ``Annotated[Value, Range(...)]`` bounds it."""

    class Sizes(tuple[int, ...]):
        """Declares a generator's ``shape``, which is given as a `Shape` and kept as a tuple."""

        def __get__(self, instance: object, owner: object = None) -> tuple[int, ...]: ...
        def __set__(self, instance: object, value: Shape) -> None: ...
else:
    Value = float | Array
    Sizes = tuple[int, ...]

Real: TypeAlias = Annotated[Value, checks.FINITE]
"""Declares a parameter that may be any finite number or array of them."""

Positive: TypeAlias = Annotated[Value, checks.POSITIVE]
"""Declares a parameter that must be above zero."""
