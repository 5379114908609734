"""A CFSA for each separate cycle, summed, and an autoregression of what they leave."""

from functools import cached_property
from typing import Annotated, ClassVar

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Expert, Tracker
from streamcfsa.online.experts.parts.cycle import Cycle, RunningCycle
from streamcfsa.online.experts.parts.rephasing import Rephased, is_smooth
from streamcfsa.online.experts.parts.residual import Residual, WaveformTracker
from streamcfsa.online.samples.recent import Recent
from streamcfsa.online.samples.spans import MOST_CYCLES
from streamcfsa.runtime.shapes import Count

# Samples are timed and judged in blocks: this many to a cycle, and of a dozen samples or more.
# Short cycles, and several at once, get longer ones.
BLOCKS = 8


class Cycles(Expert, frozen=True):
    """The lock fits these, since it must also decide whether they hold."""

    name: ClassVar = "cycles"
    parts: Annotated[tuple[Cycle, ...], msgspec.Meta(min_length=1, max_length=MOST_CYCLES)]
    """The strongest first."""
    residual: Residual
    timed: Count
    """The clocks have seen the samples before this one."""

    @cached_property
    def block(self) -> int:
        period = self.parts[0].period
        shortest = BLOCKS * (3 + (period < 4 * BLOCKS)) // 2
        return max(round(period / BLOCKS), shortest) * len(self.parts)

    @cached_property
    def is_rigid(self) -> bool:
        return all(part.clock.is_rigid for part in self.parts)

    @property
    def reach(self) -> int:
        return self.residual.order if self.is_rigid else max(self.residual.order, self.block)

    def at(self, times: Array) -> Array:
        total = self.parts[0].at(times)
        for part in self.parts[1:]:
            total += part.at(times)
        return total

    def tracker(self) -> "CyclesTracker":
        return CyclesTracker(self)

    def understudy(self) -> Tracker | None:
        return Rephased(self.parts[0]) if is_smooth(self.parts[0].table) else None


class CyclesTracker(WaveformTracker):
    def __init__(self, cycles: Cycles) -> None:
        super().__init__(cycles.residual)
        self._cycles, self._timed = cycles, cycles.timed
        self._block = block = 0 if cycles.is_rigid else cycles.block
        self._parts = [RunningCycle(part, block, len(cycles.parts) == 1) for part in cycles.parts]
        self._own, self._left = np.empty((2, block, cycles.parts[0].table.shape[1]))

    def frozen(self) -> Cycles:
        """The fit, with its clocks as they are now."""
        parts = tuple(part.frozen() for part in self._parts)
        cycles = Cycles(parts, self._cycles.residual, self._timed)
        vars(cycles).update(vars(self._cycles))
        return cycles

    def push(self, recent: Recent) -> None:
        if not (block := self._block) or self._timed + block > recent.stop:
            return
        # Blocks that are no longer held were missing.
        self._timed += max(recent.start - self._timed + block - 1, 0) // block * block
        while self._timed + block <= recent.stop:
            first = self._timed - recent.start
            self.take_block(recent.series[:, first : first + block].T, self._timed + block)

    def take_block(self, values: Array, stop: int) -> None:
        """Correct the clocks by these (block, rank) values, which end before `stop`."""
        self._timed, left, own = stop, self._left, self._own
        left[:] = values
        if len(self._parts) == 1:
            self._parts[0].expect(stop)
            self._parts[0].correct(left, stop)
            return
        shares = [part.expect(stop) for part in self._parts]
        for share in shares:
            left -= share
        for part, share in zip(self._parts, shares, strict=True):
            if not part.clock.is_rigid:
                part.correct(np.add(share, left, out=own), stop)

    def revision(self, origin: int) -> int:
        if not self._block:
            return 0
        # The knots of a fitted track may lie anywhere, and later ones a block apart.
        ahead = origin - self._cycles.timed
        return ahead if ahead < 0 else ahead // self._block

    def waveform_into(self, out: Array, origin: int, base: int, offsets: Array) -> None:
        out.fill(0)
        for part in self._parts:
            part.add_into(out.T, origin, base, offsets)
