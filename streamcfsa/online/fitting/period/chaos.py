"""Telling chaos from a loose cycle, by following nearest neighbours in the stream's own past.

In chaos the closest earlier state foretells the next turn far better than the cycle does, and then
drifts off. Noise and jitter lack the first; beats, modulation and transients lack the second.
"""

import math

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.model.arrays import Array
from streamcfsa.online.fitting.period.harmonics import WEAK
from streamcfsa.online.fitting.period.search import Source, traced, watched
from streamcfsa.online.samples.missing import ROUNDING, average, between, bridged, variance
from streamcfsa.online.samples.spans import SHORTEST_SPAN, turn_length
from streamcfsa.runtime.shapes import Count

# A turn is the stream's main swing, which may be a fraction of the period. It is thinned to about
# this many points.
TURN_POINTS = 24
# The newest turns are judged, with neighbours from a past four times as long.
JUDGED_TURNS, FOLLOWED_TURNS = 32, 5
# It takes this many cycles to tell.
PROVING_CYCLES = 2 * FOLLOWED_TURNS + 3
# How many times better the neighbours must foretell, and how many times their error must grow.
ADVANTAGE, GROWTH = 6.0, 3.0
# A cycle that misses less than this share of the variance is one in any case.
SLIGHTEST_MISS = WEAK / 10


class ChaosWatch(msgspec.Struct):
    period: float = 1.0
    """The one that chaos last mimicked."""
    until: Count = 0
    """Its like are distrusted until then."""
    ordered: Count = 0
    """When a proven cycle last ended. Its turns would pass for neighbours that drift off."""

    def shows(self, source: Source, now: int, period: float) -> bool:
        trail = source(max(now - traced(period), self.ordered))
        if found := is_chaotic(watched(trail.rows), period):
            self.period, self.until = period, now + traced(period) // 4
        return found

    def suspects(
        self, source: Source, start: int, now: int, period: float, confidence: float
    ) -> bool:
        """Whether a cycle that has held since `start` has yet to prove that it is no chaos."""
        distrusted = now < self.until and period < PROVING_CYCLES * self.period
        # One that began amid chaos must come round more often.
        distrusted |= start < self.until and now - start < (FOLLOWED_TURNS - 1) * period
        proving = now - round(PROVING_CYCLES * period)
        if start <= proving and not distrusted:
            return False
        drifts = may_be_chaotic(watched(source(max(start, proving)).rows), period, confidence)
        if now < self.until and drifts:
            self.until = now + traced(self.period) // 4
        return distrusted or drifts


def is_chaotic(values: Array, period: float) -> bool:
    """Judged on the channel that repeats best, so that one true cycle among many is enough."""
    if period < SHORTEST_SPAN / 2:
        # Samples cannot be interpolated in so short a cycle, but a few cycles may fall on them.
        multiples = period * np.arange(1, SHORTEST_SPAN / period + 1)
        period = float(multiples[abs(multiples - np.rint(multiples)).argmin()])
    lag = round(period)
    if len(values) < 2 * lag or (series := _steadiest(bridged(values), lag)) is None:
        return False
    turn = min(turn_length(series[:, None]), lag)
    stride = max(turn // TURN_POINTS, 1)
    turn, period = max(turn // stride, 4), period / stride
    series = series[len(series) % stride :].reshape(-1, stride).mean(axis=1)
    series = series[-max(4 * JUDGED_TURNS * turn, round(2 * period)) :]
    count = min(JUDGED_TURNS, int(len(series) - period) // turn)
    if count < 2 * FOLLOWED_TURNS:
        return False
    starts = len(series) - turn * np.arange(count, 0, -1)
    misses = _mismatches(series, starts, turn)
    by_cycle = _closest(misses, starts - round(period), max(turn, period))[1]
    if np.log(by_cycle).mean() < np.log(SLIGHTEST_MISS):
        return False
    followed = _follow_neighbours(misses, starts, turn)
    if by_cycle[-FOLLOWED_TURNS:].max() < GROWTH * np.median(followed[0]):
        # Whatever went before, the cycle now does as well as any neighbour.
        return False
    advantage = np.median(by_cycle[1 : 1 + followed.shape[1]] / followed[0])
    # Chance parts neighbours at once, and a change of regime at a stroke; a beat, not for long.
    steadily = np.median(followed[2:] / followed[1:-1]) > GROWTH ** (1 / FOLLOWED_TURNS)
    far = np.median(followed[-1] / followed[1]) > GROWTH ** (1 - 1 / (FOLLOWED_TURNS - 1))
    return bool(advantage > ADVANTAGE and steadily and far)


def may_be_chaotic(values: Array, period: float, confidence: float) -> bool:
    """Whether what the period misses is smooth, and either large or rising."""
    lag = math.ceil(period)
    if len(values) < 2 * lag:
        return False
    # A long orbit of many turns parts from its like within one cycle.
    part = turn if (turn := turn_length(bridged(values))) < lag / FOLLOWED_TURNS else lag
    times = np.arange(lag + (len(values) - lag) % part, len(values)).reshape(-1, part)
    misses = values[times] - between(values, times - period)
    missed = average((misses - average(misses, axis=1)[:, None]) ** 2, axis=1) + ROUNDING
    rough = average(np.diff(values, 4, axis=0) ** 2) / 70
    large = (missed.mean(axis=0) > WEAK / 4 * variance(values)) & (confidence < 1 - SLIGHTEST_MISS)
    rising = (missed / np.minimum.accumulate(missed)).max(axis=0) > GROWTH
    return bool(np.mean((rough < WEAK * missed.mean(axis=0)) & (large | rising)) > 0.5)


def _steadiest(values: Array, lag: int) -> Array | None:
    spread = values.std(axis=0)
    if not (moving := spread > ROUNDING).any():
        return None
    scaled = (values - values.mean(axis=0))[:, moving] / spread[moving]
    series: Array = scaled[:, (scaled[lag:] - scaled[:-lag]).var(axis=0).argmin()]
    return series


def _mismatches(series: Array, starts: Array, turn: int) -> Array:
    """(starts, positions): the mean squared difference of the turns that begin at each."""
    turns = np.ascontiguousarray(sliding_window_view(series, turn))
    power = np.einsum("pt,pt->p", turns, turns)
    misses: Array = (power[starts, None] + power - 2 * turns[starts] @ turns.T) / turn
    return misses


def _closest(misses: Array, positions: Array, length: float) -> tuple[Array, Array]:
    """For each row, the least mismatch within an eighth of `length`, so that jitter is none."""
    reach, rows = int(length / 8) + 1, np.arange(len(positions))
    tried = (positions[:, None] + np.arange(-reach, reach + 1)).clip(1, misses.shape[1] - 2)
    best = tried[rows, misses[rows[:, None], tried].argmin(axis=1)]
    # The best match lies between samples, at the bottom of a parabola.
    before, at, after = misses[rows, best + np.array([[-1], [0], [1]])]
    dips = (at <= before) & (at < after)
    at[dips] -= (before - after)[dips] ** 2 / (8 * (before - 2 * at + after)[dips])
    return best, np.maximum(at, ROUNDING**0.5)


def _follow_neighbours(misses: Array, starts: Array, turn: int) -> Array:
    """(turns ahead, starts but the newest few): how far each one's nearest neighbour then is."""
    followable = misses[:-FOLLOWED_TURNS, : -FOLLOWED_TURNS * turn]
    apart = abs(np.arange(followable.shape[1]) - starts[:-FOLLOWED_TURNS, None]) > 0.75 * turn
    neighbours, followed = np.where(apart, followable, np.inf).argmin(axis=1), []
    for ahead in range(1, FOLLOWED_TURNS + 1):
        neighbours, miss = _closest(misses[ahead:], neighbours + turn, turn)
        followed.append(miss)
    return np.array(followed)
