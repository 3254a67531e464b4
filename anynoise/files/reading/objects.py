"""Measured data with its labels, from a file or from what is already in memory."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from anynoise.files.names import UNITS
from anynoise.files.reading import coordinates
from anynoise.files.reading.clocks import TIME_NAME
from anynoise.files.reading.codes import without_codes
from anynoise.files.reading.data import (
    Data,
    by_number,
    matches,
    plain_name,
    select_columns,
    squeezed,
    unit_in,
    without_unit,
)
from anynoise.files.reading.read import ReadOptions, read, strings
from anynoise.files.reading.table import STATION_NAME
from anynoise.numerics import columns
from anynoise.numerics.measured import as_measured, as_table

_SOURCE = "the data"


def as_data(source: Any, **options: Unpack[ReadOptions]) -> Data:
    """Take a path, a `Data`, an array, or a pandas or xarray object, as `anynoise.read` takes a file.

    Parameters
    ----------
    source : path, Data, array, Series, DataFrame, DataArray or Dataset
    **options
        Those of `anynoise.read`. Any object takes ``column`` and ``missing``, a pandas one ``time_column``, and a
        Dataset ``variable``.

    Examples
    --------
    >>> import pandas as pd
    >>> days = pd.to_datetime(["2024-05-01", "2024-05-02", "2024-05-04"])
    >>> data = as_data(pd.Series([0.5, 3.0, 1.0], days, name="rain"))
    >>> data, data.start
    (Data(values=array([0.5, 3. , nan, 1. ]), names=['rain'], spacing=86400.0), '2024-05-01')
    """
    if unknown := options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(
            f"{min(unknown)} is not an option for reading; they are {', '.join(ReadOptions.__annotations__)}"
        )
    if isinstance(source, str | os.PathLike):
        return read(Path(source), **options)
    is_pandas, is_dataset = hasattr(source, "iloc"), hasattr(source, "data_vars")
    usable = {"column", "missing", *["time_column"] * is_pandas, *["variable"] * is_dataset}
    if unusable := [name for name, value in options.items() if value is not None and name not in usable]:
        raise ValueError(f"{unusable[0]} does not apply to data of the type {type(source).__name__}")
    wanted, codes = strings(options.get("column")), strings(options.get("missing"))
    if isinstance(source, Data):
        data = source._replace(values=as_measured(source.values))
        # Whoever read it has already said what its codes are.
        codes = codes or ["none"]
    elif is_pandas:
        data, wanted = _from_pandas(source, wanted, options.get("time_column"))
    elif is_dataset:
        data, wanted = _from_dataset(source, wanted, options.get("variable"))
    elif hasattr(source, "indexes"):
        data = _from_array(source)
    else:
        data = Data(as_measured(source))
    if wanted:
        data = select_columns(data, wanted, _SOURCE)
    return squeezed(without_codes(data, codes, _SOURCE, keep_empty=bool(wanted)))


def _from_array(array: Any) -> Data:
    array = coordinates.as_table_if_labelled(array)
    name = None if array.name is None else str(array.name)
    return coordinates.with_coordinates(as_measured(array.data), array, name, _SOURCE)


def _from_dataset(dataset: Any, wanted: list[str], variable: str | None) -> tuple[Data, list[str]]:
    """Also returns the columns that are still to be chosen."""
    arrays = {str(name): item for name, item in dataset.data_vars.items() if item.ndim}
    arrays = {name: item for name, item in arrays.items() if not name.endswith(("_bnds", "_bounds"))}
    titles = list(arrays)
    if variable is not None:
        if not (found := matches(titles, variable)):
            raise ValueError(f"{_SOURCE} has no variable {variable!r}; it has {', '.join(titles)}")
        return _from_array(arrays[titles[found[0]]]), wanted
    if wanted and all(matches(titles, name) for name in wanted):
        chosen = [titles[matches(titles, name)[0]] for name in wanted]
        arrays, wanted = {name: arrays[name] for name in chosen}, []
    if len(arrays) == 1:
        return _from_array(*arrays.values()), wanted
    parts = [coordinates.as_table_if_labelled(item) for item in arrays.values()]
    are_series = all(part.ndim == 1 or (part.ndim == 2 and coordinates.has_labels(part)) for part in parts)
    if not are_series or len({part.dims for part in parts}) != 1:
        listed = ", ".join(f"{name} {item.shape}" for name, item in arrays.items()) or "none"
        raise ValueError(f"{_SOURCE} needs variable= to say which array to take; it has {listed}")
    table = type(dataset)(dict(zip(arrays, parts, strict=True))).reset_coords(drop=True)
    steps = parts[0].dims[0]
    frame = table.to_dataframe(parts[0].dims).reset_index(list(parts[0].dims[1:]))
    frame.attrs = {UNITS: {name: coordinates.unit_of(item) for name, item in arrays.items()}}
    data, wanted = _from_pandas(frame, wanted, None if steps in table.indexes or len(table.dims) > 1 else "none")
    return data._replace(dimensions=(str(steps), "variable")), wanted


def _from_pandas(source: Any, wanted: list[str], time_column: str | int | None) -> tuple[Data, list[str]]:
    """Also returns the columns that are still to be chosen."""
    is_unnamed = source.ndim == 1 and source.name is None
    frame = source.to_frame() if source.ndim == 1 else source
    units = _units(frame, source.attrs.get(UNITS))
    frame = frame.reset_index() if frame.index.nlevels > 1 else frame
    frame = frame.set_axis([str(title) for title in frame.columns], axis=1)
    titles = list(frame.columns)
    wanted = [titles[by_number(titles, w, _SOURCE)] if w.isdecimal() and w not in titles else w for w in wanted]
    frame = _with_time_index(frame, wanted, None if time_column is None else str(time_column))
    counts_rows = type(frame.index).__name__ == "RangeIndex" and frame.index.step == 1 and frame.index.name is None
    if columns.holds_times(frame.index):
        frame = frame.astype({title: str for title in frame if STATION_NAME.fullmatch(plain_name(title))})
    names, (values, spacing, start), titles = as_table(_needed(frame, wanted), _SOURCE)
    if counts_rows:
        spacing = start = None
    own_units = [units.get(title) or unit_in(title) for title in titles]
    return Data(
        values, None if is_unnamed and len(names) == 1 else names, spacing, start=start, units=own_units
    ), wanted


def _units(frame: Any, units: Any) -> dict[str, str]:
    """By column, from one unit for all, a list or a mapping."""
    titles = [str(title) for title in frame.columns]
    if units is None or isinstance(units, str):
        return dict.fromkeys(titles, units or "")
    if isinstance(units, Mapping):
        return {str(title): str(unit or "") for title, unit in units.items()}
    if not isinstance(units, Sequence) or len(units) != len(titles):
        raise ValueError(
            f"attrs['units'] must be text, a mapping, or one for each of {len(titles)} columns; got {units!r:.80}"
        )
    return {title: str(unit or "") for title, unit in zip(titles, units, strict=True)}


def _with_time_index(frame: Any, wanted: list[str], time_column: str | None) -> Any:
    titles = list(frame.columns)
    if time_column is not None and time_column.lower() == "none":
        return frame.loc[:, [columns.as_dates(column) is None for _, column in frame.items()]].reset_index(drop=True)
    if time_column is not None:
        found = matches(titles, time_column) or [by_number(titles, time_column, _SOURCE)]
        frame = frame.set_index(titles[found[0]])
        if not columns.holds_numbers(frame.index) and columns.as_dates(frame.index) is None:
            raise ValueError(f"{time_column!r} of {_SOURCE} holds neither numbers nor times; use pandas.to_datetime")
    if (dates := columns.as_dates(frame.index)) is not None:
        return frame.set_axis(dates)
    if time_column is not None:
        return _in_order(frame)
    for title, column in frame.items():
        if (dates := columns.as_dates(column)) is not None:
            return frame.drop(columns=title).set_axis(dates)
    for title, column in frame.items():
        is_named = TIME_NAME.fullmatch(without_unit(title)) and not any(matches([title], name) for name in wanted)
        if is_named and len(titles) > 1 and columns.holds_numbers(column) and (np.diff(column) > 0).all():
            return frame.set_index(title)
    return frame


def _in_order(frame: Any) -> Any:
    if not frame.index.is_unique or frame.index.hasnans:
        raise ValueError(f"the times under {frame.index.name!r} of {_SOURCE} repeat or are missing")
    return frame.sort_index()


def _needed(frame: Any, wanted: list[str]) -> Any:
    """Without the columns that were not asked for, unless they may tell a long table's rows apart."""
    titles = list(frame.columns)
    if not wanted or not frame.index.is_unique or not all(matches(titles, name) for name in wanted):
        return frame
    return frame.iloc[:, sorted({i for name in wanted for i in matches(titles, name)})]
