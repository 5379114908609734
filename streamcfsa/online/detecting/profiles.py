"""How far the newest stretch of a signal is from the most alike stretch in its past.

That is the left matrix profile (Zhu et al., 2017), here with a window that fades. A longer window
is the same one on a slower view of the signal, so that all of them cost little more than the first.
"""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.detecting.gauges import IN_USE, RESOLUTION, SCALE, SMALLEST, VALUE
from streamcfsa.runtime.jit import kernel

WAVE, SLOPE, CURVATURE = range(3)
# Each view's source and stride. The last two are envelopes, in logarithms: they show a cycle's
# quiet parts as plainly as its loud ones, and its timing whatever its shape.
SOURCES = (WAVE, WAVE, WAVE, WAVE, WAVE, WAVE, WAVE, CURVATURE, SLOPE)
STRIDES = (1, 2, 4, 8, 16, 64, 256, 2, 8)
# In a view's own samples: its window, and the nearest past that does not overlap the window.
WINDOW, NEAREST = 8, 16
# By source, the span of the level that is taken off, and the least distance that counts: for a
# wave, as a share of its size.
LEVEL_SPANS, FLOORS = (8, 64, 64), (RESOLUTION, 0.2, 0.6)
ENVELOPE_SPAN = 4
# The lags that are searched, for each group and in all.
MOST_LAGS, ALL_LAGS = 8192, 32768

COUNT, LAST, LAST_STEP, SLOPE_POWER, CURVATURE_POWER = range(5)
RISING, FALLING, CARRIED, LEVEL, DISTANCE = range(5)


def new_profiles(groups: int) -> dict[str, Array]:
    lags, views = min(MOST_LAGS, ALL_LAGS // groups), len(STRIDES)
    return {
        "envelopes": np.zeros((groups, 5)),
        "views": np.zeros((groups, views, 5)),
        "pasts": np.zeros((groups, views, 2 * (NEAREST + lags))),
        "by_lag": np.zeros((groups, views, lags)),
    }


@kernel("f8(f8[::1], f8[::1], i8, f8)")
def nearest(past: Array, by_lag: Array, count: int, value: float) -> float:
    """Add the value that has `count` before it, and give the least mean square distance."""
    # Held twice over and newest first, so that the lags always lie side by side.
    length = len(past) // 2
    place = length - 1 - count % length
    past[place] = past[place + length] = value
    earlier, kept = past[place + NEAREST :], 1 - 1 / WINDOW
    reached = min(len(by_lag), max(count - NEAREST + 1, 1))
    if reached < len(by_lag):
        # Before the stream there was silence, and the next lag takes over the distance from that.
        by_lag[-1] = by_lag[reached] = kept * by_lag[-1] + (value**2 + SMALLEST**2)
    # Positive floats rank as their bits do, and a minimum of integers vectorises.
    bits = np.float64(np.inf).view(np.int64)
    for lag in range(reached):
        by_lag[lag] = total = kept * by_lag[lag] + ((value - earlier[lag]) ** 2 + SMALLEST**2)
        bits = min(bits, np.float64(total).view(np.int64))
    return float(np.int64(bits).view(np.float64) / WINDOW)


@kernel(
    "void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1])"
)
def profile(
    readings: Array, envelopes: Array, views: Array, pasts: Array, by_lag: Array, out: Array
) -> None:
    """Each view's squared distance, as (groups, time, views)."""
    signals = np.empty((readings.shape[1], 3))
    for group in range(len(readings)):
        own, before = envelopes[group], int(envelopes[group, COUNT])
        for row in range(len(signals)):
            if readings[group, row, IN_USE]:
                value = readings[group, row, VALUE]
                least = (RESOLUTION * readings[group, row, SCALE]) ** 2 + SMALLEST**2
                step = value - own[LAST]
                bend = step - own[LAST_STEP]
                own[SLOPE_POWER] += (step**2 + least - own[SLOPE_POWER]) / ENVELOPE_SPAN
                own[CURVATURE_POWER] += (bend**2 + least - own[CURVATURE_POWER]) / ENVELOPE_SPAN
                own[COUNT], own[LAST], own[LAST_STEP] = own[COUNT] + 1, value, step
                signals[row, WAVE] = value
                signals[row, SLOPE] = math.log(own[SLOPE_POWER])
                signals[row, CURVATURE] = math.log(own[CURVATURE_POWER])
        # One view at a time, so that its lags stay in the processor's cache.
        for view in range(len(STRIDES)):
            state, source, stride, count = views[group, view], SOURCES[view], STRIDES[view], before
            for row in range(len(signals)):
                if readings[group, row, IN_USE]:
                    # A triangle two strides wide keeps faster motion out of a slow view.
                    late = (count % stride) / stride
                    state[FALLING] += (1 - late) * signals[row, source]
                    state[RISING] += late * signals[row, source]
                    count += 1
                    if count % stride == 0:
                        value, taken = (state[CARRIED] + state[FALLING]) / stride, count // stride
                        state[CARRIED], state[RISING], state[FALLING] = state[RISING], 0.0, 0.0
                        state[LEVEL] += (value - state[LEVEL]) / min(taken, LEVEL_SPANS[source])
                        state[DISTANCE] = nearest(
                            pasts[group, view], by_lag[group, view], taken - 1, value - state[LEVEL]
                        )
                scale = readings[group, row, SCALE] if source == WAVE else 1.0
                out[group, row, view] = state[DISTANCE] + (FLOORS[source] * scale) ** 2
