"""Notes for a supervising process, which tidies up if this one has to be killed. Without one they go nowhere."""

import json
import os
from typing import Literal

Kind = Literal["file", "folder", "outcome", "reported"]
"""A temporary file or folder; what an interruption would leave; that the user has been told how it ended."""

_descriptor: int | None = None


def begin() -> None:
    """Keep notes from now on, in memory that a forked process shares."""
    global _descriptor
    _descriptor = os.memfd_create("anynoise-journal")


def note(kind: Kind, text: object = "") -> None:
    if _descriptor is not None:
        os.write(_descriptor, json.dumps([kind, str(text)]).encode() + b"\n")


def noted(kind: Kind) -> list[str]:
    if _descriptor is None:
        return []
    *lines, _unfinished = os.pread(_descriptor, os.fstat(_descriptor).st_size, 0).split(b"\n")
    return [text for name, text in map(json.loads, lines) if name == kind]
