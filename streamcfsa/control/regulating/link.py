"""Allows for inputs that keep reaching the plant late.

The plant then applies what earlier plans promised, so a new plan can choose only the inputs after
those. This is networked predictive control.
"""

from collections import deque

# The lateness allowed for is exceeded by a quarter of this many steps, so one stall leaves no mark.
REMEMBERED = 64


class Lateness:
    def __init__(self, most: int) -> None:
        self._most, self._recent = most, deque([0] * REMEMBERED, maxlen=REMEMBERED)
        self._punctual = REMEMBERED

    def usual(self, late: int) -> int:
        """Note by how many samples the newest step's input was late."""
        self._recent.append(min(late, self._most))
        self._punctual = 0 if late else self._punctual + 1
        return sorted(self._recent)[-1 - REMEMBERED // 4] if self._punctual < REMEMBERED else 0
