"""Bounds a realtime estimator's share of the processor, and of the wire."""

import math

# Of one processor. The plant and the forecaster need the rest of a small machine.
SHARE = 1 / 3
# Each model stalls the forecaster while it is received and unpacked.
BYTES_PER_SECOND = 2e6
# It may run this far ahead of either, since the first fits and those after a change cannot wait.
ADVANCE_SECONDS = 2.0


class Budget:
    def __init__(self) -> None:
        self._worked_off_at = self._sent_off_at = -math.inf
        self.began: float | None = None
        """When a piece of work began, until it has been timed."""

    def allows_models(self, now: float) -> bool:
        return now >= max(self._worked_off_at, self._sent_off_at) - ADVANCE_SECONDS

    def allows_control(self, now: float) -> bool:
        """Learning the plant comes before forecasting the stream, and gets twice the advance."""
        return now >= self._worked_off_at - 2 * ADVANCE_SECONDS

    def spend(self, size: int, now: float) -> None:
        self._sent_off_at = max(self._sent_off_at, now) + size / BYTES_PER_SECOND

    def end(self, now: float) -> None:
        if self.began is not None:
            self._worked_off_at = max(self._worked_off_at, self.began) + (now - self.began) / SHARE
            self.began = None
