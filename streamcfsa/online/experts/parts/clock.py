"""A Kalman filter that follows the phase, the rate and the acceleration of a cycle."""

import math
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.history import MOST_ROWS
from streamcfsa.runtime.jit import kernel
from streamcfsa.runtime.shapes import Shape

MOST_KNOTS = 1024
# Until more is known, a loose cycle's phase and rate are taken to wander by this much in a turn.
LOOSE = 0.01

# How each of the three has moved the phase, the rate and the acceleration, a unit of time later.
_REACH = np.array([[1, 0, 0], [1, 1, 0], [0.5, 1, 1]])


class Clock(msgspec.Struct, frozen=True, dict=True):
    """Phase is counted in cycles and time in samples."""

    track: Annotated[Array, Shape("knots 4")]
    """Time, phase, rate and acceleration, up to the present state."""
    covariance: Annotated[Array, Shape("3 3")]
    """Of the present state; zero for a rigid clock, which is not corrected."""
    wander: Annotated[Array, Shape("3")]
    """The variances that phase, rate and acceleration gain in one sample."""
    grid: Annotated[int, msgspec.Meta(ge=1, le=MOST_ROWS)] | None = None
    """For a rigid clock that returns exactly, the number of distinct phases that samples take."""

    @classmethod
    def rigid(cls, time: int, phase: float, rate: float, grid: int | None = None) -> "Clock":
        return cls(np.array([[time, phase, rate, 0.0]]), np.zeros((3, 3)), np.zeros(3), grid)

    @cached_property
    def is_rigid(self) -> bool:
        return not np.count_nonzero(self.covariance)

    @property
    def is_sound(self) -> bool:
        times, rates = self.track[:, 0], self.track[:, 2]
        return bool(((rates * MOST_ROWS > 1) & (rates <= 1) & (abs(times) <= 2**53)).all())

    @property
    def rate(self) -> float:
        return float(self.track.item(-1, 2))

    @cached_property
    def period(self) -> float:
        """The mean period of the track, moved toward the present one as far as that differs."""
        if self.grid:
            return self.grid / max(round(self.rate * self.grid), 1)
        time, turns = (self.track[-1, :2] - self.track[0, :2]).tolist()
        change = self.rate - turns / time if time and turns > 0 else 0.0
        doubt = 4 * self.covariance[1, 1]
        return float(1 / (self.rate - (change if change**2 <= doubt else doubt / change)))

    def phases(self, times: Array, wrapped: bool = False) -> Array:
        """At these samples. If `wrapped`, those of a clock on a grid stay within its one round."""
        if times.dtype.kind == "f":
            whole = np.rint(times).astype(np.int64)
            return np.asarray(self.phases(whole, wrapped) + (times - whole) * self.rate)
        phases, grid = np.empty(times.size), (self.grid or 0) * wrapped
        find_phases(self.track, len(self.track), grid, 2**62, 0, times.ravel(), phases)
        return phases.reshape(times.shape)

    def loosened(self, start: int) -> "Clock":
        """This rigid clock, known since `start`, as one that may wander from now on."""
        time, phase, rate, _ = self.track[0]
        track = np.array([[start, phase + rate * (start - time), rate, 0], self.track[0]])
        spread = LOOSE**2 * np.array([1, rate**2, 0])
        return Clock(track, np.diag(spread), spread * rate)

    def slowed(self, factor: int) -> "Clock":
        """The clock of a cycle that takes this many of these."""
        track = self.track / (1, factor, factor, factor)
        return Clock(track, self.covariance / factor**2, self.wander / factor**2)


class RunningClock:
    """A clock that is corrected in place."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.is_rigid, self._grid = clock, clock.is_rigid, clock.grid or 0
        self._count = len(clock.track)
        self._track = np.empty((self._count + 2 * MOST_KNOTS * (not self.is_rigid), 4))
        self._track[: self._count] = clock.track
        self._covariance, self._prior = clock.covariance.copy(), np.empty((4, 3))
        self._phases = np.empty(0)

    def frozen(self) -> Clock:
        if self.is_rigid:
            return self._clock
        track = self._track[max(self._count - MOST_KNOTS, 0) : self._count]
        return Clock(track.copy(), self._covariance.copy(), self._clock.wander)

    def phases(self, origin: int, base: int, offsets: Array) -> Array:
        """As `find_phases`. They begin a buffer that the next call reuses."""
        if len(offsets) > len(self._phases):
            self._phases = np.empty(len(offsets))
        find_phases(self._track, self._count, self._grid, origin, base, offsets, self._phases)
        return self._phases

    def predict(self, time: int) -> float:
        """Returns the standard deviation of the phase then."""
        knot = self._track[self._count - 1]
        return predict(knot, self._covariance, self._clock.wander, time, self._prior)

    def correct(self, time: int, age: float, offset: float, precision: float) -> None:
        """After `predict`, given the error of the phase as measured `age` samples earlier."""
        if self._count == len(self._track):
            self._track[:MOST_KNOTS], self._count = self._track[-MOST_KNOTS:], MOST_KNOTS
        knots = self._track[self._count - 1 : self._count + 1]
        correct(self._prior, time, age, offset, precision, knots, self._covariance)
        self._count += 1


@kernel("void(f8[:, ::1], i8, i8, i8, i8, i8[::1], f8[::1])")
def find_phases(
    track: Array, count: int, grid: int, origin: int, base: int, offsets: Array, out: Array
) -> None:
    """At samples `base + offsets`: ahead of the last knot up to `origin`, or between knots."""
    knot = count - 1
    while knot and track[knot, 0] > origin:
        knot -= 1
    newest, whole = knot, int(track[0, 0])
    start, phase, rate, acceleration = track[knot]
    # Acceleration lasts until it has changed the rate by half.
    longest = rate / (2 * abs(acceleration) + 1e-300)
    for place in range(len(offsets)):
        time = base + offsets[place]
        if grid:
            # Whole numbers, so that no rounding builds up however long it runs.
            time = whole + (time - whole) % grid
        elapsed = time - start
        if elapsed >= 0:
            lasting = min(elapsed, longest)
            out[place] = phase + (rate * elapsed + acceleration * lasting * (elapsed - lasting / 2))
            continue
        while knot and track[knot, 0] > time:
            knot -= 1
        while knot < newest and track[knot + 1, 0] <= time:
            knot += 1
        pace = track[knot, 2]
        if knot < newest and time >= track[knot, 0]:
            pace = (track[knot + 1, 1] - track[knot, 1]) / (track[knot + 1, 0] - track[knot, 0])
        out[place] = track[knot, 1] + pace * (time - track[knot, 0])


@kernel("f8(f8[::1], f8[:, ::1], f8[::1], i8, f8[:, ::1])")
def predict(knot: Array, covariance: Array, wander: Array, time: int, prior: Array) -> float:
    """Write the covariance at a later time, and below it the state. Returns the phase's error."""
    elapsed = time - knot[0]
    prior[:] = 0.0
    for row in range(3):
        for cause in range(row, 3):
            moved = _REACH[cause, row] * elapsed ** (cause - row)
            prior[3, row] += moved * knot[1 + cause]
            for column in range(3):
                for other in range(column, 3):
                    both = moved * _REACH[other, column] * elapsed ** (other - column)
                    prior[row, column] += both * covariance[cause, other]
                    if other == cause:
                        # A random walk adds the integral of that over the time.
                        power = 2 * cause - row - column + 1
                        prior[row, column] += both * wander[cause] * elapsed / power
    return math.sqrt(abs(prior[0, 0]))


@kernel("void(f8[:, ::1], i8, f8, f8, f8, f8[:, ::1], f8[:, ::1])")
def correct(
    prior: Array, time: int, age: float, offset: float, precision: float, knots: Array,
    covariance: Array,
) -> None:  # fmt: skip
    """Write the second of two `knots`, and its covariance."""
    shared = knots[1, 1:]
    for row in range(3):
        shared[row] = prior[row, 0] - age * prior[row, 1] + age * age / 2 * prior[row, 2]
    seen = shared[0] - age * shared[1] + age * age / 2 * shared[2]
    gain = precision / (1 + precision * seen)
    for row in range(3):
        for column in range(3):
            covariance[row, column] = prior[row, column] - gain * shared[row] * shared[column]
    for row in range(3):
        knots[1, 1 + row] = prior[3, row] + gain * shared[row] * offset
    # No measurement may stop or reverse the clock.
    rate = max(knots[1, 2], knots[0, 2] / 1.25, 2 / MOST_ROWS)
    knots[1, 0], knots[1, 2] = time, min(rate, knots[0, 2] * 1.25, 0.5)
