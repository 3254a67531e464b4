"""Which of a table's columns tell the time."""

import re
from collections.abc import Collection

import numpy as np

from anynoise.files.reading.data import plain_name, without_unit
from anynoise.files.reading.tables import cells, titles
from anynoise.files.reading.tables.cells import BLANK, NUMBER, TIME, WORD, ZONES
from anynoise.files.reading.tables.parsing import stamps
from anynoise.files.reading.tables.sheet import Sheet
from anynoise.files.reading.tables.times import content, trial
from anynoise.files.reading.tables.times.clock import Clock
from anynoise.files.reading.tables.times.parts import (
    ENOUGH,
    has_compact_dates,
    has_years,
    is_compact,
    lies_within,
    split_date,
    time_of_day,
    unnamed_date,
    whole,
)
from anynoise.files.reading.tables.titles import STATION_NAME as STATION_NAME
from anynoise.files.reading.tables.titles import TIME_NAME as TIME_NAME
from anynoise.numerics.calendar import Times
from anynoise_backends import HostArray


def find(sheet: Sheet, asked: Collection[int]) -> Clock | None:
    """``asked`` are the columns that are wanted as data."""
    clock = content.improved(sheet, _by_names(sheet, asked), asked)
    return _with_zone(sheet, clock) if clock and TIME in sheet.kinds else clock


def from_column(sheet: Sheet, index: int) -> Clock:
    """From the column that the user names."""
    clock = _starting_at(sheet, index)
    return content.improved(sheet, clock, (), index) or clock


def _by_names(sheet: Sheet, asked: Collection[int]) -> Clock | None:
    if TIME in sheet.kinds:
        return _written_out(sheet, asked)
    numeric = [i for i, kind in enumerate(sheet.kinds) if kind == NUMBER and i not in asked and len(sheet.kinds) > 1]
    named = [i for i in numeric if TIME_NAME.fullmatch(without_unit(sheet.names[i]))]
    # A lone T that goes up and down is a temperature.
    named = [i for i in named if without_unit(sheet.names[i]) != "t" or (np.diff(sheet.numbers(i)) > 0).all()]
    date = _numeric_date(sheet, asked)
    if date and not (named and _is_finer(sheet, named[0], date)):
        return date._replace(is_guess=date.columns[0] not in named)
    if named:
        return _starting_at(sheet, named[0])
    found = unnamed_date(sheet, numeric) or _rising(sheet, numeric)
    return found and found._replace(is_guess=True)


def _is_finer(sheet: Sheet, index: int, date: Clock) -> bool:
    """Whether a column called time tells more than the date beside it."""
    return index not in date.columns and without_unit(sheet.names[index]) != "t" and sheet.share_rising(index) > 0.9


def _written_out(sheet: Sheet, asked: Collection[int]) -> Clock:
    times = [i for i, kind in enumerate(sheet.kinds) if kind == TIME]
    clocks = [i for i in times if cells.is_clock(sheet.example(i))]
    # A date that never changes, beside others that do, is that of the start.
    dates = sorted((i for i in times if i not in clocks), key=lambda i: len(set(sheet.columns[i])) == 1)
    if dates:
        return _starting_at(sheet, dates[0])
    if (date := _numeric_date(sheet, asked)) and date.has_days:
        has_hours = bool(date.parts.keys() & {"hour", "hhmm"}) or len(whole(sheet.example(date.columns[0]))) > 8
        return Clock(date.parts if has_hours else date.parts | _clock_for(sheet, date.columns), is_guess=True)
    return _clock_alone(sheet, clocks[0])


def _clock_alone(sheet: Sheet, index: int) -> Clock:
    is_short = all(cell.count(":") < 2 for cell in sheet.columns[index])
    return Clock({"mm:ss" if is_short and any(map(titles.says_minutes, sheet.words_above(index))) else "stamp": index})


def _clock_for(sheet: Sheet, date: list[int]) -> dict[str, int]:
    """The column with the times of day. On days of one row each, it may be something else, such as the sunrise."""
    days = list(zip(*(sheet.columns[i][: sheet.run] for i in date), strict=True))
    for i, kind in enumerate(sheet.kinds):
        if kind == TIME and cells.is_clock(sheet.example(i)):
            is_named = not sheet.names[i] or TIME_NAME.fullmatch(without_unit(sheet.names[i]))
            if len(set(days)) < len(days) or is_named:
                return {"clock": i}
    return {}


def _with_zone(sheet: Sheet, clock: Clock) -> Clock:
    last = clock.columns[-1]
    for i, name in enumerate(sheet.names):
        is_placed = (i == last + 1 and ":" in sheet.example(last)) or re.fullmatch(
            r"tz( cd)?|(time ?)?zone", plain_name(name)
        )
        if is_placed and set(sheet.columns[i]) <= ZONES.keys():
            return clock._replace(parts=clock.parts | {"zone": i})
    return clock


def _starting_at(sheet: Sheet, index: int) -> Clock:
    """This column, with those that complete its times."""
    if len(parts := split_date(sheet, index)) > 1 or (parts and has_years(sheet, index)):
        return Clock(parts)
    if sheet.kinds[index] not in (TIME, WORD) and not has_compact_dates(sheet, index):
        return Clock({_meaning_of_numbers(sheet, index): index}, is_day_of_year=_is_day_of_year(sheet, index))
    example = sheet.example(index)
    if cells.is_clock(example):
        return _clock_alone(sheet, index)
    # A spreadsheet's dates come as midnights.
    is_day = len(whole(example)) == 8 if sheet.kinds[index] == NUMBER else not trial.written(sheet, index).seconds.any()
    if not is_day:
        return Clock({"stamp": index})
    days = sheet.columns[index][: sheet.run]
    hours = time_of_day(sheet, index + 1) if len(set(days)) < len(days) else {}
    return Clock({"stamp": index, **(_clock_for(sheet, [index]) or hours)})


def _is_day_of_year(sheet: Sheet, index: int) -> bool:
    values = sheet.numbers(index)
    is_named = titles.DAY_OF_YEAR.fullmatch(without_unit(sheet.names[index]))
    return bool(is_named and ((values >= 0) & (values < 368)).all())


def _counts_from_1970(sheet: Sheet, index: int) -> bool:
    """In seconds or thousandths of them, from 2001 to 2039, by steps that a clock would take."""
    if sheet.run < ENOUGH or not lies_within(sheet, index, 10**9, 2**62):
        return False
    values = sheet.numbers(index)
    seconds = values / 1000 ** (np.log10(values[0]) // 3 - 3)
    if seconds.max() > 2.2e9 or not sheet.is_even(index):
        return False
    step = np.median(np.diff(seconds[: sheet.run]))
    is_other = sheet.units[index] and not titles.is_time_unit(sheet.units[index])
    return not is_other and bool(step % 60 == 0 or (step < 60 and index == 0))


def _meaning_of_numbers(sheet: Sheet, index: int) -> str:
    name, values = plain_name(sheet.names[index]), sheet.numbers(index)
    if "date" in name and ((values > 3000) & (values < 80000)).all():
        return "serial day"
    steps = np.diff(values[: sheet.run])
    is_monthly = len(steps) > 1 and (abs(12 * abs(steps) - 1) < 0.1).mean() > 0.8
    return "decimal year" if is_monthly and ((values > 1000) & (values < 2500)).all() else "number"


def _numeric_date(sheet: Sheet, asked: Collection[int]) -> Clock | None:
    """The first date that is compact, or split over columns."""
    years = None
    for index, kind in enumerate(sheet.kinds):
        if len(parts := split_date(sheet, index)) > 1:
            return Clock(parts)
        if kind != NUMBER or index in asked or len(sheet.names) == 1:
            continue
        if is_compact(sheet, index):
            return _starting_at(sheet, index)
        if parts and has_years(sheet, index) and len(set(sheet.columns[index])) > 1:
            years = years or Clock(parts)
    return years


def numeric_dates(
    names: list[str], numbers: dict[int, HostArray], asked: Collection[int], first: int | None, source: str
) -> tuple[list[int], Times] | None:
    """The columns and times of a date among a frame's columns of ``numbers``. With ``first``, it must start there."""
    rows = max(map(len, numbers.values()), default=0)
    run = min(rows, 200)
    sampled = np.union1d(np.arange(run), np.linspace(0, rows - 1, run).astype(int))
    text = [list(map(str, numbers[i][sampled])) if i in numbers and names[i] else [] for i in range(len(names))]
    sheet = Sheet(names, [NUMBER if column else WORD for column in text], text, run, [])
    clock = _numeric_date(sheet, asked)
    if clock is None or first not in (None, clock.columns[0]):
        return None
    read = clock.stamps(lambda i: numbers[i].astype(float), lambda i: stamps.of_strings(numbers[i].astype("S24")))
    try:
        return clock.columns, next(iter(stamps.to_times(read).values()))
    except stamps.NoTimeError as error:
        raise ValueError(
            f"row {error.row + 1} of {source} has no date under {names[clock.columns[0]]!r};"
            " mend it or give time_column='none'"
        ) from None


def _rising(sheet: Sheet, numeric: list[int]) -> Clock | None:
    """A column that only rises, under a word or a unit of time, or evenly and first under no name."""
    first = next(i for i, kind in enumerate(sheet.kinds) if kind in (NUMBER, TIME))
    for i in numeric:
        is_titled = any(map(titles.hints_at_time, sheet.words_above(i))) or titles.is_time_unit(sheet.units[i])
        is_titled = is_titled or bool(re.fullmatch(r"year|doy|day of year|days?|hours?", plain_name(sheet.names[i])))
        if is_titled and (i == first or sheet.run >= ENOUGH) and (np.diff(sheet.numbers(i)) > 0).all():
            return _starting_at(sheet, i)
        if _is_day_of_year(sheet, i) and (np.diff(stamps.past_new_years(sheet.numbers(i)[: sheet.run])) > 0).all():
            return _starting_at(sheet, i)
        if i < first + 3 and len(numeric) > 1 and _counts_from_1970(sheet, i):
            return _starting_at(sheet, i)
    others = [i for i, kind in enumerate(sheet.kinds) if kind == NUMBER and i != first]
    if first not in numeric or sheet.names[first] or not others or sheet.run < ENOUGH or not sheet.is_even(first):
        return None
    if any(sheet.names):
        # Whole numbers there are the index of a data frame.
        return (
            None
            if lies_within(sheet, first, 0, 2**62) and np.diff(sheet.numbers(first)).min() == 1
            else _starting_at(sheet, first)
        )
    # A matrix may have a ramp in its first column.
    is_matrix = all(map(sheet.is_even, others[:3])) or (len(others) > 20 and BLANK not in sheet.kinds)
    return None if is_matrix else _starting_at(sheet, first)
