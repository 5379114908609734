"""Dates and times of day, as loggers, spreadsheets and pandas write them."""

import datetime
import functools
import math
import re
from collections.abc import Callable

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.sheet import DAY, Clock
from streamcfsa.model.arrays import Array

# Longer text is no time stamp.
LONGEST_STAMP = 64
# Two-digit years below this are in this century, as in POSIX.
CENTURY_PIVOT = 69
# One order of day and month wins if the other's longest step is this much more out of line.
CLEARLY_EVENER = 2.0

Stamp = tuple[float, float, float]
"""Days since 1970 if the day is first; the same if the month is; seconds into that day."""

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?\s*(?:([AaPp])\.?[Mm]\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ])\s*(\d\d?|[a-z]{3,9})(?:[-/., ]+(\d{1,4}))?\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def parse_stamp(cell: str) -> Stamp:
    """Raises ValueError for anything but a date, a time of day, or both."""
    text = cell.strip()
    if not 0 < len(text) <= LONGEST_STAMP:
        raise ValueError(cell)
    clock = _CLOCK.search(text)
    if clock is None:
        return *_days(text), 0.0
    hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    if second is None and fraction:  # a spreadsheet's mm:ss.0
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}")
    if sign:
        seconds -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return *_days(text[: clock.start()].rstrip("T_, \t")), seconds


def is_stamp(cell: str) -> bool:
    try:
        parse_stamp(cell)
    except ValueError:
        return False
    return True


@functools.lru_cache(maxsize=64)
def _days(text: str) -> tuple[float, float]:
    if elapsed := re.fullmatch(r"|(\d+) days?", text):
        return float(elapsed[1] or 0), float(elapsed[1] or 0)
    date = _DATE.fullmatch(_WEEKDAY.sub("", text.lower()))
    if date is None:
        raise ValueError(text)
    first, separator, second, third = date.groups()
    if len(first) == 4 and first.isdigit() and (third or separator in "-/"):
        days = (_day(first, second, third or "1"),) * 2
    elif third is None:
        raise ValueError(text)
    else:
        day_first, month_first = _day(third, second, first), _day(third, first, second)
        if first.isalpha():
            day_first = month_first
        elif second.isalpha() or separator == ".":
            month_first = day_first
        days = day_first, month_first
    if math.isnan(days[0]) and math.isnan(days[1]):
        raise ValueError(text)
    return days


def _day(year: str, month: str, day: str) -> float:
    try:
        century = 0 if len(year) > 2 else 2000 if int(year) < CENTURY_PIVOT else 1900
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(century + int(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def calendar_clock(
    stamps: Array, order: str | None, notes: list[str], place: Callable[[int], str]
) -> Clock:
    """The times of rows of `Stamp`s, with one order of day and month for them all."""
    seconds = stamps[:, 2]
    known = np.flatnonzero(~np.isnan(seconds))
    readings = {"dmy": stamps[:, 0], "mdy": stamps[:, 1]}
    invalid = {name: known[np.isnan(days[known])] for name, days in readings.items()}
    orders = [name for name in ([order] if order else readings) if not len(invalid[name])]
    if not orders:
        row = invalid[order][0] if order else max(rows[0] for rows in invalid.values())
        raise InputError(f"{place(row)}: its day and month are in the other order; correct it")
    if not np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        if len(orders) == 2:
            orders = [_evener({name: (DAY * readings[name] + seconds)[known] for name in orders})]
        notes.append(f"dates with the {'day' if orders[0] == 'dmy' else 'month'} first")
    days = readings[orders[0]]
    first_day = float(days[known[0]]) if len(known) else 0.0
    times = DAY * (days - first_day) + seconds
    if not days[known].any():  # times of day start again at midnight
        times[known[1:]] += DAY * np.cumsum(np.diff(times[known]) < -DAY / 2)
    return Clock(times, origin=DAY * first_day, calendar=abs(first_day) > 0)


def _evener(readings: dict[str, Array]) -> str:
    steps = {name: np.abs(np.diff(times)) for name, times in readings.items()}
    if np.array_equal(steps["dmy"], steps["mdy"]):
        return "dmy"  # all on one day, so the order changes no step
    spread = {name: each.max() / max(np.median(each), 1.0) for name, each in steps.items()}
    best, other = sorted(spread, key=lambda name: spread[name])
    if spread[other] < CLEARLY_EVENER * spread[best]:
        raise InputError("its dates may have the day or the month first; give --dates dmy or mdy")
    return best
