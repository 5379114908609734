"""Cycles that hold: fitted to a window, followed from there, and described."""

import math
from functools import cached_property
from typing import Annotated, Self

import msgspec
import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array
from streamcfsa.online.channels.past import Past
from streamcfsa.online.experts.cycles import Cycles, CyclesTracker
from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.experts.parts.cycle import Cycle
from streamcfsa.online.fitting.cycle.backfitting import fit_cycles
from streamcfsa.online.fitting.cycle.loss_detector import SLIPS, LossDetector
from streamcfsa.online.fitting.period.harmonics import SLIGHT
from streamcfsa.online.fitting.period.search import same_period
from streamcfsa.online.samples.missing import ROUNDING, present_rows, variance
from streamcfsa.online.samples.spans import SHORTEST_SPAN, span_of
from streamcfsa.online.samples.trail import Trail
from streamcfsa.runtime.shapes import Count, Shape

# The window is this many cycles or samples, whichever is longer; twice that for rigid clocks.
WINDOW_CYCLES, WINDOW_SAMPLES = 32, 2048
# Very long cycles get fewer of them, down to four, to keep a window within this many values.
MOST_VALUES = 2**21


class Hold(msgspec.Struct, dict=True):
    cycles: Cycles
    detector: LossDetector
    fitted: tuple[Count, Count]
    """The window."""
    noise: Annotated[Array, Shape("rank")]
    """The variance that the cycles leave, less that of the slow level."""
    confidence: float
    mismatch: float

    @classmethod
    def fit(
        cls, past: Past, start: int, clocks: list[Clock], known: tuple[Cycle, ...] = ()
    ) -> Self | None:
        """None if too little of the window is usable, or the clocks do not suit it."""
        trail, longest = past.since(start), max(1 / clock.rate for clock in clocks)
        present = np.flatnonzero(present_rows(trail.rows))
        if len(present) < max(longest, SHORTEST_SPAN) or present[-1] - present[0] < 1.5 * longest:
            return None
        trail = trail.since(trail.start + int(present[0]))
        try:
            found = fit_cycles(trail, clocks, known)
        except np.linalg.LinAlgError:
            return None
        if not (found and np.isfinite(found.expected).all()):
            return None
        period, trusted = found.cycles.parts[0].period, ~np.isnan(found.detrended)
        noise, signal = variance(found.detrended), variance(found.expected)
        moving = signal + noise > ROUNDING**2
        confidence = (
            float(np.mean(signal[moving] / (signal + noise)[moving])) if moving.any() else 0
        )
        counts = trusted @ np.ones(len(noise))
        newest = np.flatnonzero(counts == counts.max())
        newest = newest[-math.ceil(period) :]
        mismatch = past.distance(trail.start + newest, found.expected[newest])
        detector = LossDetector.of(trail, found.expected, trusted, period)
        return cls(found.cycles, detector, (trail.start, trail.stop), noise, confidence, mismatch)

    @property
    def period(self) -> float:
        return self.cycles.parts[0].clock.period

    @property
    def is_white(self) -> bool:
        """Whether steady clocks leave nothing but white noise."""
        return self.cycles.is_rigid and not self.cycles.residual.order

    @property
    def is_exact(self) -> bool:
        return bool(self.noise.max() < ROUNDING)

    @property
    def has_strayed(self) -> bool:
        """Whether the clock is far from its fitted period, and may have lost the cycle."""
        return not same_period(self.period, self.cycles.parts[0].period)

    @property
    def clocks(self) -> list[Clock]:
        return [part.clock for part in self.cycles.parts]

    @property
    def periods(self) -> tuple[float, ...]:
        """Without a slow beat, which repeats but has no line of its own."""
        first, *others = self.cycles.parts
        lines = [(part, harmonic_powers(part).sum(axis=1)) for part in others]
        kept = (part for part, power in lines if power[0] >= SLIGHT * power.max())
        return tuple(part.clock.period for part in (first, *kept))

    def gain_over(self, variances: Array) -> float:
        """How many times smaller than these its noise is, as a geometric mean."""
        return float(
            np.exp(np.mean(np.log((variances + ROUNDING**1.5) / (self.noise + ROUNDING**1.5))))
        )

    def window(self, rank: int) -> int:
        period = max(part.period for part in self.cycles.parts)
        length = max(WINDOW_CYCLES * period, WINDOW_SAMPLES) * (1 + self.cycles.is_rigid)
        return math.ceil(min(length, max(MOST_VALUES / rank, 4 * period)))

    def follow(self, past: Past, lost: bool) -> None:
        """Time and judge the blocks that are complete."""
        detector, block = self.detector, self.cycles.block
        back = math.ceil(self.cycles.parts[0].period * SLIPS[-1]) + 1
        while detector.checked + block <= past.now:
            if missed := (past.history.next_present(detector.checked) - detector.checked) // block:
                detector.checked += missed * block
                continue
            trail, stop = past.since(detector.checked - back), detector.checked + block
            values = trail.during(stop - block, stop)
            if not self.cycles.is_rigid:
                self._tracker.take_block(values, stop)
                self.cycles = self._tracker.frozen()
            detector.check(values, trail, self.cycles, lost)

    @cached_property
    def _tracker(self) -> CyclesTracker:
        return self.cycles.tracker()

    def left(self, trail: Trail) -> Trail:
        """What the cycles leave, as far back as their phases are known."""
        trail = trail if self.cycles.is_rigid else trail.since(self.fitted[0])
        return Trail(trail.rows - self.cycles.at(trail.times), trail.stop)

    def span(self) -> int:
        return math.ceil(span_of(self.period))


def clocks_of(periods: list[float], now: int) -> list[Clock]:
    return [Clock.rigid(now, 0.0, 1 / period) for period in periods]


def harmonic_powers(cycle: Cycle) -> Array:
    """(harmonics, rank), from the first to the highest that samples can show."""
    spectrum = fft.rfft(cycle.table, axis=0, norm="forward")[
        1 : max(int(cycle.period / 2 + 1e-3), 1) + 1
    ]
    power: Array = 2 * abs(spectrum) ** 2
    return power
