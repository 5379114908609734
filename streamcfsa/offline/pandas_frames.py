"""pandas frames and series. The time is the index, or else one of the columns."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from streamcfsa.errors import InputError
from streamcfsa.files.formats.columnar import Column, day_column, holds_times
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import TextColumn
from streamcfsa.files.time.grid import WallSteps
from streamcfsa.files.time.zones import find_zone
from streamcfsa.model.arrays import Array
from streamcfsa.offline.columns import TimedColumns, find_time, text_column

_NUMBERS = ("empty", "boolean", "integer", "floating", "mixed-integer-float", "decimal")


@dataclass(frozen=True)
class OffsetSteps(WallSteps):
    """Rows that follow one of pandas's calendar rules, such as business hours."""

    stamps: Any = None
    """On the wall clock, which has every hour of every day."""
    rule: Any = None

    def after(self, count: int) -> Any:
        return pd.date_range(
            self.stamps[-1], periods=count + 1, freq=self.rule, unit=self.stamps.unit
        )[1:]

    def wall(self, rows: Array, dt: float) -> Array:
        stamps = self.stamps.append(self.after(max(0, int(rows.max()) + 1 - len(self.stamps))))
        return _seconds(stamps[rows])


class PandasFrame:
    def __init__(self, data: Any, options: Options) -> None:
        self._data, self._is_series = data, isinstance(data, pd.Series)
        frame = data.to_frame() if self._is_series else data
        if isinstance(frame.index, pd.MultiIndex):
            raise InputError("the index has several levels; unstack it, to one row for each time")
        columns = [_column(str(name), series) for name, series in frame.items()]
        index = _column("" if frame.index.name is None else str(frame.index.name), frame.index)
        self._place = None
        if options.time == index.name:
            options = replace(options, time=None)
        elif not self._is_series and (options.time is not None or not holds_times(index.values)):
            self._place = find_time(columns, options)
        if self._place is not None:
            time, self._stamps = columns.pop(self._place), pd.Index(frame.iloc[:, self._place])
        else:
            time, self._stamps = index, frame.index
        self._labels = frame.columns if self._place is None else frame.columns.delete(self._place)
        self._is_timed = self._place is not None or (options.time != "none" and _tells_time(index))
        self._steps = _calendar_rule(self._stamps) if self._is_timed and not options.dt else None
        is_gridded = self._is_timed and not self._steps
        self._timed = TimedColumns(columns, time if is_gridded else None, options)
        self.table = self._timed.table
        if self._steps:
            first, last = _seconds(self._stamps[[0, -1]])
            dt = (last - first) / (len(frame) - 1)
            self.table = replace(
                self.table, start=first, dt=dt, calendar=True, zone=time.zone, steps=self._steps
            )

    def following(self, rows: Array) -> Any:
        index = pd.RangeIndex(len(self._data), len(self._data) + len(rows))
        if self._is_timed and self._place is None:
            index = self._times_after(len(rows))
        elif self._data.index.dtype.kind in "iu":
            index += self._data.index.max() + 1 - len(self._data)
        index = index.rename(self._data.index.name)
        if self._is_series:
            return pd.Series(rows[:, 0], index, name=self._data.name)
        frame = pd.DataFrame(rows, index, self._labels)
        if self._place is not None:
            frame.insert(self._place, self._data.columns[self._place], self._times_after(len(rows)))
        return frame

    def _times_after(self, count: int) -> Any:
        stamps = self._stamps
        if isinstance(stamps, pd.PeriodIndex):
            return pd.DatetimeIndex(self._timed.times_after(count)).to_period(stamps.freq)
        if self._steps:
            wall = self._steps.after(count)
            local = wall.tz_localize(stamps.tz, ambiguous="NaT", nonexistent="NaT")
            if not local.hasnans:
                return pd.DatetimeIndex(local, freq=wall.freq)
            times = pd.DatetimeIndex(self.table.grid.dates(len(stamps), len(stamps) + count))
            return times.as_unit(stamps.unit).tz_localize("UTC").tz_convert(stamps.tz)
        times = pd.Index(self._timed.times_after(count))
        if zone := self.table.zone:
            times = times.tz_localize("UTC").tz_convert(getattr(stamps, "tz", 0) or find_zone(zone))
        if stamps.inferred_type == "date":
            return pd.Index(times.date)
        if stamps.inferred_type == "time":
            return pd.Index((pd.Timestamp(0) + times).time)
        rule = getattr(stamps, "freq", None)
        if isinstance(rule, pd.offsets.Tick) and stamps[-1] + rule == times[0]:
            times = type(times)(
                times, freq=rule if times[-1] == stamps[-1] + count * rule else None
            )
        return times


def _column(name: str, values: Any) -> Column:
    """From a Series or an Index."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufcMm":
        return Column(name, values.to_numpy())
    values = pd.Index(values, tupleize_cols=False)
    if isinstance(values, pd.CategoricalIndex):
        values = pd.Index(np.asarray(values))
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    held = pd.api.types.infer_dtype(values, skipna=True)
    if values.dtype.kind == "M" or held in ("date", "datetime"):
        zone = getattr(next(iter(values.dropna()[:1]), None), "tzinfo", None)
        stamps = pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None)
        return Column(name, stamps.to_numpy(), zone=zone and _zone_name(zone))
    if held == "time":
        texts = values.map(str, na_action="ignore")
        return day_column(name, pd.to_timedelta(texts).to_numpy())
    if held == "integer" and not values.hasnans:
        return Column(name, values.to_numpy(np.int64))
    if held in _NUMBERS or values.isna().all():
        return Column(name, values.to_numpy(float, na_value=np.nan))
    return text_column(name, values.to_numpy(object, na_value=None))


def _zone_name(zone: object) -> str:
    """The name in zoneinfo's, pytz's or dateutil's way of writing it."""
    name = re.search(r"(?:zoneinfo/|^tzfile\('(?!/)|^)([\w/+:-]+)(?:'\))?$", str(zone))
    try:
        return name[1] if name and find_zone(name[1]) else "UTC"
    except InputError:
        return "UTC"


def _tells_time(index: Column) -> bool:
    """Labels do not, nor do row numbers that sorting or joining has left out of order."""
    if holds_times(index.values):
        return True
    return not isinstance(index.values, TextColumn) and bool(
        (index.values[1:] > index.values[:-1]).all()
    )


def _calendar_rule(stamps: Any) -> OffsetSteps | None:
    """The rule that gapless stamps follow, unless it is a fixed number of seconds."""
    if not isinstance(stamps, pd.DatetimeIndex) or len(stamps) < 3:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a change from text to an offset; both serve
        rule = stamps.freq or pd.tseries.frequencies.to_offset(stamps.inferred_freq)
    if rule is None or isinstance(rule, pd.offsets.Tick) or not stamps.is_monotonic_increasing:
        return None
    return OffsetSteps(0.0, stamps=stamps.tz_localize(None), rule=rule)


def _seconds(stamps: Any) -> Array:
    naive = stamps.tz_convert(None) if stamps.tz else stamps
    return np.asarray((naive.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
