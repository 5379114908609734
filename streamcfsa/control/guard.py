"""Decides how much authority the controller has: none when it does harm, then more by degrees."""

import math

# Errors are averaged over this many cycles.
MEMORY_CYCLES = 2.0
# Control stops when the error's power is this many times what it was without control.
GROWN = 2.0
# With a wrong response, engaging changes the disturbance that the estimator sees. Spread over
# this many cycles, the change does not break its lock; each failed try doubles the spread.
RAMP_CYCLES, MOST_DOUBLINGS = 3.0, 4
# Earlier inputs still ring for this share of the ramp, which is not held against control.
SETTLING = 0.3
# After the error has grown, control rests this many cycles, doubled in the same way.
REST_CYCLES = 4.0
# A try has succeeded once it has lasted this many ramps.
PROVEN_RAMPS = 2.5


class Guard:
    def __init__(self) -> None:
        self._error = self._uncontrolled = 0.0
        self._observed = 0
        self._engaged = self._rest = 0.0
        self._failures = 0

    @property
    def resting(self) -> bool:
        return self._rest > 0

    def observe(self, error: float, uncontrolled: float, cycle: float) -> None:
        """Take the squared error, and its estimate without control; `cycle` is in samples."""
        self._rest -= 1 / cycle
        if not math.isfinite(error + uncontrolled):
            return
        self._observed += 1
        share = max(1 / (MEMORY_CYCLES * cycle), 1 / self._observed)
        if not self._engaged:
            # Under control that estimate rests on the response, which may be what is wrong.
            self._uncontrolled += share * (uncontrolled - self._uncontrolled)
            self._error = self._uncontrolled
            return
        if self._engaged < SETTLING:
            return
        self._error += share * (error - self._error)
        if self._error > GROWN * self._uncontrolled and self._observed > MEMORY_CYCLES * cycle:
            self._rest = REST_CYCLES * 2**self._failures
            self.disengage()

    def authority(self, cycle: float) -> float:
        """The share of the error to remove at this sample."""
        self._engaged += 1 / (RAMP_CYCLES * 2**self._failures * cycle)
        if self._engaged > PROVEN_RAMPS:
            self._failures = 0
        return min(self._engaged, 1.0)

    def disengage(self) -> None:
        if 0 < self._engaged <= PROVEN_RAMPS:
            self._failures = min(self._failures + 1, MOST_DOUBLINGS)
        self._engaged = 0.0
