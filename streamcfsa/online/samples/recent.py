"""The newest samples, laid out for the trackers: each channel's values lie side by side."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.trail import NO_INPUTS, Trail
from streamcfsa.runtime.jit import kernel

# The most rows that one push may bring.
ROOM = 1024
# How far back a missing value's predecessor is looked for.
LATELY = 64
UNLIMITED = np.empty((2, 0))


class Recent:
    """Column `end - 1` of `series` is sample `stop - 1`. NaN marks what is missing."""

    def __init__(self, trail: Trail, reach: int = 0) -> None:
        """After a push, it still holds the `reach` samples before those that came."""
        count, rank = trail.rows.shape
        self.series = np.empty((rank, max(count, reach) + ROOM))
        self.series[:, :count] = trail.rows.T
        self.end: int = count
        self.stop, self._reach = trail.stop, reach
        self.inputs = NO_INPUTS
        """Those that are known, around and after `stop`."""

    @property
    def start(self) -> int:
        return self.stop - self.end

    def push(self, rows: Array, units: Array, limits: Array = UNLIMITED) -> bool:
        """Take up to ROOM (time, rank) rows, which are in `units`: offsets and scales.

        If a value then lies outside the (2, rank) `limits`, take none and return False.
        """
        if self.end + len(rows) > self.series.shape[1]:
            keep_last(self.series, self.end, self._reach)
            self.end = self._reach
        if is_taken := put_scaled(rows, units, limits, self.end, self.series):
            self.end, self.stop = self.end + len(rows), self.stop + len(rows)
        return is_taken

    def forget(self, stop: int) -> None:
        """Go on at this sample, with none before it."""
        self.end, self.stop = 0, stop

    def rewind(self, stop: int) -> None:
        """Show the samples before this one alone. It must be one of the trail's, or the next."""
        self.end, self.stop = stop - self.start, stop


def keep_last(series: Array, end: int, count: int) -> None:
    """Move the columns before `end` to the front. Row by row, NumPy needs no copy for that."""
    for row in series:
        row[:count] = row[end - count : end]


@kernel("b1(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8, f8[:, ::1])")
def put_scaled(rows: Array, units: Array, limits: Array, first: int, series: Array) -> bool:
    for row in range(len(rows)):
        for channel in range(len(series)):
            value = (rows[row, channel] - units[0, channel]) / units[1, channel]
            if limits.size and (value < limits[0, channel] or value > limits[1, channel]):
                return False
            series[channel, first + row] = value
    return True


@kernel("void(f8[:, ::1], i8, f8[:, ::1])")
def hold_last(series: Array, end: int, out: Array) -> None:
    """Fill each row of `out` with that channel's newest value, or zero if it has had none."""
    for channel in range(len(series)):
        last = 0.0
        for column in range(end - 1, max(end - LATELY, 0) - 1, -1):
            if not np.isnan(series[channel, column]):
                last = series[channel, column]
                break
        for place in range(out.shape[1]):
            out[channel, place] = last
