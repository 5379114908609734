"""Polars frames and series. They have no index, so the time is one of the columns."""

from typing import Any

import polars as pl

from streamcfsa.errors import InputError
from streamcfsa.files.formats.columnar import Column, day_column
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.time.civil import DAY
from streamcfsa.model.arrays import Array
from streamcfsa.offline.columns import TimedColumns, find_time, text_column


class PolarsFrame:
    def __init__(self, data: Any, options: Options) -> None:
        self._is_series = isinstance(data, pl.Series)
        frame = data.to_frame() if self._is_series else data.lazy().collect()
        columns = [_column(series) for series in frame.get_columns()]
        self._place = None if self._is_series else find_time(columns, options)
        self._time = None if self._place is None else columns.pop(self._place)
        self._is_time_of_day = self._place is not None and frame.dtypes[self._place] == pl.Time
        self._timed = TimedColumns(columns, self._time, options)
        self.table = self._timed.table

    def following(self, rows: Array) -> Any:
        frame = pl.DataFrame(dict(zip(self.table.names, rows.T, strict=True)))
        if self._time and self._place is not None:
            times = pl.Series(self._time.name, self._timed.times_after(len(rows)))
            if zone := self.table.zone:
                # Polars knows zones by name only.
                shown = "UTC" if zone.startswith(("+", "-")) else zone
                times = times.dt.replace_time_zone("UTC").dt.convert_time_zone(shown)
            if self._is_time_of_day:
                times = (times.dt.total_nanoseconds() % int(1e9 * DAY)).cast(pl.Time)
            frame.insert_column(self._place, times)
        return frame.to_series() if self._is_series else frame


def _column(series: Any) -> Column:
    kind = series.dtype
    if kind == pl.Time:
        return day_column(series.name, series.cast(pl.Int64).cast(pl.Duration("ns")).to_numpy())
    if kind.is_temporal() or kind.is_integer():
        return Column(series.name, series.to_numpy(), zone=getattr(kind, "time_zone", None))
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return Column(series.name, series.cast(pl.Float64).to_numpy())
    if kind.is_nested():
        raise InputError(f"the column {quoted(series.name)} is nested; give each number a column")
    return text_column(series.name, series.to_list())
