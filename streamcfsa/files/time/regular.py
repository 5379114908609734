"""Time-stamped rows as evenly spaced samples, in seconds or on the calendar."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.files.time.civil import DAY, HOUR, MONTH, month_of, month_seconds, month_start
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.grid import WRITABLE_TIMES, Grid, WallSteps
from streamcfsa.files.time.timeline import Timeline
from streamcfsa.files.time.zones import are_skipped, settle
from streamcfsa.model.arrays import Array

# Steps are rounded to this many digits, which undoes the arithmetic on printed stamps.
STEP_DIGITS = 10
SHORTEST_MONTH = 28 * DAY - HOUR
# Monthly stamps keep within this many days of one another: a first working day does.
MONTH_DAY_SPREAD = 4
# With this share of the rows on one day of the month, the others are extras, such as today's.
USUAL_DAY_SHARE = 0.7


def regularize(
    values: Array,
    clock: Clock,
    options: Options | None = None,
    notes: list[str] | None = None,
    place: Callable[[int], str] = "row {}".format,
) -> tuple[Array, Grid]:
    """Put rows on an even grid: absent rows become NaN, and uneven ones are resampled.

    Parameters
    ----------
    values
        (rows, channels), in floating point.
    clock
        Each row's time, such as `Clock.of_datetimes(stamps, zone)` or `Clock(seconds)`.
    options
        Its `dt`, `zone`, `resample` and `max_mb` apply.
    notes
        Gains a phrase for each thing that was assumed or changed.
    place
        Names a row in an `InputError`.

    Returns
    -------
    The samples, and their grid, which also gives the times of the rows to come.
    """
    options, notes = options or Options(), [] if notes is None else notes
    if clock.unit is None:
        return Timeline(values, clock, options, notes, place).counted(1), Grid()
    clock = settle(clock, options.zone, notes)
    if clock.calendar and options.dt is None:
        if by_month := _monthly(clock, notes):
            months, steps = by_month
            rows = np.flatnonzero(np.isfinite(months))
            counter = Clock(months[rows], calendar=True)
            timeline = Timeline(
                values[rows], counter, options, notes, lambda r: place(int(rows[r]))
            )
            values = timeline.counted(step := _stride(months))
            steps = replace(steps, months=round(step))
            notes.append(f"steps of {steps.months} calendar month{'s' * (steps.months > 1)}")
            start = clock.origin + float(clock.seconds[rows].min())
            return values, Grid(start, step * MONTH, True, clock.zone, steps)
        if wall := _wall_clock(clock):
            values, grid = _in_seconds(values, wall, options, notes, place)
            start = clock.origin + float(np.nanmin(clock.seconds))
            return values, Grid(start, grid.dt, True, clock.zone, WallSteps(grid.start))
    values, grid = _in_seconds(values, clock, options, notes, place)
    if clock.offsets is not None and clock.zone is None:
        # With no zone to name, the rows to come are stamped by the clock of the last row.
        first, last = clock.offsets[[np.nanargmin(clock.stamps), np.nanargmax(clock.stamps)]]
        steps = WallSteps(grid.start + float(last))
        grid = replace(grid, start=grid.start + float(first), steps=steps)
    return values, grid


def plain_step(dt: float, start: float) -> float:
    dt = float(f"{dt:.{STEP_DIGITS}g}")
    if not (0 < dt < np.inf and np.isfinite(start)):
        raise InputError("its times are out of range; correct them, or give --time none")
    return dt


def _in_seconds(
    values: Array, clock: Clock, options: Options, notes: list[str], place: Callable[[int], str]
) -> tuple[Array, Grid]:
    unit, timeline = clock.unit or 1.0, Timeline(values, clock, options, notes, place)
    values, step = timeline.regular(options.dt and options.dt / unit)
    start = clock.origin + timeline.start * unit
    return values, Grid(start, plain_step(step * unit, start), clock.calendar, clock.zone)


def _monthly(clock: Clock, notes: list[str]) -> tuple[Array, WallSteps] | None:
    """Each row's month, and where in it the stamps fall, if they keep to the calendar."""
    known = np.isfinite(clock.stamps)
    if known.sum() < 2 or np.ptp(clock.seconds[known]) < SHORTEST_MONTH * (known.sum() // 2):
        return None
    wall = (clock.origin + clock.seconds + (0 if clock.offsets is None else clock.offsets))[known]
    if not WRITABLE_TIMES[0] <= wall.min() <= wall.max() < WRITABLE_TIMES[1]:
        return None
    months = month_of(wall := wall.round(3))
    days = (wall - month_start(months)) // DAY + 1
    is_usual = days == np.median(days)
    if USUAL_DAY_SHARE <= is_usual.mean() < 1 and len(np.unique(months)) < len(np.unique(wall)):
        known[known] = is_usual
        wall, months, days = wall[is_usual], months[is_usual], days[is_usual]
    days_left = (month_start(months + 1) - month_start(months)) / DAY - days
    is_one_a_month = len(np.unique(months)) == len(np.unique(wall))
    is_even_in_seconds = np.ptp(np.diff(wall)) < 1
    day: int | None
    if not is_one_a_month:
        return None
    if not days_left.any():
        day = 31
    elif ((days == days.max()) | (days_left == 0)).all():
        day = int(days.max())
    elif np.abs(wall - month_seconds(months + 0.5)).max() < HOUR:
        day = None
    elif is_even_in_seconds or min(np.ptp(days), np.ptp(days_left)) > MONTH_DAY_SPREAD:
        return None
    else:
        day = 31 if days_left.max() <= MONTH_DAY_SPREAD else int(np.median(days))
    if not known.all():
        notes.append(f"left out {np.sum(~known)} rows that lie between the months or have no date")
    numbers = np.full(len(known), np.nan)
    numbers[known] = months
    return numbers, WallSteps(float(wall.min()), day=day)


def _stride(months: Array) -> float:
    return float(np.gcd.reduce(np.diff(np.unique(months[np.isfinite(months)])).astype(int)))


def _wall_clock(clock: Clock) -> Clock | None:
    """The local times, if rows keep their time of day, as daily ones do, when the clocks change."""
    if clock.offsets is None or clock.zone is None:
        return None
    known = np.flatnonzero(np.isfinite(clock.stamps))
    seconds, offsets = clock.seconds[known], clock.offsets[known]
    if len(known) < 2 or (step := abs(np.median(np.diff(seconds)))) <= 1.5 * HOUR:
        return None
    wall = clock.seconds + clock.offsets
    # A row that was due at a time that the clocks skipped has been moved, by an hour at most.
    strays = (wall[known] - wall[known[0]] + step / 2) % step - step / 2
    strays -= np.median(strays)
    is_moved = (np.abs(strays) <= HOUR) & are_skipped(
        clock.origin + wall[known] - strays, clock.zone
    )
    wall[known] -= strays * is_moved
    is_near = np.convolve(np.diff(offsets) != 0, np.ones(3))[1:-1] > 0
    across = (np.diff(each)[is_near] / step for each in (seconds, wall[known]))
    in_seconds, on_the_wall = (np.abs(each - each.round()).sum() for each in across)
    follows = on_the_wall <= in_seconds if is_near.any() else step % DAY == 0
    return Clock(wall, 1.0, clock.origin, calendar=True) if follows else None
