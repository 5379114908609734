"""The fast half of the controller: it applies the newest law, and says what it is doing."""

from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamcfsa.control.foresight import Foresight
from streamcfsa.control.model import OPENING, ControlEvent, ControlModel
from streamcfsa.control.regulating.bounds import Bounds
from streamcfsa.control.regulating.dither import Dither
from streamcfsa.control.regulating.guard import Guard
from streamcfsa.control.regulating.link import Lateness
from streamcfsa.control.regulating.pilot import Pilot
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample
from streamcfsa.control.screen import FAULTS, LIVE, Screen
from streamcfsa.control.settings import ControlSettings, Limits
from streamcfsa.model.arrays import Array

Mode = Literal["probing", "controlling", "safe"]

# Of the horizon's first half, this many inputs are offered.
LONGEST_PLAN = 32
# Across a longer gap the model's predictions are worth no more than starting afresh.
LONGEST_BRIDGE = 256
# With no probe to read for longer than this, nothing would show that control had begun to do harm.
LONGEST_BLIND = 512
KEPT_EVENTS = 256

HARM = "the error grew under control"
UNMASKED = np.zeros(0)


class Decision(NamedTuple):
    input: Array
    """One finite value for each actuator, within its limits."""
    mode: Mode
    reason: str | None = None


class Regulator:
    """Its inputs depend only on the samples and the models that it was given."""

    def __init__(
        self,
        limits: Sequence[Limits],
        settings: ControlSettings,
        probes: int,
        references: int = 0,
        seed: int = 0,
        given: Response | None = None,
    ) -> None:
        """A response that was `given` takes the place of any probing that the settings ask for."""
        self._settings, self._probes, self._given = settings, probes, given
        self._bounds, self._sensors = Bounds(limits), probes + references
        self._pilot = Pilot(self._bounds, settings, probes, references)
        self._dither = Dither(self._bounds.slew, seed, settings.horizon)
        self._screen, self._guard = Screen(probes, references), Guard(probes)
        self._foresight = Foresight() if settings.forecast == "oracle" else None
        self._probing_steps, self._probing_level = (0, 0.0) if given else settings.probing()
        self._plan_length = min(settings.horizon // 2, LONGEST_PLAN)
        self._lateness = Lateness(self._plan_length // 2)
        self._nothing = np.zeros((0, len(limits)))
        # The inputs from this step on that the last plan has fixed, since new ones come too late.
        self._promised = self._nothing
        self._plan: Array | None = self._nothing
        self._mode: Mode = "safe"
        self._status = self._screen.status
        self._fault: str | None = None
        self._blind_from: int | None = None
        self._unbroken_from, self._is_backing_off = 0, False
        self.last = self._bounds.safe
        """The input that the plant is taken to have."""
        self.samples = 0
        self.model: ControlModel | None = None
        self.events: deque[ControlEvent] = deque(maxlen=KEPT_EVENTS)
        """Its own, about harm and sensors. Whoever reports them takes them out."""

    @property
    def response(self) -> Response | None:
        dynamics = self._pilot.dynamics
        if not (dynamics and dynamics.samples):
            return self._given
        return dynamics.response(self._probes, self._bounds.unit, self._settings.response_length)

    @property
    def plan(self) -> Array:
        """The inputs meant for the samples after the last decision's, (steps, actuators).

        They include the dither, or a plant that is always answered late could not be identified.
        """
        if self._plan is None:
            wanted: Array | None = self._dither.onward(self._plan_length + 1)
            if self._mode == "controlling":
                wanted = self._pilot.onward(self._dither, self._promised)
            wanted = self._nothing if wanted is None else wanted[1 : self._plan_length + 1]
            self._plan = self._bounds.clamped(wanted, self.last)
        return self._plan.copy()

    def adopt(self, model: ControlModel) -> None:
        self.model, before = model, self._pilot.dynamics
        self._pilot.adopt(model)
        if (dynamics := self._pilot.dynamics) and dynamics is not before:
            self._guard.expect(dynamics, [at for at in dynamics.sensors if at < self._probes])

    def step(self, sample: Sample) -> Decision:
        """The sample is the next in turn."""
        if (fixed := self._lateness.usual(sample.late)) or self._promised.size:
            self._promised = self._bounds.scaled(self.plan[:fixed])
        now, self.last, pilot = self.samples, sample.applied, self._pilot
        seen = readings = self._screen.clean(sample.readings)
        if self._screen.status is not self._status:
            self._note_faults(now)
        if self._foresight:
            seen = self._foresight.without_disturbance(readings, sample.future, now)
        pilot.observe(now, seen, self.last, sample.future)
        self.samples += 1
        errors, model, dynamics = pilot.errors(readings), self.model, pilot.dynamics
        if obstacle := self._obstacle(sample):
            self._guard.idle(errors, pilot.taken, now)
            return self._decide(self._dithered(obstacle[0]), *obstacle[1:])
        assert model and dynamics and dynamics.law
        if self._guard.allows(errors, pilot.taken, now, model.samples) == self._is_backing_off:
            self._note_guard(now)
        if self._is_backing_off:
            return self._decide(self._dithered(model.dither), "probing", HARM)
        self._dither.advance(model.dither, dynamics.law.masked)
        if (wanted := pilot.next(self._dither, self._promised)) is None:
            return self._decide(self._dithered(0.0), "safe", "the solver failed")
        return self._decide(wanted, "controlling", self._fault or model.remark)

    def skip(self, count: int, taken: Array | None = None) -> None:
        """`taken` are the inputs that led to the last of those samples; before, the last held."""
        # The last plan is out of step, and promises nothing.
        self._mode, self._plan = "safe", self._nothing
        if count > LONGEST_BRIDGE or not self.samples:
            self.samples = self._unbroken_from = self.samples + count
            self._pilot.clear()
            return
        missing = np.full(self._sensors, np.nan)
        for left in range(count, 0, -1):
            if taken is not None and left <= len(taken):
                self.last = taken[-left]
            self._pilot.observe(self.samples, missing, self.last, None)
            self.samples += 1

    def _obstacle(self, sample: Sample) -> tuple[float, Mode, str | None] | None:
        """What stands in the way of control, as the dither's level, the mode and the reason."""
        model, dynamics, now = self.model, self._pilot.dynamics, self.samples - 1
        if now + 1 < self._probing_steps:
            return self._probing_level, "probing", None
        if self._blind_from is not None and now > self._blind_from + LONGEST_BLIND:
            return 0.0, "safe", self._fault
        if not (model and dynamics):
            if self._probing_steps and model:
                return (
                    0.0,
                    "safe",
                    "probing moved no probe clearly; raise probing_level or probing_steps",
                )
            level, remark = (
                (model.dither, model.remark) if model else (OPENING / len(self.last), None)
            )
            return level, "probing", self._fault or remark
        if self._foresight and sample.future is None:
            return 0.0, "safe", "the oracle was given no future"
        if self._unbroken_from and now < self._unbroken_from + len(dynamics.arx.a):
            return 0.0, "safe", "gathering the recent past after a gap"
        return None

    def _note_faults(self, now: int) -> None:
        status, name = self._screen.status, self._screen.name
        for sensor, (was, state) in enumerate(zip(self._status, status, strict=True)):
            if state == LIVE != was:
                self.events.append(ControlEvent("restored", now, f"{name(sensor)} is back"))
            elif state != was:
                text = f"{name(sensor)} {FAULTS[state]}, and is left out"
                self.events.append(ControlEvent("fault", now, text))
        faults = [f"{name(at)} {FAULTS[state]}" for at, state in enumerate(status) if state != LIVE]
        self._status, self._fault = status, ", ".join(faults) or None
        is_blind = LIVE not in status[: self._probes]
        self._blind_from = (self._blind_from or now) if is_blind else None

    def _note_guard(self, now: int) -> None:
        self._is_backing_off = not self._is_backing_off
        if self._is_backing_off:
            self.events.append(ControlEvent("harm", now, f"the controller backs off: {HARM}"))
        else:
            self.events.append(ControlEvent("resumed", now, "the controller tries again"))

    def _dithered(self, level: float) -> Array:
        self._dither.advance(level, UNMASKED)
        return self._dither.onward(1)

    def _decide(self, wanted: Array, mode: Mode, reason: str | None) -> Decision:
        self._mode, self._plan = mode, self._nothing if mode == "safe" else None
        self.last = self._bounds.clamped(wanted, self.last)[0]
        return Decision(self.last.copy(), mode, reason)
