"""A system with inputs and outputs, made a plant by wiring sources and actuators to them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import Perturbations, PlantSettings
from streamcfsa.plants.sources import Drive


class System(Protocol):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: tuple[str, ...]

    def output(self, inputs: Array) -> Array:
        """The outputs now. `inputs` matter only where they feed straight through."""

    def advance(self, inputs: Array) -> None:
        """Hold the inputs for one step."""


class WiredSystem:
    """A sample is taken before the actuators move, so an input shows in the next one at the
    earliest, even through D. Sources act at once.
    """

    def __init__(
        self,
        system: System,
        plant: PlantSettings,
        perturbations: Perturbations,
        seed: int,
        signals: Mapping[str, Array],
    ) -> None:
        self.dt, self.names, self.units = plant.dt, system.outputs, system.units
        self._system, self._drive = system, Drive(plant.sources, perturbations, seed, signals)
        sources, actuators = plant.wiring(system.inputs, system.outputs)
        inputs, outputs = len(system.inputs), len(system.outputs)
        self._from_sources = _selection(sources, inputs + outputs)
        self._from_actuators = _selection(actuators, inputs)
        self._held = np.zeros(inputs)
        self._noise, self._random = perturbations.process_noise, np.random.default_rng(seed)
        self._draw_disturbances()

    def observe(self) -> Array:
        return self._system.output(self._held + self._at_inputs) + self._at_outputs

    def step(self, inputs: Array) -> None:
        self._held = self._from_actuators @ inputs
        self._system.advance(self._held + self._at_inputs)
        self._draw_disturbances()

    def _draw_disturbances(self) -> None:
        both, inputs = self._from_sources @ self._drive.advance(), len(self._held)
        self._at_inputs, self._at_outputs = both[:inputs], both[inputs:]
        if self._noise:
            self._at_inputs += self._random.normal(0, self._noise, inputs)


def _selection(places: Sequence[int], size: int) -> Array:
    """The matrix that adds signal k into row `places[k]`."""
    return np.equal.outer(np.arange(size), places).astype(float)
