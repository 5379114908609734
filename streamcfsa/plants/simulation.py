"""A plant with its sensors, its actuators and, under control, an uncontrolled twin."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcfsa.errors import InputError, RunError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.actuators import Actuators, Command
from streamcfsa.plants.custom import Plant, describe, make_plant
from streamcfsa.plants.divergence import DIVERGED, runaway
from streamcfsa.plants.line import Line
from streamcfsa.plants.settings import LARGEST, MOST_CHANNELS, Perturbations, PlantSettings
from streamcfsa.plants.systems.fmu import FmuSystem
from streamcfsa.plants.systems.linear import LinearSystem
from streamcfsa.plants.systems.measured import MeasuredSystem
from streamcfsa.plants.systems.wiring import System, WiredSystem


class Simulation:
    """The twin runs `foresight` steps ahead, with every input at its safe value.

    `signals` holds the contents of the plant's `files`.
    """

    def __init__(
        self,
        settings: PlantSettings,
        perturbations: Perturbations,
        seed: int,
        foresight: int = 0,
        signals: Mapping[str, Array] | None = None,
    ) -> None:
        self._perturbations = perturbations
        # Each kind of chance has its own stream, so turning one on leaves the others as they were.
        self._noise, self._lost_samples, self._lost_inputs = (
            np.random.Generator(np.random.SFC64(child))
            for child in np.random.SeedSequence(seed).spawn(3)
        )
        self.steps = 0
        self.plant = _build(settings, perturbations, seed, signals or {})
        self.truth = self._bounded(_first_state(self.plant))
        names = self.about()["names"]
        self.probes = settings.sensors(len(self.truth), names)[0]
        self.actuators = Actuators(settings.actuators, settings.hold_steps)
        self._uncontrolled: deque[np.ndarray] = deque(maxlen=foresight + 1)
        self._is_twin_behind = False
        if self.probes:
            self._twin = _build(settings, perturbations, seed, signals or {})
            self._uncontrolled.append(self.truth[self.probes])
            for _ in range(foresight):
                self._advance_twin()

    @property
    def uncontrolled(self) -> deque[np.ndarray]:
        """The twin's probes, from the present step on. It steps late, so as to delay no state."""
        if self._is_twin_behind:
            self._advance_twin()
        return self._uncontrolled

    def about(self) -> dict[str, Any]:
        """The time step, and what the plant says of its channels."""
        try:
            dt = getattr(self.plant, "dt", None)
            if dt is not None and not 0 < float(dt) < math.inf:
                raise ValueError(f"dt is {dt}")
            return {
                "dt": dt and float(dt),
                "names": tuple(map(str, getattr(self.plant, "names", ()))),
                "units": tuple(map(str, getattr(self.plant, "units", ()))),
                "length": self.plant.length if isinstance(self.plant, Line) else None,
            }
        except (TypeError, ValueError) as error:
            raise InputError(
                f"plant.factory: dt must be positive, and names and units be lists ({error})"
            ) from None

    def measure(self) -> np.ndarray | None:
        """The state with its measurement noise, or None if this sample is lost."""
        measured = self.truth
        if self._perturbations.noise:
            measured = self._noise.standard_normal(len(measured))
            measured *= self._perturbations.noise
            measured += self.truth
        lost = self._lost_samples.random() < self._perturbations.lost_samples
        return None if lost else measured

    def advance(self, command: Command | None) -> None:
        inputs = self.actuators.safe
        if self.probes:
            lost = self._lost_inputs.random() < self._perturbations.lost_inputs
            inputs = self.actuators.take(None if lost else command)
            if self._perturbations.gain_error and self.steps >= self._perturbations.gain_error_from:
                inputs += self._perturbations.gain_error * (inputs - self.actuators.safe)
            if self._is_twin_behind:
                self._advance_twin()
            self._is_twin_behind = True
        self.truth = self._bounded(self._step(self.plant, inputs))
        self.steps += 1

    def _advance_twin(self) -> None:
        probes, self._is_twin_behind = self._uncontrolled[-1], False
        # An unstable plant's twin runs away. It is stopped, so that the controlled run goes on.
        if not max(map(abs, probes.tolist())) > LARGEST:
            probes = self._step(self._twin, self.actuators.safe.copy()).take(self.probes)
            probes = probes.clip(-DIVERGED, DIVERGED)
        elif self._uncontrolled.maxlen != 1:
            raise RunError(
                "the plant runs away without control, so the oracle has no future to tell"
            )
        self._uncontrolled.append(probes)

    def _step(self, plant: Plant, inputs: np.ndarray) -> np.ndarray:
        try:
            plant.step(inputs)
            state = np.array(plant.observe(), dtype=float)
        except Exception as error:
            raise RunError(f"the plant failed at step {self.steps}: {describe(error)}") from error
        if state.shape != self.truth.shape:
            raise RunError(
                f"the plant's state changed shape at step {self.steps}, "
                f"from {self.truth.shape} to {state.shape}"
            )
        return state

    def _bounded(self, state: np.ndarray) -> np.ndarray:
        if cause := runaway(state):
            raise RunError(f"the plant diverged at step {self.steps}: {cause}")
        return state


def _build(
    settings: PlantSettings, perturbations: Perturbations, seed: int, signals: Mapping[str, Array]
) -> Plant:
    if settings.factory is not None:
        return make_plant(settings.factory, settings.options, seed)
    system: System
    if settings.linear:
        system = LinearSystem(settings.linear, settings.dt)
    elif settings.fmu:
        system = FmuSystem(settings.fmu, settings.dt)
    elif settings.paths:
        system = MeasuredSystem(settings.paths, signals)
    else:
        return Line(settings, perturbations, seed, signals)
    return WiredSystem(system, settings, perturbations, seed, signals)


def _first_state(plant: Plant) -> np.ndarray:
    try:
        state = np.array(plant.observe(), dtype=float)
    except Exception as error:
        raise InputError(f"plant.factory: observe() failed: {describe(error)}") from error
    if state.ndim != 1 or not 0 < len(state) <= MOST_CHANNELS:
        raise InputError(
            f"plant.factory: observe() must return one value a channel, not shape {state.shape}"
        )
    return state
