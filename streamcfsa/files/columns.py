"""Which column of a sheet is its time, and which are its channels."""

from itertools import takewhile

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.layout import FEWEST_RISING, is_even
from streamcfsa.files.long_tables import rises_in_each_series
from streamcfsa.files.options import Options, listing, quoted, select
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.time.civil import civil_seconds
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array

# A nameless column that falls at no more than this share of its steps is a time with a fault.
FALLING_SHARE = 0.005
# Steps within this share of their median come from a clock, however it jitters.
JITTER = 0.3
# A solver's time covers this share of its span in its last quarter; a settling channel does not.
LATE_SHARE = 0.02
# In a nameless table with more columns than this, only the first can be time.
NARROW = 64
# A further time runs this many times faster or slower than the first, being in another unit.
UNIT_RATIOS = (1, 24, 60, 1440, 3600, 86400, 1e3, 1e6, 1e9)

_CALENDAR_PARTS = ("year", "month", "day", "hour", "minute", "second")


def split_columns(sheet: Sheet, options: Options) -> None:
    """Set the sheet's clock from its time column, and keep only its channels."""
    names = sheet.names or [""] * sheet.values.shape[1]
    columns = list(range(len(names)))
    if options.time == "none":
        sheet.clock = None
    elif options.time is not None and not sheet.clock:
        time = select([options.time], names, "--time")[0]
        _take_clock(sheet, time, names[time], options)
        columns.remove(time)
        columns = [c for c in columns if c or not _is_index(sheet.values[:, 0].real, names[0])]
    elif sheet.time_column is not None:
        _take_clock(sheet, sheet.time_column, names[sheet.time_column], options)
        columns.remove(sheet.time_column)
    elif not sheet.only_channels and len(names) > 1:
        parts = _take_calendar_parts(sheet, names)
        columns = [c for c in _without_times(sheet, names, options) if c not in parts]
    # Trailing separators and unused inputs leave columns with nothing in them.
    empty = {c for c in columns if np.isnan(sheet.values[0, c]) and _is_empty(sheet.values[:, c])}
    if named := [names[column] for column in sorted(empty) if names[column]]:
        sheet.notes.append(f"left out the empty {listing(named)}")
    columns = [column for column in columns if column not in empty]
    if not columns:
        raise InputError("it holds no channel; if its time column is one, give --time none")
    sheet.keep(columns)


def _is_empty(column: Array) -> bool:
    return bool(np.isnan(column).all())


def _take_calendar_parts(sheet: Sheet, names: list[str]) -> list[int]:
    """Join into the clock any columns of year, month, day and so on, or of milliseconds."""
    titles, values = [name.lower() for name in names], sheet.values.real
    parts: list[int] = []
    if sheet.clock is None and set(_CALENDAR_PARTS[:2]) <= set(titles):
        parts = [titles.index(part) for part in takewhile(titles.__contains__, _CALENDAR_PARTS)]
        seconds = values[:, parts[3:]] @ np.array([3600, 60, 1])[: len(parts[3:])]
        days = values[:, parts[2]] if len(parts) > 2 else 1
        seconds += civil_seconds(values[:, parts[0]], values[:, parts[1]], days)
        sheet.clock = Clock(seconds, calendar=True, is_local=True)
    elif sheet.clock is None and {"year", "quarter"} <= set(titles):
        parts = [titles.index("year"), titles.index("quarter")]
        years, quarters = values[:, parts].T
        sheet.clock = Clock(civil_seconds(years, 3 * quarters - 2, 1), calendar=True)
    if sheet.clock and (np.diff(sheet.clock.stamps) == 0).any():
        for column in (c for c, title in enumerate(titles) if title in ("ms", "msec", "millitm")):
            if np.nanmax(values[:, column], initial=0) < 1000 and sheet.clock.unit == 1:
                sheet.clock.stamps = sheet.clock.stamps + values[:, column] / 1000
                parts.append(column)
    if parts:
        sheet.notes.append(f"time from {listing([names[column] for column in parts])}")
    return parts


def _without_times(sheet: Sheet, names: list[str], options: Options) -> list[int]:
    values = sheet.values.real
    first = next((c for c in range(len(names)) if not _is_empty(values[:, c])), 0)
    # Past the first column, a single letter such as I or N names a channel.
    counters = [first, *(c for c, name in enumerate(names) if name[1:] and labels.is_index(name))]
    index = next((c for c in counters if _counts_rows(sheet, c, names[c])), None)
    leading = first + (index == first and len(names) > first + 2)
    times = [
        column
        for column, name in enumerate(names)
        if (name or column == leading or len(names) <= NARROW)
        and column != index
        and _is_time(sheet, column, name, column == leading and not sheet.clock)
    ]
    if times and not sheet.clock:
        time = min(times, key=lambda column: not labels.is_time(names[column]))
        _take_clock(sheet, time, names[time], options)
        times.remove(time)
    elif index is not None and not sheet.clock:
        time = index
        sheet.clock = Clock(values[:, index], unit=None)
        lowest = float(np.nanmin(values[:, index]))
        # Scopes number their samples from 0, and other programs may count rows from 1.
        is_first = lowest == 1 and names[index].lower() not in ("x", "sequence")
        sheet.first_sample = 0.0 if is_first else lowest
        sheet.notes.append(f"row numbers in {_title(names[index], index)}")
    else:
        time = None
    if sheet.clock and sheet.clock.unit:
        times = [c for c in times if names[c] or _keeps_pace(values[:, c], sheet.clock)]
    if time is not None and len(names) <= NARROW:  # ngspice repeats time beside each channel
        times += [c for c in range(len(names)) if (values[:, c] == values[:, time]).all()]
    spare = sorted(column for column in {index, *times} - {time} if column is not None)
    if spare:
        titles = [names[column] or f"column {column}" for column in spare]
        sheet.notes.append(f"left out the row numbers or further times in {listing(titles)}")
    return [column for column in range(len(names)) if column != time and column not in spare]


def _keeps_pace(column: Array, clock: Clock) -> bool:
    """Whether a rising column counts rows or tells the time again; a drifting one does neither."""
    step = np.nanmedian(np.diff(column))
    ratio = abs(step / np.nanmedian(np.diff(clock.seconds)))
    return bool(step == 1 or np.isclose(max(ratio, 1 / ratio), UNIT_RATIOS, rtol=0.01).any())


def _counts_rows(sheet: Sheet, column: int, name: str) -> bool:
    values = sheet.values[:, column].real
    if _is_index(values, name):
        return True
    is_whole = bool(name[1:]) and labels.is_index(name) and (values == values.round()).all()
    return bool(is_whole) and rises_in_each_series(sheet, values)


def _without_restarts(column: Array) -> Array:
    """An even count that now and then goes back part of the way, as if it never had."""
    falls = np.diff(column) < 0
    if not 0 < falls.sum() <= len(column) / FEWEST_RISING:
        return column
    # A sawtooth goes all the way back.
    is_restarted = (column[1:][falls] > column[1]).all() and is_even(once := np.unique(column))
    return once if is_restarted and 2 * len(once) > len(column) else column


def _is_index(column: Array, name: str) -> bool:
    column = column[~np.isnan(column)]
    if len(column) < 2 or (column != column.round()).any():
        return False
    column = _without_restarts(column)
    steps = np.diff(column)
    if labels.is_index(name):
        return bool(np.mean(steps == 1) > 0.5 and np.mean(steps < 0) <= FALLING_SHARE)
    return not labels.may_be_time(name) and bool(column[0] in (0, 1) and (steps == 1).all())


def _is_time(sheet: Sheet, place: int, name: str, is_leading: bool) -> bool:
    is_hinted = labels.may_be_time(name) or bool(
        sheet.units and labels.time_unit(sheet.units[place])
    )
    if not (is_leading or is_hinted):
        return not name and is_even(sheet.values[:, place].real)
    column = sheet.values[:, place].real
    if (is_hinted or not name) and not sheet.clock and rises_in_each_series(sheet, column):
        return True
    column = column[~np.isnan(column)]
    if len(column) < 2 or column.min() == column.max():
        return False
    if labels.is_time(name) and not sheet.clock:
        return True
    column = _without_restarts(column)
    steps = np.diff(column)
    rises = np.mean(steps < 0) <= FALLING_SHARE
    if is_hinted and is_leading:
        return bool(rises or is_even(column[::-1]))
    if name:
        return is_even(column) or bool(is_hinted and rises and np.mean(steps > 0) > 0.5)
    if (steps < 0).any():  # a sawtooth falls again and again, and always as far
        return bool(np.sum(steps < 0) <= 2 and rises and is_even(np.unique(column)))
    moves = steps[steps > 0]
    if len(moves) + 1 < FEWEST_RISING:
        return False
    is_steady = np.mean(np.abs(moves / np.median(moves) - 1) < JITTER) > 0.5
    late = steps[-len(steps) // 4 :].sum() / steps.sum()
    if is_steady or (abs(column[0]) <= moves.max() and late > LATE_SHARE):
        return True
    sheet.notes.append(
        f"column {place} only rises, and is a channel unless you give --time {place}"
    )
    return False


def _title(name: str, column: int) -> str:
    return quoted(name) if name else f"column {column}"


def _take_clock(sheet: Sheet, column: int, name: str, options: Options) -> None:
    written = sheet.units[column] if sheet.units else ""
    if options.time_unit is None and labels.is_frequency(f"{name} {written}"):
        sheet.notes.append(f"{_title(name, column)} is a frequency, so the rows have no time")
        sheet.settings = []
        return
    stated = labels.time_unit(name) or labels.time_unit(written)
    unit = options.seconds_per_stamp(stated)
    sheet.clock = Clock.of_numbers(sheet.values[:, column].real, name, unit)
    meaning = "" if unit else ", taken as seconds (--time-unit changes that)"
    sheet.notes.append(
        f"time from {_title(name, column)}{' as dates' if sheet.clock.calendar else meaning}"
    )
