"""What an output says of itself: the generator and the seed that make it again."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from anynoise.core import saved
from anynoise.core.atomic import PathLike
from anynoise.files import arrays
from anynoise.generators.base import Generator
from anynoise_backends import Array


class Record(NamedTuple):
    generator: Generator
    options: dict[str, Any]
    """The ``count``, ``rng``, ``start`` and ``dtype`` that it was sampled with. Empty for a saved generator."""


def record_text(generator: Generator, count: int | None, seed: int, start: int, dtype: str) -> str:
    sample = {"count": count, "seed": seed, "start": start, "dtype": dtype}
    return json.dumps({**saved.to_document(generator), "sample": sample}, allow_nan=False)


def sidecar(path: Path) -> Path:
    """The whole name is kept, so that ``wind.npy`` never touches ``wind.json``."""
    return path.with_name(f"{path.name}.json")


def find_record(path: PathLike) -> Record | None:
    """Of a saved generator or an output. None for other data."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    opener = arrays.opener_for(path)
    if sidecar(path).is_file():
        return parse_record(saved.read_document(sidecar(path)), sidecar(path))
    if opener is None:
        with path.open("rb") as file:
            is_json = path.suffix.lower() == ".json" or file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
        return parse_record(saved.read_document(path), path) if is_json else None
    try:
        with arrays.opened(path, opener) as stored:
            return None if stored.record is None else parse_record(saved.parse(stored.record, path), path)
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
    record = find_record(path)
    if record is None:
        raise ValueError(f"{path} is not a saved generator, nor an output of anynoise with its record")
    return record


def load(path: PathLike) -> Generator:
    """The generator that `Generator.save` wrote, or that made an output of `write`."""
    return read_record(path).generator


def regenerate(path: PathLike, *, xp: Any = None) -> Array:
    """The signals of an output of `write`, made again from the generator and seed that it carries."""
    generator, options = read_record(path)
    if not options:
        raise ValueError(f"{path} is a saved generator, which has no seed; use load(path).sample(...)")
    return generator.sample(**options, xp=xp)
