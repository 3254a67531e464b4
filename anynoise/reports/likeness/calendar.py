"""The seasons of a dated record."""

import datetime

import numpy as np

from anynoise.numerics.calendar import DAY, YEAR
from anynoise.reports.likeness.records import Seasons
from anynoise_backends import HostArray

_HOUR = 3600.0
_MONTHS = "January February March April May June July August September October November December"


def _clock_time(start: str) -> np.datetime64:
    return np.datetime64(datetime.datetime.fromisoformat(start).replace(tzinfo=None), "ms")


def times_of(start: str, spacing: float, steps: int) -> HostArray:
    return _clock_time(start) + np.round(np.arange(steps) * spacing * 1000).astype("timedelta64[ms]")


def calendars(start: str, spacing: float, steps: int) -> list[Seasons]:
    """By month if there is a year of steps, and by hour if there are two days."""
    times, found = times_of(start, spacing, steps), []
    if spacing <= 92 * DAY and steps * spacing >= 360 * DAY:
        # Months or quarters on an even grid wander about their first days, so those go by their middles.
        middles = times + np.timedelta64(15 if spacing >= 28 * DAY and _day_of_month(times[0]) < 8 else 0, "D")
        months = middles.astype("datetime64[M]").astype(np.int64) % 12
        found.append(Seasons(months, [f"in {month}" for month in _MONTHS.split()]))
    if spacing <= 12 * _HOUR and steps * spacing >= 2 * DAY:
        hours = times.astype("datetime64[h]").astype(np.int64) % 24
        found.append(Seasons(hours, [f"at {hour:02}:00" for hour in range(24)]))
    return found


def _day_of_month(time: np.datetime64) -> float:
    return float((time - time.astype("datetime64[M]")) / np.timedelta64(1, "D"))


def steps_to_same_season(start: str, later: str, spacing: float, most: int) -> int:
    """From ``start`` to the first time of year and day like ``later``; or of day alone, if that is too many."""
    seconds = float((_clock_time(later) - _clock_time(start)) / np.timedelta64(1, "s"))
    whole_years = np.floor((seconds + DAY) / YEAR)
    within_year = seconds - round(whole_years * YEAR / DAY) * DAY
    for ahead in (within_year if within_year >= 0 else seconds % DAY, seconds % DAY):
        if ahead / spacing <= most:
            return round(ahead / spacing)
    return 0
