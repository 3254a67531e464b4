"""The one reader of measured data."""

import contextlib
import datetime
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.core.types import PathLike
from anynoise.files.reading import arrays, cells, text
from anynoise.files.reading.sheet import find_sheet
from anynoise.files.reading.table import Data, Options, select_columns, table_data
from anynoise.numerics.measured import as_measured, on_regular_times
from anynoise_backends import Array

_USUAL_CODES = (-99999, -9999, -9999.9, -7999, -6999, -999, -999.9, -99.9, 999.9, 9999, 9999.9, 99999, -32768)


def read(
    path: PathLike,
    column: str | int | Sequence[str | int] | None = None,
    *,
    variable: str | None = None,
    missing: Any = (),
    time_column: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read .npy, .npz, .mat, HDF5, NetCDF, Zarr, TIFF, PNG, xlsx or delimited text.

    The layout of a table is worked out from its contents, and what is ambiguous is refused. Rows are put
    at their times, so that a gap stays a gap.

    Parameters
    ----------
    column : name, number from 1, or a list of them
        By default every column of numbers but times and row counters.
    variable : str
        The array or worksheet, in a file that has several.
    missing : code or list of codes
        What marks a missing value, such as -9999, beside blank cells and NAN.
    time_column : str
        A name or number, or "none" to take the rows as they stand.
    decimal : "." or ","
    date_order : "dmy", "mdy" or "ymd"
    delimiter, encoding : str

    Returns
    -------
    Data
        ``values``, the columns' ``names``, and the ``spacing`` if the file gives one.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.suffix.lower() == ".json":
        raise ValueError(f"{path} is JSON, not data; a saved generator goes to anynoise sample or anynoise.load")
    options = Options(
        _strings(column),
        _strings(missing),
        None if time_column is None else str(time_column),
        decimal and checks.choice("decimal", decimal, (".", ",")),
        date_order and checks.choice("date_order", date_order, ("dmy", "mdy", "ymd")),
    )
    if opener := arrays.opener_for(path):
        data = _array_data(path, opener, variable, options)
    else:
        with path.open("rb") as file:
            workbook = file.read(4) == b"PK\3\4"
        rows, delimiter = (
            (_worksheet(path, variable), "") if workbook else text.read_rows(path, encoding, delimiter, decimal)
        )
        sheet = find_sheet(rows, delimiter[:1] == " ", options.columns, str(path))
        data = table_data(sheet, options, delimiter, str(path))
    values = _without_codes(data.values, options.missing, path)
    return data._replace(values=values[:, 0] if values.shape[1:] == (1,) else values)


def _strings(value: Any) -> list[str]:
    return [] if value is None else [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _array_data(path: Path, opener: arrays.Opener, variable: str | None, options: Options) -> Data:
    with contextlib.ExitStack() as stack:
        try:
            stored = stack.enter_context(arrays.opened(path, opener, variable))
        except ValueError as error:
            if "--variable" not in str(error) or not options.columns:
                raise
            # In a file of several series, a column is a variable.
            parts = [_array_data(path, opener, name, Options()) for name in options.columns]
            return Data(np.column_stack([part.values for part in parts]), list(options.columns), parts[0].spacing)
        arrays.within_limit(stored.array.shape, path)
        with arrays.damage_reported(path):
            raw = np.array(stored.array[...])
        if raw.dtype.names:
            data = Data(
                np.column_stack([as_measured(raw[name], str(path)) for name in raw.dtype.names]), list(raw.dtype.names)
            )
        else:
            values = as_measured(raw, str(path))
            values[np.isin(raw, np.array([] if stored.no_data is None else stored.no_data).astype(raw.dtype))] = np.nan
            data = _with_coordinates(values, stored.array, path) if hasattr(stored.array, "indexes") else Data(values)
    return select_columns(data, options.columns, str(path)) if options.columns else data


def _with_coordinates(values: Array, array: Any, path: Path) -> Data:
    names, steps = None, []
    for axis, dim in enumerate(array.dims):
        index = array.indexes.get(dim)
        if index is None or dim == "signal" or len(index) < 2:
            continue
        if index.dtype.kind in "mM":
            moved, step = on_regular_times(np.moveaxis(values, axis, 0), (index - index[0]).total_seconds(), str(path))
            values = np.moveaxis(moved, 0, axis)
            steps.append(step)
        elif index.dtype.kind in "fiu":
            gaps = np.diff(np.asarray(index, np.float64))
            if np.ptp(gaps) > 0.05 * abs(gaps).mean():
                moved, step = on_regular_times(np.moveaxis(values, axis, 0), index, f"{path} along {dim}")
                values, gaps = np.moveaxis(moved, 0, axis), np.array([step])
            steps.append(float(f"{abs(gaps.mean()):.7g}"))
        elif axis == values.ndim - 1:
            names = [str(name) for name in index]
    if values.ndim == 1 and array.name is not None:
        names = [str(array.name)]
    return Data(values, names, steps[0] if len(steps) == 1 else tuple(steps) or None)


def _worksheet(path: Path, name: str | None) -> list[text.Row]:
    openpyxl = checks.optional("openpyxl", "io")
    with arrays.damage_reported(path), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if (size := sum(item.file_size for item in zipfile.ZipFile(file).infolist())) > 2 * text.LARGEST:
            raise ValueError(f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit is {2 * text.LARGEST / 1e6:,.0f}")
        book, sheets = openpyxl.load_workbook(file, read_only=True, data_only=True), {}
        for sheet in book.worksheets:
            if name is None or sheet.title.lower() == name.lower():
                # Some writers record wrong dimensions.
                sheet.reset_dimensions()
                sheets[sheet.title] = [
                    [_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)
                ]
        filled = [title for title, rows in sheets.items() if sum(any(map(cells.is_number, row)) for row in rows) > 2]
        if len(filled) != 1:
            raise ValueError(
                f"{path} needs --variable to name a worksheet with numbers; it has {', '.join(book.sheetnames)}"
            )
    rows = sheets[filled[0]]
    width = max(map(len, rows))
    return [(number, row + [""] * (width - len(row)) if any(row) else []) for number, row in enumerate(rows, 1)]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    # The exponent keeps 1.234 from looking like a thousand and more.
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else cells.clean(str(value))


def _without_codes(values: Array, codes: Sequence[str], path: Path) -> Array:
    numbers = [cells.to_number(cells.clean(code).replace(",", "."), ".") for code in codes]
    for code in (number for number in numbers if number is not None):
        values = np.where((values == code) | (values == np.float32(code)), np.nan, values)
    suspect = np.isin(values, _USUAL_CODES)
    if not codes and suspect.any() and np.isfinite(values[~suspect]).any():
        low, high = np.nanmin(values[~suspect]), np.nanmax(values[~suspect])
        far = values[suspect][(values[suspect] < low - (high - low)) | (values[suspect] > high + (high - low))]
        if far.size:
            raise ValueError(
                f"{path} has {far.size} value(s) of {far[0]:g}, far from the rest, which looks like a code for missing"
                f" data; give --missing {far[0]:g}, or --missing none if it is real"
            )
    return values
