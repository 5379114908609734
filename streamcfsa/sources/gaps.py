"""Lost samples, as the time stamps of the others show them."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.sources.source import Gap

# A clock is even if this share of its steps lie within JITTER of their median.
EVEN_SHARE, JITTER = 0.75, 0.3
# Stamps that are coarse, or given on arrival, show only a gap of this many of their longest steps.
LONG_STEPS = 3
# A longer jump is more likely a clock being set, and the phase is lost either way.
LONGEST_GAP = 100_000


class Gaps:
    def __init__(self, step: float, tolerance: float) -> None:
        self.step, self._tolerance = step, tolerance
        self._held: tuple[Array, Array] | None = None

    @classmethod
    def judged_on(cls, steps: Array) -> Self | None:
        """From the first steps between stamps; None if the time does not advance."""
        steps = steps[steps >= 0]
        if not steps.any():
            return None
        usual = steps[abs(steps - np.median(steps)) < JITTER * np.median(steps)]
        if len(usual) >= EVEN_SHARE * len(steps):
            return cls(float(usual.mean()), float(usual.mean()) / 2)
        return cls(float(steps.mean()), LONG_STEPS * float(steps.max()))

    def place(self, rows: Array, steps: Array) -> Iterator[Array | Gap]:
        """Rows, each with the time since the one before, and the gaps between them.

        A row after a jump waits for the next, which would jump back if only its stamp was wrong.
        """
        if self._held:
            rows, steps = np.vstack([self._held[0], rows]), np.append(self._held[1], steps)
        first, stop, excess, excused, self._held = 0, len(rows), steps - self.step, -1, None
        for row in np.flatnonzero(abs(excess) > self._tolerance).tolist():
            if row == excused:
                continue
            if row + 1 == len(rows):
                stop, self._held = row, (rows[row:], steps[row:])
            elif abs(excess[row] + excess[row + 1]) <= self._tolerance:
                excused = row + 1
            elif excess[row] > 0:
                yield rows[first:row]
                yield Gap(round(min(excess[row] / self.step, LONGEST_GAP)))
                first = row
        yield rows[first:stop]

    def finish(self) -> Iterator[Array]:
        held, self._held = self._held, None
        if held:
            yield held[0]
