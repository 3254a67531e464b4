"""The saved format: versioned JSON that names a class and its arguments. Loading runs no stored code."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from anynoise._version import __version__
from anynoise.core import checks
from anynoise.core.atomic import replacing
from anynoise.core.frozen import Frozen, is_own
from anynoise.core.types import PathLike
from anynoise_backends import is_array, is_traced, to_host

FORMAT_VERSION = 2
LARGEST_FILE = 1 << 30
STAND_IN = "stand_in"
"""Beside the arguments of a user's model: a table of its values, for programs that lack its class."""
_FINGERPRINT = "saved_fingerprint"
"""Beside the arguments of a user's generator: a few figures of its signals, to tell whether its class has changed."""


class ChangedClassWarning(checks.AccuracyWarning):
    """A user's generator no longer makes the signals that it made when it was saved."""


class UnsavableError(TypeError):
    """It holds something that loading could not rebuild."""


class UndefinedClassError(ValueError):
    """A file names a user's class that this program has not defined."""


def header() -> dict[str, Any]:
    return {"format": "anynoise", "version": FORMAT_VERSION, "written_by": __version__}


def to_document(generator: Frozen) -> dict[str, Any]:
    return {**header(), "generator": encode(generator)}


def save(document: dict[str, Any], path: PathLike) -> None:
    text = json.dumps(document, allow_nan=False)
    if len(text) >= LARGEST_FILE:
        raise ValueError(f"this generator takes {len(text) / 1e9:.1f} GB to save, and the limit is 1 GiB")
    if len(text) < 4000:
        text = json.dumps(document, indent=2)
    with replacing(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_document(path: PathLike) -> Any:
    if (size := Path(path).stat().st_size) > LARGEST_FILE:
        raise ValueError(f"{path} takes {size / 1e9:.1f} GB, too much for a saved generator (the limit is 1 GiB)")
    return parse(Path(path).read_bytes(), path)


def parse(text: str | bytes, source: PathLike) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is damaged or is not a saved generator: {error}") from None


def from_document(document: Any, source: PathLike) -> Any:
    if not isinstance(document, dict) or document.get("format") != "anynoise":
        raise ValueError(f'{source} is not a saved generator: it lacks "format": "anynoise"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{source} is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, and anynoise {__version__} reads up to {FORMAT_VERSION};"
            " upgrade anynoise"
        )
    try:
        generator = _decode(document.get("generator"), version)
    except UndefinedClassError as error:
        raise UndefinedClassError(f"cannot load {source}: {error}") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None
    if not hasattr(generator, "sample"):
        raise ValueError(f"{source} is damaged: it holds no generator")
    return generator


def _type_name(cls: type) -> str:
    return cls.__name__ if is_own(cls) else f"{cls.__module__}.{cls.__qualname__}"


def _subclasses(base: Any = Frozen) -> Iterator[type]:
    for cls in base.__subclasses__():
        yield cls
        yield from _subclasses(cls)


def _class_named(name: Any) -> type | None:
    """Among the classes that are defined already. Nothing is imported for a file's sake."""
    defined = [cls for cls in _subclasses() if "__init__" in vars(cls) or not is_own(cls)]
    found = [cls for cls in defined if _type_name(cls) == name]
    # A script's classes are in __main__ when it runs and in its own module when it is imported.
    if not found and "." in str(name):
        found = [cls for cls in defined if not is_own(cls) and _is_same_script_class(cls, str(name))]
    return found[-1] if found else None


def _is_same_script_class(cls: type, name: str) -> bool:
    return name.endswith(f".{cls.__qualname__}") and (cls.__module__ == "__main__" or name.startswith("__main__."))


def encode(value: Any) -> Any:
    """As JSON holds it."""
    if isinstance(value, Frozen):
        return _encode_object(value)
    if isinstance(value, dict):
        return {str(name): encode(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if is_traced(value):
        raise TypeError("cannot save a generator whose parameters are being traced")
    if is_array(value):
        return to_host(value).tolist()
    if isinstance(value, float) and not math.isfinite(value):
        raise UnsavableError(f"cannot save an argument that is {value}: only finite numbers are stored; use None")
    if value is not None and not isinstance(value, str | int | float):
        raise UnsavableError(f"cannot save a {type(value).__name__}: only numbers and text are stored")
    return value


def _encode_object(value: Frozen) -> dict[str, Any]:
    cls = type(value)
    try:
        arguments = value.as_constructed().saved_arguments()
    except AttributeError as error:
        raise UnsavableError(f"cannot save a {cls.__name__} that lacks an argument: {error}") from None
    if "type" in arguments:
        raise UnsavableError(f"cannot save a {cls.__name__}: files keep the name of its argument `type` for the class")
    encoded = {"type": _type_name(cls), **encode(arguments)}
    if not is_own(cls) and hasattr(value, "saved_fingerprint") and (figures := value.saved_fingerprint()):
        encoded[_FINGERPRINT] = figures
    return encoded


def _decode(value: Any, version: int) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_decode(item, version) for item in value]
    if not isinstance(value, dict):
        return value
    try:
        arguments = {name: _decode(item, version) for name, item in value.items() if name != "type"}
    except UndefinedClassError:
        # A model's table also stands in for the models that it is made of.
        if STAND_IN not in value:
            raise
        return _with_stand_in(None, {}, _decode(value[STAND_IN], version))
    if "type" not in value:
        return arguments
    if version == 1 and value["type"] == "Layered" and value.get("order") == 6:
        # Version 1 does not say whether that was the default, which nobody had accepted.
        arguments["check_order"] = "Tabulated" not in json.dumps(value.get("vertical"))
    cls, stand_in = _class_named(value["type"]), arguments.pop(STAND_IN, None)
    if stand_in is not None:
        return _with_stand_in(cls, arguments, stand_in)
    if cls is not None:
        return cls(**arguments) if is_own(cls) else _users_object(cls, arguments)
    if version > 1 and "." in str(value["type"]):
        raise UndefinedClassError(
            f"it names the unknown type {value['type']!r}; define or import that class first, as loading runs no code"
        )
    raise ValueError(f"it names the unknown type {value['type']!r}")


def _users_object(cls: type, arguments: dict[str, Any]) -> Any:
    figures = arguments.pop(_FINGERPRINT, None)
    built = cls(**arguments)
    if figures is not None and hasattr(built, "has_fingerprint") and not built.has_fingerprint(figures):
        checks.warn(
            f"{cls.__name__}, or code that it uses, has changed since it was saved, so its signals are not those that"
            " it made then",
            ChangedClassWarning,
        )
    return built


def _with_stand_in(cls: type | None, arguments: dict[str, Any], table: Any) -> Any:
    """A user's model if its class is defined and still gives the saved values, else the table of those."""
    if not hasattr(table, "agrees_with"):
        raise ValueError(f"its {STAND_IN} is not a table")
    if cls is None:
        return table
    with contextlib.suppress(TypeError, ValueError):
        if table.agrees_with(model := cls(**arguments)):
            return model
    checks.warn(f"{cls.__name__} has changed since it was saved, so the saved table of its values is used instead")
    return table
