"""What stands between a controller's inputs and the plant: fallback, limits and delay."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcfsa.control.settings import limit_arrays
from streamcfsa.plants.settings import Actuator

# An input this close to a limit, as a share of the range, counts as at the limit.
AT_LIMIT = 1e-6


class Actuators:
    """With no input, hold the last one for `hold_steps`, then move to the safe one."""

    def __init__(self, actuators: Sequence[Actuator], hold_steps: int) -> None:
        limits = [actuator.limits() for actuator in actuators]
        self._lower, self._upper, self._slew, self.safe = limit_arrays(limits)
        self._margin = AT_LIMIT * (self._upper - self._lower)
        self._lines = [deque([actuator.safe] * actuator.delay) for actuator in actuators]
        self._hold_steps = hold_steps
        self._unanswered = 0
        self.applied = self.safe
        self.at_limit = False
        self.fallbacks = 0

    def take(self, command: np.ndarray | None) -> np.ndarray:
        """Accept one step's input, and return what reaches the plant now, after the delays."""
        if command is None:
            self.fallbacks += 1
            self._unanswered += 1
            command = self.applied if self._unanswered <= self._hold_steps else self.safe
        else:
            self._unanswered = 0
        lowest = np.maximum(self._lower, self.applied - self._slew)
        highest = np.minimum(self._upper, self.applied + self._slew)
        self.applied = np.minimum(np.maximum(command, lowest), highest)
        room = np.minimum(self.applied - lowest, highest - self.applied)
        self.at_limit = bool((room <= self._margin).any())
        for line, value in zip(self._lines, self.applied, strict=True):
            line.append(value)
        return np.array([line.popleft() for line in self._lines])
