"""The cycle of the watched channels, against which new samples are timed and judged."""

from typing import Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.clock import Clock
from streamcfsa.online.cycle import derivative, read
from streamcfsa.online.gaps import average, zeroed

# No channel is taken to be more precise than this share of its squared range.
ROUNDING = 1e-26
# A harmonic helps to tell the phase only while the wobble is below this share of its own cycle.
CAPTURE = 0.1
# Samples are timed and judged in blocks: this many to a cycle, but not below this length.
BLOCKS_PER_CYCLE, SHORTEST_BLOCK = 8, 8


class Template(msgspec.Struct, frozen=True):
    table: Array
    """(nodes, 2 × channels): the cycle, then its slope."""
    memory: Array
    """Each channel's lag-1 residual correlation, removed so that slow errors do not pass as lag."""
    weights: Array
    """One over the standard deviation of what then remains."""
    block: int
    scatter: float = 1.0
    """The variance of a phase measurement, over what white noise would give."""

    @classmethod
    def of(cls, cycle: Array, residuals: Array, period: float, wobble: float) -> Self:
        """`wobble` is the change of phase, in cycles, that one cycle may bring."""
        power = average(residuals**2)
        memory = np.clip(average(residuals[1:] * residuals[:-1]) / (power + ROUNDING), 0, 1)
        noise = average((residuals[1:] - memory * residuals[:-1]) ** 2) + ROUNDING
        highest = min(period / 2, max(CAPTURE / (wobble + 1e-9), 1.5))
        block = max(round(period / BLOCKS_PER_CYCLE), SHORTEST_BLOCK)
        return cls(np.hstack([cycle, derivative(cycle, highest)]), memory, noise**-0.5, block)

    def cycle(self, phases: Array) -> Array:
        return read(self.table, phases)[:, : len(self.memory)]

    def compare(self, values: Array, phases: Array) -> tuple[Array, Array, Array]:
        """The cycle at the phases; then residuals and slopes made white, less the first row."""
        channels = len(self.memory)
        both = read(self.table, phases)
        cycle = both[:, :channels].copy()
        both[:, :channels] = values - cycle
        both = both.reshape(-1, 2, channels)
        white = (both[1:] - self.memory * both[:-1]) * self.weights
        if np.isnan(white[:, 0].sum()):
            white = zeroed(white + 0 * white[:, :1])
        return cycle, white[:, 0], white[:, 1]

    def correct(self, clock: Clock, start: int, residuals: Array, slopes: Array) -> Clock:
        """Time the block that begins at `start` by one Gauss–Newton step."""
        middle = start + self.block // 2
        information = float(np.vdot(slopes, slopes))
        if clock.grid or not 0 < information < np.inf:
            return clock
        offset = float(np.vdot(slopes, residuals)) / information
        # What a shift cannot explain is a fault or an outlier, and makes the block count less.
        unexplained = float(np.vdot(residuals, residuals)) - offset * offset * information
        if not unexplained < np.inf:
            return clock
        doubt = max(unexplained / residuals.size, 1.0)
        return clock.corrected(middle, offset, information / (self.scatter * doubt))
