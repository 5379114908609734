"""Floors and ceilings: values that a channel comes to rest on, and does not pass."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.history import History
from streamcfsa.online.samples.missing import CHANCE
from streamcfsa.online.samples.spans import LONGEST_PAST
from streamcfsa.runtime.jit import kernel

# They are looked for in so many cycles, and no fewer samples than these.
CYCLES, FEWEST_ROWS = 4, 2048
# A wide stream is searched in full only if one of so many columns has a limit.
GLIMPSE = 64
# It takes this many samples to rest.
REST = 8


def limits_of(history: History, period: float) -> Array | None:
    """(2, width), with NaN where a column has no floor or no ceiling; None if none has either."""
    length = min(max(CYCLES * round(period), FEWEST_ROWS), LONGEST_PAST)
    times = np.arange(max(history.samples - length, history.oldest), history.samples)
    times = times[history.present(times)]
    for stride in sorted({history.width // GLIMPSE or 1, 1}, reverse=True):
        tallies = np.zeros((2, 6, len(range(0, history.width, stride))))
        tallies[:, :2] = np.inf
        for _, rows, _ in history.chunks(times):
            tally(rows[:, ::stride], tallies)
        least, second, pile, beside, arrivals, _ = tallies.swapaxes(0, 1)
        # A coarse sensor repeats its extremes too, but no more often than the values beside them.
        switches = (second == -least[::-1]) & (arrivals > 1)
        rests = (pile >= REST) & (arrivals > 0) & ((pile >= CHANCE * beside) | switches)
        if not rests.any():
            return None
    return np.where(rests, least * [[1], [-1]], np.nan)


@kernel("void(f8[:, :], f8[:, :, ::1])")
def tally(rows: Array, tallies: Array) -> None:
    """For the values and for their negatives, carry on each column's six figures.

    They are the least value and the next, how often each came, how often the least was come to from
    above, and whether the newest value was above it.
    """
    for side in range(2):
        least, second, pile, beside = (
            tallies[side, 0],
            tallies[side, 1],
            tallies[side, 2],
            tallies[side, 3],
        )
        arrivals, away, sign = tallies[side, 4], tallies[side, 5], 1 - 2 * side
        for row in rows:
            for column in range(len(row)):
                value = sign * row[column]
                if value > second[column]:
                    away[column] = 1
                elif value < least[column]:
                    second[column], beside[column] = least[column], pile[column]
                    arrivals[column] = least[column] < np.inf
                    least[column], pile[column], away[column] = value, 1, 0
                elif value == least[column]:
                    pile[column], arrivals[column] = (
                        pile[column] + 1,
                        arrivals[column] + away[column],
                    )
                    away[column] = 0
                elif value <= second[column]:
                    beside[column] = beside[column] + 1 if value == second[column] else 1
                    second[column], away[column] = value, 1
