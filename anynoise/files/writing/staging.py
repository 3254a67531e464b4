"""Writing a set of files, of which none takes its name until all are complete and on the disk."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from anynoise.core import atomic, journal


class Stage:
    """Files under temporary names. None stays open, so there may be thousands."""

    def __init__(self) -> None:
        self._temporaries: dict[Path, Path] = {}
        self._records: set[Path] = set()

    @contextlib.contextmanager
    def open(self, path: Path, is_record: bool = False) -> Iterator[BinaryIO]:
        target = atomic.checked_target(path)
        temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        journal.note("file", temporary)
        self._temporaries[target] = temporary
        if is_record:
            self._records.add(target)
        with temporary.open("xb") as file:
            yield file
        atomic.sync(temporary)

    def publish(self) -> None:
        """Every earlier file goes first and the records come last, so two runs' files are never side by side."""
        targets = sorted(self._temporaries, key=self._records.__contains__)
        for target in reversed(targets):
            target.unlink(missing_ok=True)
        for target in targets:
            self._temporaries[target].replace(target)
        for folder in {target.parent for target in targets}:
            atomic.sync(folder)

    def close(self) -> None:
        """Remove whatever has not been published."""
        for temporary in self._temporaries.values():
            temporary.unlink(missing_ok=True)
