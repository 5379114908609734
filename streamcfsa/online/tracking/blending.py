"""The experts' forecasts, held within bounds and weighted into one."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.runtime.jit import kernel

# Horizons are blended this many at a time.
BATCH = 64


def blending_room(experts: int) -> Array:
    return np.empty((2 * experts + 5, BATCH))


@kernel(
    "void(f8[:, :, ::1], f8[::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8, i8[::1], f8[:, ::1],"
    " f8[:, ::1], f8[:, ::1])"
)
def blend(
    forecasts: Array, horizons: Array, weights: Array, bounds: Array, series: Array, end: int,
    steps: Array, units: Array, room: Array, out: Array,
) -> None:  # fmt: skip
    """(experts, rank, steps) forecasts into (steps, rank) values, in `units`: offsets and scales.

    Each is held within the bounds, or no further out than the newest value. The weights are
    (rank or 1, experts, horizons), and run straight between their horizons. Three or more forecasts
    are drawn in toward their weighted median, so that one astray cannot carry the rest off.
    """
    experts, last_knot = len(forecasts), len(horizons) - 1
    values, shares = room[:experts], room[experts : 2 * experts]
    places, below, median, reach, total = room[-5], room[-4], room[-3], room[-2], room[-1]
    knot = 0
    for first in range(0, len(steps), BATCH):
        count = min(BATCH, len(steps) - first)
        for at in range(count):
            while knot < last_knot and horizons[knot + 1] <= steps[first + at]:
                knot += 1
            places[at] = knot
            if knot < last_knot and steps[first + at] > horizons[knot]:
                beyond = steps[first + at] - horizons[knot]
                places[at] += min(beyond / (horizons[knot + 1] - horizons[knot]), 1.0)
        lowest, highest = int(places[0]), min(int(places[count - 1]) + 1, last_knot)
        for channel in range(forecasts.shape[1]):
            low, high, used = bounds[0, channel], bounds[1, channel], 0
            newest = series[channel, end - 1] if end else np.nan
            if not np.isnan(newest):
                low, high = min(low, newest), max(high, newest)
            for expert in range(experts):
                own, is_used = weights[min(channel, len(weights) - 1), expert], False
                for near in range(lowest, highest + 1):
                    if own[near]:
                        if not is_used:
                            shares[used, :count], is_used = 0.0, True
                        for at in range(count):
                            shares[used, at] += own[near] * max(1 - abs(places[at] - near), 0.0)
                if is_used:
                    for at in range(count):
                        value = forecasts[expert, channel, np.uint64(first + at)]
                        values[used, at] = (value if value < high else high) if value > low else low
                    used += 1
            for at in range(count):
                median[at], reach[at], total[at] = high, 0.0, 0.0
            for expert in range(used):
                below[:count] = 0.0
                for other in range(used):
                    for at in range(count):
                        below[at] += shares[other, at] * (values[other, at] <= values[expert, at])
                for at in range(count):
                    is_lower = (below[at] >= 0.5 - ROUNDING) & (values[expert, at] < median[at])
                    median[at] = values[expert, at] if is_lower else median[at]
            for expert in range(used):
                for at in range(count):
                    reach[at] += shares[expert, at] * abs(values[expert, at] - median[at])
            for expert in range(used):
                for at in range(count):
                    offset, most = values[expert, at] - median[at], reach[at]
                    drawn = min(max(offset, -most), most) if experts > 2 else offset
                    total[at] += shares[expert, at] * drawn
            for at in range(count):
                blended = median[at] + total[at]
                out[first + at, channel] = blended * units[1, channel] + units[0, channel]
