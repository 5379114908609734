"""What a data file holds, once it is on an even grid."""

from dataclasses import dataclass

import numpy as np

from streamcfsa.model.arrays import Array


@dataclass(frozen=True)
class Table:
    samples: Array
    """(time, channels), real or complex; NaN marks what is missing."""
    names: tuple[str, ...]
    dt: float | None = None
    """Seconds between rows, where the file tells."""
    start: float = 0.0
    """The time of the first row."""
    assumed: str = ""
    """One line on how the file was read."""
    calendar: bool = False
    """Whether times count from 1970-01-01, and so stand for dates."""
    units: tuple[str, ...] = ()
    """One a channel, where the file gives any."""

    def times(self, first: int, stop: int) -> Array:
        """The times of these rows, which may lie beyond the table; row numbers without `dt`."""
        rows = np.arange(first, stop)
        return rows if self.dt is None else self.start + self.dt * rows
