"""What followed the nearest earlier stretches: the paper's closing rule, afresh at each origin.

This is the method of analogues: E. N. Lorenz, Journal of the Atmospheric Sciences 26 (1969).
"""

from typing import Annotated, ClassVar, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.experts.parts.neighbours import PARTS, Neighbours
from streamcfsa.online.samples.missing import ROUNDING, bridged
from streamcfsa.online.samples.recent import Recent, hold_last
from streamcfsa.online.samples.spans import LONGEST_PAST, SHORTEST_SPAN, turn_length
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Shape

# Stretches are compared in so many principal components, which so many samples choose.
COMPONENTS, FITTED_ROWS = 5, 4096
# Up to this many channels get the whole past. Stored fits have as many components.
FEW_CHANNELS = 8
# Lengths of stretch are compared from this many origins.
TRIALS = 24
# The neighbours' error is watched over this many of the newest samples.
WATCHED = 8


class Replay(Expert, frozen=True):
    name: ClassVar = "replay"
    length: Annotated[int, msgspec.Meta(ge=1, le=LONGEST_PAST)]
    """Of the stretches that are compared."""
    components: Annotated[Array, Shape("rank components")]

    @classmethod
    def fit(cls, context: Context, previous: Expert | None) -> Self:
        """With the length of stretch that would have forecast the newest samples best."""
        trail = context.trail.last(FITTED_ROWS)
        rows = bridged(trail.rows)
        # A stretch shows where the stream is in its turn, and is short enough to have had its like.
        lengths = turn_length(rows) // 3, round(context.period / 3)
        longest = max(len(rows) // PARTS, 2)
        tried = sorted({min(max(length, SHORTEST_SPAN), longest) for length in lengths})
        rows = rows - rows.mean(axis=0)
        gram = rows.T @ rows / len(rows)
        scale = 1 / np.sqrt(gram.diagonal() + ROUNDING**2)
        directions = np.linalg.eigh(gram * scale * scale[:, None])[1][:, -COMPONENTS:]
        fits = [cls(length, scale[:, None] * directions) for length in tried]
        if tried[-1] < 2 * tried[0]:
            return fits[-1]
        steps = np.geomspace(1, 2 * tried[-1], PARTS).astype(np.int64)
        last = trail.stop - steps[-1]
        origins = np.linspace(min(trail.stop - len(rows) // 4, last), last, TRIALS, dtype=int)
        recent, truth = Recent(trail), trail.at(origins[:, None] + steps - 1).swapaxes(1, 2)
        misses = (abs(fit.forecast(recent, origins, steps) - truth) for fit in fits)
        return fits[int(np.argmin([np.nansum(miss * scale[:, None]) for miss in misses]))]

    @staticmethod
    def reach_at(rank: int) -> int:
        """Many channels get a shorter past, to keep a model small."""
        return LONGEST_PAST * FEW_CHANNELS // min(max(rank, FEW_CHANNELS), 8 * FEW_CHANNELS)

    @property
    def reach(self) -> int:
        return self.reach_at(len(self.components))

    @property
    def is_sound(self) -> bool:
        return len(self.components.T) <= FEW_CHANNELS

    def tracker(self) -> Tracker:
        return ReplayTracker(self)


class ReplayTracker(Tracker):
    def __init__(self, replay: Replay) -> None:
        self._neighbours = Neighbours(replay.components, replay.length, replay.reach)

    def push(self, recent: Recent) -> None:
        self._neighbours.push(recent)

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        neighbours = self._neighbours
        hold_last(recent.series, recent.end, out)
        if count := neighbours.find(recent.end):
            follow(recent.series, recent.end, neighbours.lags, neighbours.shares, count, steps, out)


@kernel("f8(f8[::1], i8, i8[::1], f8[::1], i8, i8)")
def _sequel(row: Array, end: int, lags: Array, shares: Array, count: int, offset: int) -> float:
    """The neighbours' mean at this offset from their ends; NaN if it is missing in them all."""
    total = weight = 0.0
    for neighbour in range(count):
        lag = lags[neighbour]
        # Where a neighbour's sequel reaches the origin, it closes into a cycle.
        value = row[max(end - lag + (offset if offset < lag else offset % lag), 0)]
        if not np.isnan(value):
            total, weight = total + shares[neighbour] * value, weight + shares[neighbour]
    return total / weight


@kernel("void(f8[:, ::1], i8, i8[::1], f8[::1], i8, i8[::1], f8[:, ::1])")
def follow(
    series: Array, end: int, lags: Array, shares: Array, count: int, steps: Array, out: Array
) -> None:
    """The sequels, plus their present error, which fades as fast as it has lately changed."""
    for channel in range(len(series)):
        row, error, change, power = series[channel], np.nan, 0.0, ROUNDING**2
        for offset in range(-min(WATCHED, end), 0):
            newer = row[end + offset] - _sequel(row, end, lags, shares, count, offset)
            if not np.isnan(newer):
                change += 0.0 if np.isnan(error) else (newer - error) ** 2
                error, power = newer, power + newer * newer
        memory, reached = max(1 - change / power, 0.0), 0
        error = 0.0 if np.isnan(error) else error
        for place in range(len(steps)):
            apart = steps[place] - reached
            error *= memory if apart == 1 else memory ** float(apart)
            error, reached = (0.0 if abs(error) < ROUNDING**2 else error), steps[place]
            sequel = _sequel(row, end, lags, shares, count, reached - 1)
            if not np.isnan(sequel):
                out[channel, place] = sequel + error
