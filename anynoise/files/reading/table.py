"""From a table's cells to numbers on regular times."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.files.reading import cells
from anynoise.files.reading.sheet import NUMBER, TIME, WORD, Sheet, plain_name
from anynoise.numerics.measured import side_by_side
from anynoise_backends import HostArray

_TIME_NAME = re.compile(r"t|time|times|time ?stamp|date|date ?time|seconds?|secs?|time (s|sec|ms)|t s|elapsed( time)?")
_NEARLY_NUMBER = re.compile(r"[+-]?[\d.,]*\d|(true|false|yes|no)$", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"record|index|row|id|no\.?|unnamed: 0|#")


class Data(NamedTuple):
    """Measured data, as `anynoise.read` returns it.

    Attributes
    ----------
    values : ndarray
        In float64, with NaN for what is missing. A table is (steps, columns), or (steps,) if it has one column.
    names : list of str or None
        Of a table's columns.
    spacing : float, tuple of float or None
        From the file's times or coordinates, if it has any. Dates and times of day give seconds.

    Examples
    --------
    >>> import pathlib, tempfile, anynoise as an
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rain.csv")
    ...     _ = path.write_text("date,rain\\n2024-05-01,0.5\\n2024-05-02,3.0\\n")
    ...     values, names, spacing = an.read(path)
    >>> values.shape, names, spacing
    ((2,), ['rain'], 86400.0)
    """

    values: HostArray
    names: list[str] | None = None
    spacing: float | tuple[float, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `anynoise.read`."""

    columns: Sequence[str] = ()
    missing: Sequence[str] = ()
    time_column: str | None = None
    decimal: str | None = None
    date_order: str | None = None


def table_data(sheet: Sheet, options: Options, delimiter: str, source: str) -> Data:
    table = _Table(sheet, options, delimiter, source)
    clock = table.time_columns()
    numeric = [i for i, kind in enumerate(sheet.kinds) if kind == NUMBER and i not in clock]
    numeric = [
        i
        for i in numeric
        if not all(map(cells.is_missing, sheet.columns[i])) or (not any(sheet.names) and 0 < i < len(sheet.kinds) - 1)
    ]
    labels = {table.title(i): np.array(sheet.columns[i]) for i, kind in enumerate(sheet.kinds) if kind == WORD}
    if options.columns:
        chosen = list(dict.fromkeys(table.find(name, [*labels.values()]) for name in options.columns))
    else:
        chosen = [i for i in numeric if not table.is_counter(i)] or numeric
        for title, text in labels.items():
            if all(_NEARLY_NUMBER.match(cell) for cell in text[:20]):
                message = f"left out {title} of {source}, whose cells, such as {str(text[0])!r}, are not plain numbers"
                checks.warn(message, checks.DataWarning)
    if not chosen:
        raise ValueError(f"{source} has no column of numbers beside its times")
    names, values = [table.title(i) for i in chosen], np.stack([table.numbers(i) for i in chosen], axis=1)
    if not clock:
        return Data(values, names if any(sheet.names) else None)
    data = table.on_times(clock, names, values, labels)
    if len(data.names or ()) > len(names) and options.columns:
        titles = [table.title(int(name) - 1) if name.isdecimal() else name for name in options.columns]
        return select_columns(data, titles, source)
    return data


def select_columns(data: Data, wanted: Sequence[str], source: str) -> Data:
    """By name or by number from 1. A bare name takes that column of every label, as in ``Seattle.wind``."""
    values = data.values[:, None] if data.values.ndim == 1 else data.values
    if values.ndim != 2:
        raise ValueError(f"{source} has shape {values.shape}, which has no columns to choose from")
    names = data.names or [""] * values.shape[1]
    unlabelled = [name.partition(".")[2] for name in names]
    chosen = []
    for name in wanted:
        indices = _matches(names, name) or [i for i, bare in enumerate(unlabelled) if _matches([bare], name)]
        chosen += indices or [_by_number(names, name, source)]
    return Data(values[:, chosen], data.names and [names[i] for i in chosen], data.spacing)


def _without_unit(name: str) -> str:
    return plain_name(re.sub(r"\s*[\[(].*[\])]\s*$", "", name))


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    for spelling in (str.strip, plain_name, _without_unit):
        if indices := [i for i, name in enumerate(names) if name and spelling(name) == spelling(wanted)]:
            return indices
    return []


def _by_number(names: Sequence[str], wanted: str, source: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    known = (
        f"its columns are {', '.join(filter(None, names))}"
        if any(names)
        else f"it has no header, so give a number from 1 to {len(names)}"
    )
    raise ValueError(f"{source} has no column {wanted!r}; {known}")


@dataclasses.dataclass(frozen=True)
class _Table:
    sheet: Sheet
    options: Options
    delimiter: str
    source: str

    def title(self, index: int) -> str:
        return self.sheet.names[index] or f"column {index + 1}"

    def find(self, wanted: str, labels: Sequence[HostArray] = ()) -> int:
        names = self.sheet.names
        label, _, rest = wanted.partition(".")
        indices = _matches(names, wanted)
        if not indices and any(plain_name(label) in map(plain_name, set(column)) for column in labels):
            indices = _matches(names, rest)
        if len({tuple(self.sheet.columns[i]) for i in indices}) > 1:
            numbers = " and ".join(str(i + 1) for i in indices)
            raise ValueError(
                f"columns {numbers} of {self.source} are all called {wanted!r}; give the number of the one you want"
            )
        return indices[0] if indices else _by_number(names, wanted, self.source)

    def is_counter(self, index: int) -> bool:
        name = self.sheet.names[index]
        if not (_COUNTER_NAME.fullmatch(plain_name(name)) or (not name and any(self.sheet.names))):
            return False
        return bool((np.diff(self.numbers(index)) > 0).all())

    def time_columns(self) -> list[int]:
        """One column, or a date and a time of day."""
        names, kinds, columns, _ = self.sheet
        if self.options.time_column is not None:
            return [] if self.options.time_column.lower() == "none" else [self.find(self.options.time_column)]
        times = [i for i, kind in enumerate(kinds) if kind == TIME]
        if times:
            clocks = [i for i in times if cells.is_clock(columns[i][0])]
            dates = [i for i in times if i not in clocks]
            return [dates[0], clocks[0]] if clocks and dates and ":" not in columns[dates[0]][0] else times[:1]
        asked = {i for name in self.options.columns for i in _matches(names, name)}
        named = [i for i, name in enumerate(names) if _TIME_NAME.fullmatch(_without_unit(name)) and i not in asked]
        # A lone T that goes up and down is a temperature.
        named = [
            i
            for i in named
            if len(names) > 1 and (_without_unit(names[i]) != "t" or (np.diff(self.numbers(i)) > 0).all())
        ]
        return named[:1]

    def numbers(self, index: int) -> HostArray:
        column, decimal = self.sheet.columns[index], self.options.decimal or self._decimal(index)
        codes = {cells.clean(code).lower() for code in self.options.missing}
        parsed = {cell: np.nan if cell.lower() in codes else cells.to_number(cell, decimal) for cell in set(column)}
        if None in parsed.values():
            row = next(i for i, cell in enumerate(column) if parsed[cell] is None)
            raise ValueError(
                f"line {self.sheet.lines[row]} of {self.source} has {column[row]!r} under {self.title(index)}, which is"
                " not a number; if it marks a missing value, give it to --missing"
            )
        return np.array([parsed[cell] for cell in column])

    def _decimal(self, index: int) -> str:
        """From the column, else from the table. ``1,234`` with nothing else to go by is refused."""
        column = self.sheet.columns[index]
        marks = cells.decimal_marks(list(set(column)))
        if len(marks) > 1:
            raise ValueError(
                f"{self.title(index)} of {self.source} mixes decimal points and commas; mend it or give --decimal"
            )
        marks = marks or cells.decimal_marks([cell for other in self.sheet.columns for cell in other[:1000]])
        if len(marks) == 1:
            return marks.pop()
        row = next((i for i, cell in enumerate(column) if "," in cell or ("." in cell and self.delimiter == ";")), None)
        if row is not None and cells.is_number(column[row]):
            raise ValueError(
                f"line {self.sheet.lines[row]} of {self.source} has {column[row]!r}, where the mark may be a decimal"
                " or a thousands separator; give --decimal . or --decimal ,"
            )
        return "."

    def on_times(self, clock: list[int], names: list[str], values: HostArray, labels: dict[str, Any]) -> Data:
        readings = self._times(clock)
        outcomes = {}
        failure = None
        for order, times in readings.items():
            try:
                outcomes[order] = side_by_side(names, values, times, labels, self.source, self.sheet.lines)
            except ValueError as error:
                failure = failure or error
        if not outcomes:
            raise ValueError(f"{failure}. To take the rows as they stand, give --time-column none")

        # The right order of day and month is the one that leaves the fewest gaps and runs one way.
        def gaps(order: str) -> tuple[int, int]:
            turns = np.diff(readings[order]) > 0
            return len(outcomes[order][1]), min(turns.sum(), (~turns).sum())

        best = [order for order in outcomes if gaps(order) == min(map(gaps, outcomes))]
        if len({outcomes[order][2] for order in best}) > 1:
            raise ValueError(
                f"the dates of {self.source}, such as {self.sheet.columns[clock[0]][0]!r}, can be read as"
                f" {' or '.join(best)}; give --date-order"
            )
        names, regular, spacing = outcomes[best[0]]
        return Data(np.asarray(regular), names, spacing)

    def _times(self, clock: list[int]) -> dict[str, HostArray]:
        text = [" ".join(parts).strip() for parts in zip(*(self.sheet.columns[i] for i in clock), strict=True)]
        if self.sheet.kinds[clock[0]] == NUMBER:
            compact = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:(\d\d)(\d\d)(\d\d(?:\.\d+)?)?)?"
            matches = [re.fullmatch(compact, cell) for cell in text]
            if not all(matches):
                numbers = self.numbers(clock[0])
                # A spreadsheet counts a date in days from 1900.
                serial = "date" in plain_name(self.title(clock[0])) and ((numbers > 3000) & (numbers < 80000)).all()
                return {"": numbers * 86400 if serial else numbers}
            text = ["{}-{}-{} {}:{}:{}".format(*match.groups("00")) for match in matches if match]
        try:
            readings = cells.to_seconds(text)
        except KeyError as error:
            row = error.args[0]
            raise ValueError(
                f"line {self.sheet.lines[row]} of {self.source} has {text[row]!r} under {self.title(clock[0])}, "
                "which is not a time like the others; mend it or give --time-column none"
            ) from None
        if self.options.date_order is None or "" in readings:
            return readings
        if self.options.date_order not in readings:
            raise ValueError(f"the dates of {self.source} are not in the order {self.options.date_order}")
        return {"": readings[self.options.date_order]}
