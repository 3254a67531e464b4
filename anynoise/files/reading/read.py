"""The one reader of measured data."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from anynoise.core import checks
from anynoise.core.types import PathLike
from anynoise.files.names import BOXES, BTS, record_beside
from anynoise.files.places import Place, StorageOptions, Url, locate
from anynoise.files.reading import arrays, labels, loading, packed
from anynoise.files.reading.data import Data, squeezed
from anynoise.files.reading.selection import Select, of_data, parsed
from anynoise.files.reading.tables.codes import without_codes
from anynoise.files.reading.tables.entry import Reading, read_table
from anynoise.files.reading.tables.options import Options

Columns: TypeAlias = str | int | Sequence[str | int] | None
_Code: TypeAlias = str | float | np.number[Any]
MissingCodes: TypeAlias = _Code | Sequence[_Code] | None
DecimalMark: TypeAlias = Literal[".", ","]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


class ReadOptions(TypedDict, total=False):
    """The options of `read`, for functions that pass them on."""

    column: Columns
    variable: str | None
    select: Select
    missing: MissingCodes
    time_column: str | int | None
    decimal: DecimalMark | None
    date_order: DateOrder | None
    delimiter: str | None
    encoding: str | None
    header_line: int | None
    storage_options: StorageOptions


def read(
    path: PathLike,
    column: Columns = None,
    *,
    variable: str | None = None,
    select: Select = None,
    missing: MissingCodes = (),
    time_column: str | int | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    storage_options: StorageOptions = None,
) -> Data:
    """Read measured data, in any of these formats, and packed or not.

    They are delimited text, xlsx, Parquet, TDMS, WAV, .npy, .npz, MATLAB, HDF5, NetCDF, Zarr, TIFF, PNG, MetaImage
    and NRRD, and around them gzip, bzip2, xz, zip and tar.

    The layout of a table is worked out from its contents, and what is ambiguous is refused. Rows are put
    at their times, so that a gap stays a gap.

    Parameters
    ----------
    path : path
    column : name, number from 1, or a list of them
        By default every column of numbers but times and row counters.
    variable : str
        The array, worksheet or archive's member, in a file that has several, such as ``"run.mat/scan.rf"``.
    select : dict
        A part of an array, by the name of each axis or its number from 0: ``{"level": 500, "y": slice(100)}``.
        A slice counts positions. A value, or a range such as ``"40..50"``, is of the coordinate if there is one.
    missing : code or list of codes
        What marks a missing value, such as -9999, beside blank cells and NAN. Such codes are refused where they
        lie far from the rest of a column: "auto" takes those as missing, and "none" as real.
    time_column : str
        A name or number, or "none" to take the rows as they stand.
    decimal : "." or ","
    date_order : "dmy", "mdy" or "ymd"
    delimiter, encoding : str
    header_line : int
        The line with the names, from 1, or 0 if there is none. In a file of several tables it chooses one.
    storage_options : dict
        For fsspec, if the path is the URL of a Zarr store.

    Returns
    -------
    Data
        ``values``, the columns' ``names``, and the ``spacing``, ``start`` and ``units`` if the file gives them.

    Examples
    --------
    >>> import pathlib, tempfile, anynoise as an
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wind.csv")
    ...     _ = path.write_text("time;u\\n0;1,5\\n2;2,5\\n4;2,0\\n8;3,5\\n")
    ...     an.read(path, "u")
    Data(values=array([1.5, 2.5, 2. , nan, 3.5]), names=['u'], spacing=2.0)
    """
    options = ReadOptions(
        column=column,
        variable=variable,
        select=select,
        missing=missing,
        time_column=time_column,
        decimal=decimal,
        date_order=date_order,
        delimiter=delimiter,
        encoding=encoding,
        header_line=header_line,
        storage_options=storage_options,
    )
    return read_file(path, options, time_first=False)


def read_file(path: PathLike | Url, given: ReadOptions, time_first: bool, most: int | None = None) -> Data:
    """With ``time_first``, an array of labelled series becomes a table, whichever way round it is stored.

    Of an array with more than ``most`` values, only a corner is read.
    """
    options = table_options(given)
    request = loading.Request(options.columns, options.time_column, parsed(given.get("select")), time_first, most)
    with packed.unpacked(existing(path, given), options.variable) as (place, variable):
        _refuse_json(place)
        _refuse_wind_file(place)
        if opener := arrays.opener_for(place):
            with arrays.listed_in(place, opener) as contents:
                stored, request = arrays.chosen(contents, variable, request, place)
                data, is_free_of_codes = loading.loaded(stored, request, place)
        else:
            data, is_free_of_codes, _ = read_text(place, dataclasses.replace(options, variable=variable), request)
        codes = options.missing or (["none"] if is_free_of_codes else [])
        return squeezed(without_codes(data, codes, str(place), keep_empty=bool(options.columns)))


def existing(path: PathLike | Url, given: ReadOptions) -> Place:
    place = locate(path, given.get("storage_options"))
    if not place.exists():
        raise FileNotFoundError(f"{place} does not exist")
    return place


def _refuse_json(place: Place) -> None:
    if place.suffix.lower() == ".json":
        raise ValueError(f"{place} is JSON, not data; a saved generator goes to anynoise sample or anynoise.load")


def _refuse_wind_file(place: Place) -> None:
    if isinstance(place, Path) and place.suffix.lower() in (BTS, BOXES) and record_beside(place):
        raise ValueError(
            f"anynoise does not read {place.suffix} files; anynoise.regenerate, or `anynoise sample {place} -o"
            " wind.nc`, makes the same wind again"
        )


def read_text(place: Place, options: Options, request: loading.Request) -> Reading:
    assert isinstance(place, Path)
    reading = read_table(place, str(place), options, labels.beside(place))
    return reading._replace(data=of_data(reading.data, request.choices, str(place))) if request.choices else reading


def table_options(given: ReadOptions) -> Options:
    time_column, decimal, date_order = given.get("time_column"), given.get("decimal"), given.get("date_order")
    header_line = given.get("header_line")
    return Options(
        strings(given.get("column")),
        strings(given.get("missing")),
        None if time_column is None else str(time_column),
        decimal and checks.choice("decimal", decimal, (".", ",")),
        date_order and checks.choice("date_order", date_order, ("dmy", "mdy", "ymd")),
        given.get("delimiter"),
        given.get("encoding"),
        given.get("variable"),
        None if header_line is None else checks.whole("header_line", header_line, 0),
    )


def strings(value: object) -> list[str]:
    if value is None:
        return []
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]
