"""What an output says of itself: the generator and the seed that make it again."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from anynoise.core import saved
from anynoise.core.types import PathLike
from anynoise.files.reading import arrays
from anynoise.generator.base import Generator
from anynoise_backends import Array


class Record(NamedTuple):
    generator: Generator
    options: dict[str, Any]
    """The ``count``, ``rng``, ``start`` and ``dtype`` that it was sampled with. Empty for a saved generator."""


UNSAVED = "unsaved"
"""In place of the generator in a record: why it could not be saved, and enough to tell it from others."""


def record_text(generator: Generator, sample: dict[str, Any], largest: int = saved.LARGEST_FILE) -> str:
    """``sample`` has the count, seed, start and dtype. ``largest`` is the longest record that can be read back."""
    try:
        text = json.dumps({**saved.to_document(generator), "sample": sample}, allow_nan=False)
        if len(text) < largest:
            return text
        reason = f"it takes {len(text):,} bytes, and this format's limit is {largest:,}"
    except saved.UnsavableError as error:
        reason = str(error)
    unsaved = {
        "reason": reason,
        "type": type(generator).__name__,
        "shape": [*generator.batch_shape, *generator.shape],
        "digest": _digest(generator),
    }
    return json.dumps({**saved.header(), "generator": None, UNSAVED: unsaved, "sample": sample})


def _digest(generator: Generator) -> str | None:
    try:
        printed = repr(generator)
    except AttributeError:
        # A user's class need not keep its arguments.
        return None
    without_addresses = re.sub(r" at 0x[0-9a-fA-F]+", "", printed)
    return hashlib.sha256(without_addresses.encode()).hexdigest()[:16]


def sidecar(path: Path) -> Path:
    """The whole name is kept, so that ``wind.npy`` never touches ``wind.json``."""
    return path.with_name(f"{path.name}.json")


def find_record(path: PathLike) -> Record | None:
    """Of a saved generator or an output. None for other data, and where the generator could not be saved or rebuilt."""
    found = _find_document(Path(path))
    if found is None or _why_unsaved(found[0]):
        return None
    try:
        return parse_record(*found)
    except saved.UndefinedClassError:
        if "sample" not in found[0]:
            raise
        return None


def _why_unsaved(document: Any) -> str | None:
    unsaved = document.get(UNSAVED) if isinstance(document, dict) else None
    return str(unsaved.get("reason")) if isinstance(unsaved, dict) else None


def _find_document(path: Path) -> tuple[Any, Path] | None:
    """The parsed record, and the file that holds it."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    opener = arrays.opener_for(path)
    if sidecar(path).is_file():
        return saved.read_document(sidecar(path)), sidecar(path)
    if opener is None:
        with path.open("rb") as file:
            is_json = path.suffix.lower() == ".json" or file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
        return (saved.read_document(path), path) if is_json else None
    try:
        with arrays.opened(path, opener) as stored:
            return None if stored.record is None else (saved.parse(stored.record, path), path)
    except ValueError as error:
        if "--variable" not in str(error):
            raise
        return None


def parse_record(document: Any, source: Path) -> Record:
    generator, sample = saved.from_document(document, source), document.get("sample")
    if sample is None:
        return Record(generator, {})
    if (
        not isinstance(sample, dict)
        or not {"count", "seed", "start", "dtype"} <= sample.keys()
        or type(sample["seed"]) is not int
    ):
        raise ValueError(f"{source} is damaged: it lacks the count, seed, start or dtype")
    return Record(
        generator, {"count": sample["count"], "rng": sample["seed"], "start": sample["start"], "dtype": sample["dtype"]}
    )


def read_record(path: PathLike) -> Record:
    found = _find_document(Path(path))
    if found is None:
        raise ValueError(f"{path} is not a saved generator, nor an output of anynoise with its record")
    if reason := _why_unsaved(found[0]):
        raise ValueError(
            f"{path} was written without its generator ({reason}); anynoise.read gives its values, and your own"
            f" generator makes them again with {found[0].get('sample')}"
        )
    return parse_record(*found)


def load(path: PathLike) -> Generator:
    """The generator that `Generator.save` wrote, or that made an output of `write`."""
    return read_record(path).generator


def regenerate(path: PathLike, *, xp: Any = None) -> Array:
    """The signals of an output of `write`, made again from the generator and seed that it carries."""
    generator, options = read_record(path)
    if not options:
        raise ValueError(f"{path} is a saved generator, which has no seed; use load(path).sample(...)")
    return generator.sample(**options, xp=xp)
