"""The saved format: versioned JSON that names a class and its arguments. Loading runs no stored code."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from anynoise._version import __version__
from anynoise.core.atomic import PathLike, replacing
from anynoise.core.frozen import Frozen
from anynoise_backends import is_array, is_traced, to_host

FORMAT_VERSION = 2
LARGEST_FILE = 1 << 30


class UnsavableError(TypeError):
    """It holds something that loading could not rebuild."""


def header() -> dict[str, Any]:
    return {"format": "anynoise", "version": FORMAT_VERSION, "written_by": __version__}


def to_document(generator: Frozen) -> dict[str, Any]:
    return {**header(), "generator": _encode(generator)}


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
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None
    if not hasattr(generator, "sample"):
        raise ValueError(f"{source} is damaged: it holds no generator")
    return generator


def is_own(cls: type) -> bool:
    """Whether this class is part of anynoise, and not a user's."""
    return cls.__module__.startswith("anynoise.")


def _classes(base: Any = Frozen) -> Iterator[type]:
    for cls in base.__subclasses__():
        if is_own(cls):
            yield cls
            yield from _classes(cls)


def _encode(value: Any) -> Any:
    if isinstance(value, Frozen):
        if type(value) not in _classes():
            raise UnsavableError(
                f"cannot save a {type(value).__name__}: only anynoise's own classes can be loaded again"
            )
        return {"type": type(value).__name__, **_encode(value._saved_arguments())}
    if isinstance(value, dict):
        return {str(name): _encode(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if is_traced(value):
        raise TypeError("cannot save a generator whose parameters are being traced")
    if is_array(value):
        return to_host(value).tolist()
    if value is not None and not isinstance(value, str | int | float):
        raise UnsavableError(f"cannot save a {type(value).__name__}: only numbers and text are stored")
    return value


def _decode(value: Any, version: int) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_decode(item, version) for item in value]
    if not isinstance(value, dict):
        return value
    arguments = {name: _decode(item, version) for name, item in value.items() if name != "type"}
    if "type" not in value:
        return arguments
    if version == 1 and value["type"] == "Layered" and value.get("order") == 6:
        # Version 1 does not say whether that was the default, which nobody had accepted.
        arguments["check_order"] = "Tabulated" not in json.dumps(value.get("vertical"))
    for cls in _classes():
        if cls.__name__ == value["type"] and "__init__" in vars(cls):
            return cls(**arguments)
    raise ValueError(f"it names the unknown type {value['type']!r}")
