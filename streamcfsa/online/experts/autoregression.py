"""Autoregressions of the stream, of four kinds that are weighted apart."""

from typing import ClassVar, Self

from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.experts.parts import regressions
from streamcfsa.online.experts.parts.recursion import LONGEST, Recursion, RecursionTracker
from streamcfsa.online.samples.spans import SHORTEST_SPAN

# An order gets this many samples for each of its taps.
ROWS_PER_TAP = 16
SHORT_TAPS = 32
# A seasonal recursion sees this many samples, and up to the second number a line stands in for it.
SEASONAL_ROWS, TREND_ROWS = 4096, 256


class Autoregression(Expert, frozen=True):
    name: ClassVar = "autoregression"
    recursion: Recursion

    @classmethod
    def of_levels(cls, context: Context, previous: Expert | None) -> Self:
        rows = context.trail.last(ROWS_PER_TAP * LONGEST).rows
        return cls(regressions.by_burg(rows, LONGEST, skips_breaks=True))

    @classmethod
    def of_steps(cls, context: Context, previous: Expert | None) -> Self:
        rows = context.trail.last(ROWS_PER_TAP * (LONGEST // 3)).rows
        return cls(regressions.by_burg(rows, LONGEST // 3, walks=True))

    @classmethod
    def of_recent(cls, context: Context, previous: Expert | None) -> Self:
        rows = context.regime.last(12 * SHORT_TAPS).rows
        return cls(regressions.by_least_squares(rows, SHORT_TAPS))

    @classmethod
    def of_seasons(cls, context: Context, previous: Expert | None) -> Self | None:
        rows = context.trail.last(SEASONAL_ROWS).rows
        if SHORT_TAPS / 8 <= context.period <= min(len(rows) // 3, LONGEST - SHORT_TAPS):
            return cls(regressions.seasonal(rows, context.period, SHORT_TAPS))
        # Less than a cycle is at best a trend.
        return cls(regressions.line(rows[-SHORTEST_SPAN:])) if len(rows) < TREND_ROWS else None

    @property
    def reach(self) -> int:
        return self.recursion.order

    def tracker(self) -> Tracker:
        return RecursionTracker(self.recursion)
