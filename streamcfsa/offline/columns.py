"""What frames of every library share: which column is the time, and how the time goes on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.formats.columnar import Column, holds_times, sheet_of_columns
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import TextColumn
from streamcfsa.files.table import Table
from streamcfsa.files.time.civil import DAY
from streamcfsa.files.time.clock import YEARS, Clock
from streamcfsa.files.time.grid import Grid, WallSteps
from streamcfsa.files.time.regular import regularize
from streamcfsa.model.arrays import Array

# A weekday that is absent from this many weeks running is a day off, and not a loss.
FEWEST_WEEKS = 3

_PERIODS = ("period", "week", "month", "quarter")


@dataclass(frozen=True)
class WorkingDays(WallSteps):
    """Daily rows that pass over the same days of each week."""

    weekmask: str = "1111100"
    """From Monday on."""

    def wall(self, rows: Array, dt: float) -> Array:
        day, time_of_day = divmod(self.first, DAY)
        days = np.busday_offset(np.datetime64(int(day), "D"), rows, "forward", self.weekmask)
        return np.asarray(days.astype(np.int64) * DAY + time_of_day)


def text_column(name: str, cells: Sequence[object]) -> Column:
    """None is an empty cell."""
    codes: dict[str, int] = {}
    places = [codes.setdefault("" if cell is None else str(cell), len(codes)) for cell in cells]
    return Column(name, TextColumn(name, np.array(places), list(codes)))


def find_time(columns: Sequence[Column], options: Options) -> int | None:
    """The column that was named; or else the first of dates; or rising numbers named as a time."""
    names = [column.name for column in columns]
    if options.time == "none":
        return None
    if options.time is not None:
        if str(options.time) not in names:
            raise InputError(f"time {options.time!r} is no column; choose from {listing(names)}")
        return names.index(str(options.time))
    dated = (at for at, column in enumerate(columns) if holds_times(column.values))
    counted = (at for at, column in enumerate(columns) if _counts_time(column))
    found = next(dated, next(counted, None))
    if found is None and {"year", "month"} <= {name.lower() for name in names}:
        raise InputError(
            'join the columns of year and month into one of dates, or give time="none"'
        )
    return found


def _counts_time(column: Column) -> bool:
    name, values = column.name, column.values
    if isinstance(values, TextColumn) or values.dtype.kind not in "iuf":
        return False
    if labels.is_time(name) or len(values) < 2:
        return labels.is_time(name)
    is_named = labels.may_be_time(name) or labels.is_year(name)
    may_count = len(name) > 1 and (labels.is_index(name) or name.lower() in _PERIODS)
    if not (is_named or may_count):
        return False
    steps = np.diff(values.astype(float))
    is_even = np.mean(steps == steps.min()) > 0.5 and not (values % 1).any()
    return bool((is_named or is_even) and (steps > 0).all())


class TimedColumns:
    """Channels on an even grid, as the reader puts a file's, and the times that follow them."""

    def __init__(self, channels: Sequence[Column], time: Column | None, options: Options) -> None:
        values, notes = _numbers(channels), list[str]()
        self._time = time = time and _decoded(time)
        grid = Grid(dt=options.dt)
        if time and holds_times(time.values):
            clock = sheet_of_columns([time, channels[0]], replace(options, time=None), notes).clock
            assert clock
            values, grid = regularize(values, clock, options, notes)
            values, grid = _without_days_off(values, grid, clock, notes)
            self._origin = clock.origin
        elif time:
            if isinstance(time.values, TextColumn):
                raise InputError(f"the time {quoted(time.name)} holds neither dates nor numbers")
            stated = Clock.of_numbers(time.values, time.name, labels.time_unit(time.name))
            self._unit = 1.0 if _counts_years(time) else stated.unit or 1.0
            clock = Clock(time.values.astype(float), self._unit)
            values, grid = regularize(values, clock, options, notes)
        self._grid = grid
        # Whole numbers that are not named as a time, such as row numbers or years, tell no seconds.
        if time and not options.dt and not grid.calendar and _only_counts(time):
            grid = Grid()
        names = tuple(column.name for column in channels)
        self.table = Table(values, names, assumed="; ".join(notes), **vars(grid))

    def times_after(self, count: int) -> Array:
        """Numbers, timedelta64, or datetime64 (in UTC if there is a zone), as the stamps are."""
        assert self._time
        stamps, grid, first = self._time.values, self._grid, len(self.table.samples)
        if isinstance(stamps, TextColumn):
            if not grid.calendar:
                return (1e9 * grid.times(first, first + count)).round().astype("m8[ns]")
            return grid.dates(first, first + count)
        if stamps.dtype.kind not in "Mm":
            times = grid.times(first, first + count) / self._unit
            times = np.array([float(f"{time:.15g}") for time in times])
            is_whole = stamps.dtype.kind in "iu" and (times == times.round()).all()
            return times.astype(np.int64) if is_whole else times
        if grid.steps:
            return _in_unit_of(stamps, grid.dates(first, first + count))
        # Counted from a stamp, since seconds from 1970 are too coarse for a fast logger's steps.
        seconds = replace(grid, start=round(grid.start - self._origin, 6)).times(
            first, first + count
        )
        unit, ticks = ("ns", 1e9) if np.datetime_data(stamps.dtype)[0] == "ns" else ("us", 1e6)
        origin = stamps[np.argmin(np.isnat(stamps))]
        return _in_unit_of(stamps, origin + (ticks * seconds).round().astype(f"m8[{unit}]"))


def _numbers(channels: Sequence[Column]) -> Array:
    if not channels:
        raise InputError("the frame has no column to forecast")
    for column in channels:
        if isinstance(column.values, TextColumn) or column.values.dtype.kind in "Mm":
            held = "times" if holds_times(column.values) else "text"
            raise InputError(
                f"the column {quoted(column.name)} holds {held}, and only numbers can be forecast; "
                "drop it or convert it, or pivot the frame if it names the series of a long table"
            )
    arrays = [np.asarray(column.values) for column in channels]
    values = np.stack(arrays, axis=1, dtype=complex if any(map(np.iscomplexobj, arrays)) else float)
    if len(values) < 2:
        raise InputError("the frame holds fewer than two rows")
    values[np.isinf(values)] = np.nan
    return values


def _decoded(time: Column) -> Column:
    """Numbers that spell a date, such as 20240131, as dates. They cannot be counted on."""
    if isinstance(time.values, TextColumn) or holds_times(time.values) or _counts_years(time):
        return time
    clock = Clock.of_numbers(numbers := time.values.astype(float), time.name, None)
    return time if clock.stamps is numbers else Column(time.name, clock.stamps.astype("M8[s]"))


def _counts_years(time: Column) -> bool:
    return labels.is_year(time.name) and bool(np.any(np.asarray(time.values) < YEARS[1]))


def _only_counts(time: Column) -> bool:
    is_whole = not isinstance(time.values, TextColumn) and time.values.dtype.kind in "iu"
    return _counts_years(time) or (is_whole and not labels.may_be_time(time.name))


def _in_unit_of(stamps: Array, times: Array) -> Array:
    """Unless that would round them."""
    converted = times.astype(stamps.dtype)
    return converted if (converted == times).all() else times


def _without_days_off(
    values: Array, grid: Grid, clock: Clock, notes: list[str]
) -> tuple[Array, Grid]:
    """Take out the weekends that a daily grid has put in. Holidays stay, as missing samples."""
    if not grid.calendar or grid.dt != DAY or len(values) < 7 * FEWEST_WEEKS:
        return values, grid
    first = grid.steps.first if grid.steps else grid.start
    # 1970 began on a Thursday.
    weekdays = (int(first // DAY) + 3 + np.arange(len(values))) % 7
    rows = ((clock.origin - grid.start + clock.seconds) / DAY).round()
    stamped = rows[np.isfinite(rows)].astype(int).clip(0, len(values) - 1)
    worked = np.isin(np.arange(7), weekdays[stamped])
    if worked.all():
        return values, grid
    notes.append(f"weeks of {worked.sum()} days")
    steps = WorkingDays(first, weekmask="".join(map(str, worked.astype(int))))
    return values[worked[weekdays]], replace(grid, dt=7 * DAY / worked.sum(), steps=steps)
