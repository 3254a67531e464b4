"""The part of a backend that the primitives are written with."""

import contextlib
import math
import operator
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from anynoise_backends import container
from anynoise_backends.array_type import Array, HostArray, MutableArray
from anynoise_backends.namespaces import is_foreign, namespace_of, to_host

_T = TypeVar("_T")


def map_arrays(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """``function`` of the corresponding arrays in like nests of tuples, lists and dicts. None stays None."""
    if isinstance(first, tuple | list):
        items = [map_arrays(function, *column) for column in zip(first, *others, strict=True)]
        return getattr(first, "_make", type(first))(items)
    if isinstance(first, dict):
        return {name: map_arrays(function, first[name], *(other[name] for other in others)) for name in first}
    return None if first is None else function(first, *others)


class BaseBackend:
    """Arrays, loops and products in one namespace and precision, on one device. `Backend` adds the primitives."""

    host: Any = None
    """NumPy's backend, if this is another whose arrays can share their memory with that one's."""
    is_remote = False
    """Whether each copy to or from the host holds up a queue of work."""

    def __init__(self, xp: Any, precision: str | None = None, device: Any = None) -> None:
        if precision is None:
            default = xp.__array_namespace_info__().default_dtypes(device=device)["real floating"]
            precision = "float32" if default == xp.float32 else "float64"
        self.xp = xp
        self.precision = precision
        self.dtype = getattr(xp, precision)
        self.device = device
        self.eps = float(np.finfo(precision).eps)
        self.itemsize = np.dtype(precision).itemsize

    @property
    def complex_dtype(self) -> Any:
        return self.xp.complex64 if self.precision == "float32" else self.xp.complex128

    def asarray(self, value: object, dtype: Any = None) -> Array:
        """``value`` on this backend's device, as ``dtype`` or else in its precision."""
        dtype = self.dtype if dtype is None else dtype
        if is_foreign(value) and namespace_of(value) is self.xp and hasattr(value, "to_device"):
            moved = value if self.device is None else value.to_device(self.device)
            return self.xp.astype(moved, dtype, copy=False)
        return self.xp.asarray(to_host(value), dtype=dtype, device=self.device)

    def constant(self, value: object, dtype: Any = None) -> Array:
        """`asarray` of something small that every call needs again. It may be shared, so it must not be changed."""
        return self.asarray(value, dtype)

    def downloads(self, items: Iterable[tuple[_T, Array]]) -> Iterator[tuple[_T, HostArray]]:
        """Labelled arrays as NumPy's, in turn. A backend may take a few ahead, to keep its device busy."""
        return ((label, to_host(array)) for label, array in items)

    def table(self, value: Array) -> Array:
        """`asarray`, except that integers stay indices and complex numbers stay complex."""
        kind = str(value.dtype)
        if "complex" in kind:
            return self.asarray(value, self.complex_dtype)
        return self.indices(value) if "int" in kind else self.asarray(value)

    def zeros(self, shape: Sequence[int]) -> Array:
        """Zeros on this backend's device, in its precision."""
        return self.xp.zeros(tuple(shape), dtype=self.dtype, device=self.device)

    def empty(self, shape: Sequence[int]) -> Array:
        return self.xp.empty(tuple(shape), dtype=self.dtype, device=self.device)

    def compact(self, array: Array) -> Array:
        """``array`` in C order, holding on to no larger one."""
        return array

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.dtype, device=self.device)

    def count(self, stop: int) -> Array:
        """0 to ``stop - 1`` as indices."""
        return self.xp.arange(stop, device=self.device)

    def indices(self, values: object) -> Array:
        return self.constant(values, self.xp.__array_namespace_info__().default_dtypes(device=self.device)["indexing"])

    def output(self, out: MutableArray | None, shape: Sequence[int]) -> Array:
        """Where a kernel writes: ``out`` if that will do."""
        return out.reshape(shape) if out is not None and out.flags.c_contiguous else self.empty(shape)

    def block_values(self) -> int | None:
        """How many values to work on at a time, or None for all at once. A number implies mutable arrays."""
        return None

    def tiled_block_values(self, total: int) -> int | None:
        """Likewise, of so many in all, if its kernels take their work through the cache by themselves."""
        return None

    def within_memory(self, work: Callable[[], _T]) -> _T:
        """``work()``, which a backend may begin again with a smaller `block_values` if memory runs out."""
        return work()

    def active(self) -> AbstractContextManager[object]:
        """A context in which operations run on this backend's device."""
        return contextlib.nullcontext()

    def eagerly(self) -> AbstractContextManager[object]:
        """A context in which work on concrete arrays gives concrete arrays, which may be kept."""
        return contextlib.nullcontext()

    def place(self, array: Array) -> Array:
        """Put a finished result where the caller asked for it."""
        return array

    def free_bytes(self) -> int | None:
        """The most memory that an output could take, where that is known."""
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else None
        return min(filter(None, (machine, container.memory_limit())), default=None)

    def run(self, task: Callable[[int], None], count: int) -> None:
        """Call ``task`` on 0 to ``count - 1``, in any order and perhaps at once."""
        for index in range(count):
            task(index)

    def scan(self, step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, inputs: Any) -> tuple[Any, Any]:
        """Loop ``carry, outputs = step(carry, inputs[t])`` along the first axis, and stack the outputs along it.

        As in ``jax.lax.scan``, inputs and outputs are each an array, or tuples, lists or dicts of them.

        Examples
        --------
        >>> import numpy as np, anynoise as an
        >>> backend = an.Nugget().set_up_backend()
        >>> backend.scan(lambda total, x: (total + x, total + x), 0.0, np.arange(4.0))[1]
        array([0., 1., 3., 6.])
        """
        lengths = set()
        map_arrays(lambda array: lengths.add(array.shape[0]), inputs)
        if len(lengths) != 1:
            raise ValueError(f"the inputs of scan must have one length along their first axis; got {sorted(lengths)}")
        rows = []
        for t in range(lengths.pop()):
            carry, outputs = step(carry, map_arrays(operator.itemgetter((t, ...)), inputs))
            rows.append(outputs)
        return carry, map_arrays(lambda *column: self.xp.stack(column), *rows) if rows else ()

    def matmul(self, left: Array, right: Array) -> Array:
        """A matrix product at full precision."""
        return left @ right

    def apply(self, rows: Array, matrices: Array) -> Array:
        """``rows`` (realisations, models, ..., i) times each model's matrix (models, i, j)."""
        xp = self.xp
        models, inner, columns = matrices.shape
        if models == 1:
            product = self.matmul(xp.reshape(rows, (math.prod(rows.shape[:-1]), inner)), matrices[0, ...])
            return xp.reshape(product, (*rows.shape[:-1], columns))
        grouped = xp.moveaxis(rows, 1, 0)
        product = self.matmul(xp.reshape(grouped, (models, math.prod(grouped.shape[1:-1]), inner)), matrices)
        return xp.moveaxis(xp.reshape(product, (*grouped.shape[:-1], columns)), 0, 1)

    @property
    def fft(self) -> Any:
        """The functions of ``xp.fft``, in this backend's fastest form."""
        return self.xp.fft
