"""What the columns of a pandas table hold: numbers, times or labels."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np

from anynoise.numerics import calendar
from anynoise_backends import HostArray


class Converted(NamedTuple):
    """A column of truth values, text or objects, as numbers."""

    values: HostArray
    unreadable: list[Any]
    """The cells that held something, but no number. They are NaN in ``values``."""


def holds_numbers(column: Any) -> bool:
    return column.dtype.kind in "fiu"


def holds_times(column: Any) -> bool:
    return column.dtype.kind in "mM" or str(column.dtype).startswith("period")


def times_of(column: Any) -> calendar.Times:
    """Of a pandas column or index of dates, periods or durations."""
    pandas = sys.modules["pandas"]
    stamps = pandas.Index(column)
    if stamps.dtype.kind == "m":
        return calendar.Times(np.asarray(stamps.total_seconds()))
    stamps = stamps.to_timestamp() if hasattr(stamps, "to_timestamp") else pandas.DatetimeIndex(stamps)
    if stamps.isna().all():
        return calendar.Times(np.full(len(stamps), np.nan))
    local = stamps.tz_localize(None)
    origin = local.min().floor("s")
    zones = None if stamps.tz is None else np.asarray((local - stamps.tz_convert(None)).total_seconds())
    return calendar.from_clocks(origin.to_pydatetime(), np.asarray((local - origin).total_seconds()), zones)


def as_dates(column: Any) -> Any | None:
    """The column or index with a type for times, if it holds times or ISO dates."""
    if holds_times(column):
        return column
    if holds_numbers(column) or not len(column) or not re.match(r"\d{4}-\d\d-\d\d", str(column.array[0])):
        return None
    return sys.modules["pandas"].to_datetime(column.astype(str), format="ISO8601")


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
