"""The columns that together give a table's times, and the times that they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anynoise.files.reading.tables.cells import ZONES as ZONES
from anynoise.files.reading.tables.parsing.stamps import NO_DATE, WRONG, Stamps, date_keys, with_century
from anynoise.numerics.calendar import DAY
from anynoise_backends import HostArray

_SECONDS = {"hour": (3600, 24), "minute": (60, 60), "second": (1, 61), "millisecond": (0.001, 999)}
"""Of each part of a time of day, and how far it goes."""
_SPREADSHEET_EPOCH = 18991230
_WRITTEN_OUT = ("stamp", "clock", "zone", "mm:ss")
_WITH_DAYS = {"stamp", "day", "day of year", "day or month", "yyyyddd", "six digits", "eight digits"}


class Clock(NamedTuple):
    parts: dict[str, int]
    """The column of each: a "stamp" as text or a date's parts, then any "clock" as text or parts, and a "zone".

    Or one alone of "number", "serial day", "decimal year" and "mm:ss", or a time of day without a date.
    """
    is_guess: bool = False
    """Whether the columns are plain numbers that might be meant as data."""
    order: str = ""
    """Of day, month and year, if the digits leave it open and the name does not."""
    is_day_of_year: bool = False
    """Whether a "number" starts again each year."""

    @property
    def columns(self) -> list[int]:
        return list(self.parts.values())

    @property
    def numeric_columns(self) -> list[int]:
        return [index for part, index in self.parts.items() if part not in _WRITTEN_OUT]

    @property
    def has_days(self) -> bool:
        return bool(self.parts.keys() & _WITH_DAYS)

    def stamps(self, numbers: Callable[[int], HostArray], written: Callable[[int], Stamps]) -> Stamps:
        """Of some rows, from functions that give a column's values there. The zone is left to the caller."""
        if "mm:ss" in self.parts:
            watch = written(self.parts["mm:ss"])
            return watch._replace(seconds=watch.seconds / 60)
        fields = {part: numbers(index) for part, index in self.parts.items() if part not in _WRITTEN_OUT}
        dates, seconds, zones = written(self.parts["stamp"]) if "stamp" in self.parts else _dates(fields)
        if "clock" in self.parts:
            clock = written(self.parts["clock"])
            dates, seconds, zones = np.where(clock.dates == NO_DATE, dates, WRONG), clock.seconds, clock.zones
        with np.errstate(invalid="ignore"):
            if "hhmmss" in fields:
                fields["hhmm"], fields["second"] = np.divmod(fields["hhmmss"], 100)
            if "hhmm" in fields:
                fields["hour"], fields["minute"] = np.divmod(fields["hhmm"], 100)
            # Hour 24 is the next midnight.
            for part in fields.keys() & _SECONDS.keys():
                most = _SECONDS[part][1]
                dates = np.where((fields[part] >= 0) & (fields[part] <= most), dates, WRONG)
            seconds = sum((length * fields[part] for part, (length, _) in _SECONDS.items() if part in fields), seconds)
        return Stamps(dates, seconds, zones)


def _dates(fields: dict[str, HostArray]) -> Stamps:
    if (days := fields.get("serial day")) is not None:
        return Stamps(np.where(np.isfinite(days), _SPREADSHEET_EPOCH, WRONG).astype(np.int32), np.round(days * DAY, 3))
    if (years := fields.get("decimal year")) is not None:
        with np.errstate(invalid="ignore"):
            # It may be the start of the month or its middle.
            year, month = np.divmod(np.floor(12 * years + 0.25), 12)
        return Stamps(date_keys(year, month + 1, 1), np.zeros(len(years)))
    if (keys := _open_keys(fields)) is not None:
        is_valid = (keys > 0) & (keys < 1e8) & (keys == np.trunc(keys))
        return Stamps(np.where(is_valid, -keys, WRONG).astype(np.int32), np.zeros(len(keys)))
    if "yyyyddd" in fields:
        with np.errstate(invalid="ignore"):
            fields["year"], fields["day of year"] = np.divmod(fields["yyyyddd"], 1000)
    if (year := fields.get("year")) is None:
        rows = len(next(iter(fields.values())))
        return Stamps(np.full(rows, NO_DATE, np.int32), np.zeros(rows))
    dates = date_keys(with_century(year) if len(fields) > 1 else year, fields.get("month", 1), fields.get("day", 1))
    if (week := fields.get("week")) is not None:
        # The first week of ISO 8601 is the one with 4 January.
        fourth = (dates // 10000 - 1970).astype("M8[Y]").astype("M8[D]") + np.timedelta64(3, "D")
        monday = 3 - (fourth - np.datetime64("2024-01-01")).astype(np.int64) % 7
        return Stamps(np.where((week >= 1) & (week <= 53), dates, WRONG), DAY * (monday + 7 * (week - 1)))
    if (day := fields.get("day of year")) is None:
        return Stamps(dates, np.zeros(len(dates)))
    return Stamps(np.where((day >= 1) & (day < 368), dates, WRONG), np.round(DAY * (day - 1), 3))


def _open_keys(fields: dict[str, HostArray]) -> HostArray | None:
    """Of dates whose order is open, the three fields as in 31012024."""
    with np.errstate(invalid="ignore"):
        if "six digits" in fields:
            return fields["six digits"] // 100 * 10000 + fields["six digits"] % 100
        if "day or month" in fields:
            return (fields["day or month"] * 100 + fields["month or day"]) * 10000 + fields["year"]
    return fields.get("eight digits")
