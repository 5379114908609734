"""Since when a candidate period has held, and whether that is more than chance."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import (
    CHANCE,
    ROUNDING,
    average,
    between,
    bridged,
    closed_up,
    extent,
    variance,
    zeroed,
)
from streamcfsa.online.samples.spans import SHORTEST_SPAN, span_of

# A sample belongs to the transient when it misses by this many times the recent mismatch.
TRANSIENT_FACTOR = 6.0
# A share above this is no chance likeness.
CLOSE = 0.995
# A line makes up 0.61 of a sine at the most.
STRAIGHT = 0.9
# A single tone counts as this many independent values, and is how chaos drifts off a cycle.
ONE_TONE = 6.0
# Independent values in a compared cycle: the fewest for a smooth mismatch (as of a chaotic
# orbit that shadows itself), the most for a rough one (measurement noise).
FEWEST_PER_CYCLE, MOST_PER_CYCLE = 1.5, 8.0


class Match(NamedTuple):
    start: int
    """The first row of the first matching cycle."""
    compared: int
    """The number of samples that match the sample a period earlier."""
    sudden: bool
    """Whether the match began at a stroke, and not by slow convergence."""


class Comparison(NamedTuple):
    share: float
    """Of the variation within a cycle, what comes back, in the channels that repeat best."""
    misses: Array
    weights: Array


def match(values: Array, period: float, recent: int) -> Match:
    """Extend the match of the `recent` newest samples as far back as it holds."""
    middle, reach = extent(values[-math.ceil(2 * period + recent) :])
    values = (values - middle) / np.where(reach > 0, reach, np.inf)
    first = math.ceil(period)
    misses = (values[first:] - between(values, np.arange(first, len(values)) - period)) ** 2
    usual = average(misses[-recent:]) + ROUNDING
    newest = values[-max(first, recent) :]
    unrelated = 2 * average((newest - average(newest)) ** 2) + ROUNDING
    weights = np.maximum(1 - usual / unrelated, 0) ** 2 + ROUNDING * (reach > 0)
    if not weights.any():
        return Match(len(values), 0, False)
    limits = np.minimum(TRANSIENT_FACTOR * usual, usual + np.maximum(unrelated, usual) / 2)
    known = ~np.isnan(misses) @ weights
    excess = zeroed(misses) @ (weights / limits) / np.where(known > 0, known, np.nan)
    # An outlier does not end a match, and a missing sample extends it, but barely.
    votes = np.nan_to_num(np.minimum(excess, CHANCE) - 1, nan=-(ROUNDING**0.5))
    compared = int(np.cumsum(votes[::-1]).argmin()) + 1
    start = len(misses) - compared
    before = excess[max(start - round(span_of(period)), 0) : start, None]
    return Match(start, compared, bool(average(before)[0] > TRANSIENT_FACTOR**2))


def is_forgotten(values: Array, period: float) -> bool:
    """Whether three cycles leave under half of the likeness, as in a resonance in noise."""
    if len(values) < 5 * span_of(period):
        return False
    return _compare(values, period, 3 * span_of(period)).share < _compare(values, period).share / 2


def foresees(values: Array, first: int, longer: float, period: float) -> bool:
    """Whether what `period` misses from row `first` on had come a `longer` lag before."""
    times = np.arange(first, len(values))
    far, near = (variance(values[times] - between(values, times - lag)) for lag in (longer, period))
    return bool(np.mean(np.log((far + ROUNDING) / (near + ROUNDING))) < -math.log(2))


def is_only_ramps(values: Array, period: float) -> bool:
    """Whether all that has repeated is a straight line. Those beside one edge match at any lag."""
    if period < SHORTEST_SPAN:
        return False
    times, now, before = _paired(bridged(values), period, period)
    line = np.arange(times.shape[1])[:, None] - (times.shape[1] - 1) / 2
    ramp = line * (now - before).mean(axis=1, keepdims=True) / period
    now, before = (part - ramp - part.mean(axis=1, keepdims=True) for part in (now, before))
    repeated = (now * before).sum(axis=(0, 1))
    straight = ((line * now).sum(axis=1) * (line * before).sum(axis=1)).sum(axis=0) / np.sum(
        line**2
    )
    power = (now**2 + before**2).sum(axis=(0, 1)) + ROUNDING
    weights = np.maximum(repeated, 0) ** 2 / power**3
    return bool(weights @ straight > STRAIGHT * (weights @ repeated))


def _paired(values: Array, period: float, lag: float) -> tuple[Array, Array, Array]:
    """The newest whole spans, as (spans, samples): their rows, values, and values `lag` earlier."""
    length = min(round(span_of(period)), len(values) - math.ceil(lag))
    count = (len(values) - math.ceil(lag)) // length
    times = np.arange(len(values) - count * length, len(values)).reshape(count, length)
    return times, values[times], between(values, times - lag)


def _compare(values: Array, period: float, lag: float | None = None) -> Comparison:
    lag = lag or period
    times, now, before = _paired(values, period, lag)
    count, length = times.shape
    trend = average(now - before, axis=1)[:, None]
    misses = (now - before - trend).reshape(count * length, -1)
    ramp = trend * ((np.arange(length) - (length - 1) / 2) / lag)[:, None]
    spread = sum(
        average(average((part - ramp - average(part - ramp, axis=1)[:, None]) ** 2, 1, np.nan))
        for part in (now, before)
    )
    if length > 1.5 * period:
        # Over several short cycles a smooth stream varies too; only what varies within one counts.
        lags = np.arange(1, max(round(period), 2))
        steps = values[times.ravel()] - values[times.ravel() - lags[:, None]]
        steps -= average(steps, axis=1)[:, None]
        spread = np.minimum(spread, average(average(steps**2, axis=1)))
    ratios = (average(misses**2, empty=1.0) + ROUNDING) / (spread + ROUNDING)
    weights = np.maximum(1 - ratios, 0) ** 2
    if not weights.any():
        return Comparison(0.0, misses, weights)
    weights /= weights.sum()
    moving = (weights > 0) | (average(misses**2) > 0)
    return Comparison(1 - math.exp(weights @ np.log(ratios)), misses[:, moving], weights[moving])


def weigh(values: Array, period: float) -> float:
    """The log likelihood ratio of the period to chance."""
    share, misses, weights = _compare(values, period)
    if not share:
        return 0.0
    # Bartlett's count of independent values, from how widely the mismatch's spectrum spreads.
    power = abs(fft.rfft(closed_up(misses), axis=0)) ** 2 + ROUNDING**2
    present = (~np.isnan(misses)).mean(axis=0)
    counts = 4 * present * power.sum(axis=0) ** 2 / (power**2).sum(axis=0)
    independent, known = weights @ counts - ONE_TONE, weights @ present
    # Scattered losses leave every part of a cycle compared; only a gap leaves some out.
    parts = np.arange(0, len(misses), max(int(period / MOST_PER_CYCLE), 1))
    covered = weights @ np.logical_or.reduceat(~np.isnan(misses), parts).mean(axis=0)
    cycles = covered * (len(values) - period) / max(period, MOST_PER_CYCLE)
    most = MOST_PER_CYCLE * cycles * min((weights @ weights) ** -0.5, 2)
    if independent < known * len(misses) / 4 and share < CLOSE:
        # Any smooth stream has some lag at which it roughly matches once.
        most *= max(1 - 1 / max(cycles, 1e-9), 0)
    independent = max(min(independent, most), FEWEST_PER_CYCLE * cycles)
    # A few channels of many may repeat by luck, or hold one harmonic of a longer cycle.
    independent /= weights @ weights * len(weights)
    return float(-independent / 2 * math.log(max(1 - share**2, ROUNDING)))
