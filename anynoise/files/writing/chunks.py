"""The chunk files of a Zarr output: writing them durably, and telling a sound one from a damaged one.

Chunks are uncompressed, as noise does not compress, so a file is just its values in C order. Until the store is
finished each has a receipt with its checksum. One without a matching receipt is made again and compared.
"""

import dataclasses
import math
import secrets
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import atomic
from anynoise.generator.regions import Box, Recipe
from anynoise_backends import HostArray, to_host
from anynoise_backends.cpu import threads


def receipts_folder(array: Path) -> Path:
    return array / "receipts"


def scratch_folder(array: Path) -> Path:
    return array / "writing"


@dataclasses.dataclass(frozen=True)
class Chunks:
    """What any process needs to write a store's chunks."""

    recipe: Recipe
    store: Path
    array_name: str
    shape: tuple[int, ...]
    """Of one chunk as stored, so without the axis over realisations if the output has none."""
    finished: bool = False
    """A finished store has no receipts and is its owner's to change, so only zeros and torn files are suspect."""

    @property
    def array(self) -> Path:
        return self.store / self.array_name

    def tasks(self) -> list[list[Box]]:
        leading = (1,) * (len(self.recipe.shape) - len(self.shape))
        return list(self.recipe.tasks((*leading, *self.shape)))

    def has_full_size(self, box: Box) -> bool:
        file = self._file(box)
        return file.is_file() and file.stat().st_size == math.prod(self.shape) * self._dtype.itemsize

    def complete(self, task: list[Box], later: Callable[..., None]) -> None:
        """Make every chunk of the task that is not known to be sound, and store it by ``later(function, ...)``."""
        doubtful = [not self._is_sound(box) for box in task]
        if not any(doubtful):
            return
        for box, values, wanted in zip(task, self.recipe.pieces(task), doubtful, strict=True):
            if wanted:
                later(self._store, box, to_host(values))

    def complete_on_worker(self, task: list[Box]) -> None:
        """Other tasks have the other cores."""
        with threads.serial(), atomic.in_background() as later:
            self.complete(task, later)

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(self.recipe.precision).newbyteorder("<")

    def _index(self, box: Box) -> list[str]:
        return [str(side.start // size) for side, size in zip(box[-len(self.shape) :], self.shape, strict=True)]

    def _file(self, box: Box) -> Path:
        return self.array.joinpath("c", *self._index(box))

    def _receipt(self, box: Box) -> Path:
        return receipts_folder(self.array) / ".".join(self._index(box))

    def _receipt_text(self, values: HostArray) -> bytes:
        # With the seed, as a straggling worker of an abandoned job may still write here.
        return f"{self.recipe.key} {self.recipe.start} {self.shape} {zlib.crc32(values.data)}".encode()

    def _read(self, box: Box) -> HostArray:
        return np.fromfile(self._file(box), self._dtype).reshape(self.shape)

    def _is_sound(self, box: Box) -> bool:
        if not self.has_full_size(box):
            return False
        if self.finished:
            return bool(self._read(box).all())
        receipt = self._receipt(box)
        return receipt.is_file() and receipt.read_bytes() == self._receipt_text(self._read(box))

    def _padded(self, values: HostArray) -> HostArray:
        """A chunk at the edge is stored whole too."""
        values = values.reshape(values.shape[-len(self.shape) :])
        if values.shape != self.shape:
            missing = [(0, size - values.shape[axis]) for axis, size in enumerate(self.shape)]
            values = np.pad(values, missing, constant_values=np.nan)
        return np.ascontiguousarray(values, self._dtype)

    def _store(self, box: Box, values: HostArray) -> None:
        values, file = self._padded(values), self._file(box)
        if self.has_full_size(box) and np.array_equal(self._read(box), values, equal_nan=True):
            atomic.sync(file)
        else:
            self._replace(file, values)
        if not self.finished:
            self._receipt(box).write_bytes(self._receipt_text(values))

    def _replace(self, file: Path, values: HostArray) -> None:
        temporary = scratch_folder(self.array) / secrets.token_hex(8)
        temporary.write_bytes(values.data)
        atomic.sync(temporary)
        file.parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(file)
