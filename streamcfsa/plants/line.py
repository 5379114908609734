"""The wave line as a plant: its initial shape, sources, actuators, kicks and changes."""

import math
from collections.abc import Mapping

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.plants.settings import Initial, Perturbations, PlantSettings
from streamcfsa.plants.sources import Drive
from streamcfsa.plants.wave import Wave

# Process noise shakes the lowest modes only: Crank–Nicolson barely damps unresolved ones.
SHAKEN_MODES = 8


class Line:
    def __init__(
        self,
        plant: PlantSettings,
        perturbations: Perturbations,
        seed: int,
        signals: Mapping[str, Array],
    ) -> None:
        self.dt, self.length = plant.dt, plant.length
        self.units = ("V",) if plant.inductance else ()
        self._wave = Wave(plant.points, plant.length, plant.dt, *plant.speed_and_damping())
        self._places = np.linspace(0, 1, plant.points)
        self._wave.displacement = _initial_shape(plant.initial, self._places)
        self._perturbations = perturbations
        self._drive = Drive(plant.sources, perturbations, seed, signals)
        self._random = np.random.default_rng(seed)
        self._steps = 0
        self._shaken = SHAKEN_MODES if perturbations.process_noise else 0
        # In these units a force of 1 bends the line by about 1, whatever its speed and length.
        self._crossings = self._wave.speed / plant.length
        profiles = [self._profile(s.position, s.width) for s in plant.sources]
        profiles += [self._profile(a.position, a.width) for a in plant.actuators]
        profiles += [_mode(order + 1, self._places) for order in range(self._shaken)]
        self._profiles = np.array(profiles) * self._crossings**2

    def observe(self) -> np.ndarray:
        return self._wave.displacement

    def step(self, inputs: np.ndarray) -> None:
        self._perturb()
        sizes = self._drive.advance()
        sizes.extend(inputs)
        if self._shaken:
            sizes.extend(self._random.normal(0, self._perturbations.process_noise, self._shaken))
        self._wave.step(np.dot(sizes, self._profiles) if sizes else None)
        self._steps += 1

    def _perturb(self) -> None:
        wave = self._wave
        for kick in self._perturbations.kicks:
            if kick.step == self._steps:
                impulse = kick.amplitude * self._crossings
                wave.velocity += impulse * self._profile(kick.position, kick.width)
        for change in self._perturbations.changes:
            if change.step == self._steps:
                damping = wave.damping if change.damping is None else change.damping
                wave.tune(change.speed or wave.speed, damping)

    def _profile(self, position: float, width: float) -> np.ndarray:
        """A bell of unit area, which leaves the fixed end alone."""
        bell = _bell(position, width, self._places)
        bell /= np.trapezoid(bell, self._places)
        bell[-1] = 0.0
        return bell


def _mode(order: int, places: np.ndarray) -> np.ndarray:
    shape: np.ndarray = np.cos((order - 0.5) * math.pi * places)
    return shape


def _bell(position: float, width: float, places: np.ndarray) -> np.ndarray:
    distance = (places - position) / max(width, places[1] / 2)
    # The cut keeps subnormal numbers, which are slow, out of every later step.
    return np.where(abs(distance) < 10, np.exp(-(distance**2) / 2), 0.0)


def _initial_shape(initial: Initial, places: np.ndarray) -> np.ndarray:
    match initial.shape:
        case "rest":
            shape = np.zeros_like(places)
        case "mode":
            shape = _mode(initial.mode, places)
        case "pluck":
            # Held at one point, the line is level out to its free end.
            shape = np.interp(places, [initial.position, 1], [1.0, 0.0])
        case "bump":
            shape = _bell(initial.position, initial.width, places)
    shape[-1] = 0.0
    shape *= initial.amplitude
    return shape
