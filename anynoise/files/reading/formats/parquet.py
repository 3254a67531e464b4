"""Parquet, as a pandas table with its units."""

import contextlib
import functools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.files.names import ATTRIBUTE, IN_ORDER, UNITS
from anynoise.files.reading import inflating, labels
from anynoise.files.reading.data import matches, without_unit
from anynoise.files.reading.formats.contents import Contents, Entry, Frame, Stored, lone, within_limit
from anynoise.files.reading.tables import clocks

_WIDE = 64
"""Columns, beyond which only those that are asked for and those that may be times or labels are read."""


def parquet(path: Path, stack: contextlib.ExitStack) -> Contents:
    library = checks.optional("pyarrow.parquet", "io")
    file = stack.enter_context(library.ParquetFile(path, page_checksum_verification=True))
    record = (file.metadata.metadata or {}).get(ATTRIBUTE.encode())
    rows, text = file.metadata.num_rows, record and record.decode()
    known = labels.in_record(text, path)
    if (
        known
        and IN_ORDER.encode() in file.metadata.metadata
        and rows * len(known.names or [""]) == math.prod(known.shape)
    ):
        return Contents("Parquet", {"": Entry(known.shape, lambda: _output(file, known, text, path))}, record=text)
    return lone("Parquet", Stored(Frame((rows, len(file.schema_arrow)), functools.partial(_frame, file, path))))


def _output(file: Any, known: labels.Labels, record: str | None, path: Path) -> Stored:
    """The last columns of what anynoise wrote are the sample, in its own order."""
    within_limit(known.shape, path)
    names = file.schema_arrow.names[-len(known.names or [""]) :]
    # pyarrow 18 cannot read a file that has no row groups.
    table = file.read(names) if file.num_row_groups else file.schema_arrow.empty_table().select(names)
    return Stored(np.stack([column.to_numpy() for column in table.columns], -1).reshape(known.shape), record)


def _frame(file: Any, path: Path, wanted: Sequence[str], rows: int) -> Any:
    arrow, schema = checks.optional("pyarrow", "io"), file.schema_arrow
    names = schema.names
    if wanted and all(matches(names, name) for name in wanted):
        asked = {names[i] for name in wanted for i in matches(names, name)}
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        names = [
            field.name
            for field in schema
            if field.name in (*asked, *indexes)
            or not arrow.types.is_floating(field.type)
            or clocks.TIME_NAME.fullmatch(without_unit(field.name))
            or len(schema) <= _WIDE
        ]
    within_limit((rows, len(names)), path, "choose some with --column")
    allowance, batches, count = inflating.Allowance(path), [], 0
    for batch in file.iter_batches(columns=None if names == schema.names else names):
        allowance.spend(batch.nbytes)
        batches.append(batch)
        if (count := count + len(batch)) >= rows:
            break
    if count < rows:
        raise EOFError(f"it has {count:,} of its {rows:,} rows")
    table = arrow.Table.from_batches(batches).slice(0, rows) if batches else schema.empty_table()
    frame = _plain(table, arrow).replace_schema_metadata(schema.metadata).to_pandas(date_as_object=False)
    frame.attrs = {UNITS: _units(schema)}
    return frame


def _plain(table: Any, arrow: Any) -> Any:
    """Decimals as floats, times of day as durations, and lists as the text that is then left out."""
    for place, field in enumerate(table.schema):
        if arrow.types.is_decimal(field.type):
            column = table[place].cast(arrow.float64())
        elif arrow.types.is_time(field.type):
            column = table[place].cast(arrow.time64("ns")).cast(arrow.int64()).cast(arrow.duration("ns"))
        elif arrow.types.is_nested(field.type):
            column = arrow.repeat("nested", len(table))
        else:
            continue
        table = table.set_column(place, field.name, column)
    return table


def _units(schema: Any) -> dict[str, str]:
    """From each column's own metadata, else from the ``attrs`` that pandas saved."""
    saved = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}")).get(UNITS)
    if isinstance(saved, list):
        saved = dict(zip(schema.names, saved, strict=False))
    units = {}
    for field in schema:
        own = field.metadata or {}
        unit = (own.get(b"units") or own.get(b"unit") or b"").decode(errors="replace")
        units[field.name] = unit or str((saved.get(field.name) if isinstance(saved, dict) else saved) or "")
    return units
