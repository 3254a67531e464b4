"""What an output says of itself: the generator and the seed that make it again."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict, overload

from anynoise.core import saved
from anynoise.core.types import DType, FloatArray, Namespace, PathLike
from anynoise.files.names import BOXES, LABELS, box_files, record_beside
from anynoise.files.names import sidecar as sidecar
from anynoise.files.places import Place, StorageOptions, locate
from anynoise.files.reading import arrays
from anynoise.generator.base import Generator
from anynoise_backends import Array

UNSAVED = "unsaved"
"""In place of the generator in a record: why it could not be saved, and enough to tell it from others."""


class Sampling(TypedDict):
    """The arguments of `Generator.sample` that made an output."""

    count: int | None
    rng: int
    start: int
    dtype: DType


class Record(NamedTuple):
    generator: Generator
    sampling: Sampling | None
    """None for a saved generator."""


class _Document(NamedTuple):
    content: Any
    """Parsed JSON, of any form."""
    file: str

    @property
    def why_unsaved(self) -> str | None:
        unsaved = self.content.get(UNSAVED) if isinstance(self.content, dict) else None
        return str(unsaved.get("reason")) if isinstance(unsaved, dict) else None


def record_text(
    generator: Generator,
    sample: dict[str, Any],
    largest: int = saved.LARGEST_FILE,
    labels: dict[str, Any] | None = None,
) -> str:
    """``sample`` has the count, seed, start and dtype. ``largest`` is the longest record that can be read back."""
    first = {} if labels is None else {LABELS: labels}
    try:
        text = json.dumps({**first, **saved.to_document(generator), "sample": sample}, allow_nan=False)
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
    return json.dumps({**first, **saved.header(), "generator": None, UNSAVED: unsaved, "sample": sample})


def _digest(generator: Generator) -> str | None:
    try:
        printed = repr(generator)
    except AttributeError:
        # A user's class need not keep its arguments.
        return None
    without_addresses = re.sub(r" at 0x[0-9a-fA-F]+", "", printed)
    return hashlib.sha256(without_addresses.encode()).hexdigest()[:16]


def find_record(place: Place) -> Record | None:
    """Of a saved generator or an output. None for other data, and where the generator could not be saved or rebuilt."""
    document = _find_document(place)
    if document is None or document.why_unsaved:
        return None
    try:
        return _parse(document)
    except saved.UndefinedClassError:
        if "sample" not in document.content:
            raise
        return None


def read_record(path: PathLike | Place, storage_options: StorageOptions = None) -> Record:
    """As `find_record`, but where there is none it raises and says why."""
    path = locate(path, storage_options)
    document = _find_document(path)
    if document is None:
        raise ValueError(f"{path} is not a saved generator, nor an output of anynoise with its record")
    if reason := document.why_unsaved:
        raise ValueError(
            f"{path} was written without its generator ({reason}); anynoise.read gives its values, and your own"
            f" generator makes them again with {document.content.get('sample')}"
        )
    return _parse(document)


def _find_document(path: Place) -> _Document | None:
    stands_for_boxes = isinstance(path, Path) and path.suffix.lower() == BOXES and box_files(path)[0].exists()
    if not path.exists() and not stands_for_boxes:
        raise FileNotFoundError(f"{path} does not exist")
    if isinstance(path, Path) and (beside := record_beside(path)):
        return _Document(saved.read_document(beside), str(beside))
    if (opener := arrays.opener_for(path)) is None:
        return _Document(saved.read_document(str(path)), str(path)) if _is_json(Path(str(path))) else None
    record = arrays.record_in(path, opener)
    return None if record is None else _Document(saved.parse(record, str(path)), str(path))


def _is_json(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".json" or file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def _parse(document: _Document) -> Record:
    generator = saved.from_document(document.content, document.file)
    sample = document.content.get("sample")
    if sample is None:
        return Record(generator, None)
    complete = isinstance(sample, dict) and {"count", "seed", "start", "dtype"} <= sample.keys()
    if not complete or type(sample["seed"]) is not int:
        raise ValueError(f"{document.file} is damaged: it lacks the count, seed, start or dtype")
    sampling = Sampling(count=sample["count"], rng=sample["seed"], start=sample["start"], dtype=sample["dtype"])
    return Record(generator, sampling)


def load(path: PathLike, *, storage_options: StorageOptions = None) -> Generator:
    """The generator that `Generator.save` wrote, or that made an output of `write`. No stored code is run.

    Parameters
    ----------
    path : path
        If it names a generator of your own, that class must be defined first.
    storage_options : dict, optional
        For fsspec, if the path is a Zarr store's URL.

    Examples
    --------
    >>> import tempfile, anynoise as an
    >>> generator = an.Spectral(an.PowerLaw(1.0), 16)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     generator.save(f"{folder}/pink.json")
    ...     an.load(f"{folder}/pink.json") == generator
    True
    """
    return read_record(path, storage_options).generator


@overload
def regenerate(
    path: PathLike, *, xp: Literal["numpy"] | None = None, storage_options: StorageOptions = None
) -> FloatArray: ...


@overload
def regenerate(path: PathLike, *, xp: Namespace = None, storage_options: StorageOptions = None) -> Array: ...


def regenerate(path: PathLike, *, xp: Namespace = None, storage_options: StorageOptions = None) -> Array:
    """The signals of an output of `write`, made again from the generator and seed that it carries.

    Parameters
    ----------
    path : path
    xp : namespace, "numpy", "jax", "cupy" or "torch"
        By default NumPy.
    storage_options : dict, optional
        For fsspec, if the path is a Zarr store's URL.

    Examples
    --------
    >>> import tempfile, anynoise as an
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = f"{folder}/pink.npy"
    ...     seed = an.write(an.Spectral(an.PowerLaw(1.0), 16), path, 3)
    ...     bool((an.regenerate(path) == an.read(path).values).all())
    True
    """
    generator, sampling = read_record(path, storage_options)
    if sampling is None:
        raise ValueError(f"{locate(path)} is a saved generator, which has no seed; use load(path).sample(...)")
    return generator.sample(**sampling, xp=xp)
