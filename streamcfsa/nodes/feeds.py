"""Where a plant node gets its states: a simulation, or data being replayed."""

import math
from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from streamcfsa.nodes.performance import StepTest
from streamcfsa.plants.actuators import Command
from streamcfsa.plants.schedule import Schedule
from streamcfsa.stream.messages import Start, State, Truth

if TYPE_CHECKING:
    from streamcfsa.plants.simulation import Simulation

# The running attenuation covers a few cycles of a typical disturbance.
RECENT_SAMPLES = 256


class Feed(Protocol):
    start: Start

    def sample(self, seq: int, command: Command | None) -> State | None:
        """Step to `seq` under the controller's input, if one came. A lost sample has no state."""

    def score(self, seq: int) -> Truth | None:
        """The rest of that step, for which the state need not wait."""

    def figures(self, final: bool) -> dict[str, Any]:
        """Fields for the plant's Health."""

    @property
    def fallbacks(self) -> int: ...


class DataFeed:
    """Numbered rows in rising order. Numbers left out, and rows of NaN, are lost samples."""

    fallbacks = 0

    def __init__(self, start: Start, rows: Iterable[tuple[int, np.ndarray]]) -> None:
        self.start = start
        self._rows = iter(rows)
        self._row = next(self._rows, None)

    @property
    def next_seq(self) -> float:
        return math.inf if self._row is None else self._row[0]

    def sample(self, seq: int, command: Command | None) -> State | None:
        if self._row is None or self._row[0] > seq:
            return None
        values, self._row = self._row[1], next(self._rows, None)
        if np.isnan(values[0]) and np.isnan(values).all():
            return None
        return State(self.start.run, seq, values)

    def score(self, seq: int) -> None:
        return None

    def figures(self, final: bool) -> dict[str, Any]:
        return {}


class SimulatedFeed:
    """Control is scored on the true probes from step `settle` on, against the uncontrolled twin."""

    def __init__(
        self, start: Start, simulation: "Simulation", settle: int, schedule: Schedule | None = None
    ) -> None:
        self.start = start
        self._simulation, self._schedule = simulation, schedule
        self._step_test, self._zeros = StepTest(start), np.zeros(len(start.probes))
        self._weights = (self._zeros + (start.control.weights or 1.0)).tolist()
        self._settle = settle
        # Each row: the squared error with control, the same without, and 1 if at a limit.
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=RECENT_SAMPLES)
        self._settled = np.zeros(3)
        self._settled_steps = 0

    @property
    def fallbacks(self) -> int:
        return self._simulation.actuators.fallbacks

    def sample(self, seq: int, command: Command | None) -> State | None:
        simulation, run = self._simulation, self.start.run
        if seq:
            simulation.advance(command)
        values = simulation.measure()
        if values is None or not simulation.probes:
            return None if values is None else State(run, seq, values)
        oracle = self.start.control.forecast == "oracle"
        future = np.array(simulation.uncontrolled)[1:] if oracle else None
        return State(run, seq, values, simulation.actuators.applied, future, target=self._told(seq))

    def _told(self, seq: int) -> tuple[Any, ...] | None:
        """With every state, so that none that is lost takes a change with it."""
        if not self._schedule:
            return None
        told = self._schedule.told(seq)
        return tuple(told.tolist() if told.ndim == 1 else map(tuple, told.tolist()))

    def score(self, seq: int) -> Truth | None:
        simulation, control = self._simulation, self.start.control
        if not simulation.probes:
            return None
        probes, uncontrolled = simulation.truth.take(simulation.probes), simulation.uncontrolled[0]
        reference = control.target(seq, len(probes))[0] if control.reference else self._zeros
        target = self._schedule.at(seq) if self._schedule else None
        self._step_test.add(seq, probes, target, reference)
        reference = reference if target is None else reference + target
        curves = [tuple(curve.tolist()) for curve in (probes, uncontrolled, reference)]
        left = whole = 0.0
        for weight, probe, free, wanted in zip(self._weights, *curves, strict=True):
            left += weight * weight * (probe - wanted) * (probe - wanted)
            whole += weight * weight * (free - wanted) * (free - wanted)
        self._recent.append(row := (left, whole, float(simulation.actuators.at_limit)))
        if seq >= self._settle:
            self._settled += row
            self._settled_steps += 1
        return Truth(
            self.start.run, seq, curves[0], curves[1], curves[2], simulation.actuators.applied
        )

    def figures(self, final: bool) -> dict[str, Any]:
        if not self._recent:
            return {}
        if final and self._settled_steps:
            left, whole, at_limits = (self._settled / self._settled_steps).tolist()
        else:
            left, whole, at_limits = np.mean(self._recent, axis=0).tolist()
        defined = 0 < left < math.inf and 0 < whole < math.inf
        attenuation = 10 * (math.log10(whole) - math.log10(left)) if defined else None
        performance = self._step_test.figures()
        return {"attenuation_db": attenuation, "at_limits": at_limits, "performance": performance}
