"""A cycle's waveform at whatever phase and sizes the newest few samples show, as after a fault."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Tracker
from streamcfsa.online.experts.parts.cycle import Cycle
from streamcfsa.online.experts.parts.table import read
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.online.samples.recent import LATELY, Recent
from streamcfsa.runtime.jit import kernel

# The waveform is kept at so many phases. Each pass searches so far from the best, in such steps.
NODES = 1024
PASSES = (512, 32), (16, 32), (8, 16), (4, 8), (2, 4), (1, 2), (0, 1)
# It is matched to this many samples, or twice as many of a lone channel, about so many to a cycle.
POINTS, PER_CYCLE = 4, 64
# The rms of a smooth waveform's harmonic numbers is at most this.
SMOOTH = 2.5


def is_smooth(table: Array) -> bool:
    """Whether a few samples anywhere in the cycle tell its phase. Those between pulses do not."""
    slopes = (np.roll(table, 1, axis=0) - table) * len(table) / (2 * math.pi)
    return bool(np.mean(slopes**2) <= SMOOTH**2 * table.var(axis=0).mean())


class Rephased(Tracker):
    """It reads no more than the LATELY newest samples."""

    def __init__(self, cycle: Cycle) -> None:
        shapes = read(cycle.table, np.arange(NODES) / NODES).T
        self._means, self._pace = shapes.mean(axis=1), NODES * cycle.clock.rate
        self._shapes = np.ascontiguousarray(shapes - self._means[:, None])
        count = POINTS * (1 + (len(shapes) == 1))
        self._ages = np.arange(count) * min(
            max(round(cycle.period / PER_CYCLE), 1), LATELY // count
        )

    def predict_into(self, out: Array, recent: Recent, steps: Array) -> None:
        rephase(
            recent.series, recent.end, self._shapes, self._means, self._pace, self._ages, steps, out
        )


@kernel("f8(f8[:, ::1], i8, f8)")
def _at(shapes: Array, channel: int, place: float) -> float:
    below = math.floor(place)
    low, high = shapes[channel, below & (NODES - 1)], shapes[channel, (below + 1) & (NODES - 1)]
    return float(low + (place - below) * (high - low))


@kernel("void(f8[:, ::1], i8, f8[:, ::1], f8[::1], f8, i8[::1], i8[::1], f8[:, ::1])")
def rephase(
    series: Array, end: int, shapes: Array, means: Array, pace: float, ages: Array, steps: Array,
    out: Array,
) -> None:  # fmt: skip
    """One phase for all channels, and a size for each, by least squares. `pace` is in nodes."""
    best, most = 0, -1.0
    # The last pass tries the best node alone, and so leaves its sizes in `out`.
    for reach, stride in PASSES:
        for node in range(best - reach, best + reach + 1, stride):
            explained = 0.0
            for channel in range(len(series)):
                product, power = 0.0, ROUNDING**2
                for age in ages:
                    seen = series[channel, end - 1 - age] if age < end else np.nan
                    if not np.isnan(seen):
                        value = _at(shapes, channel, node - pace * age)
                        product, power = product + value * (seen - means[channel]), power + value**2
                out[channel, 0] = max(product, 0.0) / power
                explained += out[channel, 0] * product
            if explained > most:
                best, most = node, explained
    for channel in range(len(series)):
        size = out[channel, 0]
        for place in range(len(steps)):
            value = _at(shapes, channel, best + pace * steps[place] % NODES)
            out[channel, place] = means[channel] + size * value
