"""Says which sensors are faulty, and which of the probes' limits bind or are broken."""

import numpy as np

from streamcfsa.control.model import ControlEvent
from streamcfsa.control.screen import FAULTS, LIVE, Screen
from streamcfsa.model.arrays import Array

# A limit is broken by a reading beyond it by this many times the noise.
BEYOND_NOISE = 4.0
# A limit stays named for this long, so that noise does not raise one event after another.
LINGER = 64

FREE, BINDING, BROKEN = range(3)
SIDES, BEYOND = ("lower", "upper"), ("below", "above")


class FaultAlerts:
    def __init__(self, screen: Screen) -> None:
        self._screen, self.status = screen, screen.status
        self.reason: str | None = None

    def update(self, now: int) -> list[ControlEvent]:
        status, name, events = self._screen.status, self._screen.name, []
        for sensor, (was, state) in enumerate(zip(self.status, status, strict=True)):
            if state == LIVE != was:
                events.append(ControlEvent("restored", now, f"{name(sensor)} is back"))
            elif state != was:
                text = f"{name(sensor)} {FAULTS[state]}, and is left out"
                events.append(ControlEvent("fault", now, text))
        faults = [f"{name(at)} {FAULTS[state]}" for at, state in enumerate(status) if state != LIVE]
        self.status, self.reason = status, ", ".join(faults) or None
        return events


class LimitAlerts:
    """Its arrays have a row for the lower limits, a row for the upper, and a column a probe."""

    def __init__(self, limits: Array) -> None:
        self._limits, self._states = limits, np.full(limits.shape, FREE)
        self._bound_at, self._broken_at = np.full((2, *limits.shape), -np.inf)
        self.reason: str | None = None

    def update(self, now: int, probes: Array, noise: Array, binding: Array) -> list[ControlEvent]:
        beyond = (probes - self._limits) * [[-1], [1]]
        self._bound_at[binding], self._broken_at[beyond > BEYOND_NOISE * noise] = now, now
        states = np.maximum(
            BINDING * (now < self._bound_at + LINGER), BROKEN * (now < self._broken_at + LINGER)
        )
        if not len(changed := np.argwhere(states != self._states)):
            return []
        self._states = states
        self.reason = ", ".join(self._event(now, *at).text for at in np.argwhere(states)) or None
        return [self._event(now, *at) for at in changed]

    def _event(self, now: int, side: int, probe: int) -> ControlEvent:
        state = self._states[side, probe]
        limit = f"its {SIDES[side]} limit of {self._limits[side, probe]:g}"
        if state == BROKEN:
            return ControlEvent("exceeded", now, f"probe {probe} went {BEYOND[side]} {limit}")
        if state == BINDING:
            return ControlEvent("limited", now, f"probe {probe} is held by {limit}")
        return ControlEvent("released", now, f"probe {probe} is clear of {limit}")
