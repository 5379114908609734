"""Second looks at a period, over more of the history than the stretch that suggested it."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.divergence import is_chaotic
from streamcfsa.online.evidence import match, persistence, repeated_beyond, span_of
from streamcfsa.online.history import History

# Jitter leaves more than this of the likeness after a few cycles; a resonance leaves less.
PERSISTENT = 0.5
FEWEST_COMPARED = 24
# A longer period must bring back this much of what the locked one misses, as a log ratio.
REPEATS_MORE = 0.2
# A stretch with a gap of over this share of it is no ground for another period.
LONGEST_GAP = 0.25
# Periods within this ratio are the same one, given drift and jitter.
SAME_PERIOD = 0.08
# A candidate is followed back this far at most; the transient is no earlier.
TRACED_CYCLES, TRACED_SAMPLES = 64, 4096


def later_start(history: History, columns: Array, start: int, period: float) -> int:
    """Where the cycle truly began, if the lock turns out to have been made on a transient."""
    first = max(start, traced_from(history, period))
    recent = max(math.ceil(span_of(period)), FEWEST_COMPARED)
    if history.samples - first <= recent + period + 1:
        return start
    found = match(history.take(first, history.samples, columns), period, recent)
    return first + found.start if found.sudden and found.compared >= recent else start


def shadowed_by_chaos(history: History, columns: Array, period: float) -> bool:
    """Whether the period is only one that a chaotic stream keeps close to for a while."""
    first = traced_from(history, period)
    return is_chaotic(history.take(first, history.samples, columns), period)


def is_forgotten(history: History, columns: Array, start: int, period: float) -> bool:
    """Whether the likeness since `start` fades from cycle to cycle, as a resonance's does."""
    first = max(start, traced_from(history, period))
    return persistence(history.take(first, history.samples, columns), period) < PERSISTENT


def displaces(history: History, columns: Array, rival: float, period: float, stretch: int) -> bool:
    now = history.samples
    present = np.flatnonzero(history.present(np.arange(now - stretch, now)))
    gap = np.diff(present, prepend=-1, append=stretch).max() - 1
    if same_period(rival, period) or gap > LONGEST_GAP * stretch:
        return False
    return rival < period or encloses(history, columns, rival, period, now, stretch)


def encloses(
    history: History, columns: Array, longer: float, period: float, end: int, stretch: int = 0
) -> bool:
    """Whether what `period` misses, in the stretch or cycle before `end`, had come before."""
    first = max(history.oldest, end - math.ceil(max(stretch, longer) + longer + period))
    if end - first < longer + 2 * period:
        return False
    return repeated_beyond(history.take(first, end, columns), period, longer) > REPEATS_MORE


def traced_from(history: History, period: float) -> int:
    traced = max(round(TRACED_CYCLES * period), TRACED_SAMPLES)
    return max(history.oldest, history.samples - traced)


def same_period(one: float, other: float) -> bool:
    return abs(one / other - 1) <= SAME_PERIOD
