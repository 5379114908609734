"""What stands between a controller's inputs and the plant: fallback, limits and delay."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamcfsa.control.settings import limit_arrays
from streamcfsa.plants.settings import Actuator

# An input this close to a limit, as a share of the range, counts as at the limit.
AT_LIMIT = 1e-6


Command = Sequence[Sequence[float]] | np.ndarray
"""An input, and in further rows a plan."""


class Actuators:
    """With no input: follow the last plan, hold for `hold_steps`, then move to the safe input."""

    def __init__(self, actuators: Sequence[Actuator], hold_steps: int) -> None:
        limits = limit_arrays([actuator.limits() for actuator in actuators])
        # As plain numbers, since a NumPy call costs more than a few actuators do.
        self._limits, self.safe = limits[:3].T.tolist(), limits[3]
        self._lines = [deque([actuator.safe] * actuator.delay) for actuator in actuators]
        self._hold_steps = hold_steps
        self._unanswered = 0
        self._plan: Command = ()
        self.applied: tuple[float, ...] = tuple(self.safe.tolist())
        self.at_limit = False
        self.fallbacks = 0

    def take(self, command: Command | None) -> np.ndarray:
        """Accept one step's input, and return what reaches the plant now, after the delays.

        If its first row is NaN, the input came too late, and the plan begins with this step.
        """
        wanted = None
        if command is not None:
            rows = np.atleast_2d(command) if isinstance(command, np.ndarray) else command
            wanted, self._plan = None if math.isnan(rows[0][0]) else rows[0], rows[1:]
            self._unanswered = 0
        wanted = self._fall_back() if wanted is None else wanted
        applied, self.at_limit = [], False
        parts = zip(wanted, self.applied, self._limits, self._lines, strict=True)
        for value, last, (lower, upper, slew), line in parts:
            lowest, highest = max(lower, last - slew), min(upper, last + slew)
            taken = min(max(float(value), lowest), highest)
            self.at_limit |= min(taken - lowest, highest - taken) <= AT_LIMIT * (upper - lower)
            applied.append(taken)
            line.append(taken)
        self.applied = tuple(applied)
        return np.array([line.popleft() for line in self._lines])

    def _fall_back(self) -> Sequence[float] | np.ndarray:
        self.fallbacks += 1
        if len(self._plan):
            planned, self._plan = self._plan[0], self._plan[1:]
            return planned
        self._unanswered += 1
        return self.applied if self._unanswered <= self._hold_steps else self.safe
