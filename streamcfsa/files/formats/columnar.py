"""Typed columns of one length as a sheet, for the formats that hold tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import MOST_TEXTS, Sheet, TextColumn
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.dates import NO_STAMP, STAMP, calendar_clock, is_stamp, parse_stamp
from streamcfsa.model.arrays import Array


@dataclass
class Column:
    name: str
    values: Array | TextColumn
    """Numbers, datetime64, timedelta64 or text."""
    unit: str = ""
    zone: str | None = None


def day_column(name: str, since_midnight: Array) -> Column:
    """Times of day, counted on through each midnight."""
    stamps = since_midnight.astype("m8[ns]")
    known = np.flatnonzero(~np.isnat(stamps))
    steps = np.diff(stamps[known]) / np.timedelta64(1, "D")
    direction = -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1
    stamps[known[1:]] += direction * np.cumsum(direction * steps < -0.5).astype("m8[D]")
    return Column(name, stamps)


def sheet_of_columns(columns: Sequence[Column], options: Options, notes: list[str]) -> Sheet:
    times = [each for each in columns if holds_times(each.values)]
    rest = [each for each in columns if not any(each is time for time in times)]
    numeric = [each for each in rest if isinstance(each.values, np.ndarray)]
    arrays = [np.asarray(each.values) for each in numeric]
    if not arrays:
        raise InputError("it holds no column of numbers")
    options.check_size(8 * len(arrays) * len(arrays[0]), "its array")
    kind = complex if any(map(np.iscomplexobj, arrays)) else float
    values = np.stack(arrays, axis=1, dtype=kind)
    sheet = Sheet(values, notes, [each.name for each in numeric], is_oriented=True)
    sheet.place = "row {}".format
    sheet.units = [each.unit for each in numeric] if any(each.unit for each in numeric) else []
    texts = [each.values for each in rest if isinstance(each.values, TextColumn)]
    sheet.texts = [each for each in texts if len(each.texts) <= MOST_TEXTS]
    if texts:
        notes.append(f"no samples in the text of {listing([each.title for each in texts])}")
    if options.time is not None:
        times = [each for each in times if each.name == options.time]
    if times:
        time = min(times, key=lambda each: (_is_constant(each), not labels.is_time(each.name)))
        sheet.clock = _clock(time, options, sheet)
        notes.append(f"time from {quoted(time.name)}")
    return sheet


def holds_times(values: Array | TextColumn) -> bool:
    if isinstance(values, TextColumn):
        return any(values.texts) and all(map(is_stamp, filter(None, values.texts[:20])))
    return values.dtype.kind in "Mm"


def _is_constant(column: Column) -> bool:
    values = column.values.codes if isinstance(column.values, TextColumn) else column.values
    return bool((values == values[:1]).all())


def _clock(time: Column, options: Options, sheet: Sheet) -> Clock:
    if not isinstance(time.values, TextColumn):
        return Clock.of_datetimes(time.values, time.zone)
    stamps = np.empty(len(time.values.texts), STAMP)
    for code, text in enumerate(time.values.texts):
        try:
            stamps[code] = parse_stamp(text, options.zone is None) if text else NO_STAMP
        except ValueError:
            place = sheet.place(int(np.argmax(time.values.codes == code)))
            raise InputError(f"{place}: {quoted(text)} is not a date or a time") from None
    return calendar_clock(stamps[time.values.codes], options.dates, sheet.notes, sheet.place)
