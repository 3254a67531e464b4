"""Measured data with its labels, from a file or from what is already in memory."""

import os
from typing import Any, Unpack

from anynoise.files.names import UNITS
from anynoise.files.places import Url
from anynoise.files.reading import coordinates, selection
from anynoise.files.reading.data import (
    Data,
    matches,
    select_columns,
    squeezed,
)
from anynoise.files.reading.frames import from_pandas
from anynoise.files.reading.read import ReadOptions, read_file, strings
from anynoise.files.reading.tables.codes import without_codes
from anynoise.numerics import columns
from anynoise.numerics.measured import as_measured

_SOURCE = "the data"


def as_data(source: Any, **options: Unpack[ReadOptions]) -> Data:
    """Take a path, a `Data`, an array, or a pandas or xarray object, as `anynoise.read` takes a file.

    Parameters
    ----------
    source : path, Data, array, Series, DataFrame, DataArray or Dataset
    **options
        Those of `anynoise.read`. Any object takes ``column`` and ``missing``, a pandas one ``time_column``, any
        other ``select``, and a Dataset ``variable``.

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
    if isinstance(source, str | os.PathLike | Url):
        return read_file(source, options, time_first=True)
    is_pandas, is_dataset = hasattr(source, "iloc"), hasattr(source, "data_vars")
    is_labelled = is_dataset or hasattr(source, "indexes")
    usable = {
        "column",
        "missing",
        "storage_options",
        "time_column" if is_pandas else "select",
        *["variable"] * is_dataset,
    }
    if unusable := [name for name, value in options.items() if value is not None and name not in usable]:
        raise ValueError(f"{unusable[0]} does not apply to data of the type {type(source).__name__}")
    wanted, codes = strings(options.get("column")), strings(options.get("missing"))
    choices = selection.parsed(options.get("select"))
    if is_labelled:
        source = selection.of_labelled(_with_dates(source), choices, _SOURCE)
    if isinstance(source, Data):
        data = source._replace(values=as_measured(source.values))
        # Whoever read it has already said what its codes are.
        codes = codes or ["none"]
    elif is_pandas:
        data, wanted = from_pandas(source, wanted, options.get("time_column"), _SOURCE)
    elif is_dataset:
        data, wanted = _from_dataset(source, wanted, options.get("variable"))
    elif is_labelled:
        data = _from_array(source)
    else:
        data = Data(as_measured(source))
    if choices and not is_labelled:
        data = selection.of_data(data, choices, _SOURCE)
    if wanted:
        data = select_columns(data, wanted, _SOURCE)
    return squeezed(without_codes(data, codes, _SOURCE, keep_empty=bool(wanted)))


def _with_dates(labelled: Any) -> Any:
    """An xarray object whose coordinates of ISO dates are dates."""
    labelled = coordinates.with_time_index(labelled)
    dates = {dim: columns.as_dates(labelled.indexes[dim]) for dim in labelled.dims if dim in labelled.indexes}
    parsed = {
        dim: index
        for dim, index in dates.items()
        if index is not None and not columns.holds_times(labelled.indexes[dim])
    }
    return labelled.assign_coords(parsed)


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
    data, wanted = from_pandas(
        frame, wanted, None if steps in table.indexes or len(table.dims) > 1 else "none", _SOURCE
    )
    return data._replace(dimensions=(str(steps), "variable")), wanted
