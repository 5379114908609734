"""A plant node that is stepped by a user's program, and not by a clock of its own."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.nodes.node import KEPT_EVENTS
from streamcfsa.nodes.plant import PlantNode
from streamcfsa.plants.actuators import Actuators, Command
from streamcfsa.plants.settings import Actuator, PlantSettings
from streamcfsa.stream.messages import Ack, Event, Health, Input, Message, Start, State, Stop


class _MeasuredFeed:
    def __init__(self, start: Start) -> None:
        self.start, self.values = start, np.empty(0)
        self.target: tuple[Any, ...] | None = None
        described = [Actuator(a.lower, a.upper, a.slew, a.safe) for a in start.actuators]
        self.actuators = Actuators(described, PlantSettings().hold_steps) if described else None

    @property
    def fallbacks(self) -> int:
        return self.actuators.fallbacks if self.actuators else 0

    def sample(self, seq: int, command: Command | None) -> State:
        applied = self.actuators.applied if self.actuators else None
        state = State(self.start.run, seq, self.values, applied, target=self.target)
        # A target goes with every state, so that a restarted node has it; its first row is spent.
        self.target = self.target and (self.target[1:] or self.target)
        return state

    def score(self, seq: int) -> None:
        return None

    def figures(self, final: bool) -> dict[str, Any]:
        return {}


class HardwareNode(PlantNode):
    interests: ClassVar = {
        "estimator": (Event, Health, Stop),
        "forecaster": (Input, Ack, Event, Health, Stop),
    }

    def __init__(self, start: Start) -> None:
        self._measured = _MeasuredFeed(start)
        super().__init__(self._measured)
        self.heard: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self.mode: str | None = None
        self.refusal: str | None = None

    @property
    def is_ready(self) -> bool:
        return not self._awaited

    @property
    def is_waiting(self) -> bool:
        """Whether the newest sample is unanswered. Its input comes before its acknowledgement."""
        return bool(self._answers.waiting)

    @property
    def fallbacks(self) -> int:
        return self._measured.fallbacks

    def measure(
        self, values: Array, targets: Array | None, now: float, deadline: float
    ) -> Iterator[Message]:
        self._measured.values = values
        if targets is not None:
            self._measured.target = tuple(map(tuple, targets.tolist()))
        return self._step(now, deadline)

    def apply(self) -> Array:
        command, self._command = self._command, None
        actuators = self._measured.actuators
        return actuators.take(command) if actuators else np.empty(0)

    def end(self, now: float, error: str | None) -> None:
        if not self.stop:
            self._close(now, error)

    def announce(self, event: Event) -> None:
        super().announce(event)
        self.heard.append(event)

    def _take(self, message: Message, now: float) -> None:
        super()._take(message, now)
        if isinstance(message, Input) and message.run == self.run:
            self.mode = message.mode
        elif isinstance(message, Event) and message.run == self.run:
            self.heard.append(message)
            self.refusal = message.text if message.kind == "refused" else self.refusal

    def _work_due(self) -> float:
        return super()._work_due() if self.stop else math.inf
