"""The width of the interval around a forecast, from how far such forecasts have erred."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import HORIZONS, LEVELS, Intervals, gaussian_width
from streamcfsa.runtime.jit import kernel

# The widths at so many levels are kept, so that callers may alternate among them.
KEPT_LEVELS = 16


class IntervalTracker:
    def __init__(self, intervals: Intervals, scale: Array) -> None:
        self._intervals, self._variances = intervals, np.ascontiguousarray(intervals.variances)
        self._scale, self._ones = scale, np.ones(len(scale))
        self._factors: dict[float, Array] = {}

    def widths(self, origin: int, steps: Array, level: float | None) -> Array:
        """(steps, rank): half widths times the scale, or with no level, standard deviations."""
        out = np.empty((len(steps), len(self._scale)))
        factors = self._ones if level is None else self._factors_at(level)
        spread(HORIZONS, self._variances, self._intervals.growth, steps, factors, out)
        if profile := self._intervals.profile:
            follow_phase(profile.factors, profile.period, origin - 1 - profile.start, steps, out)
        return out

    def variances_at(self, steps: Array) -> Array:
        """(steps, rank), over all phases."""
        out = np.empty((len(steps), len(self._scale)))
        spread(HORIZONS, self._variances, self._intervals.growth, steps, self._ones, out)
        return out**2

    def _factors_at(self, level: float) -> Array:
        if level not in self._factors:
            if len(self._factors) == KEPT_LEVELS:
                self._factors.clear()
            tails = [np.interp(level, LEVELS, column) for column in self._intervals.tails.T]
            self._factors[level] = gaussian_width(level) * np.array(tails) * self._scale
        return self._factors[level]


@kernel("void(i8[::1], f8[:, ::1], f8[:], i8[::1], f8[::1], f8[:, ::1])")
def spread(
    horizons: Array, variances: Array, growth: Array, steps: Array, factors: Array, out: Array
) -> None:
    """Variances run straight between their horizons, and grow as a power beyond the last."""
    knot, last = 0, len(variances) - 1
    for place in range(len(steps)):
        while knot < last and horizons[knot + 1] <= steps[place]:
            knot += 1
        for channel in range(len(growth)):
            variance = variances[knot, channel]
            if knot < last:
                share = (steps[place] - horizons[knot]) / (horizons[knot + 1] - horizons[knot])
                variance += share * (variances[knot + 1, channel] - variance)
            elif growth[channel]:
                variance *= (steps[place] / horizons[last]) ** growth[channel]
            out[place, channel] = factors[channel] * math.sqrt(variance)


@kernel("void(f8[:, :], f8, i8, i8[::1], f8[:, ::1])")
def follow_phase(factors: Array, period: float, base: int, steps: Array, out: Array) -> None:
    """Multiply each row by the factors of its bin, as `Profile.bins` finds it."""
    for place in range(len(steps)):
        nearest = int(np.rint((base + steps[place]) * (len(factors) / period))) % len(factors)
        for channel in range(out.shape[1]):
            out[place, channel] *= factors[nearest, channel]
