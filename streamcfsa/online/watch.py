"""Judges, block by block, whether the stream still follows the locked cycle."""

import math
from typing import Self

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.clock import Clock
from streamcfsa.online.cycle import read
from streamcfsa.online.evidence import span_of
from streamcfsa.online.gaps import average, between
from streamcfsa.online.history import History
from streamcfsa.online.model import Timing

# Mismatch is the residual's variance over the cycle's. Below this it never breaks a lock.
NEGLIGIBLE = 0.01
# Each bad cycle adds −ln(usual mismatch) to the doubt, within these bounds, so a clean stream is
# released within a fraction of a cycle and a noisy one only after several.
LEAST_CLARITY, MOST_CLARITY = 0.4, 7.0
DOUBT_LIMIT = 1.5
# One block is never enough.
MOST_DOUBT_PER_BLOCK = 0.6 * DOUBT_LIMIT
# A few channels cannot break the lock: it takes this share of the weight.
QUORUM = 0.2
# A cycle whose mismatch is this many times the usual calls for a refit.
SURPRISE = 3.0
# Standard errors by which the present period must differ from the mean to be reported.
CHANGE_ERRORS = 2.0
# A clock whose rate has changed by less than this share has run evenly.
EVEN = 1e-4
ROUNDING = 1e-24


class Watch(msgspec.Struct):
    clock: Clock
    checked: int
    weights: Array
    scales: Array
    levels: Array
    usual: float
    recent: float
    mean_rate: float
    doubt: float = 0.0

    @classmethod
    def of(cls, values: Array, table: Array, phases: Array, clock: Clock) -> Self:
        """From the fitted values, their cycle and phases, and the clock at their end."""
        cycle = read(table, phases)
        misses, levels = (values - cycle) ** 2, cycle.mean(axis=0)
        signal, noise = cycle.var(axis=0) + ROUNDING, average(misses)
        scales = 1 / signal
        weights = (signal / (signal + noise)) ** 2 / (noise / signal + NEGLIGIBLE)
        weights *= signal > 1e-12 * signal.max()
        weights /= weights.sum()
        # Of the last two spans the quieter counts, since a change may have just begun.
        span = math.ceil(span_of(clock.period))
        newest = np.minimum(average(misses[-span:]), average(misses[-2 * span : -span]))
        usual = float(max(weights @ (noise * scales), weights @ (newest * scales))) + ROUNDING
        return cls(
            clock,
            clock.time,
            weights,
            scales,
            levels,
            usual,
            usual,
            float((phases[-1] - phases[0]) / (len(phases) - 1)),
        )

    @property
    def period(self) -> float:
        """The window's mean period, moved toward the present one as far as that truly differs."""
        if self.clock.grid:
            return self.clock.period
        change = self.clock.rate - self.mean_rate
        chance = CHANGE_ERRORS**2 * self.clock.covariance[2]
        return 1 / (self.mean_rate + change * max(1 - chance / (change**2 + 1e-300), 0))

    @property
    def steady_clock(self) -> Clock | None:
        """The clock, if it has run evenly and the stream has kept to it."""
        clock = self.clock
        even = not (clock.jitter or clock.drift) and abs(clock.rate / self.mean_rate - 1) < EVEN
        return clock if even and not self.surprised else None

    @property
    def broken(self) -> bool:
        return self.doubt >= DOUBT_LIMIT

    @property
    def surprised(self) -> bool:
        return self.recent > SURPRISE * self.usual

    def distrust(self) -> None:
        self.doubt = DOUBT_LIMIT

    def advance(self, history: History, timing: Timing, lost: bool) -> None:
        """Check the blocks that are complete. Once lost, only the model itself counts."""
        block = timing.template.block
        while self.checked + block <= history.samples:
            if missed := (history.next_present(self.checked) - self.checked) // block:
                self.checked += missed * block
            else:
                self._check(history, timing, lost)
                self.checked += block

    def _check(self, history: History, timing: Timing, lost: bool) -> None:
        template, start, period = timing.template, self.checked, 1 / self.clock.rate
        values = timing.frame.encode(history.take(start, start + template.block, timing.columns))
        if not self.clock.grid:
            self.clock = template.correct(self.clock, start, values)
        cycle = template.cycle(self.clock.phases(start, np.arange(template.block)))
        mismatch = self._mismatch(values - cycle)
        if mismatch is None:
            return
        cycles = template.block / span_of(period)
        self.recent += cycles * (min(mismatch, 1e3 * self.usual) - self.recent)
        limit = self._limit
        if mismatch > limit and not lost:
            # A cycle that grows, decays or rides on a trend still matches the one before.
            first = start - math.ceil(period)
            earlier = history.take(
                first, min(first + template.block + 1, history.samples), timing.columns
            )
            earlier = between(earlier, start - period - first + np.arange(template.block))
            mismatch = self._mismatch(values - timing.frame.encode(earlier)) or 0.0
        clarity = min(max(-math.log(self.usual), LEAST_CLARITY), MOST_CLARITY)
        if mismatch > limit:
            self.doubt = min(self.doubt + min(clarity * cycles, MOST_DOUBT_PER_BLOCK), DOUBT_LIMIT)
        elif self.doubt:
            # A flat part of the cycle proves little.
            energy = min(
                float(average((cycle - self.levels) ** 2) * self.scales @ self.weights), 2.0
            )
            self.doubt = max(self.doubt - min(clarity, 2 * DOUBT_LIMIT) * cycles * energy, 0.0)

    @property
    def _limit(self) -> float:
        return max(math.sqrt(self.usual), 2 * self.usual, NEGLIGIBLE)

    def _mismatch(self, misses: Array) -> float | None:
        """The block's mean without its worst sample, which may be an outlier or a slipped edge."""
        misses *= misses
        misses.sort(axis=0)
        if math.isnan(misses[-1].sum()):
            counts = np.count_nonzero(~np.isnan(misses), axis=0) - 1
            weights = self.weights * (counts > 0)
            if not weights.any():
                return None
            totals = np.where(np.arange(len(misses))[:, None] < counts, misses, 0).sum(axis=0)
            means, weights = totals / np.maximum(counts, 1), weights / weights.sum()
        else:
            means, weights = misses[:-1].sum(axis=0) / (len(misses) - 1), self.weights
        return float(np.minimum(means * self.scales, self._limit / QUORUM) @ weights)
