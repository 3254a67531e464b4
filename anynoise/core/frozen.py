"""The base of models and generators: immutable, picklable, printable, and a JAX pytree."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from anynoise_backends import is_array, is_traced, pytrees, to_host


class Frozen:
    """Keeps each constructor argument as an attribute of the same name."""

    _static: ClassVar[tuple[str, ...]] = ()
    """Attributes that JAX treats as part of the structure. They must be hashable."""

    def __init_subclass__(cls) -> None:
        inherited = (name for base in cls.__mro__ for name in vars(base).get("_static", ()))
        cls._static = tuple(dict.fromkeys(inherited))
        pytrees.register(cls, cls._flatten, cls._unflatten)

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen; replace({name}=...) makes a changed copy")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen")

    def replace(self, **changes: Any) -> Self:
        """A copy built with some arguments changed.

        Sizes that were chosen from the values, such as an order or an embedding, are kept, so this
        works inside ``jax.jit`` and ``jax.grad``. Pass None for one to have it chosen afresh.
        """
        return type(self)(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _argument_names(type(self).__init__)}

    def _saved_arguments(self) -> dict[str, Any]:
        """Arguments that rebuild the same object and hold no functions."""
        return self._arguments()

    def _leaves(self) -> Iterator[Any]:
        """Every number and array among the arguments, however deep."""
        pending = [value for name, value in self._arguments().items() if name not in self._static]
        for value in pending:
            if isinstance(value, Frozen):
                yield from value._leaves()
            elif isinstance(value, tuple | dict):
                pending.extend(value.values() if isinstance(value, dict) else value)
            else:
                yield value

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    def _flatten(self) -> tuple[dict[str, Any], tuple[Any, ...]]:
        state = sorted(self.__getstate__().items())
        static = tuple((name, value) for name, value in state if name in self._static)
        return {name: value for name, value in state if name not in self._static}, static

    @classmethod
    def _unflatten(cls, children: dict[str, Any], static: tuple[Any, ...]) -> Self:
        instance = object.__new__(cls)
        instance._set(**children, **dict(static))
        return instance

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return self is other or _same(self._arguments(), other._arguments())

    def __hash__(self) -> int:
        return hash((type(self), self._flatten()[1]))


@functools.cache
def _argument_names(constructor: Any) -> tuple[str, ...]:
    return tuple(inspect.signature(constructor).parameters)[1:]


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name!r}: {_brief(item)}' for name, item in value.items())}}}"
    if not is_array(value):
        return repr(value)
    if is_traced(value) or value.ndim > 1 or value.size > 6:
        return f"<array {'×'.join(map(str, value.shape))}>"
    items = to_host(value).tolist()
    return f"[{', '.join(map(_brief, items))}]" if value.ndim else _brief(items)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[name], b[name]) for name in a)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if is_array(a) or is_array(b):
        return a is b if is_traced(a, b) else np.array_equal(to_host(a), to_host(b))
    return bool(a == b)
