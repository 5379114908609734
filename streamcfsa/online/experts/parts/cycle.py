"""One cycle: a CFSA whose states are phases, and the clock that moves through them."""

import math
from functools import cached_property
from typing import Annotated, Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.parts.clock import Clock, RunningClock
from streamcfsa.online.experts.parts.phase_detector import PhaseDetector, compare
from streamcfsa.online.experts.parts.table import add_read, read, slope_of
from streamcfsa.online.samples.history import MOST_ROWS
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.runtime.shapes import Shape

# One linear step reaches while the clock's doubt changes less than this share of the variance.
LINEAR = 0.1
# Otherwise these shifts are tried, in standard deviations of the clock, which count up to a limit.
SHIFTS, WIDEST_DEVIATION = tuple(np.linspace(-3, 3, 15).tolist()), 1 / 6
# Beside other cycles, this top share of a table's power is largely their ripple, whose slope would
# make the clock too sure of itself to follow the stream.
RIPPLE = 0.01


class Cycle(msgspec.Struct, frozen=True):
    table: Annotated[Array, Shape("nodes rank")]
    clock: Clock
    detector: PhaseDetector
    period: Annotated[float, msgspec.Meta(ge=1, le=MOST_ROWS)]
    """As it was when fitted."""

    def at(self, times: Array) -> Array:
        return read(self.table, self.clock.phases(times, wrapped=True))


class RunningCycle:
    """A cycle whose clock is corrected in place, by blocks of samples."""

    def __init__(self, cycle: Cycle, block: int, is_alone: bool) -> None:
        self._cycle, self._table = cycle, np.ascontiguousarray(cycle.table)
        self.clock, self._ripple = RunningClock(cycle.clock), 0.0 if is_alone else RIPPLE
        self._both = np.empty((block, 2 * cycle.table.shape[1]))
        self._steps, self._phases = np.arange(-block, 0), np.empty(0)

    @cached_property
    def _sloped(self) -> tuple[Array, float]:
        """The table beside its slope, and the phase error up to which that slope holds."""
        table, weights = self._table, self._cycle.detector.weights**2
        slope = slope_of(table, self._cycle.period, self._ripple)
        sharpness = (slope.var(axis=0) @ weights) / (table.var(axis=0) @ weights + ROUNDING)
        both = np.ascontiguousarray(np.hstack([table, slope]))
        return both, math.sqrt(LINEAR / (sharpness + ROUNDING))

    def frozen(self) -> Cycle:
        return msgspec.structs.replace(self._cycle, clock=self.clock.frozen())

    def add_into(self, out: Array, origin: int, base: int, offsets: Array) -> None:
        """Add the (offsets, rank) values at samples `base + offsets`, as known at `origin`."""
        add_read(self._table, self.clock.phases(origin, base, offsets), 0.0, out)

    def expect(self, stop: int) -> Array:
        """The (time, rank) values of the block before `stop`, to read until `correct` is called."""
        self._phases = self.clock.phases(stop, stop, self._steps)
        self._read(0.0)
        return self._both[:, : self._table.shape[1]]

    def correct(self, values: Array, stop: int) -> None:
        """After `expect`, take the cycle's own values in that block."""
        scatter = self._cycle.detector.scatter
        deviation, shift = min(self.clock.predict(stop), WIDEST_DEVIATION), 0.0
        count = values.size - values.shape[1]
        if deviation > self._sloped[1]:
            misfits = [self._read(tried * deviation)._compare(values)[3] for tried in SHIFTS]
            noise = scatter * max(min(misfits) / count, 1.0)
            pairs = zip(misfits, SHIFTS, strict=True)
            shift = min(pairs, key=lambda pair: pair[0] / noise + pair[1] ** 2)[1] * deviation
            self._read(shift)
        # One Gauss–Newton step.
        information, pull, moment, misfit = self._compare(values)
        information += ROUNDING**2
        offset = pull / information
        # What a shift cannot explain is a fault or an outlier, and makes the block count less.
        unexplained = (misfit - offset * offset * information) / count
        precision = information / (scatter * max(unexplained, 1.0))
        if precision > ROUNDING and math.isfinite(offset * offset * precision):
            self.clock.correct(stop, len(values) - moment / information, shift + offset, precision)

    def _read(self, shift: float) -> Self:
        self._both.fill(0)
        add_read(self._sloped[0], self._phases, shift, self._both)
        return self

    def _compare(self, values: Array) -> tuple[float, ...]:
        detector = self._cycle.detector
        return compare(values, self._both, detector.memory, detector.weights)
