"""The names under which an output keeps its parts. They are part of the saved format."""

from pathlib import Path

VARIABLE = "noise"
"""The array of signals, unless the quantity has a name."""
ATTRIBUTE = "anynoise"
"""The record of its generator and seed."""
UNFINISHED = "anynoise_unfinished"
"""Marks a Zarr store that is still being written."""
SCALING = "anynoise_scaling"
"""The offset and step that turn a PNG's levels back into values."""
UNITS = "units"
"""The attribute of an array, or the coordinate of a table's variables."""
LONG_NAME = "long_name"
"""The quantity's name as it was given, which the array's own may only resemble."""
START, STEP = "start", "step"
"""The attributes of a dated coordinate: its first date with any time zone, and its spacing in seconds."""
LABELS = "labels"
"""In the record of a labelled output: what its format has no place for."""


def sidecar(path: Path) -> Path:
    """The whole name is kept, so that ``wind.npy`` never touches ``wind.json``."""
    return path.with_name(f"{path.name}.json")
