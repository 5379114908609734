"""The cycle of the watched channels, against which new samples are timed and judged."""

import math
from functools import cached_property
from typing import Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.clock import Clock
from streamcfsa.online.cycle import band_limited, read
from streamcfsa.online.gaps import average, zeroed

# No channel is taken to be more precise than this share of its squared range.
ROUNDING = 1e-26
# Shifts to try, in standard deviations of the clock, when one linear step would not do: that
# is, when one deviation changes this share of the cycle's variance.
SHIFTS, NONLINEAR = np.linspace(-3, 3, 25), 0.1
# Samples are timed and judged in blocks: this many to a cycle, but not below this length.
BLOCKS_PER_CYCLE, SHORTEST_BLOCK = 8, 8


class Template(msgspec.Struct, frozen=True, dict=True):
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
    def of(cls, cycle: Array, residuals: Array, period: float) -> Self:
        power = average(residuals**2)
        memory = np.clip(average(residuals[1:] * residuals[:-1]) / (power + ROUNDING), 0, 1)
        noise = average((residuals[1:] - memory * residuals[:-1]) ** 2) + ROUNDING
        block = max(round(period / BLOCKS_PER_CYCLE), SHORTEST_BLOCK)
        return cls(
            np.hstack([cycle, band_limited(cycle, period / 2, slope=True)]),
            memory,
            noise**-0.5,
            block,
        )

    def cycle(self, phases: Array) -> Array:
        return read(self.table, phases)[:, : len(self.memory)]

    def compare(self, values: Array, phases: Array) -> tuple[Array, Array]:
        """Residuals and slopes, made white, which costs the first row."""
        channels = len(self.memory)
        both = read(self.table, phases)
        both[:, :channels] = values - both[:, :channels]
        white = self._whitened(both.reshape(-1, 2, channels))
        if math.isnan(white[:, 0].sum()):
            white = zeroed(white + 0 * white[:, :1])
        return white[:, 0], white[:, 1]

    def correct(self, clock: Clock, start: int, values: Array) -> Clock:
        """The clock after the block of `values` that begins at `start`."""
        middle, phases = start + self.block // 2, clock.phases(start, np.arange(self.block))
        variance = clock.variance(middle)
        if variance * self._sharpness > NONLINEAR:
            offset, precision = self._searched(values, phases, variance)
        else:
            offset, precision = self._stepped(values, phases)
        usable = precision > 0 and math.isfinite(offset * offset * precision)
        return clock.corrected(middle, offset, precision) if usable else clock

    def _stepped(self, values: Array, phases: Array) -> tuple[float, float]:
        """The phase's error and its precision, by one Gauss–Newton step."""
        residuals, slopes = self.compare(values, phases)
        information = float(np.vdot(slopes, slopes)) + ROUNDING
        offset = float(np.vdot(slopes, residuals)) / information
        # What a shift cannot explain is a fault or an outlier, and makes the block count less.
        unexplained = float(np.vdot(residuals, residuals)) - offset * offset * information
        return offset, information / (self.scatter * max(unexplained / residuals.size, 1.0))

    def _searched(self, values: Array, phases: Array, variance: float) -> tuple[float, float]:
        """The same, as the measurement that moves the prior to the posterior over some shifts."""
        cycles = self.cycle((phases[:, None] + SHIFTS * math.sqrt(variance)).ravel())
        white = zeroed(
            self._whitened(values[:, None] - cycles.reshape(len(phases), len(SHIFTS), -1))
        )
        misfits = np.einsum("tsc,tsc->s", white, white)
        noise = self.scatter * max(misfits.min() / white[:, 0].size, 1.0)
        costs = misfits / noise + SHIFTS**2
        chances = np.exp((costs.min() - costs) / 2)
        chances /= chances.sum()
        mean = float(chances @ SHIFTS)
        spread = float(chances @ (SHIFTS - mean) ** 2) + (SHIFTS[1] - SHIFTS[0]) ** 2 / 12
        spread = float(min(spread, 0.97))
        return mean * math.sqrt(variance) / (1 - spread), (1 / spread - 1) / variance

    def _whitened(self, rows: Array) -> Array:
        white: Array = (rows[1:] - self.memory * rows[:-1]) * self.weights
        return white

    @cached_property
    def _sharpness(self) -> float:
        """The slope's variance over the cycle's."""
        cycle, slope = self.table.var(axis=0).reshape(2, -1) @ self.weights**2
        return float(slope / (cycle + ROUNDING))
