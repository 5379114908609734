"""The PI yardstick, which is told its tuning and learns nothing."""

import numpy as np

from streamcfsa.control.settings import ControlSettings
from streamcfsa.model.arrays import Array


class Pi:
    """It integrates only while that keeps the input in range, so it does not wind up.

    Inputs are in half ranges, and `bounds` is (lower, upper).
    """

    def __init__(self, settings: ControlSettings, half_ranges: Array, bounds: Array) -> None:
        self._probes, self._bounds = settings.pi_probes(), bounds
        self._gains = np.array([loop.gain for loop in settings.pi]) / half_ranges
        self._resets = np.array([loop.reset for loop in settings.pi])
        self._integral: Array | None = None

    def next(self, errors: Array, taken: Array) -> Array:
        """A row with the next input. `errors` are the probes less their targets."""
        integral, (lower, upper) = taken if self._integral is None else self._integral, self._bounds
        push = -self._gains * np.nan_to_num(errors[self._probes])
        is_free = (lower < integral + push) & (integral + push < upper)
        self._integral = integral + is_free * push / self._resets
        wanted: Array = self._integral + push
        return wanted[None]
