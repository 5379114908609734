"""A Kalman filter that follows the phase and the rate of the cycle."""

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array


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
    grid: int | None = None
    """For a clock that never varies, the number of distinct phases that samples take."""

    def phases(self, start: int, steps: Array) -> Array:
        """The phase at each of `steps` samples after sample `start`."""
        elapsed = steps + (start - self.time)
        if self.grid:
            # Whole numbers, so that no rounding builds up however long it runs.
            stride = round(self.rate * self.grid)
            return (round(self.phase * self.grid) + elapsed * stride) % self.grid / self.grid
        phases: Array = self.phase + self.rate * elapsed
        return phases

    def variance(self, start: int, steps: Array) -> Array:
        """The variance of those phases."""
        t = np.maximum(steps + float(start - self.time), 0)
        phase, both, rate = self.covariance
        variance: Array = phase + t * (2 * both + self.jitter + t * (rate + t * self.drift / 3))
        return variance

    def corrected(self, time: int, offset: float, precision: float) -> "Clock":
        """The clock at `time`, given a measurement of its phase's error then."""
        t = time - self.time
        phase, both, rate = self.covariance
        phase += t * (2 * both + self.jitter + t * (rate + t * self.drift / 3))
        both += t * (rate + t * self.drift / 2)
        rate += t * self.drift
        gain = precision / (1 + precision * phase)
        kept = 1 / (1 + precision * phase)
        return Clock(
            time,
            (self.phase + self.rate * t + gain * phase * offset) % 1,
            # No measurement may stop or reverse the clock.
            min(max(self.rate + gain * both * offset, 0.9 * self.rate), 1.1 * self.rate, 1.0),
            (phase * kept, both * kept, max(rate - gain * both * both, 0.0)),
            self.jitter,
            self.drift,
        )
