"""What the columns of a pandas table hold: numbers, times or labels."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np

from anynoise_backends import HostArray


class Converted(NamedTuple):
    """A column of truth values, text or objects, as numbers."""

    values: HostArray
    unreadable: list[Any]
    """The cells that held something, but no number. They are NaN in ``values``."""


def holds_numbers(column: Any) -> bool:
    return column.dtype.kind in "fiu"


def seconds(stamps: Any) -> HostArray:
    """From the earliest of a pandas column or index of times."""
    return np.asarray((stamps.array - stamps.min()).total_seconds())


def as_times(column: Any) -> HostArray | None:
    """Seconds, if the column holds times or ISO dates."""
    if column.dtype.kind in "mM":
        return seconds(column)
    if holds_numbers(column) or not len(column) or not re.match(r"\d{4}-\d\d-\d\d", str(column.iloc[0])):
        return None
    return seconds(sys.modules["pandas"].to_datetime(column.astype(str), format="ISO8601"))


def as_numbers(column: Any) -> Converted | None:
    """The column as numbers, if most of its cells are numbers and these vary."""
    if column.dtype.kind in "mMc":
        return None
    cells, present = column.to_numpy(object), column.notna().to_numpy()
    values = np.full(len(cells), np.nan)
    values[present] = [_number(cell) for cell in cells[present]]
    readable = np.isfinite(values)
    if 2 * readable.sum() <= present.sum() or np.ptp(values[readable]) == 0:
        return None
    values[~readable] = np.nan
    return Converted(values, list(cells[present & ~readable]))


def _number(cell: Any) -> float:
    if isinstance(cell, str):
        cell = {"true": 1, "false": 0}.get(cell.strip().lower(), cell)
    try:
        return np.nan if isinstance(cell, complex) else float(cell)
    except (TypeError, ValueError):
        return np.nan
