"""The names, units, spacings and start that an xarray array carries."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from anynoise.files.names import START, STEP, UNITS
from anynoise.files.reading.data import Data
from anynoise.numerics import calendar, columns
from anynoise.numerics.measured import Regular, on_regular_times
from anynoise_backends import HostArray

if TYPE_CHECKING:
    from xarray import DataArray


def unit_of(item: Any) -> str:
    """From the attributes of an array."""
    unit = item.attrs.get(UNITS, "")
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def as_table_if_labelled(array: "DataArray") -> "DataArray":
    """Series along one of two axes, with labels along the other, as (steps, variables)."""
    if array.ndim != 2 or "signal" in array.dims:
        return array
    for steps, variables in (array.dims, array.dims[::-1]):
        index, times = array.indexes.get(variables), array.indexes.get(steps)
        if index is None or (times is not None and _holds_labels(times)):
            continue
        is_dated = times is not None and times.dtype.kind in "mM"
        holds_station_numbers = is_dated and index.dtype.kind in "iu" and len(set(np.diff(index))) > 1
        if _holds_labels(index) or holds_station_numbers:
            return array.assign_coords({variables: index.astype(str)}).transpose(steps, variables)
    return array


def has_labels(array: "DataArray") -> bool:
    """Whether the last axis names variables."""
    return array.dims[-1] in array.indexes and _holds_labels(array.indexes[array.dims[-1]])


def _holds_labels(index: Any) -> bool:
    return index.dtype.kind not in "fiu" and not columns.holds_times(index)


def with_coordinates(values: HostArray, array: "DataArray", name: str | None, source: str) -> Data:
    """``values`` are the array's. Those at uneven times or coordinates are put on a regular grid."""
    names, steps, starts = None, [], []
    for axis, dim in enumerate(array.dims):
        index = array.indexes.get(dim)
        if index is None or dim == "signal":
            continue
        if _holds_labels(index):
            names = [str(label) for label in index] if axis == values.ndim - 1 else None
        elif len(index) > 1:
            moved, step, start = _along(np.moveaxis(values, axis, 0), array[dim], source)
            values = np.moveaxis(moved, 0, axis)
            steps.append(step or 1.0)
            starts.append(start)
    units = [unit_of(array)]
    if names and UNITS in array.coords and array[UNITS].dims == array.dims[-1:]:
        units = [str(unit) for unit in array[UNITS].values]
    elif names:
        units *= len(names)
    dates = [start for start in starts if isinstance(start, str)]
    return Data(
        values,
        [name] if values.ndim == 1 and name is not None else names,
        steps[0] if len(steps) == 1 else tuple(steps) or None,
        start=next(iter(dates or starts), None),
        units=units,
        dimensions=[str(dim) for dim in array.dims],
        name=name if values.ndim > 1 else None,
    )


def _along(values: HostArray, coordinate: "DataArray", source: str) -> Regular:
    index = coordinate.to_index()
    if columns.holds_times(index):
        values, step, start = on_regular_times(values, _in_own_zone(columns.times_of(index), coordinate), source)
        # An output's dates are rounded to nanoseconds, and it notes the step as it was.
        noted = coordinate.attrs.get(STEP)
        is_noted = isinstance(noted, float) and np.isclose(noted, step or 0, rtol=1e-3, atol=0)
        return Regular(values, float(noted or 0) if is_noted else step, start)
    positions = np.asarray(index, np.float64)
    gaps = np.diff(positions)
    if {START, STEP} <= coordinate.attrs.keys() and positions[0] == 0:
        # An output whose dates xarray could not hold, unless it has since been cut or thinned.
        step = float(coordinate.attrs[STEP])
        if np.allclose(gaps, step, rtol=0.1, atol=0):
            return Regular(values, step, str(coordinate.attrs[START]))
    if np.ptp(gaps) > 0.05 * abs(gaps).mean():
        values, step, start = on_regular_times(values, calendar.Times(positions), f"{source} along {coordinate.name}")
        return Regular(values, float(f"{step:.7g}"), start)
    # A start and a spacing cannot describe positions that fall.
    return Regular(values, float(f"{abs(gaps.mean()):.7g}"), float(positions[0]) if gaps[0] > 0 else None)


def _in_own_zone(times: calendar.Times, coordinate: "DataArray") -> calendar.Times:
    """xarray decodes dates to UTC, and an output notes the zone that they were in."""
    try:
        zone = datetime.datetime.fromisoformat(coordinate.attrs[START]).tzinfo
    except (KeyError, TypeError, ValueError):
        return times
    if zone is None or times.origin is None or times.origin.tzinfo is not None:
        return times
    return times._replace(origin=times.origin.replace(tzinfo=datetime.UTC).astimezone(zone))
