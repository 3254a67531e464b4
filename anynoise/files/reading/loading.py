"""From an opened array or table to `Data`."""

import math
import re
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.files.damage import damage_reported
from anynoise.files.names import LONG_NAME
from anynoise.files.places import Place
from anynoise.files.reading import coordinates, labels, selection
from anynoise.files.reading.data import (
    Data,
    DataAxis,
    by_number,
    keep_columns,
    matches,
    on_axes,
    select_columns,
    transposed,
)
from anynoise.files.reading.formats.contents import Box, Frame, Group, Stored, within_limit
from anynoise.files.reading.frames import from_pandas
from anynoise.files.reading.joining import side_by_side
from anynoise.numerics.calendar import Times
from anynoise.numerics.measured import as_measured, on_regular_times
from anynoise_backends import HostArray

_ROUNDED_CODES = 1e30
"""A code beyond this is often stated to fewer digits than it is stored with."""


class Request(NamedTuple):
    columns: Sequence[str] = ()
    time_column: str | None = None
    choices: selection.Choices = MappingProxyType({})
    time_first: bool = False
    """Whether an array of labelled series becomes a table, whichever way round it is stored."""
    most: int | None = None
    """Of an array with more values, only a corner is read."""

    @property
    def ignores_times(self) -> bool:
        return (self.time_column or "").lower() == "none"


def loaded(stored: Stored, request: Request, path: Place) -> tuple[Data, bool]:
    """Also returns whether it is free of codes for missing data, as what anynoise wrote is."""
    if stored.left_out and not request.columns:
        checks.warn(
            f"left out the variable(s) {', '.join(map(repr, stored.left_out))} of {path}, which are not of a numeric"
            " type; convert them to numbers, or name those you want with --column",
            checks.DataWarning,
        )
    if isinstance(stored.array, Frame):
        return _frame(stored.array, request, path), False
    if isinstance(stored.array, Group):
        return _group(stored.array, request, path), False
    known = labels.in_record(stored.record, path) or labels.beside(path)
    data = _array(_with_labels(stored, known), request, path)
    if known and not request.choices and not request.ignores_times:
        data = known.on_array(data)
    timed = _on_time_column(data, request, path)
    # Columns keep their numbers when one of them becomes the times.
    is_renamed = timed.names and not data.names
    columns = [f"column {name}" if is_renamed and name.isdecimal() else name for name in request.columns]
    data = select_columns(timed, columns, str(path)) if columns else timed
    return data, bool(known or stored.record or stored.is_free_of_codes)


def _with_labels(stored: Stored, known: labels.Labels | None) -> Stored:
    """An output's axes and unit, where its format has no place for them."""
    shape = tuple(stored.array.shape)
    if known is None or hasattr(stored.array, "indexes") or not known.fits(shape):
        return stored
    return stored._replace(axes=known.axes[-len(shape) :], unit=known.units[0] if len(set(known.units)) == 1 else "")


def corner(shape: Sequence[int], most: int) -> tuple[slice, ...]:
    """As much of an array as has at most so many values, cut along its longest axes."""
    sides = list(shape)
    while math.prod(sides) > most:
        sides[int(np.argmax(sides))] = max(sides) * 3 // 4
    return tuple(slice(0, side) for side in sides)


def box_in(stored: Stored, request: Request, path: Place) -> Box:
    array = stored.array
    axes = [DataAxis(str(dim)) for dim in array.dims] if hasattr(array, "indexes") else stored.axes
    box = selection.box_of(array.shape, axes, getattr(array, "indexes", {}), request.choices, str(path))
    sides = iter(corner(selection.shape_of(box), request.most)) if request.most else None
    return tuple(
        slice(part.start, min(part.start + next(sides).stop * part.step, part.stop), part.step)
        if sides and isinstance(part, slice)
        else part
        for part in box
    )


def _values_in(stored: Stored, part: Any, path: Place) -> HostArray:
    """Of a part that has been sliced from the array. They are scaled, with NaN for no data."""
    with damage_reported(path):
        raw = np.asarray(part)
    if raw.dtype.kind == "c":
        raise ValueError(f"{path} holds complex numbers; save their real part, or their magnitude")
    with np.errstate(invalid="ignore", over="ignore"):
        codes = np.ravel([] if stored.no_data is None else stored.no_data)
        if raw.dtype.kind != "f":
            # A code that the type cannot hold marks nothing.
            codes = codes[codes.astype(raw.dtype) == codes]
        absent = np.isin(raw, codes.astype(raw.dtype)) if codes.size else np.False_
        for code in codes[abs(codes) > _ROUNDED_CODES]:
            absent = absent | (abs(raw / code - 1) < 1e-5)
        if stored.valid is not None and (beyond := ((raw < stored.valid[0]) | (raw > stored.valid[1])) & ~absent).any():
            message = f"took {np.count_nonzero(beyond):,} value(s) of {path} as missing, being beyond its valid range"
            checks.warn(message, checks.DataWarning)
            absent = absent | beyond
        values = np.asarray(as_measured(np.where(absent, np.nan, raw) if absent.any() else raw, str(path)))
    if stored.scaling is not None and stored.scaling != (0, 1):
        values *= stored.scaling[1]
        values += stored.scaling[0]
    return values


def _array(stored: Stored, request: Request, path: Place) -> Data:
    box = box_in(stored, request, path)
    within_limit(selection.shape_of(box), path, "take a part of it with --select")
    with damage_reported(path):
        part = stored.array[box]
    if hasattr(part, "indexes"):
        if request.ignores_times:
            part = coordinates.without_times(part)
        if request.time_first or request.columns:
            part = coordinates.as_table_if_labelled(part)
        # In other people's files the long name is a description.
        name = part.attrs.get(LONG_NAME, part.name) if stored.record else part.name
        return coordinates.with_coordinates(_values_in(stored, part, path), part, name and str(name), str(path))
    if fields := part.dtype.names:
        return Data(np.column_stack([as_measured(part[name], str(path)) for name in fields]), list(fields))
    data = Data(_values_in(stored, part, path), units=[stored.unit], notes=stored.notes)
    if stored.axes is None:
        return data
    axes = selection.axes_within(stored.axes, box)
    if names := axes[-1].labels:
        data = data._replace(names=list(names), units=[stored.unit] * len(names))
    return on_axes(data, axes)


def _frame(frame: Frame, request: Request, path: Place) -> Data:
    wanted = [frame.column] if frame.column else list(request.columns)
    rows = min(frame.shape[0], max(request.most // frame.shape[1], 2)) if request.most else frame.shape[0]
    times = [request.time_column] if wanted and request.time_column and not request.ignores_times else []
    with damage_reported(path):
        table = frame.load([*wanted, *times], rows)
    if not len(table):
        raise ValueError(f"{path} has no rows")
    try:
        data, wanted = from_pandas(table, wanted, request.time_column, str(path))
    except ValueError as error:
        if request.time_column is None and re.search("time|all gap", str(error).replace(str(path), "")):
            raise ValueError(f"{error}. To take the rows as they stand, give --time-column none") from None
        raise
    data = select_columns(data, wanted, str(path)) if wanted else data
    return selection.of_data(data, request.choices, str(path)) if request.choices else data


def _group(group: Group, request: Request, path: Place) -> Data:
    titles = list(group.series)

    def title(wanted: str) -> str:
        return titles[(matches(titles, wanted) or [by_number(titles, wanted, str(path))])[0]]

    times = [titles[i] for i in matches(titles, request.time_column)] if request.time_column else []
    names = list(dict.fromkeys([*map(title, request.columns), *times])) if request.columns else titles
    if not request.choices and not request.most:
        within_limit([sum(math.prod(group.series[name].shape) for name in names)], path, "choose with --column")
    each = request._replace(
        columns=(),
        time_column="none" if request.ignores_times else None,
        most=request.most and max(request.most // len(names), 2),
    )
    parts = []
    for name in names:
        with damage_reported(path):
            stored = group.series[name].open()
        parts.append(_series(loaded(stored, each, path)[0], name, path, is_alone=len(names) == 1))
    return parts[0] if parts[0].values.ndim > 1 else _on_time_column(side_by_side(parts, names, path), request, path)


def _on_time_column(data: Data, request: Request, path: Place) -> Data:
    """An array has a column of times only if the user says so."""
    wanted = request.time_column
    if wanted is None or request.ignores_times:
        return data
    if data.time_axis is not None and not matches(data.names or [], wanted):
        return data
    clock = select_columns(data, [wanted], str(path))
    names = data.names or [""] * (data.values.size // len(data.values))
    used = (matches(names, wanted) or [by_number(names, wanted, str(path))])[0]
    if len(names) < 2:
        raise ValueError(f"{path} has no column of numbers beside its times")
    data = data._replace(names=data.names or [f"column {number + 1}" for number in range(len(names))])
    table = keep_columns(data, [column for column in range(len(names)) if column != used])
    values, step, start = on_regular_times(table.values, Times(clock.values[:, 0]), str(path))
    rows = DataAxis("time", step, start, clock.units[0] if clock.units else "", is_time=True)
    return on_axes(table._replace(values=values), (rows, DataAxis("variable", labels=tuple(table.names or ()))))


def _series(data: Data, name: str, path: Place, is_alone: bool) -> Data:
    """Without the axes of one position that a station's series may have."""
    long = [axis for axis, size in enumerate(data.values.shape) if size > 1]
    if len(long) > 1 and not is_alone:
        raise ValueError(
            f"{name} of {path} has shape {data.values.shape}, so it is no column; --select can make a series of it"
        )
    return data if len(long) > 1 else transposed(data._replace(values=np.atleast_1d(data.values)), long or [0])
