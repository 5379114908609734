"""Rows that a device sampled evenly, and that were stamped only when they arrived.

Such stamps are late by a varying time, and come in bursts if a packet holds several rows. Lateness
passes, and a lost packet does not, which tells them apart. The signal tells true stamps from these.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcfsa.files.time import smoothness
from streamcfsa.model.arrays import Array

# Fewer packets show no pattern.
FEWEST_PACKETS = 8
# Rows come in bursts if the usual step is less than this share of the mean step.
BURST_STEP = 0.6
# No driver takes this many seconds to hand on a row: such bursts are a schedule, like shop hours.
SLOWEST_HANDOVER = 1.0
# Of this many packets running, one is on time.
WINDOW = 16
# Nine in ten packets are late by less than this many of their intervals,
LATEST = 3.0
# but for the drift of one clock against the other, which is at most this share of the time.
DRIFT = 1e-3
# A lateness of this share of a packet that does not pass is a loss.
LOSS = 0.7
# Where more than this share of the packets follow a loss, the clock was no even one.
MOST_LOST = 0.25
# With more losses of single rows than this, any uneven stamps would fit a clock.
MOST_LOST_ROWS = 0.005
# The step and the losses are each found from the other, this many times.
REFINEMENTS = 3


@dataclass(frozen=True)
class Arrivals:
    slots: Array
    """Each row's place on the device's clock."""
    times: Array
    """Each row's time, with the waiting within its packet taken off."""
    size: float
    """The usual number of rows in a packet."""


def find_bursts(times: Array, unit: float) -> Array | None:
    """The first row of each burst, if the stamps come in bursts."""
    steps, stride = np.diff(times), max(1, len(times) // FEWEST_PACKETS)
    mean = np.median(np.diff(times[::stride])) / stride  # a long pause would swell the plain mean
    if not np.quantile(steps, 0.4) < min(BURST_STEP * mean, SLOWEST_HANDOVER / unit):
        return None
    firsts = np.append(0, np.flatnonzero(steps > mean) + 1)
    # A solver's long steps follow one another.
    return (
        firsts if len(firsts) >= FEWEST_PACKETS and np.quantile(np.diff(firsts), 0.3) >= 2 else None
    )


def in_packets(times: Array, values: Array, firsts: Array) -> Arrivals | None:
    """For bursts between which the signal runs on as it does within them."""
    values = smoothness.sampled_channels(values, firsts)
    found = _on_clock(times, firsts) if smoothness.runs_on(values, firsts[1:]) else None
    return None if not found or smoothness.favours_stamps(values, times, found.slots) else found


def one_by_one(times: Array, values: Array) -> Arrivals | None:
    """For stamps that stray by whole steps, and that only make the signal rougher."""
    if len(times) <= WINDOW * FEWEST_PACKETS:
        return None
    found = _on_clock(times, np.arange(len(times)))
    if not found or np.mean(np.diff(found.slots) > 1) > MOST_LOST_ROWS:
        return None
    return None if smoothness.favours_stamps(values, times, found.slots, 0) else found


def overlapping(times: Array, values: Array, falls: Array) -> Arrivals | None:
    """For rows that were dated back from their packet's arrival, so that time often falls."""
    if len(falls) < FEWEST_PACKETS or not smoothness.runs_on(values, falls):
        return None
    size = int(np.gcd.reduce(np.diff(falls)))
    firsts = np.union1d(0, np.arange(falls[0] % size, len(times), size))
    lasts = np.append(firsts[1:], len(times)) - 1
    return _on_clock(np.repeat(times[lasts], lasts + 1 - firsts), firsts)


def _on_clock(times: Array, firsts: Array) -> Arrivals | None:
    sizes = np.diff(firsts, append=len(times))
    arrived, size = times[firsts], float(np.median(sizes))
    # A packet leaves when its last row has been sampled, though the file may end before that.
    counts = np.cumsum(sizes) - 1.0
    counts[-1] += max(0, size - sizes[-1])
    lag = min(FEWEST_PACKETS, len(sizes) // 4 + 1)
    step = np.quantile((arrived[lag:] - arrived[:-lag]) / (counts[lag:] - counts[:-lag]), 0.4)
    whole = size if np.mean(sizes % size == 0) > 0.9 else 1
    for _ in range(REFINEMENTS):
        if not step > 0:
            return None
        lost = _losses(arrived / step - counts, size, whole)
        step = _slope(counts + np.cumsum(lost), arrived, np.cumsum(lost > size * WINDOW))
    late = arrived - step * (counts + np.cumsum(lost))
    allowed = LATEST * size * step + DRIFT * times[-1]
    if not np.ptp(np.quantile(late, [0.05, 0.95])) < allowed or np.mean(lost > 0) > MOST_LOST:
        return None
    slots = np.arange(len(times)) + np.repeat(np.cumsum(lost), sizes)
    return Arrivals(slots, step * slots + np.repeat(late, sizes), size)


def _losses(late: Array, size: float, whole: float) -> Array:
    """The rows lost before each packet, from its lateness in steps: where the least of it rises."""
    lost, edge = np.zeros(len(late)), np.full(WINDOW - 1, np.inf)
    for _ in range(WINDOW):  # losses that lie close together are found one at a time
        left = late - np.cumsum(lost)
        least = sliding_window_view(np.r_[edge, left, edge], WINDOW).min(axis=1)
        before, after, jumps = least[: len(left) - 1], least[WINDOW:], np.diff(left)
        rises, passing = after - before, left[1:] - np.maximum(before, after)
        jitter = np.quantile(passing, 0.9)
        # The last packets may be as late as any, with no time left to catch up.
        rises[-WINDOW:] *= rises[-WINDOW:] > passing[:-WINDOW].max(initial=0)
        places = np.flatnonzero(rises > LOSS * max(size, jitter))
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
        places = np.array([run[np.argmax(jumps[run])] for run in runs], int)
        found = whole * np.round(np.minimum(rises, jumps + jitter)[places].clip(0) / whole)
        if not found.any():
            break
        lost[places + 1] += found
    return lost


def _slope(slots: Array, arrived: Array, stretches: Array) -> float:
    """The step, fitted within the stretches between long pauses, whose lengths depend on it."""
    centred = slots - (np.bincount(stretches, slots) / np.bincount(stretches))[stretches]
    return float(centred @ arrived / (centred @ centred))
