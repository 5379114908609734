"""The random inputs with which the controller learns the response, and the record of them."""

from collections.abc import Sequence

import numpy as np

from streamcfsa.control.settings import ControlSettings, Limits
from streamcfsa.model.arrays import Array


class Probing:
    def __init__(self, limits: Sequence[Limits], settings: ControlSettings, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._steps = settings.probing_steps
        self._size = np.array([settings.probing_level * (a.upper - a.lower) / 2 for a in limits])
        # A slow actuator keeps its sign for about as long as it takes to get there.
        self._chance = np.minimum([a.slew for a in limits] / self._size, 1) / 2
        self._signs = np.ones(len(limits))
        self.inputs: list[Array] = []
        self.probes: list[Array] = []

    @property
    def done(self) -> bool:
        return len(self.inputs) >= self._steps

    def record(self, applied: Array, probes: Array) -> None:
        self.inputs.append(applied)
        self.probes.append(probes)

    def next_input(self) -> Array:
        """Less the safe values, and before the limits."""
        self._signs[self._random.random(len(self._signs)) < self._chance] *= -1
        wanted: Array = self._signs * self._size
        return wanted
