"""What followed the nearest earlier stretches: the paper's closing rule, afresh at each origin.

This is the method of analogues: E. N. Lorenz, Journal of the Atmospheric Sciences 26 (1969).
"""

import math
from typing import Annotated, ClassVar, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.experts.parts.curvature import AXES, Curvature, principal_axes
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
# A curved fit is tried from so many samples on, and kept if it errs this much less.
CURVED_ROWS, CURVED_SHARE = 512, 0.8


class Replay(Expert, frozen=True):
    name: ClassVar = "replay"
    length: Annotated[int, msgspec.Meta(ge=1, le=LONGEST_PAST)]
    """Of the stretches that are compared."""
    components: Annotated[Array, Shape("rank components")]
    axes: Annotated[Array, Shape("axes parts")] | None = None
    """Along which the neighbours' sequels are given a slope and a bend, if those help."""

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
        components = scale[:, None] * directions
        distinct = tried if tried[-1] >= 2 * tried[0] else tried[-1:]
        fits = [cls(length, components) for length in distinct]
        # A fit needs a longer stretch than a copy does, to average out the noise.
        if (length := tried[0] * 3 // 2) * PARTS <= len(rows) >= CURVED_ROWS:
            fits.append(cls(length, components, principal_axes(rows @ components, length)))
        if len(fits) == 1:
            return fits[0]
        steps = np.geomspace(1, 2 * tried[-1], PARTS).astype(np.int64)
        last = trail.stop - steps[-1]
        origins = np.linspace(min(trail.stop - len(rows) // 4, last), last, TRIALS, dtype=int)
        recent, truth = Recent(trail), trail.at(origins[:, None] + steps - 1).swapaxes(1, 2)
        misses = (abs(fit.forecast(recent, origins, steps) - truth) for fit in fits)
        by_step = np.array([np.nansum(miss * scale[:, None], axis=(0, 1)) for miss in misses])
        best = int(by_step[: len(fits) - (fits[-1].axes is not None)].sum(axis=1).argmin())
        ratios = (by_step[-1] + ROUNDING**0.5) / (by_step[best] + ROUNDING**0.5)
        return fits[-1 if np.log(ratios).mean() < math.log(CURVED_SHARE) else best]

    @staticmethod
    def reach_at(rank: int) -> int:
        """Many channels get a shorter past, to keep a model small."""
        return LONGEST_PAST * FEW_CHANNELS // min(max(rank, FEW_CHANNELS), 8 * FEW_CHANNELS)

    @property
    def reach(self) -> int:
        return self.reach_at(len(self.components))

    @property
    def is_sound(self) -> bool:
        count = len(self.components.T)
        fits = self.axes is None or (
            self.axes.shape == (AXES, PARTS * count) and self.length >= PARTS
        )
        return fits and count <= FEW_CHANNELS

    def tracker(self) -> Tracker:
        return ReplayTracker(self)


class ReplayTracker(Tracker):
    def __init__(self, replay: Replay) -> None:
        self._neighbours = Neighbours(replay.components, replay.length, replay.reach)
        self._curvature = None if replay.axes is None else Curvature(replay.axes, replay.length)

    def push(self, recent: Recent) -> None:
        self._neighbours.push(recent)

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        count = self._neighbours.find(recent.end)
        if (curvature := self._curvature) and count:
            count = curvature.weigh(self._neighbours, recent.end, count)
        found, watched = curvature or self._neighbours, 0 if curvature else WATCHED
        hold_last(recent.series, recent.end, out)
        if count:
            follow(recent.series, recent.end, found.lags, found.shares, count, watched, steps, out)


@kernel("f8(f8[::1], i8, i8[::1], f8[::1], i8, i8)")
def _sequel(row: Array, end: int, lags: Array, shares: Array, count: int, offset: int) -> float:
    """The neighbours' weighted sum at this offset from their ends; NaN if all miss it.

    The mean of the others stands in for a value that is missing.
    """
    total = weight = mean = size = 0.0
    for neighbour in range(count):
        lag, share = lags[neighbour], shares[neighbour]
        # Where a neighbour's sequel reaches the origin, it closes into a cycle.
        value = row[max(end - lag + (offset if offset < lag else offset % lag), 0)]
        if not np.isnan(value):
            total, weight = total + share * value, weight + share
            mean, size = mean + abs(share) * value, size + abs(share)
    return total + (1 - weight) * mean / size


@kernel("void(f8[:, ::1], i8, i8[::1], f8[::1], i8, i8, i8[::1], f8[:, ::1])")
def follow(
    series: Array, end: int, lags: Array, shares: Array, count: int, watched: int, steps: Array,
    out: Array,
) -> None:  # fmt: skip
    """The sequels, plus their present error, which fades as fast as it has lately changed."""
    nearest, farthest = lags[:count].min(), lags[:count].max()
    for channel in range(len(series)):
        row, error, change, power, reached = series[channel], np.nan, 0.0, ROUNDING**2, 0
        first, memory = -min(watched, end), 0.0
        for place in range(first, len(steps)):
            offset, sequel = place if place < 0 else steps[place] - 1, np.nan
            if offset < nearest and end + offset >= farthest:
                sequel = 0.0
                for neighbour in range(count):
                    sequel += shares[neighbour] * row[np.uint64(end + offset - lags[neighbour])]
            if np.isnan(sequel):
                sequel = _sequel(row, end, lags, shares, count, offset)
            if place < 0:
                newer = row[end + offset] - sequel
                if not np.isnan(newer):
                    change += 0.0 if np.isnan(error) else (newer - error) ** 2
                    error, power = newer, power + newer * newer
                    memory = max(1 - change / power, 0.0)
                continue
            apart = steps[place] - reached
            error *= memory if apart == 1 else memory ** float(apart)
            error, reached = (error if abs(error) > ROUNDING**2 else 0.0), steps[place]
            if not np.isnan(sequel):
                out[channel, place] = sequel + error
