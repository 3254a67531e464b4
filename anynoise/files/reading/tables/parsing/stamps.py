"""Dates and times of day. Cells that differ only in their digits share a pattern, which is matched once."""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from anynoise.files.reading.tables import cells as rules
from anynoise.files.reading.tables.parsing.grid import Cells, distinct_rows
from anynoise.numerics import calendar
from anynoise_backends import HostArray

NO_DATE, WRONG = 0, 1
ORDERS = ("dmy", "mdy", "ymd")
_ZERO = np.uint8(ord("0"))


class Stamps(NamedTuple):
    dates: HostArray
    """As 20240131, or `NO_DATE` or `WRONG`. Where the order of the fields is open, 31/01/2024 is -31012024."""
    seconds: HostArray
    zones: HostArray | None = None
    """Minutes ahead of UTC."""


class NoTimeError(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


def of_cells(cells: Cells) -> Stamps:
    packed = cells.packed()
    if packed.max(initial=0) < 128:
        return _of_texts(packed)
    texts, which = cells.distinct()
    return of_strings(np.array([text.encode() for text in texts])[which])


def of_strings(strings: HostArray) -> Stamps:
    width = -(-strings.itemsize // 8) * 8
    return _of_texts(strings.astype(f"S{width}").view(np.uint8).reshape(-1, width))


def _of_texts(packed: HostArray) -> Stamps:
    digits = packed - _ZERO
    digits *= (digits < 10).view(np.uint8)
    patterns, which = distinct_rows(packed - digits)
    dates, seconds, zones = np.full(len(packed), WRONG, np.int32), np.zeros(len(packed)), None
    for index, pattern in enumerate(patterns):
        if match := _matches(pattern):
            rows: Any = slice(None) if len(patterns) == 1 else np.flatnonzero(which == index)
            fields = _Fields(match, digits if len(patterns) == 1 else digits.take(rows, axis=0))
            day = fields.dates()
            seconds[rows], is_valid = fields.seconds()
            dates[rows] = np.where(is_valid, day, WRONG)
            if fields.has("zone") or fields.has("zone_name"):
                zones = np.zeros(len(packed), np.int16) if zones is None else zones
                zones[rows] = fields.zones()
    return Stamps(dates, seconds, zones)


@functools.lru_cache(1 << 8)
def _matches(pattern: bytes) -> list[re.Match[str]]:
    """Most blocks have the patterns of the one before."""
    return rules.match_time(pattern.decode("latin-1"))


class _Fields:
    """Of the cells with one pattern."""

    def __init__(self, matches: list[re.Match[str]], digits: HostArray) -> None:
        self._places = digits.T
        # The patterns number a field's alternatives, as in year1 and year2.
        found = [(name, match) for match in matches for name, text in match.groupdict().items() if text]
        self._spans = {name.rstrip("0123456789"): match.span(name) for name, match in found}
        self._texts = {name.rstrip("0123456789"): match[name] for name, match in found}

    def has(self, name: str) -> bool:
        return name in self._spans

    def _number(self, name: str, default: int = 0, most_digits: int = 9) -> HostArray:
        start, end = self._spans.get(name, (0, 0))
        places = self._places[start : min(end, start + most_digits)]
        if not len(places):
            return np.full(places.shape[1], default, np.int32)
        value = places[0].astype(np.int32)
        for digit in places[1:]:
            value *= 10
            value += digit
        return value

    def dates(self) -> HostArray | int:
        if self.has("first"):
            keys = (self._number("first") * 100 + self._number("middle")) * 10000 + self._number("last")
            return np.where(keys, -keys, WRONG)
        if not self.has("year"):
            return NO_DATE
        year = self._number("year")
        month = rules.month_number(self._texts["name"]) if self.has("name") else self._number("month")
        month = 3 * self._number("quarter") - 2 if self.has("quarter") else month
        return date_keys(with_century(year) if len(self._texts["year"]) <= 2 else year, month, self._number("day", 1))

    def seconds(self) -> tuple[HostArray, HostArray]:
        """Also whether each is a time. Without a date, the hours may be a duration."""
        hour, minute, second = map(self._number, ("hour", "minute", "second"))
        is_dated = self.has("year") or self.has("first")
        is_valid = (minute < 60) & (second <= 60) & (hour <= (24 if is_dated else 999))
        if self.has("half"):
            # A lone letter after 13:00 is a flag.
            is_valid &= (hour <= 12) | (len(self._texts["half"]) > 1)
            hour = hour % 12 + 12 * (self._texts["half"][0] in "pP")
        places = min(len(self._texts.get("fraction", "")), 9)
        return (hour * 60 + minute) * 60 + second + self._number("fraction") / 10**places, is_valid

    def zones(self) -> HostArray | int:
        if self.has("zone_name"):
            return 60 * rules.ZONES[self._texts["zone_name"]]
        return (60 * self._number("zone") + self._number("zone_minute")) * (-1 if self._texts["sign"] == "-" else 1)


def with_century(year: HostArray) -> HostArray:
    return np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))


def date_keys(year: HostArray, month: HostArray | int | None, day: HostArray | int) -> HostArray:
    """As `Stamps` has them, from fields that may be anything, NaN too."""
    is_valid = np.ones(len(year), bool)
    for field, most in ((year, 9999), (np.asarray(month), 12), (np.asarray(day), 31)):
        is_valid &= (field >= 1) & (field <= most)
        if field.dtype.kind == "f":
            is_valid &= field == np.trunc(field)
    with np.errstate(invalid="ignore"):
        return np.where(is_valid, (year * 100 + month) * 100 + day, WRONG).astype(np.int32)


def to_times(stamps: Stamps) -> dict[str, calendar.Times]:
    """The times, for each order of day and month that makes every row a date. The order is "" if it is not open."""
    dates, seconds, zones = stamps
    offsets = None if zones is None else 60.0 * zones
    if 2 * np.count_nonzero(dates == NO_DATE) > len(dates):
        if dates.any():
            raise NoTimeError(int(np.flatnonzero(dates)[0]))
        return {"": calendar.Times(_past_midnights(seconds if offsets is None else seconds - offsets))}
    starts = np.append(0, np.flatnonzero(dates[1:] != dates[:-1]) + 1)
    readings, farthest = {}, 0
    for order in ORDERS if (dates[starts] < 0).any() else ("",):
        days, is_valid = _days(dates[starts], order)
        if not is_valid.all():
            farthest = max(farthest, int(starts[is_valid.argmin()]))
            continue
        origin = datetime.datetime.combine(days.min().item(), datetime.time())
        local = np.repeat((days - days.min()).astype(np.int64) * calendar.DAY, np.diff(starts, append=len(dates)))
        local += seconds
        readings[order] = calendar.from_clocks(origin, local, offsets)
    if not readings:
        raise NoTimeError(farthest)
    return readings


def _past_midnights(seconds: HostArray) -> HostArray:
    """In times of day alone, a jump by most of a day against the run of the rows is midnight."""
    steps = np.diff(seconds)
    direction = -1 if (steps < 0).sum() > max(int((steps > 0).sum()), 1) else 1
    return seconds + direction * calendar.DAY * np.append(0, direction * steps < -calendar.DAY / 2).cumsum()


def past_new_years(days: HostArray) -> HostArray:
    """Days of the year, counted on. A year that shows no day 366 is taken to have 365."""
    return days + np.append(0, (np.diff(days) < -300) * np.maximum(np.floor(days[:-1]), 365)).cumsum()


def past_hours(seconds: HostArray) -> HostArray:
    """Minutes and seconds that start again each hour, counted on."""
    steps = np.diff(seconds)
    return seconds + 3600 * np.append(0, (steps < -1800) & (seconds[:-1] < 3600)).cumsum()


def _days(keys: HostArray, order: str) -> tuple[HostArray, HostArray]:
    """Also whether each is a date."""
    if order:
        fields = dict(zip(order, (-keys // 1000000, -keys // 10000 % 100, -keys % 10000), strict=True))
        keys = np.where(keys < 0, date_keys(with_century(fields["y"]), fields["m"], fields["d"]), keys)
    months = ((keys // 10000 - 1970) * 12 + keys // 100 % 100 - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (keys % 100 - 1).astype("m8[D]")
    return days, (keys > WRONG) & (days.astype("M8[M]") == months)
