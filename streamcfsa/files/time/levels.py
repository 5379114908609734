"""Logic levels and other states, which hold from each row until the next."""

import math

import numpy as np

from streamcfsa.model.arrays import Array

# Rows mark edges if this share of them change a level; the last only marks the end.
CHANGING_SHARE = 0.9
# The grid has this many steps between ordinary edges, so that it keeps their timing...
STEPS_PER_LEVEL = 20
# ...and at most this many for each row, or this many in all if that is more.
MOST_STEPS_PER_ROW, MOST_STEPS = 100, 10**6
# No analyser's stamps are finer.
FINEST_TICK = 1e-12
# A gear or a mode has at most this many values, and keeps one for this many rows on average.
MOST_STATES, ROWS_PER_STATE = 32, 4


def are_levels(values: Array) -> bool:
    head = values[:16]
    return bool(((head == 0) | (head == 1)).all() and ((values == 0) | (values == 1)).all())


def are_states(channel: Array) -> bool:
    """Whether it stays at each of a few whole numbers for a while, as a gear does."""
    if (channel[:16].real % 1 > 0).any():
        return False
    known = channel[np.isfinite(channel)]
    is_steady = ROWS_PER_STATE * np.count_nonzero(known[1:] != known[:-1]) < len(known)
    return bool(
        is_steady and not (known.real % 1).any() and 1 < len(np.unique(known)) <= MOST_STATES
    )


def are_edges(values: Array) -> bool:
    """Whether the rows are those at which a logic level changes."""
    if len(values) < 3 or not are_levels(values):
        return False
    return bool((values[1:-1] != values[:-2]).any(axis=1).mean() >= CHANGING_SHARE)


def step_for_edges(times: Array) -> float:
    """The analyser's own tick if that is affordable, or else a round step that keeps each pulse."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    affordable = times[-1] / (MOST_STEPS_PER_ROW * len(times))
    fine = max(FINEST_TICK, 10.0 ** math.ceil(math.log10(times[-1]) - 12))
    tick = fine * float(np.gcd.reduce(np.round(times / fine).astype(np.int64)))
    if tick >= affordable:
        return tick
    wanted = min(steps.min(), float(np.median(steps)) / STEPS_PER_LEVEL)
    return round_down(max(wanted, min(affordable, times[-1] / MOST_STEPS)))


def round_down(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    step *= 1 + 1e-9
    decade = 10.0 ** math.floor(math.log10(step))
    return max((k * decade for k in (1, 2, 5) if k * decade <= step), default=float(step))
