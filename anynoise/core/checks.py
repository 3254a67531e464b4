"""Argument checks. Concrete values raise; traced ones, which cannot be looked at, turn to NaN."""

import importlib
import inspect
import math
import operator
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anynoise.core.eager import uncompiled
from anynoise_backends import (
    Array,
    Backend,
    HostArray,
    backend_for,
    is_array,
    is_tensor,
    is_traced,
    needs_gradient,
    to_host,
    torch_module,
)

MOST_VALUES = 1 << 48
"""In one signal. Only a file or a Dask array can hold so many; memory is checked apart."""
_INNER_MODULES = ("anynoise.", "anynoise_backends.", "torch._dynamo.")


class AccuracyWarning(UserWarning):
    """What is delivered differs from what was asked for by more than the stated tolerance.

    Examples
    --------
    >>> import warnings, anynoise as an
    >>> with warnings.catch_warnings(action="error", category=an.AccuracyWarning):
    ...     an.Circulant(an.Gaussian(6.0), 16, periodic=True)
    Traceback (most recent call last):
    anynoise.core.checks.AccuracyWarning: the covariance is wrong by ...
    """


class DataWarning(UserWarning):
    """Part of the data was left out, or the data does not settle what is being fitted, or the fit is unlike it.

    Examples
    --------
    >>> import warnings, numpy as np, anynoise as an
    >>> hum = an.generate(an.VonKarman(-2, 5.0), 2000, rng=0) + np.sin(np.arange(2000))
    >>> with warnings.catch_warnings(action="error", category=an.DataWarning):
    ...     an.VonKarman.fit(hum)
    Traceback (most recent call last):
    anynoise.core.checks.DataWarning: VonKarman(...) does not fit the data...
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the caller's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INNER_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Range(NamedTuple):
    """The finite numbers that a declared parameter may be, as in ``alpha: Annotated[Value, Range(0, 2, "(]")]``.

    Parameters
    ----------
    low, high : float
    ends : str
        Which bounds belong.

    Examples
    --------
    >>> import anynoise as an
    >>> print(an.Range(0, 2, "(]"))
    in (0, 2]
    """

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"

    def holds(self, value: float | Array) -> Any:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        return above & (value <= self.high if self.ends[1] == "]" else value < self.high)

    def __str__(self) -> str:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return f"in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"
        if math.isfinite(self.low):
            return f"finite and {'>=' if self.ends[0] == '[' else '>'} {self.low:g}"
        return f"finite and < {self.high:g}" if math.isfinite(self.high) else "finite"


FINITE = Range()
POSITIVE = Range(0)
NOT_NEGATIVE = Range(0, ends="[)")
CORRELATION = Range(-1, 1, "[]")


@uncompiled
def real(name: str, value: Any) -> Any:
    """``value`` as a float or a real array. A NumPy array or a tensor is copied, so its owner cannot change it."""
    if isinstance(value, list | tuple) and _holds_graph(value):
        items = [real(name, item) for item in value]
        backend = backend_for(*items).widened()
        return backend.xp.stack([backend.asarray(item) for item in items])
    if is_array(value) and not isinstance(value, np.ndarray | np.generic):
        if not backend_for(value).xp.isdtype(value.dtype, ("real floating", "integral")):
            raise TypeError(f"{name} must be real; got an array of {value.dtype}")
        return torch_module("parameters").own_copy(value) if is_tensor(value) else value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or an array of them; got {value!r:.80}")
    if not array.ndim:
        return float(array)
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array


def _holds_graph(items: Sequence[Any]) -> bool:
    """Whether NumPy would refuse an item, or lose its gradient or its device."""
    # One item of each type tells, and a list may be long.
    kinds = {type(item): item for item in items}.values()
    if is_traced(*kinds) or any(map(is_tensor, kinds)):
        return True
    return any(_holds_graph(item) for item in items if isinstance(item, list | tuple))


@uncompiled
def parameter(name: str, value: Any, allowed: Range = FINITE) -> Any:
    """``value`` as by `real`, checked against ``allowed``."""
    return within(name, real(name, value), allowed)


def constant(name: str, value: Any, allowed: Range = FINITE) -> HostArray:
    """A `parameter` that is used on the host, where no gradient can follow."""
    value = parameter(name, value, allowed)
    refuse_gradient(name, value)
    return to_host(value)


def refuse_gradient(name: str, *values: Any, advice: str = "detach it") -> None:
    """For what NumPy computes, since the gradient of the rest would pass for the whole."""
    if needs_gradient(*values):
        raise TypeError(f"no gradient can reach {name}, and PyTorch is asking for one; {advice}")


def within(name: str, value: Any, allowed: Range) -> Any:
    if is_traced(value):
        return nan_unless(allowed.holds(value), value)
    if is_hollow(value):
        return value
    host = to_host(value)
    if (index := first_false(allowed.holds(host))) is not None:
        raise ValueError(f"{name} must be {allowed}; got {host[index]:g}{at_index(index)}")
    return value


def nan_unless(good: Array, value: Array) -> Array:
    """``value`` where ``good``, which matches its leading axes, else NaN. Gradients turn NaN too."""
    xp = backend_for(good, value).xp
    factor = xp.where(good, xp.ones_like(good, dtype=xp.result_type(value, 1.0)), xp.nan)
    return value * xp.reshape(factor, factor.shape + (1,) * (value.ndim - factor.ndim))


def first_false(good: Array) -> tuple[int, ...] | None:
    if is_hollow(good):
        return None
    host = to_host(good)
    return None if host.all() else tuple(int(i) for i in np.unravel_index(host.argmin(), host.shape))


def is_hollow(value: Any) -> bool:
    """Whether it is on PyTorch's meta device, where there are no values to be wrong."""
    return bool(getattr(value, "is_meta", False))


def at_index(index: tuple[int, ...]) -> str:
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""


@uncompiled
def number(name: str, value: Any, allowed: Range = FINITE) -> float:
    """One concrete number."""
    _refuse_traced(name, value)
    value = constant(name, value, allowed)
    if value.shape:
        raise TypeError(f"{name} must be one number; got an array of shape {value.shape}")
    return float(value)


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    if type(value) is int and value >= least and (most is None or value <= most):
        return value
    _refuse_traced(name, value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or shape_of(value):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if (result := operator.index(value)) < least:
        raise ValueError(f"{name} must be at least {least}; got {result}")
    if most is not None and result > most:
        raise ValueError(f"{name} must be at most {most:,}; got {result:,}")
    return result


def _refuse_traced(name: str, value: Any) -> None:
    if is_traced(value):
        raise TypeError(f"{name} must be static, not traced: close over it or mark it with static_argnums")


def sizes(value: Any, ndims: Sequence[int] | None = None, name: str = "shape", least: int = 1) -> tuple[int, ...]:
    items = value if isinstance(value, list | tuple) or shape_of(value) else (value,)
    result = tuple(whole(name, item, least) for item in items)
    if ndims is not None and len(result) not in ndims:
        raise ValueError(f"{name} must have {' or '.join(map(str, ndims))} axes here; got {result}")
    if math.prod(size or 1 for size in result) > MOST_VALUES:
        raise ValueError(f"{name} must hold at most {MOST_VALUES:,} values; got {result}")
    return result


def spacings(value: Any, ndim: int) -> tuple[float, ...]:
    items = value if isinstance(value, list | tuple) or shape_of(value) else [value] * ndim
    if len(items) != ndim:
        raise ValueError(f"spacing must be one number or one for each of {ndim} axes; got {value!r}")
    return tuple(number("spacing", item, POSITIVE) for item in items)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r:.80}")
    return bool(value)


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"these batch shapes do not broadcast together: {listed}") from None


def fits_in_memory(backend: Backend, shape: Sequence[int]) -> None:
    needed = math.prod(shape) * backend.itemsize
    if needed > 1 << 26 and needed > (free := backend.free_bytes() or math.inf):
        raise MemoryError(
            f"an output of shape {tuple(shape)} takes {needed / 1e9:,.1f} GB and memory holds {free / 1e9:,.1f} GB;"
            " take it in pieces with start= or stream(), or write it to a file with anynoise.write()"
        )


def optional(module: str, extra: str) -> Any:
    """Import a module that an extra provides."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        from anynoise_backends.installing import extra_command

        raise ImportError(f"this needs {error.name}: {extra_command(extra)}") from None


def truth(name: str, value: Any) -> bool:
    """A `switch` that may also be a number or None. Text is refused, since "no" would count as True."""
    return switch(name, value) if isinstance(value, str | bytes) else bool(value)
