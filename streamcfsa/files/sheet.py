"""What each format's reader hands on: numbers as the file holds them, and what it says of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamcfsa.files import labels
from streamcfsa.model.arrays import Array

# Seconds since 1970 that lie in the years 2001 to 2096.
UNIX_TIMES = (1e9, 4e9)
DAY = 86400.0
# Day 0 of spreadsheets' dates and of MATLAB's datenum.
DAY_COUNT_ORIGINS = (-25569 * DAY, -719529 * DAY)


def civil_seconds(years: Array, months: Array, days: Array) -> Array:
    """Seconds since 1970."""
    firsts = (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[D]")
    return np.asarray(DAY * ((firsts - np.datetime64(0, "D")) / np.timedelta64(1, "D") + days - 1))


@dataclass
class Clock:
    """A time for each row, `origin + unit * stamps` in seconds."""

    stamps: Array
    unit: float | None = 1.0
    """None if the stamps only number the rows."""
    origin: float = 0.0
    calendar: bool = False

    @classmethod
    def of_numbers(cls, stamps: Array, name: str, unit: float | None) -> "Clock":
        """In seconds, unless the unit is stated or the numbers are of the size of dates."""
        first = next((stamp for stamp in stamps if np.isfinite(stamp)), 0.0)
        for scale in [unit] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
            if UNIX_TIMES[0] < scale * first < UNIX_TIMES[1]:
                return cls(stamps, scale, calendar=True)
        if unit is None and labels.is_date(name) and 19000101 <= first <= 21000101:
            seconds = civil_seconds(stamps // 10000, stamps // 100 % 100, stamps % 100)
            return cls(seconds, calendar=True)
        for origin in DAY_COUNT_ORIGINS if unit is None and labels.is_date(name) else ():
            if UNIX_TIMES[0] < origin + DAY * first < UNIX_TIMES[1]:
                return cls(stamps, DAY, origin, calendar=True)
        return cls(stamps, unit or 1.0)


@dataclass
class Sheet:
    values: Array
    """Two-dimensional, in double precision."""
    notes: list[str]
    names: list[str] = field(default_factory=list)
    """Of the columns, where the file names any."""
    units: list[str] = field(default_factory=list)
    row_names: list[str] = field(default_factory=list)
    clock: Clock | None = None
    dt: float | None = None
    start: float = 0.0
    has_labels: bool = False
    """A column of varying text was left out."""
    is_oriented: bool = False
    """Time is known to run down the rows."""
    only_channels: bool = False
    """The format says that no column is a time."""
    place: Callable[[int], str] = lambda row: f"sample {row}"
    """Where a row stands in the file."""
