"""One sensor's response to its inputs, as a process engineer would write it.

    Δ A y = Σ Δ Bⱼ uⱼ(t − delayⱼ) + C e

Δ is the difference, which makes the load a random walk (Clarke, Mohtadi and Tuffs, Automatica 23,
1987). C is Δ A with every root drawn in by one factor, so the past fades at a single rate.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from streamcfsa.control.arx import MOST_LAGS, Arx
from streamcfsa.control.characteristic import Characteristic
from streamcfsa.control.law import check_array
from streamcfsa.control.learning.regression import trimmed
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

HIGHEST_ORDER, LONGEST_DELAY = 3, 1000
# In radians a sample. The slowest lag is an integrator, for any record.
SLOWEST, FASTEST = 1e-5, 8.0
DIFFERENCE = np.array([1.0, -1.0])
# A pair of poles is damped by at least this much. What rings for longer is no process.
LEAST_DAMPING = 0.15
# The series of 1 / C is cut off after so many times its memory, where e⁻¹⁸ of it is left.
MEMORIES = 18
# Plants differ if their steps do by this share, over so many samples more than thrice the delay.
DIFFERENT, COMPARED, ALIGNED = 0.25, 32, 0.5


class Lags(NamedTuple):
    """Rates are in radians a sample. The inputs are the actuators, then any reference sensors."""

    rates: Array
    """Of one lag; or of a pair, as s and f in x² + f x + s f; or of that pair and a third."""
    delays: Array
    numerators: Array
    """(inputs, order): the weights on each delayed input, and on its differences."""
    fading: float
    curves: bool = False
    """Whether the fit took the load to curve, and not only to drift."""
    characteristic: Characteristic | None = None
    """Of the actuators. It is the same for every sensor."""
    noise: float = 0.0
    clarities: Array = np.zeros(0)
    """Wald's χ² of each input."""
    cost: float = 0.0
    """Twice the negated log likelihood, with a price on each parameter."""

    @classmethod
    def unmoved(cls, inputs: int) -> "Lags":
        nothing = np.zeros(inputs)
        return cls(np.ones(1), nothing, nothing[:, None], 1.0, clarities=nothing)

    def check(self, actuators: int, references: int) -> None:
        """Raise InputError unless it is of a sensor with so many inputs."""
        count, order = actuators + references, self.rates.size
        for part, shape in (
            (self.rates, (order,)),
            (self.delays, (count,)),
            (self.numerators, (count, order)),
            (self.clarities, (count,)),
        ):
            check_array(part, shape)
        rates = np.append(self.rates, self.fading)
        are_rates = (
            0 < order <= HIGHEST_ORDER and rates.min() > SLOWEST / 2 and rates.max() < 2 * FASTEST
        )
        if not (
            are_rates
            and 0 <= self.delays.min() <= self.delays.max() <= LONGEST_DELAY
            and self.noise >= 0
        ):
            raise InputError("a lag or a delay is out of range")
        if self.characteristic:
            self.characteristic.check(actuators)

    def widened(self, count: int) -> "Lags":
        """With so many more inputs, of no effect."""
        return self._replace(
            delays=np.pad(self.delays, (0, count)),
            numerators=np.pad(self.numerators, ((0, count), (0, 0))),
            clarities=np.pad(self.clarities, (0, count)),
        )

    def taps(self) -> Array:
        """(lags, inputs): B, with the delays in it."""
        order = len(self.rates)
        taps = np.zeros((int(self.delays.max()) + order + 1, len(self.delays)))
        for column, delay, weights in zip(taps.T, self.delays, self.numerators, strict=True):
            whole, part = divmod(delay, 1)
            term = np.array([1 - part, part])
            for weight in weights:
                column[int(whole) :][: len(term)] += weight * term
                term = np.convolve(term, DIFFERENCE)
        return taps

    @property
    def rings(self) -> bool:
        """Whether its pair of poles is damped as little as it may be."""
        return len(self.rates) > 1 and 4 * LEAST_DAMPING**2 * self.rates[0] > 0.9 * self.rates[1]

    def lead(self) -> float:
        """The longest time constant of a zero of its clearest input, roughly."""
        steady, *others = abs(self.numerators[np.argmax(self.clarities)])
        ratios = ((other / (steady + 1e-300)) ** (1 / k) for k, other in enumerate(others, 1))
        return float(max(ratios, default=0.0))

    def poles(self) -> Array:
        return reduce(np.convolve, factors(self.rates))

    def gains(self, rates: Array) -> Array:
        """(rates, inputs): the frequency response, from the decision on, without the delays."""
        back = np.exp(-1j * rates)
        below = np.prod([np.polyval(factor[::-1], back) for factor in factors(self.rates)], axis=0)
        above = np.power.outer(1 - back, np.arange(len(self.rates))) @ self.numerators.T
        gains: Array = above * (back / below)[:, None]
        return gains

    def steps(self, length: int) -> Array:
        """(length, inputs): the step response."""
        taps = self.taps()[:length]
        steps: Array = np.pad(taps, ((0, length - len(taps)), (0, 0))).cumsum(axis=0)
        for factor in factors(self.rates):
            steps = lfilter([1.0], factor, steps, axis=0)
        return steps


def factors(rates: Array) -> list[Array]:
    """Of A. They are applied one by one, since their product would lose the slow roots."""
    single = [np.array([1.0, -np.exp(-rates[-1])])] * (len(rates) % 2)
    if len(rates) == 1:
        return single
    half = rates[1] / 2
    spread = np.sqrt(complex(half**2 - min(rates[0] * rates[1], (half / LEAST_DAMPING) ** 2)))
    total = (np.exp(spread - half) + np.exp(-spread - half)).real
    return [np.array([1.0, -total, np.exp(-2 * half)]), *single]


def drifting_factors(rates: Array) -> list[Array]:
    """Of Δ A, in as few as there can be of second order."""
    *pairs, last = factors(rates)
    return [*pairs, np.convolve(last, DIFFERENCE)] if len(last) == 2 else [last, DIFFERENCE]


def faded(signals: Array, parts: Sequence[Array], fading: float) -> Array:
    """Through 1 / C from rest, along the last axis. `parts` are the factors of Δ A."""
    for part in parts:
        signals = lfilter([1.0], part * np.exp(-fading * np.arange(len(part))), signals)
    return signals


def delay_of(rows: Sequence[Lags]) -> int:
    """The longest of any input that has an effect."""
    longest = (row.delays.max(where=row.numerators.any(axis=1), initial=0) for row in rows)
    return int(max(longest, default=0))


def responses_differ(old: Sequence[Lags], new: Sequence[Lags], actuators: int) -> bool:
    pairs = _early_steps(old, new, actuators)
    return any(
        np.linalg.norm(other - one) > DIFFERENT * np.linalg.norm(one) for one, other in pairs
    )


def responses_oppose(old: Sequence[Lags], new: Sequence[Lags], actuators: int) -> bool:
    """Whether the new ones go another way, and not merely further or less far."""
    return any(
        np.vdot(one, other) <= ALIGNED * np.linalg.norm(one) * np.linalg.norm(other) and one.any()
        for one, other in _early_steps(old, new, actuators)
    )


def _early_steps(old: Sequence[Lags], new: Sequence[Lags], actuators: int) -> list[list[Array]]:
    length = COMPARED + 3 * delay_of(old)
    pairs = zip(old, new, strict=False)
    return [[row.steps(length)[:, :actuators] for row in pair] for pair in pairs]


def plant_of(rows: Sequence[Lags], actuators: int) -> Arx:
    """A row for each sensor, probes first."""
    return _joined([(row.poles(), row.taps()) for row in rows], actuators)


def observer_of(rows: Sequence[Lags], fadings: Array, actuators: int) -> Arx:
    """The same plant with its drifting load, as the long ARX model that dividing by C gives."""
    series = []
    for row, fading in zip(rows, fadings, strict=True):
        terms = np.zeros((len(row.delays) + 1, MOST_LAGS))
        poles, taps = row.poles(), row.taps()
        terms[0, : len(poles)], terms[1:, : len(taps)] = poles, taps.T
        terms = terms[:, : len(taps) + int((MEMORIES + 2 * len(row.rates)) / fading)]
        terms = faded(terms, drifting_factors(row.rates), fading)[:, :-1]
        # Differencing last keeps Δ a factor of the truncated series, and so the integral exact.
        terms = np.diff(terms, prepend=0, append=0)
        series.append((terms[0], terms[1:].T))
    return _joined(series, actuators)


def _joined(rows: Sequence[tuple[Array, Array]], actuators: int) -> Arx:
    length = max(len(part) for row in rows for part in row)
    a, b = np.zeros((length, len(rows), len(rows))), np.zeros((length, len(rows), actuators))
    for sensor, (poles, taps) in enumerate(rows):
        a[: len(poles) - 1, sensor, sensor] = -poles[1:]
        b[: len(taps), sensor] = taps[:, :actuators]
        # A reference sensor acts a sample after it is read, as an input does after its decision.
        a[: len(taps), sensor, len(rows) + actuators - taps.shape[1] :] = taps[:, actuators:]
    return Arx(trimmed(a, 0), trimmed(b, 1))
