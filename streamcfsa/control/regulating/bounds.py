"""The actuators' limits, which every input meets exactly."""

from collections.abc import Sequence

import numpy as np

from streamcfsa.control.settings import Limits, limit_arrays
from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# A limit is in reach once an input or its move uses this share of it.
REACH = 0.85

LOWER, UPPER, SLEW, SAFE, UNIT = range(5)


class Bounds:
    """Turns the law's inputs, which are in half ranges from `safe`, into the actuators' own."""

    def __init__(self, limits: Sequence[Limits]) -> None:
        lower, upper, slew, self.safe = table = limit_arrays(limits)
        self.unit: Array = (upper - lower) / 2
        self._is_offset = bool(self.safe.any())
        self.slew: Array = slew / self.unit
        self.own_range = table[:SLEW]
        self.range = self.scaled(self.own_range)
        self._table = np.vstack([table, self.unit])

    def scaled(self, inputs: Array) -> Array:
        scaled: Array = (inputs - self.safe if self._is_offset else inputs) / self.unit
        return scaled

    def clamped(self, wanted: Array, last: Array) -> Array:
        """For each row of `wanted` in turn, the nearest input that may follow the one before."""
        inputs = np.empty_like(wanted)
        clamp(self._table, wanted, last, inputs)
        return inputs


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def clamp(table: Array, wanted: Array, last: Array, inputs: Array) -> None:
    for actuator in range(len(last)):
        own, before = table[:, actuator], last[actuator]
        for step in range(len(wanted)):
            value = wanted[step, actuator] * own[UNIT] + own[SAFE]
            value = max(value, own[LOWER], before - own[SLEW])
            before = inputs[step, actuator] = min(value, own[UPPER], before + own[SLEW])


@kernel("boolean(f8[:, ::1], f8[::1], f8[:, ::1], f8[::1])")
def is_in_reach(bounds: Array, slew: Array, wanted: Array, last: Array) -> bool:
    """Whether the next input nears a limit, or is not finite. All are in half ranges."""
    for actuator in range(len(last)):
        value = wanted[0, actuator]
        is_inside = REACH * bounds[0, actuator] < value < REACH * bounds[1, actuator]
        if not (is_inside and abs(value - last[actuator]) < REACH * slew[actuator]):
            return True
    return False
