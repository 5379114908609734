"""When to look at the stream and when to refit: often after a change, seldom once it settles."""

import math

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.coordinates import Scaled
from streamcfsa.online.evidence import span_of
from streamcfsa.online.history import History
from streamcfsa.online.refit import Refit, is_wide, window_length
from streamcfsa.online.watch import Watch

# Samples between searches: the fewest just after a change, the most when nothing has happened.
QUICKEST_LOOK, SLOWEST_LOOK = 8, 32
# A locked model is refitted when its window has grown by this share, until that is full...
GROWTH = 0.3
# ...and then after this many windows: (narrow, wide) for white residuals, and for others.
SETTLED_SPACING, RESTLESS_SPACING = (2.0, 3.0), (0.3, 1.5)
# Surprises bring refits forward, but not to closer than this share of the window.
CLOSEST_REFITS = 1 / 16
# A model without a cycle is refitted after (narrow, wide) times its age, or this many samples...
APERIODIC_GROWTH, APERIODIC_SPACING = (1, 3), 512
# ...or after as few as these, once the stream is this many of its half ranges out.
CLOSEST_APERIODIC, OUTGROWN = (32, 128), 1.5


class Schedule(msgspec.Struct):
    """Times are sample counts."""

    changed: int = 0
    """When the lock was last gained or lost."""
    disturbed: int | None = None
    """When the stream last changed under a lock; refits are frequent after that."""
    refit_at: int = 0
    surprise_at: int = 0
    """The soonest that a surprise may call for a refit."""
    seen: Scaled | None = None
    """The watched columns' range at the last fit without a cycle."""

    def look_spacing(self, now: int) -> int:
        return min(max((now - self.changed) // 16, QUICKEST_LOOK), SLOWEST_LOOK)

    def periodic_due(self, now: int, watch: Watch) -> bool:
        if now >= self.refit_at:
            # A fit made just as the stream changes would take the change for noise.
            return not watch.doubt or now >= self.refit_at + span_of(watch.clock.period)
        if surprised := watch.surprised and now >= self.surprise_at:
            self.disturbed = now
        return surprised

    def after_periodic(
        self, history: History, start: int, period: float, refit: Refit | None
    ) -> None:
        now, window = history.samples, window_length(history, period)
        closest = math.ceil(max(span_of(period), CLOSEST_REFITS * min(now - start, window)))
        if refit is None or not refit.current:
            spacing: float = closest
        elif (now - start) * (1 + GROWTH / 2) < window or refit.settled < window / 2:
            spacing = max(GROWTH * refit.settled, closest)
        else:
            spacings = SETTLED_SPACING if refit.model.carry.idle else RESTLESS_SPACING
            spacing = window * spacings[is_wide(history)]
        if self.disturbed is not None:
            spacing = min(spacing, max(now - self.disturbed, 2 * closest))
        self.refit_at, self.surprise_at, self.seen = now + math.ceil(spacing), now + closest, None

    def aperiodic_due(self, history: History, columns: Array) -> bool:
        now = history.samples
        if now >= self.refit_at or self.seen is None or now < self.surprise_at:
            return now >= self.refit_at
        newest = self.seen.encode(history.take(now - QUICKEST_LOOK, now, columns))
        return bool(np.count_nonzero(abs(newest) > OUTGROWN) > len(columns))

    def after_aperiodic(self, history: History, columns: Array) -> None:
        now, wide = history.samples, is_wide(history)
        age = max(now - self.changed, QUICKEST_LOOK)
        self.refit_at = now + min(age * APERIODIC_GROWTH[wide], APERIODIC_SPACING)
        self.surprise_at = now + CLOSEST_APERIODIC[wide]
        first = max(now - APERIODIC_SPACING, history.oldest)
        self.seen = Scaled.of(history.take(first, now, columns))
