"""The times of evenly spaced rows, continued on the calendar beyond the last."""

from dataclasses import dataclass

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.time.civil import DAY, month_of, month_seconds, month_start
from streamcfsa.files.time.zones import offset_name, offsets_at, offsets_of_wall
from streamcfsa.model.arrays import Array

# The years 0 to 9999, which ISO 8601 can write.
WRITABLE_TIMES = (-62167219200.0, 253402300800.0)


@dataclass(frozen=True)
class WallSteps:
    """Steps that are even on the wall clock or the calendar, though not in seconds."""

    first: float
    """The wall clock at row 0, in seconds since 1970."""
    months: int = 0
    """Months between rows; with 0, the grid's step passes on the wall clock."""
    day: int | None = 1
    """Of the month: 31 is always the last, and None is the month's exact middle."""

    def wall(self, rows: Array, dt: float) -> Array:
        if not self.months:
            return np.asarray(self.first + dt * rows)
        months = month_of(np.array(self.first)) + self.months * rows
        if self.day is None:
            return month_seconds(months + 0.5)
        days = np.minimum(month_start(months) + DAY * (self.day - 1), month_start(months + 1) - DAY)
        return np.asarray(days + self.first % DAY)


@dataclass(frozen=True)
class Grid:
    start: float = 0.0
    """The time of row 0."""
    dt: float | None = None
    """Seconds between rows, on average where they are months; None if rows have no time."""
    calendar: bool = False
    """Times count from 1970-01-01: in UTC if there is a zone, or else on the data's own clock."""
    zone: str | None = None
    steps: WallSteps | None = None

    def times(self, first: int, stop: int) -> Array:
        """The times of these rows in seconds; their numbers if there is no step."""
        rows = np.arange(first, stop)
        if self.dt is None:
            return rows
        if self.steps is None:
            return self.start + float(self.dt) * rows
        wall = self.steps.wall(rows, self.dt)
        return wall - offsets_of_wall(wall, self.zone) if self.zone else wall

    def moments(self, first: int, stop: int) -> Array:
        """Dates if it has a calendar, and otherwise times."""
        return (self.dates if self.calendar else self.times)(first, stop)

    def dates(self, first: int, stop: int) -> Array:
        """The times of a calendar's rows as datetime64, in UTC if there is a zone."""
        times = self.times(first, stop)
        if not ((WRITABLE_TIMES[0] <= times) & (times < WRITABLE_TIMES[1] - DAY)).all():
            raise InputError("the forecast runs past the year 9999; shorten --horizon")
        whole = np.floor(times)
        micros = np.round(1e6 * (times - whole)).astype("m8[us]")
        return np.asarray(whole.astype("M8[s]") + micros)

    def stamps(self, first: int, stop: int) -> list[str]:
        """The same as ISO text: local time, with its offset if there is a zone."""
        dates = self.dates(first, stop)
        offsets = offsets_at(self.times(first, stop), self.zone) if self.zone else None
        if offsets is not None:
            dates = dates + offsets.astype("m8[s]")
        is_whole = (dates == dates.astype("M8[s]")).all() and (self.dt or 1) >= 1
        texts = np.datetime_as_string(dates, "s" if is_whole else "us").tolist()
        ends = [""] * len(texts) if offsets is None else map(offset_name, offsets.tolist())
        return [text.replace("T", " ") + end for text, end in zip(texts, ends, strict=True)]
