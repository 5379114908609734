"""What lies far outside a stream's range: lone spikes, and a much louder past."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING, extent

# A spike lies this many ranges outside its neighbours and the range of seven values in eight.
SPIKE_RANGES = 4.0
# The usable past ends where it lies this many of the recent half ranges away.
FAR_RANGES = 100.0
# No forecast lies more than this many half ranges from the middle of the past.
BOUNDS = 2.5


def spikes(values: Array) -> Array:
    """Which values stand alone, far outside their channel's range."""
    ranked = np.sort(values[:: len(values) // 128 | 1], axis=0)
    last, channels = np.maximum((~np.isnan(ranked)).sum(axis=0) - 1, 0), np.arange(values.shape[1])
    low, high = ranked[last // 16, channels], ranked[last - last // 16, channels]
    margin = np.where(high > low, SPIKE_RANGES * (high - low), np.inf)
    far: Array = (values < low - margin) | (values > high + margin)
    if far.any():
        sizes = abs(values - (low + high) / 2)
        far[:-1] &= ~(sizes[:-1] < SPIKE_RANGES * sizes[1:])
        far[1:] &= ~(sizes[1:] < SPIKE_RANGES * sizes[:-1])
    return far


def despiked(values: Array) -> Array:
    """With the spikes missing; the same array if there are none."""
    found = spikes(values)
    return np.where(found, np.nan, values) if found.any() else values


def far_limits(bounds: Array) -> Array:
    """Beyond these (2, rank) limits a lone value is a spike, given the `bounds` of a forecast."""
    # A channel that has not moved may step by any plausible amount.
    reach = np.where(bounds[1] - bounds[0] > ROUNDING**0.5, bounds[1] - bounds[0], ROUNDING**-0.5)
    return np.asarray(bounds + np.outer([-1, 1], SPIKE_RANGES / 2 * reach))


def calm_starts(values: Array) -> Array:
    """For each channel, the first row after the last one that is far from its newest quarter."""
    middle, reach = extent(values[-(len(values) // 4 + 2) :])
    limit, (centre, span) = FAR_RANGES * np.where(reach > 0, reach, np.inf), extent(values)
    if not (abs(centre - middle) + span > limit).any():
        return np.zeros(len(limit), np.intp)
    far = abs(values[::-1] - middle) > limit
    return np.where(far.any(axis=0), len(values) - far.argmax(axis=0), 0)


def calm_start(values: Array) -> int:
    """The first row from which most channels are calm."""
    return int(np.sort(calm_starts(values))[(values.shape[1] - 1) // 2])
