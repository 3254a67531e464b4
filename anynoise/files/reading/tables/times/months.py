"""A table with a row for each year and a column for each month, as one series."""

import numpy as np

from anynoise.files.reading.data import Data, without_unit
from anynoise.files.reading.tables import cells
from anynoise.files.reading.tables.cells import BLANK, NUMBER
from anynoise.files.reading.tables.contents import Reader
from anynoise.files.reading.tables.facts import Facts
from anynoise.files.reading.tables.parsing import stamps
from anynoise.files.reading.tables.sheet import Sheet
from anynoise.files.reading.tables.times import placing
from anynoise.files.reading.tables.times.clock import Clock
from anynoise.numerics import measured

_YEAR = list(range(1, 13))


def year_column(sheet: Sheet) -> int | None:
    """If twelve months in turn follow it. Without names, one more column may be the year's mean or sum."""
    months = list(map(_month, sheet.names))
    if any(sheet.names):
        first = next((i for i in range(1, len(months)) if _is_year(months[i : i + 12])), None)
    else:
        first = 1 if sum(kind != BLANK for kind in sheet.kinds) in (13, 14) and sheet.run > 2 else None
    if first is None or sheet.kinds[first - 1] != NUMBER:
        return None
    years = sheet.numbers(first - 1)
    if not ((years >= 1000) & (years <= 2500) & (years == np.trunc(years))).all():
        return None
    if any(sheet.names):
        return first - 1
    is_yearly = (abs(np.diff(years[: sheet.run])) == 1).mean() > 0.8
    return 0 if is_yearly and (sheet.kinds[13:14] != [NUMBER] or _has_summary(sheet)) else None


def _month(name: str) -> int:
    """0 for any other name."""
    return cells.month_number(without_unit(name)) or (int(name) if name.isdecimal() else 0)


def _is_year(months: list[int]) -> bool:
    """It may start in any month, as a water year does."""
    return any(months == _YEAR[first:] + _YEAR[:first] for first in range(12))


def _has_summary(sheet: Sheet) -> bool:
    months, last = np.array([sheet.numbers(i) for i in _YEAR]), sheet.numbers(13)
    slack = 0.1 * np.ptp(months, axis=0)
    return bool(((abs(months.mean(axis=0) - last) <= slack) | (abs(months.sum(axis=0) - last) <= slack)).mean() > 0.5)


def as_series(reader: Reader, year: int, facts: Facts) -> Data:
    sheet, source, clock = reader.layout.sheet, reader.text.source, Clock({"year": year})
    chosen = [year + month for month in _YEAR]
    contents = reader.read(chosen, (), clock, by_month=True)
    assert contents.stamps is not None
    values, body = contents.values.reshape(-1, 1), contents.body
    # The indices of NOAA's PSL end with their code for missing values, on a line of its own.
    declared = next((row for row in body.footer[:1] if len(row.cells) == 1 and cells.is_number(row.cells[0])), None)
    if declared and abs(code := cells.to_number(declared.cells[0], reader.decimal(year + 1) or ".") or 0) >= 9:
        values[values == code] = np.nan
        facts.notes.append(f"{declared.cells[0]} for missing values, as line {declared.line} says")
    else:
        declared = None
    body.review(declared, facts)
    labels = placing.labels_for(reader, clock, placing.times_of(reader, contents, clock)[""].values, by_month=True)
    labels = {title: coded._replace(which=coded.which.repeat(12)) for title, coded in labels.items()}
    first = _month(sheet.names[year + 1]) or 1
    # A water year from October is called after the year in which it ends. For other years there is no one custom.
    is_water_year = first == 10 and without_unit(sheet.names[year]) in ("water year", "wateryear", "wy")
    years, within = np.divmod(first - 1 + np.arange(12), 12)
    dates = (contents.stamps.dates[:, None] + 10000 * (years - is_water_year) + 100 * within).ravel()
    times = stamps.to_times(stamps.Stamps(dates, np.zeros(len(dates))))[""]
    lines = body.lines[np.arange(len(dates)) // 12]
    try:
        names, (values, spacing, start), _ = measured.side_by_side([""], values, times, labels, source, lines)
    except ValueError as error:
        raise placing.IrregularError(str(error)) from None
    placing.note_order(facts, np.sort(times.values), bool(labels))
    facts.time_columns = [sheet.title(year)]
    facts.notes.append("a row for each year and a column for each month")
    others = [i for i, kind in enumerate(sheet.kinds) if kind != BLANK and i != year and i not in chosen]
    facts.left_out += [(sheet.title(i), "not a month") for i in others]
    titles = [name.removesuffix(".") for name in names] if labels else None
    units = [sheet.units[year + 1]] * len(names)
    return Data(values, titles, spacing, start=start if first == 1 or is_water_year else None, units=units)
