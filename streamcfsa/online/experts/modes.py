"""A sum of damped exponentials, and an autoregression of what they leave."""

import math
from typing import Annotated, ClassVar, Self

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.expert import Context, Expert, Tracker
from streamcfsa.online.experts.parts.poles import MOST_POLES, fit_poles, significance
from streamcfsa.online.experts.parts.residual import Residual, WaveformTracker
from streamcfsa.online.samples.missing import ROUNDING, average, variance
from streamcfsa.online.samples.slow import thickened
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Count, Shape

WINDOW = 4096
# No channel counts as if its noise were below this share of its variance.
QUIETEST = 1e-3
# The modes are turned on from sample to sample, and computed afresh after so many.
AFRESH = 256


class Modes(Expert, frozen=True):
    name: ClassVar = "modes"
    start: Count
    window: Count
    rates: Annotated[Array, Shape("poles 2", gaps=True)]
    """Each pole's growth and angular frequency, per sample."""
    weights: Annotated[Array, Shape("terms rank")]
    residual: Residual

    @classmethod
    def fit(cls, context: Context, previous: Expert | None) -> Self | None:
        trail = context.regime.last(WINDOW)
        values, size = thickened(trail.rows), len(trail.rows)
        power = variance(values)
        noise = np.fmin(average(np.diff(values, 2, axis=0) ** 2) / 6, power)
        unit = np.sqrt(noise + QUIETEST * power) + ROUNDING
        # The poles of a short window are too rough to start from, as are those that left colour.
        known = np.empty(0, complex)
        if isinstance(previous, Modes) and previous.window > WINDOW / 4 and not previous.reach:
            known = previous.poles
        found = fit_poles(values / unit, known)
        weights = found.weights * unit
        # A mode is left out of the channels in which it does not stand above the noise.
        weights[1:] *= np.repeat(significance(found) > 0, 2, axis=0)
        if not np.isfinite(weights).all():
            return None
        rates = np.column_stack([found.poles.real, found.poles.imag])
        fitted = np.empty(values.T.shape)
        ModeSum(rates, weights, size).into(fitted, 0, np.arange(size))
        residuals = trail.rows - fitted.T
        weights[0] += average(residuals)
        return cls(trail.start, size, rates, weights, Residual.fit(residuals - average(residuals)))

    @property
    def poles(self) -> Array:
        poles: Array = self.rates[:, 0] + 1j * self.rates[:, 1]
        return poles

    @property
    def reach(self) -> int:
        return self.residual.order

    @property
    def is_sound(self) -> bool:
        fits = len(self.weights) == 1 + 2 * len(self.rates) <= 1 + 2 * MOST_POLES
        return fits and self.window > 0 and bool(np.isfinite(self.rates).all())

    def amplitudes(self, time: int) -> Array:
        """(poles, 2, rank): the size at that time of each mode's cosine and sine."""
        sizes = [envelope(growth, time - self.start, self.window) for growth in self.rates[:, 0]]
        pairs = self.weights[1:].reshape(len(self.rates), 2, self.weights.shape[1])
        return np.asarray(pairs * np.array(sizes)[:, None, None])

    def tracker(self) -> Tracker:
        return ModesTracker(self)


class ModeSum:
    def __init__(self, rates: Array, weights: Array, window: int) -> None:
        growths, turns = rates.T
        # One sample's turn of each mode: while it may grow, and after.
        rotors = np.exp([growths + 1j * turns, np.minimum(growths, 0) + 1j * turns])
        self._rates, self._rotors = rates, np.stack([rotors.real, rotors.imag], axis=1)
        by_part = np.concatenate([weights[1::2], weights[2::2], weights[:1]])
        self._weights, self._window = np.ascontiguousarray(by_part.T), window
        self._terms = np.ones(len(weights))

    def into(self, out: Array, base: int, offsets: Array) -> None:
        """Write the (rank, offsets) values at these times from the start of the window."""
        sum_modes(
            self._rates, self._rotors, self._weights, self._window, base, offsets, self._terms, out
        )


class ModesTracker(WaveformTracker):
    def __init__(self, modes: Modes) -> None:
        super().__init__(modes.residual)
        self._sum, self._start = ModeSum(modes.rates, modes.weights, modes.window), modes.start

    def waveform_into(self, out: Array, origin: int, base: int, offsets: Array) -> None:
        self._sum.into(out, base - self._start, offsets)


@kernel("f8(f8, i8, i8)")
def envelope(growth: float, time: int, window: int) -> float:
    """Nothing grows for longer than another window, nor before its own."""
    return math.exp(min(growth * time, max(growth, 0.0) * min(time, 2 * window)))


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], i8, i8, i8[::1], f8[::1], f8[:, ::1])")
def sum_modes(
    rates: Array, rotors: Array, weights: Array, window: int, base: int, offsets: Array,
    terms: Array, out: Array,
) -> None:  # fmt: skip
    """`terms` are the cosines, the sines and a one, as in each row of `weights`."""
    cosines, sines = terms[: len(rates)], terms[len(rates) : -1]
    for place in range(len(offsets)):
        time = base + offsets[place]
        if place % AFRESH and offsets[place] == offsets[place - 1] + 1 and time > 0:
            stage = int(time > 2 * window)
            for pole in range(len(rates)):
                real, imaginary = rotors[stage, 0, pole], rotors[stage, 1, pole]
                cosine, sine = cosines[pole], sines[pole]
                cosines[pole] = cosine * real - sine * imaginary
                sines[pole] = cosine * imaginary + sine * real
        else:
            for pole in range(len(rates)):
                size, angle = envelope(rates[pole, 0], time, window), rates[pole, 1] * time
                cosines[pole], sines[pole] = size * math.cos(angle), size * math.sin(angle)
        for channel in range(len(weights)):
            total = 0.0
            for term in range(len(terms)):
                total += weights[channel, term] * terms[term]
            out[channel, place] = total
