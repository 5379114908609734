"""Dates and times of day, as loggers, spreadsheets and pandas write them."""

import datetime
import functools
import math
import re
from collections.abc import Callable

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.time.civil import DAY
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.zones import ABBREVIATIONS, offset_name
from streamcfsa.model.arrays import Array

# Longer text is no time stamp.
LONGEST_STAMP = 64
# Two-digit years below this are in this century, as in POSIX.
CENTURY_PIVOT = 69
# One order of day and month wins if the other's longest step is this much more out of line.
CLEARLY_EVENER = 2.0

Stamp = tuple[float, float, float, float]
"""Days since 1970 if the day is first, and if the month is; seconds into it; the zone's offset."""
STAMP = np.dtype([("dmy", "f4"), ("mdy", "f4"), ("seconds", "f8"), ("offset", "f4")])
NO_STAMP: Stamp = (math.nan,) * 4

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?\s*(?:([AaPp])\.?[Mm]\.?)?"
    r"\s*(Z|UT|ME[S]?Z|MSK|WIB|UTC|[A-Z]{2,4}T)?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
    r"(?: \(?[A-Z]{3,5}\)?| (\d{4}))?$"
)
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_MONTH = re.compile(r"(\d{4})[- ]?(?:m(\d\d?)|([a-z]{3,9}))|([a-z]{3,9}|\d\d?(?=/))[-/ ](\d{4})")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ])\s*(\d\d?|[a-z]{3,9})(?:[-/., ]+(\d{1,4}))?\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def joined_stamp(cells: list[str]) -> str:
    """A row's stamp: its first, or a date and a time of day that stand in two cells."""
    if len(cells) == 2 and (":" in cells[0]) != (":" in cells[1]):
        return " ".join(sorted(cells, key=lambda part: ":" in part))
    return cells[0]


def parse_stamp(cell: str, reads_zone_names: bool = True) -> Stamp:
    """Raises ValueError for anything but a date, a time of day, or both."""
    text = cell.strip()
    if not 0 < len(text) <= LONGEST_STAMP:
        raise ValueError(cell)
    if 19 <= len(text) <= 26 and text[4] == text[7] == "-" and text[13] == text[16] == ":":
        try:
            return _iso_stamp(text)
        except ValueError:
            pass
    clock = _CLOCK.search(text)
    if clock is None:
        return *_days(text), 0.0, math.nan
    hour, minute, second, fraction, half, zone, sign, zone_hours, zone_minutes, year = (
        clock.groups()
    )
    if second is None and fraction:  # a spreadsheet's mm:ss.0
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}")
    offset = ABBREVIATIONS.get(zone, math.nan)
    if sign:
        offset = int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    elif offset and not reads_zone_names:
        offset = math.nan
    date = text[: clock.start()].rstrip("T_, \t")
    return *_days(f"{date} {year}" if year else date), seconds, offset


def _iso_stamp(text: str) -> Stamp:
    """The commonest form, several times faster; it reads six decimals at most."""
    moment = datetime.datetime.fromisoformat(text)
    day, offset = moment.toordinal() - _EPOCH, moment.utcoffset()
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    return day, day, seconds, math.nan if offset is None else offset.total_seconds()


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
    text = text.lower()
    if quarter := _QUARTER.fullmatch(text):
        text = f"{quarter[1] or quarter[4]}-{3 * int(quarter[2] or quarter[3]) - 2}"
    elif month := _MONTH.fullmatch(text):
        text = f"{month[1] or month[5]}-{month[2] or month[3] or month[4]}"
    date = _DATE.fullmatch(_WEEKDAY.sub("", text))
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
    """The times of an array of `STAMP`, with one order of day and month for them all."""
    seconds = stamps["seconds"]
    known = np.flatnonzero(~np.isnan(seconds))
    readings = {"dmy": stamps["dmy"], "mdy": stamps["mdy"]}
    invalid = {name: known[np.isnan(days[known])] for name, days in readings.items()}
    orders = [name for name in ([order] if order else readings) if not len(invalid[name])]
    if not orders:
        row = invalid[order][0] if order else max(rows[0] for rows in invalid.values())
        raise InputError(f"{place(row)}: its day and month are in the other order; correct it")
    if not np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        if len(orders) == 2:
            times = {name: DAY * readings[name].astype(float) + seconds for name in orders}
            orders = [_evener({name: each[known] for name, each in times.items()})]
        notes.append(f"dates with the {'day' if orders[0] == 'dmy' else 'month'} first")
    days = readings[orders[0]]
    first_day = float(days[known[0]]) if len(known) else 0.0
    elapsed = DAY * (days - first_day).astype(float) + seconds
    if not days[known].any():  # times of day start again at midnight
        elapsed[known[1:]] += DAY * np.cumsum(np.diff(elapsed[known]) < -DAY / 2)
    clock = Clock(elapsed, origin=DAY * first_day, calendar=_are_dates(days[known]))
    offsets = stamps["offset"]
    clock.is_local = bool(np.isnan(offsets[known]).any())
    if not clock.is_local and offsets[known].any():
        clock.offsets = offsets.astype(float)
        clock.stamps -= clock.offsets
        clock.zone = offset_name(clock.offsets[np.nanargmax(clock.stamps)])
        names = [f"UTC{offset_name(each)}" for each in np.unique(offsets[known]).tolist()]
        notes.append(f"stamps in {' and '.join(names[:3])}")
    return clock


def _are_dates(days: Array) -> bool:
    """Elapsed times begin at day 0, and so does a monthly or yearly record from 1970."""
    return bool(len(days) > 0 and (days[0] != 0 or (len(days) > 1 and days[1] >= 28)))


def _evener(readings: dict[str, Array]) -> str:
    steps = {name: np.abs(np.diff(times)) for name, times in readings.items()}
    if np.array_equal(steps["dmy"], steps["mdy"]):
        return "dmy"  # all on one day, so the order changes no step
    spread = {name: each.max() / max(np.median(each), 1.0) for name, each in steps.items()}
    best, other = sorted(spread, key=lambda name: spread[name])
    if spread[other] < CLEARLY_EVENER * spread[best]:
        raise InputError("its dates may have the day or the month first; give --dates dmy or mdy")
    return best
