"""A run of consecutive samples that knows its place in the stream."""

from typing import Annotated

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.runtime.shapes import Count, Shape


class Trail(msgspec.Struct, frozen=True):
    rows: Annotated[Array, Shape("time rank", gaps=True)]
    stop: Count
    """The number of the sample after the last row."""

    @property
    def start(self) -> int:
        return self.stop - len(self.rows)

    @property
    def times(self) -> Array:
        return np.arange(self.start, self.stop)

    def since(self, start: int) -> "Trail":
        return Trail(self.rows[max(start - self.start, 0) :], self.stop)

    def last(self, count: int) -> "Trail":
        return self.since(self.stop - count)

    def at(self, times: Array) -> Array:
        """The rows of these samples; NaN for those that are outside."""
        rows: Array = self.rows.take(times - self.start, axis=0, mode="clip")
        rows[(times < self.start) | (times >= self.stop)] = np.nan
        return rows

    def during(self, start: int, stop: int) -> Array:
        """As `at` for consecutive samples, but to read only."""
        if self.start <= start and stop <= self.stop:
            return self.rows[start - self.start : stop - self.start]
        return self.at(np.arange(start, stop))


NO_INPUTS = Trail(np.empty((0, 0)), 0)
