"""The lengths over which a stream is judged."""

import math

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import ROUNDING

# Statistics over fewer samples than this mean little, so short cycles are taken several at once.
SHORTEST_SPAN = 16
# The longest past that any expert sees.
LONGEST_PAST = 16384
# A stream is described by up to this many separate cycles.
MOST_CYCLES = 4


def span_of(period: float) -> float:
    return period * math.ceil(SHORTEST_SPAN / period)


def turn_length(values: Array) -> int:
    """The period of a sine whose autocorrelation falls to a half as fast as these channels' do."""
    size = fft.next_fast_len(2 * len(values), real=True)
    power = abs(fft.rfft(values - values.mean(axis=0), size, axis=0)) ** 2
    correlation = fft.irfft(power @ (1 / (power.sum(axis=0) + ROUNDING)), size)
    return 6 * max(int(np.argmax(correlation < correlation[0] / 2)), 1)
