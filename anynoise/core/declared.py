"""Parameters that a class declares by annotation, and the constructor that follows from them."""

import inspect
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from anynoise.core.checks import Range


def own_annotations(cls: type) -> dict[str, Any]:
    """Of the public attributes that this class itself declares."""
    try:
        annotations = inspect.get_annotations(cls, eval_str=True)
    except NameError as error:
        raise TypeError(f"the annotations of {cls.__name__} must be defined where the class is: {error}") from None
    return {
        name: annotation
        for name, annotation in annotations.items()
        if not name.startswith("_") and ClassVar not in (annotation, typing.get_origin(annotation))
    }


def ranges_in(annotations: dict[str, Any]) -> dict[str, Range]:
    """What each numeric parameter may be."""
    return {
        name: allowed
        for name, annotation in annotations.items()
        if typing.get_origin(annotation) is Annotated
        for allowed in annotation.__metadata__
        if isinstance(allowed, Range)
    }


def constructor(cls: type, names: list[str], initialise: Callable[..., None]) -> Callable[..., None]:
    """An ``__init__`` that takes these attributes in order, with the class's values as defaults."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(name, kind, default=_default(cls, name)) for name in names]
    signature = inspect.Signature([inspect.Parameter("self", kind), *parameters])

    def __init__(*positional: Any, **named: Any) -> None:
        try:
            bound = signature.bind(*positional, **named)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}({', '.join(names)}): {error}") from None
        bound.apply_defaults()
        initialise(bound.arguments.pop("self"), **bound.arguments)

    vars(__init__).update(__signature__=signature, declared=names, initialise=initialise)
    return __init__


def _default(cls: type, name: str) -> Any:
    value = inspect.getattr_static(cls, name, inspect.Parameter.empty)
    return inspect.Parameter.empty if isinstance(value, property) else value
