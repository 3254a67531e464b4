"""Dates as seconds from an origin, and steps of calendar months."""

import datetime
from typing import NamedTuple

import numpy as np

from anynoise_backends import HostArray

DAY = 86400.0
YEAR = 365.2425 * DAY
"""The mean Gregorian year. As a spacing, it stands for calendar years."""
MONTH = YEAR / 12
"""As a spacing, it and its multiples stand for calendar months."""
_WANDER = 5 * DAY
"""How far the dates of a monthly record may move within the month, as its last working days do."""


class Times(NamedTuple):
    """When the rows of a record were measured."""

    values: HostArray
    origin: datetime.datetime | None = None
    """With one, the values are seconds after it. Without, they are plain numbers."""


def from_clocks(origin: datetime.datetime, clocks: HostArray, zones: HostArray | None = None) -> Times:
    """From seconds after ``origin`` on the local clock, which is ``zones`` seconds ahead of UTC.

    The earliest row's zone is kept. A daily record follows the clock, so summer time does not make it uneven.
    """
    if zones is None or np.isnan(clocks).any():
        return Times(clocks, origin)
    first = np.argmin(clocks - zones)
    # The first few rows settle it for most records.
    is_daily = not any(((part - clocks[first]) % DAY).any() for part in (clocks[:9], clocks)) and np.ptp(clocks) > 0
    if is_daily and (origin + datetime.timedelta(seconds=clocks[first])).time() == datetime.time():
        return Times(clocks, origin)
    zone = datetime.timezone(datetime.timedelta(seconds=zones[first]))
    return Times(clocks if is_daily else clocks - (zones - zones[first]), origin.replace(tzinfo=zone))


def start_of(times: Times, spacing: float) -> str | float:
    """The earliest time. A date is in ISO 8601, without a time of day if the record has none."""
    earliest = float(np.min(times.values))
    if times.origin is None:
        return earliest
    moment = times.origin + datetime.timedelta(seconds=earliest)
    return moment.date().isoformat() if has_whole_days(moment, spacing) else moment.isoformat()


def has_whole_days(start: datetime.datetime, spacing: float) -> bool:
    at_midnight = start.tzinfo is None and start.time() == datetime.time()
    return at_midnight and (spacing % DAY == 0 or months_in(spacing) is not None)


def months_in(spacing: float) -> int | None:
    """The calendar months that a spacing stands for, if it does."""
    months = round(spacing / MONTH)
    return months if months and abs(spacing / MONTH - months) < 1e-9 * months else None


def month_numbers(times: Times) -> HostArray | None:
    """The month of each time, counted from 1970, if the record goes by calendar months or years."""
    shortest = 28 * DAY - _WANDER
    if times.origin is None or len(times.values) < 2 or abs(times.values[1] - times.values[0]) < shortest:
        return None
    steps = np.diff(np.sort(times.values))
    if not steps.min() >= shortest:
        return None
    origin = np.datetime64(times.origin.replace(tzinfo=None), "s")
    moments = origin + np.round(times.values).astype("m8[s]")
    months = moments.astype("M8[M]")
    since_first = (moments - months).astype(np.float64)
    until_next = (months + np.timedelta64(1, "M") - moments).astype(np.float64)
    wander = min(np.ptp(since_first), np.ptp(until_next))
    # A few steps of 30 days also stay near one day of the month.
    has_fixed_step = not (steps % steps.min()).any()
    if wander > _WANDER or (wander and has_fixed_step):
        return None
    return months.astype(np.int64)


def months_after(start: datetime.datetime, months: HostArray) -> HostArray:
    """The days from ``start`` to the same day of later months. From a month's last day, to their last days."""
    first = np.datetime64(start.date())
    month = first.astype("M8[M]")
    later, one_day = month + np.asarray(months).astype("m8[M]"), np.timedelta64(1, "D")
    last_days = (later + np.timedelta64(1, "M")).astype("M8[D]") - one_day
    same_days = later.astype("M8[D]") + (start.day - 1) * one_day
    ends_month = (first + one_day).astype("M8[M]") != month
    return ((last_days if ends_month else np.minimum(same_days, last_days)) - first).astype(np.int64)


def from_compact(numbers: HostArray) -> Times | None:
    """If every number is a date of the years 1000 to 2499, all in one form.

    The forms are yyyymm, yyyyddd and yyyymmdd, the last two perhaps with a fraction of the day, and yyyymmddhh with
    or without minutes and seconds. Only the digits are judged, so the caller must know that the numbers are times.
    """
    numbers = np.asarray(numbers, np.float64)
    if not numbers.size or not 1e5 <= numbers.min() <= numbers.max() < 1e14:
        return None
    whole, fraction = numbers.astype(np.int64), numbers % 1
    digits = len(str(whole.max()))
    if digits in (9, 11, 13) or (digits in (6, 10, 12) and fraction.any()):
        return None
    year, rest = np.divmod(whole, 10 ** (digits - 4))
    is_valid = (year >= 1000) & (year < 2500)
    if digits == 7:
        period, day, seconds = (year - 1970).astype("M8[Y]"), rest, np.zeros(len(rest))
    else:
        rest = rest * 10 ** (14 - digits)
        month, day, hour, minute, second = (rest // 100**place % 100 for place in range(4, -1, -1))
        period, day = ((year - 1970) * 12 + month - 1).astype("M8[M]"), day + (digits == 6)
        is_valid &= (month >= 1) & (month <= 12) & (hour <= 24) & (minute < 60) & (second < 60)
        seconds = (hour * 60.0 + minute) * 60 + second
    days = period.astype("M8[D]") + (day - 1).astype("m8[D]")
    if not (is_valid & (days.astype(period.dtype) == period)).all():
        return None
    seconds += np.round(fraction * (1 if digits == 14 else DAY), 3)
    origin = datetime.datetime.combine(days.min().item(), datetime.time())
    return Times((days - days.min()).astype(np.int64) * DAY + seconds, origin)
