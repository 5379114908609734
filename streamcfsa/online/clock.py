"""A Kalman filter that follows the phase and the rate of the cycle."""

import math
from typing import TypeVar

import msgspec

from streamcfsa.model.arrays import Array

Time = TypeVar("Time", float, Array)

# Measurements that err to one side by this many standard errors, over about a cycle, show a lag.
LAGGING, LAG_MEMORY = 4.5, 0.85


class Clock(msgspec.Struct, frozen=True):
    """Phase is counted in cycles and time in samples."""

    time: int
    phase: float
    rate: float
    covariance: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of the phase, of phase with rate, and of the rate."""
    jitter: float = 0.0
    """The variance that the phase gains in one sample."""
    drift: float = 0.0
    """The variance that the rate gains in one sample."""
    lag: float = 0.0
    """The recent measurements' mean, in standard errors."""
    grid: int | None = None
    """For a clock that never varies, the number of distinct phases that samples take."""

    @property
    def period(self) -> float:
        return self.grid / round(self.rate * self.grid) if self.grid else 1 / self.rate

    def phases(self, start: int, steps: Array) -> Array:
        """The phase at each of `steps` samples after sample `start`."""
        elapsed = steps + (start - self.time)
        if self.grid:
            # Whole numbers, so that no rounding builds up however long it runs.
            stride = round(self.rate * self.grid)
            nodes: Array = (round(self.phase * self.grid) + elapsed * stride) % self.grid
            return nodes / self.grid
        phases: Array = self.phase + self.rate * elapsed
        return phases

    def variance(self, time: Time) -> Time:
        """The variance of the phase at this time, or these."""
        t, (phase, both, rate) = time - self.time, self.covariance
        variance: Time = phase + t * (2 * both + self.jitter + t * (rate + t * self.drift / 3))
        return variance

    def corrected(self, time: int, offset: float, precision: float) -> "Clock":
        """The clock at `time`, given a measurement of its phase's error then."""
        t, (_, both, rate) = time - self.time, self.covariance
        phase = max(self.variance(time), 0.0)
        both += t * (rate + t * self.drift / 2)
        rate += t * self.drift
        surprise = offset * math.sqrt(precision / (1 + precision * phase))
        lag = LAG_MEMORY * self.lag + math.sqrt(1 - LAG_MEMORY**2) * surprise
        if abs(lag) > LAGGING:
            # The stream changes pace faster than it did when fitted, so trust it more.
            slack = min(offset**2, 1 / precision) * (1 - LAG_MEMORY)
            phase, rate = phase + slack, rate + slack * (self.rate / 2) ** 2
        gain = precision / (1 + precision * phase)
        kept = 1 / (1 + precision * phase)
        return Clock(
            time,
            (self.phase + self.rate * t + gain * phase * offset) % 1,
            # No measurement may stop or reverse the clock.
            min(max(self.rate + gain * both * offset, 0.9 * self.rate), 1.1 * self.rate, 0.5),
            (phase * kept, both * kept, max(rate - gain * both * both, 0.0)),
            self.jitter,
            self.drift,
            lag,
        )
