"""Judges each sensor by itself: its wild readings, and whether it is dead or stuck."""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# Larger values count as missing, so that sums of their squares cannot overflow.
LARGEST = 1e100
# A step is wild at this many times the usual one, which is an rms over so many, once a few are
# known. A sensor that stays there for longer than a spike has really moved.
WILD, USUAL_STEPS, FEWEST_STEPS, LONGEST_SPIKE = 30.0, 256, 8, 2
# A reading is absurd this many times further out than the sensor has ever ranged, for so long.
ABSURD, LONGEST_BURST = 200.0, 128
# A sensor is dead after this many missing readings in a row, and back after as many good ones.
DEAD = 32
# It is stuck once it holds a value this many times longer than it ever did.
STUCK = 16
# One that has never moved may be waiting for an input that is still on its way.
NEVER_MOVED = 2048
# A sensor at rest may well hold its value if it has done so this long before, or has no noise
# but rounding. It is then stuck only once an input has moved by so many half ranges, and a
# rest counts for no more than so many samples.
COARSE, ROUNDING, MOVED, LONGEST_REST = 2, 1e-12, 0.25, 128

LIVE, IS_DEAD, IS_STUCK = 0, 1, 2
FAULTS = {IS_DEAD: "gives no readings", IS_STUCK: "is stuck"}
BEFORE, USUAL, COUNT, REFUSED, LOW, HIGH, CALM, MISSED, GOOD, HELD, LONGEST, LAST_STEP = range(12)
STATUS, INPUTS = 12, 13
RESTLESS = np.zeros(0)


class Screen:
    def __init__(self, probes: int, references: int, actuators: int = 0) -> None:
        self._probes, self._state = probes, np.zeros((probes + references, INPUTS + actuators))
        self.status = (LIVE,) * len(self._state)
        """For each sensor, LIVE or one of FAULTS."""

    def clean(self, readings: Array, inputs: Array | None = None) -> Array:
        """A copy of one sample's readings, or of a row for each of several, with NaN for bad.

        A loop that may come to rest gives its `inputs` too, in half ranges.
        """
        cleaned = readings.copy()
        if screen(self._state, cleaned.ravel(), RESTLESS if inputs is None else inputs.ravel()):
            self.status = tuple(self._state[:, STATUS].astype(int).tolist())
        return cleaned

    def name(self, sensor: int) -> str:
        is_probe = sensor < self._probes
        return f"probe {sensor}" if is_probe else f"reference sensor {sensor - self._probes}"


@kernel("boolean(f8[::1], f8)")
def is_believable(own: Array, value: float) -> bool:
    size = abs(value - own[BEFORE]) if own[COUNT] else 0.0
    reach = own[HIGH] - own[LOW]
    if own[COUNT] > FEWEST_STEPS and own[USUAL] > 0:
        is_wild = size * size > WILD**2 * own[USUAL] and own[REFUSED] < LONGEST_SPIKE
        if is_wild or (size > ABSURD * reach and own[REFUSED] < LONGEST_BURST):
            own[REFUSED] += 1
            return False
    # Readings that were absurd from the very start show only now, by the calm that follows them.
    own[CALM] = own[CALM] + 1 if 0 < ABSURD**2 * size < reach else 0
    if not own[COUNT] or (own[CALM] > FEWEST_STEPS and own[COUNT] < LONGEST_BURST):
        own[COUNT], own[USUAL], own[CALM], own[LOW], own[HIGH] = 0, 0.0, 0, value, value
    own[COUNT] += 1
    square = min(size * size, WILD**2 * own[USUAL]) if own[USUAL] else size * size
    own[USUAL] += (square - own[USUAL]) / min(own[COUNT], USUAL_STEPS)
    own[LOW], own[HIGH] = min(own[LOW], value), max(own[HIGH], value)
    own[BEFORE], own[REFUSED] = value, 0
    return True


@kernel("boolean(f8[::1], f8[::1])")
def may_rest(own: Array, inputs: Array) -> bool:
    if own[LONGEST] < COARSE and own[LAST_STEP] > ROUNDING * abs(own[BEFORE]):
        return False
    for actuator in range(len(inputs)):
        if abs(inputs[actuator] - own[INPUTS + actuator]) > MOVED:
            return False
    return len(inputs) > 0


@kernel("boolean(f8[:, ::1], f8[::1], f8[::1])")
def screen(state: Array, readings: Array, inputs: Array) -> bool:
    """In place. Returns whether any sensor's status has changed."""
    has_changed, actuators = False, state.shape[1] - INPUTS
    for at in range(len(readings)):
        own, value = state[at % len(state)], readings[at]
        status, is_repeat = own[STATUS], value == own[BEFORE]
        taken = inputs[at // len(state) * actuators :][:actuators]
        if abs(value) < LARGEST:
            own[MISSED], own[GOOD] = 0, own[GOOD] + 1
            if is_repeat:
                own[HELD] += 1
            else:
                own[LONGEST], own[HELD] = max(own[LONGEST], min(own[HELD], NEVER_MOVED)), 0
                own[LAST_STEP] = abs(value - own[BEFORE])
                for actuator in range(len(taken)):
                    own[INPUTS + actuator] = taken[actuator]
            patience = STUCK * (own[LONGEST] + 1) if own[HIGH] > own[LOW] else NEVER_MOVED
            if status != IS_STUCK and may_rest(own, taken):
                own[HELD] = min(own[HELD], patience // 2, LONGEST_REST)
            if own[HELD] >= patience:
                status = IS_STUCK
            elif status == IS_STUCK or own[GOOD] >= DEAD:
                status = LIVE
            if status == IS_STUCK or not is_believable(own, value):
                readings[at] = np.nan
        else:
            readings[at], own[MISSED] = np.nan, own[MISSED] + 1
            if own[MISSED] >= DEAD:
                status, own[GOOD] = IS_DEAD, 0
        has_changed |= status != own[STATUS]
        own[STATUS] = status
    return has_changed
