"""The history, seen through the coordinates."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.coordinates import Coordinates, Reduced, Scaled
from streamcfsa.online.channels.reduction import reduce
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import ROUNDING, average, extent, zeroed
from streamcfsa.online.samples.outliers import FAR_RANGES, calm_start, despiked
from streamcfsa.online.samples.spans import LONGEST_PAST
from streamcfsa.online.samples.trail import Trail

# Above this many columns, a stream is modelled through its modes.
WIDEST_NARROW = 64
# Coordinates are fitted to this many samples.
FITTED_ROWS = 1280


class Past:
    def __init__(self, history: History, coordinates: Coordinates, cache: Trail | None) -> None:
        """`cache` holds a wide stream's newest coordinates, which are costly to compute."""
        self.history, self.coordinates, self.cache = history, coordinates, cache

    @classmethod
    def fitted(cls, history: History, start: int, period: float | None) -> "Past | None":
        """In coordinates that suit the samples since `start`; None if there are too few."""
        now, wide = history.samples, history.width > WIDEST_NARROW
        length = max(FITTED_ROWS, math.ceil(2 * (period or 0)))
        times = np.arange(max(start, history.oldest, now - length), now)
        times = times[history.present(times)][:: -(length // FITTED_ROWS)][::-1]
        if len(times) < 4:
            return None
        columns = np.linspace(0, history.width - 1, min(history.width, WIDEST_NARROW), dtype=int)
        glimpse = despiked(np.vstack([rows[:, columns] for _, rows, _ in history.chunks(times)]))
        calm = min(calm_start(glimpse), len(times) - 4)
        if not wide:
            return cls(history, Scaled.of(glimpse[calm:]), None)
        lag = round(period) if period and period > 1 else None
        return cls(history, reduce(history, times[calm:], lag), None)

    @property
    def now(self) -> int:
        return self.history.samples

    @property
    def is_wide(self) -> bool:
        return isinstance(self.coordinates, Reduced)

    @property
    def origin(self) -> Array:
        """How far a state of zeros lies from the coordinates' own origin."""
        frame = self.coordinates
        if isinstance(frame, Scaled):
            return -frame.offset / frame.scale
        size = np.linalg.norm(frame.offset * frame.weights) / math.sqrt(len(frame.offset))
        return np.full(frame.rank, size)

    def since(self, start: int) -> Trail:
        """The samples from `start`, or from the oldest that is held."""
        start, now = max(start, self.history.oldest), self.now
        if not self.is_wide:
            return Trail(self.coordinates.encode(self.history.take(start, now)), now)
        cache = self.cache
        if cache is None or cache.stop < self.history.oldest:
            cache = Trail(np.empty((0, self.coordinates.rank)), now)
        if start < cache.start or cache.stop < now:
            parts = [self._encoded(start, cache.start), cache.rows, self._encoded(cache.stop, now)]
            cache = Trail(np.concatenate(parts), now)
            self.cache = cache.last(LONGEST_PAST)
        return cache.since(start)

    def distance(self, times: Array, expected: Array) -> float:
        """The rms of ‖x − x̃‖₂ over some of these samples, in the stream's units."""
        some = slice(None, None, len(times) * self.history.width // (8 * LONGEST_PAST) + 1)
        misses = self.history.pick(times[some]) - self.coordinates.decode(expected[some])
        largest = float(abs(zeroed(misses)).max(initial=0)) or 1.0
        return largest * math.sqrt(average((misses / largest) ** 2).sum())

    def is_outgrown(self, recent: Trail) -> bool:
        """Whether the coordinates no longer suit these newest samples."""
        frame = self.coordinates
        if isinstance(frame, Scaled):
            middle, reach = extent(recent.rows)
            shrunk = (reach > 0) & (reach < FAR_RANGES**-2)
            return bool((abs(middle) + reach > FAR_RANGES).any() or shrunk.any())
        if 0 < frame.reach < np.median(np.linalg.norm(recent.rows[-4:], axis=1)):
            return True
        times = recent.times[-4:]
        left = (self.history.pick(times) - frame.decode(recent.rows[-4:])) * frame.weights
        usual = np.sum((frame.leftover * frame.weights) ** 2) / (1 - frame.memory.mean() + ROUNDING)
        floor = ROUNDING**1.5 * average(recent.rows**2).sum()
        return bool(np.median(zeroed(left**2).sum(axis=1)) > 1.5 * usual + floor)

    def _encoded(self, start: int, stop: int) -> Array:
        times = np.arange(start, max(start, stop))
        rows = np.full((len(times), self.coordinates.rank), np.nan)
        present = np.flatnonzero(self.history.present(times))
        for part, states, _ in self.history.chunks(times[present]):
            rows[present[part]] = self.coordinates.encode(states)
        return rows
