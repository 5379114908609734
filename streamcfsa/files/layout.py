"""Which way a sheet lies, which column is its time, and which are its channels."""

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing, quoted, select
from streamcfsa.files.sheet import Clock, Sheet
from streamcfsa.model.arrays import Array

# An axis shorter than this is too short to be time, if the other is longer.
FEWEST_SAMPLES = 16
# An axis is judged on this many series, each of at most this length.
JUDGED_SERIES, JUDGED_LENGTH = 16, 1 << 14
# An axis repeats if its later half misses an earlier stretch by this share of its variance.
REPEATS = 0.2
# Neighbours in time are this many times closer than unrelated channels are.
SMOOTHER = 4.0
# Fewer values than this rise by chance.
FEWEST_RISING = 8
# A nameless column that falls at no more than this share of its steps is a time with a fault.
FALLING_SHARE = 0.005


def orient(sheet: Sheet, options: Options) -> None:
    """Leave time running down the rows."""
    if sheet.is_oriented:
        return
    if options.layout:
        in_rows = options.layout == "rows"
    else:
        in_rows = not sheet.clock and _has_channels_in_rows(sheet)
    if in_rows:
        if sheet.clock:
            raise InputError("it has a time for each row, so --layout rows cannot apply")
        sheet.values, sheet.names, sheet.units = sheet.values.T, sheet.row_names, []
        sheet.place = lambda row: f"sample {row}"
        sheet.notes.append("channels in rows")
    elif sheet.values.shape[1] >= FEWEST_SAMPLES and not sheet.names:
        sheet.notes.append("channels in columns")


def _has_channels_in_rows(sheet: Sheet) -> bool:
    values = sheet.values.real
    rows, columns = values.shape
    if not all(name.isdigit() for name in sheet.names[1:]) or columns < FEWEST_SAMPLES:
        return not sheet.names and rows < min(columns, FEWEST_RISING)
    if sheet.row_names or rows < FEWEST_SAMPLES:
        return True
    down, along = _is_even(values[:, 0]), _is_even(values[0, np.isfinite(values[0])])
    if down != along:
        return along
    (repeats_down, rough_down), (repeats_along, rough_along) = _judge(values), _judge(values.T)
    if max(rough_down, rough_along) > 1 > SMOOTHER * min(rough_down, rough_along):
        return rough_along < rough_down
    return repeats_along and not repeats_down


def _judge(values: Array) -> tuple[bool, float]:
    """Whether the rows repeat, and how far apart neighbours are: 2 for unrelated ones."""
    from streamcfsa.model.recurrence import find_recurrence

    series = values[-JUDGED_LENGTH:, :: values.shape[1] // JUDGED_SERIES + 1]
    series = np.where(np.isfinite(series), series, 0.0)
    series = series / (np.abs(series).max() or 1.0)

    def mismatch(lag: int) -> float:
        apart = (series[lag:] - series[:-lag])[-len(series) // 2 :]
        return float(np.mean(apart**2) / (series.var(axis=0).mean() or 1.0))

    found = find_recurrence(series)
    return found is not None and mismatch(found.lag) < REPEATS, mismatch(1)


def _is_even(column: Array) -> bool:
    steps = np.diff(column)
    if len(column) < FEWEST_RISING or not (steps > 0).all():
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.01) > 0.5)


def split_columns(sheet: Sheet, options: Options) -> tuple[list[int], list[str]]:
    """Set the sheet's clock from its time column, and return its channels and their names."""
    names = sheet.names or [""] * sheet.values.shape[1]
    columns = list(range(len(names)))
    if options.time == "none":
        sheet.clock = None
    elif options.time is not None and not sheet.clock:
        time = select([options.time], names, "--time")[0]
        _take_clock(sheet, time, names[time], is_index=False)
        columns.remove(time)
        columns = [c for c in columns if c or not _is_index(sheet.values[:, 0].real, names[0])]
    elif not sheet.only_channels and len(names) > (sheet.clock is None):
        columns = _without_times(sheet, names)
    # Trailing separators and unused inputs leave columns with nothing in them.
    empty = {c for c in columns if np.isnan(sheet.values[0, c]) and _is_empty(sheet.values[:, c])}
    if named := [names[column] for column in sorted(empty) if names[column]]:
        sheet.notes.append(f"left out the empty {listing(named)}")
    columns = [column for column in columns if column not in empty]
    if not columns:
        raise InputError("it holds no channel; if its time column is one, give --time none")
    names = [_printable(names[column]) or str(place) for place, column in enumerate(columns)]
    if options.channels is None:
        return columns, names
    chosen = select(options.channels, names, "--channels")
    return [columns[place] for place in chosen], [names[place] for place in chosen]


def _is_empty(column: Array) -> bool:
    return bool(np.isnan(column).all())


def _printable(name: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def _without_times(sheet: Sheet, names: list[str]) -> list[int]:
    values = sheet.values.real
    first = next((c for c in range(len(names)) if not _is_empty(values[:, c])), 0)
    index = first if _is_index(values[:, first], names[first]) else None
    leading = first + (index is not None and len(names) > first + 2)
    times = [
        column
        for column, name in enumerate(names)
        if (name or column == leading)
        and column != index
        and _is_time(sheet, column, name, column == leading and not sheet.clock)
    ]
    if times and not sheet.clock:
        time = min(times, key=lambda column: not labels.is_time(names[column]))
        _take_clock(sheet, time, names[time], is_index=False)
        times.remove(time)
    elif index is not None and not sheet.clock:
        time = index
        _take_clock(sheet, index, names[index], is_index=True)
    else:
        time = None
    spare = [column for column in (index, *times) if column not in (None, time)]
    if spare:
        titles = [names[column] or f"column {column}" for column in spare if column is not None]
        sheet.notes.append(f"left out the row numbers or further times in {listing(titles)}")
    return [column for column in range(len(names)) if column != time and column not in spare]


def _is_index(column: Array, name: str) -> bool:
    column = column[~np.isnan(column)]
    if len(column) < 2 or labels.may_be_time(name) or (column != column.round()).any():
        return False
    steps = np.diff(column)
    if labels.is_index(name):
        return bool(np.mean(steps == 1) > 0.5 and np.mean(steps < 0) <= FALLING_SHARE)
    return bool(column[0] in (0, 1) and (steps == 1).all())


def _is_time(sheet: Sheet, place: int, name: str, is_leading: bool) -> bool:
    is_hinted = labels.may_be_time(name) or bool(
        sheet.units and labels.time_unit(sheet.units[place])
    )
    if not (is_leading or is_hinted):
        return False
    column = sheet.values[:, place].real
    column = column[~np.isnan(column)]
    if len(column) < 2 or column.min() == column.max():
        return False
    if labels.is_time(name) and not sheet.clock:
        return True
    steps = np.diff(column)
    rises = np.mean(steps < 0) <= FALLING_SHARE
    if is_hinted and is_leading:
        return bool(rises or _is_even(column[::-1]))
    if name:
        return _is_even(column) or bool(is_hinted and rises and np.mean(steps > 0) > 0.5)
    if (steps < 0).any():  # a sawtooth falls again and again, and always as far
        return bool(np.sum(steps < 0) <= 2 and rises and _is_even(np.unique(column)))
    return len(np.unique(column)) >= FEWEST_RISING


def _take_clock(sheet: Sheet, column: int, name: str, is_index: bool) -> None:
    stamps = sheet.values[:, column].real
    title = quoted(name) if name else f"column {column}"
    if is_index:
        sheet.clock = Clock(stamps, unit=None)
        sheet.notes.append(f"row numbers in {title}")
        return
    unit = labels.time_unit(name) or (
        labels.time_unit(sheet.units[column]) if sheet.units else None
    )
    sheet.clock = Clock.of_numbers(stamps, name, unit)
    meaning = " as dates" if sheet.clock.calendar else "" if unit else ", taken as seconds"
    sheet.notes.append(f"time from {title}{meaning}")
