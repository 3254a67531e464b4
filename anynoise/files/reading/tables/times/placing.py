"""Putting a table's rows at their times."""

import re

import numpy as np

from anynoise.files.reading.data import Data
from anynoise.files.reading.tables import cells, titles
from anynoise.files.reading.tables.cells import NUMBER, WORD
from anynoise.files.reading.tables.contents import Contents, Reader
from anynoise.files.reading.tables.facts import Facts
from anynoise.files.reading.tables.options import spelt
from anynoise.files.reading.tables.parsing import stamps
from anynoise.files.reading.tables.times.clock import Clock
from anynoise.numerics import measured
from anynoise.numerics.calendar import Times
from anynoise_backends import HostArray

_MOST_LABELS = 10000
_NO_LABEL = re.compile(
    r"\d{1,2}[:h]\d\d.*|\d{1,4} ?(hrs?|h|uhr|[ap]m|z|utc|[a-z]{1,3}t)(?<!ft)|[<>~] ?\d[\d.,]*|\d+[.,]\d+ ?[^\w\s]"
    r"|q[1-4]|(mon|tues|wednes|thurs|fri|satur|sun)day|winter|spring|summer|autumn|fall",
    re.I,
)
_COMMON_YEAR, _LEAP_YEAR = 2001, 2000


class IrregularError(ValueError):
    """The rows cannot be put at their times."""


class BadTimeError(IrregularError):
    """A row has no time."""


def on_times(reader: Reader, contents: Contents, clock: Clock, facts: Facts) -> Data:
    sheet, source = reader.layout.sheet, reader.text.source
    names = list(map(sheet.title, contents.columns))
    is_typical = _to_one_year(contents.stamps, clock)
    readings = times_of(reader, contents, clock)
    labels = labels_for(reader, clock, next(iter(readings.values())).values)

    def placed(times: Times, columns: slice = slice(None)) -> measured.Table:
        try:
            values = contents.values[:, columns]
            return measured.side_by_side(names[columns], values, times, labels, source, contents.body.lines)
        except ValueError as error:
            raise IrregularError(str(error)) from None

    order, is_start_certain = next(iter(readings)), not is_typical
    if len(readings) > 1:
        outcomes, failures = {}, []
        for candidate, times in readings.items():
            try:
                rows = placed(times, slice(1)).rows
                outcomes[candidate] = (len(rows.values), _turns(times.values)), rows.spacing, rows.start
            except IrregularError as error:
                failures.append(error)
        if not outcomes:
            raise failures[0]
        # The right order of day and month is the one that leaves the fewest gaps and runs one way.
        least = min(cost for cost, _, _ in outcomes.values())
        best = [candidate for candidate, (cost, _, _) in outcomes.items() if cost == least]
        if len({outcomes[candidate][1] for candidate in best}) > 1:
            raise ValueError(
                f"the dates of {source}, such as {sheet.example(clock.columns[0])!r}, can be read as"
                f" {' or '.join(best)}; give {spelt('date_order')}"
            )
        # Within one day, 01/02/2024 gives the spacing but not the date.
        order, is_start_certain = best[0], len({outcomes[candidate][2] for candidate in best}) == 1
    times = readings.pop(order)
    readings.clear()
    names, (values, spacing, start), _ = placed(times)
    note_order(facts, times.values, bool(labels))
    facts.notes += [f"dates as {order}"] * bool(order and is_start_certain)
    facts.notes += ["a typical year, of months from several"] * is_typical
    return Data(values, names, spacing, start=start if is_start_certain else None)


def times_of(reader: Reader, contents: Contents, clock: Clock) -> dict[str, Times]:
    """For each order of day and month that may be meant."""
    assert contents.stamps is not None
    order = reader.options.date_order or clock.order or None
    try:
        if "number" not in clock.parts:
            readings = stamps.to_times(contents.stamps)
        elif (is_sound := np.isfinite(contents.stamps.seconds)).all():
            numbers = contents.stamps.seconds
            readings = {"": Times(stamps.past_new_years(numbers) if clock.is_day_of_year else numbers)}
        else:
            raise stamps.NoTimeError(int(is_sound.argmin()))
    except stamps.NoTimeError as error:
        line = int(contents.body.lines[error.row])
        raise BadTimeError(
            f"line {line} of {reader.text.source} has {reader.cells_on(line, clock.columns)!r} under"
            f" {reader.layout.sheet.title(clock.columns[0])}, which is not a time like the others"
        ) from None
    if "mm:ss" in clock.parts:
        return {"": Times(stamps.past_hours(readings[""].values))}
    if order is None or "" in readings:
        return readings
    if order not in readings:
        raise ValueError(f"the dates of {reader.text.source} are not in the order {order}")
    return {order: readings[order]}


def label_columns(reader: Reader, clock: Clock) -> list[int]:
    sheet = reader.layout.sheet
    is_label = [
        kind in (WORD, NUMBER) if titles.is_station(name) else kind == WORD and not _is_time_or_value(column)
        for name, kind, column in zip(sheet.names, sheet.kinds, sheet.columns, strict=True)
    ]
    return [i for i in np.flatnonzero(is_label).tolist() if i not in clock.columns]


def _is_time_or_value(column: list[str]) -> bool:
    """Such cells tell apart the rows of one day or year too, but they name no station."""
    texts = set(column)
    return 2 * sum(bool(_NO_LABEL.fullmatch(text) or cells.month_number(text)) for text in texts) > len(texts)


def labels_for(reader: Reader, clock: Clock, times: HostArray, by_month: bool = False) -> dict[str, measured.Coded]:
    """The columns that may tell apart rows with the same time. A few repeats are a fault, not another station."""
    sheet = reader.layout.sheet
    chosen = label_columns(reader, clock)
    if not chosen or measured.runs_one_way(times):
        return {}
    if 10 * np.count_nonzero(np.diff(np.sort(times)) == 0) < len(times):
        return {}
    found = reader.labels(chosen, len(times), _MOST_LABELS, by_month)
    return {sheet.title(i): measured.Coded(*coded) for i, coded in found.items()}


def _turns(times: HostArray) -> int:
    rises = int(np.count_nonzero(times[1:] > times[:-1]))
    return min(rises, len(times) - 1 - rises)


def _to_one_year(found: stamps.Stamps | None, clock: Clock) -> bool:
    """A typical year has each month from a year of its own. Its dates are changed in place."""
    if found is None or "number" in clock.parts or len(found.dates) < 365 or (found.dates <= stamps.WRONG).any():
        return False
    days = found.dates[np.append(True, found.dates[1:] != found.dates[:-1])]
    years, within = np.divmod(days, 10000)
    if not 365 <= len(days) <= 366 or (np.diff(within) <= 0).any() or not np.ptp(years):
        return False
    found.dates[:] = found.dates % 10000 + 10000 * (_LEAP_YEAR if 229 in within else _COMMON_YEAR)
    return True


def note_order(facts: Facts, times: HostArray, has_labels: bool) -> None:
    if not measured.runs_one_way(times):
        facts.notes += ["rows put in the order of their times"] * (not has_labels)
    elif times[0] > times[-1]:
        facts.notes.append("newest first")
