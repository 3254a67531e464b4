"""Registering classes as JAX pytrees without importing JAX, whichever is imported first."""

import importlib.abc
import importlib.util
import sys
from collections.abc import Callable
from typing import Any

_waiting: list[tuple[type, Callable[..., Any], Callable[..., Any]]] = []


def register(cls: type, flatten_with_names: Callable[..., Any], unflatten: Callable[..., Any]) -> None:
    """``flatten_with_names`` gives ``({name: child}, static)``, and ``unflatten`` takes the same."""
    _waiting.append((cls, flatten_with_names, unflatten))
    if hasattr(sys.modules.get("jax"), "tree_util"):
        _register_waiting()
    elif _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


def _register_waiting() -> None:
    while _waiting:
        _register_now(*_waiting.pop())


def _register_now(cls: type, flatten_with_names: Callable[..., Any], unflatten: Callable[..., Any]) -> None:
    trees = sys.modules["jax"].tree_util

    def flatten(instance: Any) -> tuple[Any, Any]:
        children, static = flatten_with_names(instance)
        keyed = [(trees.GetAttrKey(name), child) for name, child in children.items()]
        return keyed, (tuple(children), static)

    def rebuild(extra: Any, children: Any) -> Any:
        names, static = extra
        return unflatten(dict(zip(names, children, strict=True)), static)

    trees.register_pytree_with_keys(cls, flatten, rebuild)


class _AfterJax(importlib.abc.MetaPathFinder):
    """Finds JAX as usual, and registers the waiting classes once it has run."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                if module.__name__ == "jax":
                    _register_waiting()

            spec.loader.exec_module = execute_and_register
        return spec


_FINDER = _AfterJax()
