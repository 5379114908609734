"""The fast half of the controller: it applies the newest law, and says what it is doing."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.foresight import Foresight
from streamcfsa.control.law import FURTHEST_LIMIT
from streamcfsa.control.model import OPENING, ControlEvent, ControlModel
from streamcfsa.control.regulating.alerts import FaultAlerts, LimitAlerts
from streamcfsa.control.regulating.bounds import Bounds
from streamcfsa.control.regulating.dither import Dither
from streamcfsa.control.regulating.guard import Guard
from streamcfsa.control.regulating.link import Lateness
from streamcfsa.control.regulating.pi import Pi
from streamcfsa.control.regulating.pilot import Pilot
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample, applied_input
from streamcfsa.control.screen import LIVE, Screen
from streamcfsa.control.settings import ControlSettings, Limits
from streamcfsa.control.target import holds_a_level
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
        self._actuators = limits
        self._bounds, self._sensors = Bounds(limits), probes + references
        self._pilot = Pilot(self._bounds, settings, probes, references)
        foreseen = settings.horizon + FURTHEST_LIMIT * bool(settings.probe_limits)
        self._dither = Dither(self._bounds.slew, seed, foreseen)
        self._screen, self._guard = Screen(probes, references, len(limits)), Guard(probes)
        self._foresight = Foresight() if settings.forecast == "oracle" else None
        self._probing_steps, self._probing_level = (0, 0.0) if given else settings.probing()
        self._plan_length = min(settings.horizon // 2, LONGEST_PLAN)
        self._lateness = Lateness(self._plan_length // 2)
        self._nothing = np.zeros((0, len(limits)))
        # The inputs from this step on that the last plan has fixed, since new ones come too late.
        self._promised = self._nothing
        self._plan: Array | None = self._nothing
        self._mode: Mode = "safe"
        self._faults = FaultAlerts(self._screen)
        self._limits = LimitAlerts(self._pilot.probe_limits) if settings.probe_limits else None
        is_pi = settings.forecast == "pi"
        self._pi = Pi(settings, self._bounds.unit, self._bounds.range) if is_pi else None
        # The sensors that have given no reading since the start, or since a long gap.
        self._unseen: Array | None = np.ones(self._sensors, bool)
        self._holds_a_level = False
        self._running: ControlModel | None = None
        self._blind_from: int | None = None
        self._unbroken_from, self._is_backing_off = 0, False
        self.last: Array = self._bounds.safe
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
        length = self._settings.response_length
        point = self._running.operating_point if self._running else None
        return dynamics.response(self._probes, self._actuators, length, point)

    @property
    def plan(self) -> Array:
        """The inputs meant for the samples after the last decision's, (steps, actuators).

        They include the dither, or a plant that is always answered late could not be identified.
        """
        if self._plan is None:
            if self._mode == "controlling":
                wanted = self._pilot.onward(self._dither, self._promised)
            else:
                wanted = self._pilot.centre + self._dither.onward(self._plan_length + 1)
            wanted = self._nothing if wanted is None else wanted[1 : self._plan_length + 1]
            self._plan = self._bounds.clamped(wanted, self.last)
        return self._plan.copy()

    def presumed_input(self, readings: Array) -> Array:
        """What a plant that does not say so is taken to have had before these first readings."""
        steady = self._given.steady_input(readings[: self._probes]) if self._given else None
        if steady is None:
            return self.last
        return applied_input(steady, self.last, *self._bounds.own_range)

    def adopt(self, model: ControlModel) -> None:
        self.model, before = model, self._pilot.dynamics
        self._pilot.adopt(model)
        self._running = model if model.dynamics else self._running
        if (dynamics := self._pilot.dynamics) and dynamics is not before:
            self._guard.expect(dynamics, [at for at in dynamics.sensors if at < self._probes])

    def running_model(self) -> ControlModel | None:
        """The one that it controls by, with the lines as they have been trimmed since."""
        running = self._running if self._pilot.dynamics else None
        return running and replace(running, lines=self._pilot.trimmed(running.lines), events=())

    def held_target(self) -> Array | None:
        target = self._pilot.target
        return target.after(self.samples - 1) if target.is_given else None

    def resume(
        self,
        model: ControlModel | None,
        past: Iterable[Sample],
        samples: int,
        last: Array,
        target: Array | None,
    ) -> None:
        """Go on after so many `samples`, of which `past` has the newest, as if it had met them."""
        self._holds_a_level = bool(model and model.centre is not None)
        if model:
            self.adopt(model)
        for sample in past:
            self.samples = sample.number
            self._observe(sample)
        if model:
            self.adopt(model)
        self.events.clear()
        if target is not None:
            self._aim(target, samples - 1)
        self.samples, self.last = samples, applied_input(last, last, *self._bounds.own_range)

    def step(self, sample: Sample) -> Decision:
        """The sample is the next in turn."""
        if (fixed := self._lateness.usual(sample.late)) or self._promised.size:
            self._promised = self._bounds.scaled(self.plan[:fixed])
        now, pilot, readings = self.samples, self._pilot, self._observe(sample)
        wanted, mode, reason = self._choose(sample, pilot.errors(readings), now)
        if self._limits:
            probes = readings[: self._probes]
            self.events.extend(self._limits.update(now, probes, pilot.noise, pilot.binding))
            reason = "; ".join(filter(None, (reason, self._limits.reason))) or None
        self._mode, self._plan = mode, self._nothing if mode == "safe" or self._pi else None
        self.last = self._bounds.clamped(wanted, self.last)[0]
        return Decision(self.last.copy(), mode, reason)

    def skip(self, count: int, taken: Array | None = None) -> None:
        """`taken` are the inputs that led to the last of those samples; before, the last held."""
        # The last plan is out of step, and promises nothing.
        self._mode, self._plan = "safe", self._nothing
        if count > LONGEST_BRIDGE or not self.samples:
            self.samples = self._unbroken_from = self.samples + count
            self._unseen = np.ones(self._sensors, bool)
            return
        missing = np.full(self._sensors, np.nan)
        for left in range(count, 0, -1):
            if taken is not None and left <= len(taken):
                self.last = taken[-left]
            self._pilot.observe(self.samples, missing, self.last, None)
            self.samples += 1

    def _observe(self, sample: Sample) -> Array:
        """Returns its readings, with NaN for the bad ones."""
        now, self.last, pilot = self.samples, sample.applied, self._pilot
        inputs = self._bounds.scaled(self.last) if self._holds_a_level else None
        seen = readings = self._screen.clean(sample.readings, inputs)
        if self._screen.status is not self._faults.status:
            self._note_faults(now)
        if self._foresight:
            seen = self._foresight.without_disturbance(readings, sample.future, now)
        if self._unseen is not None:
            self._prime(sample, seen, self._unseen)
        if sample.target is not None:
            self._aim(sample.target, now)
        pilot.observe(now, seen, self.last, sample.future)
        self.samples = now + 1
        return readings

    def _prime(self, sample: Sample, seen: Array, unseen: Array) -> None:
        is_first, pilot = unseen.all(), self._pilot
        pilot.prime(np.where(unseen, seen, np.nan), self.last if is_first else self.last * np.nan)
        if is_first and holds_a_level(sample, self._bounds.safe, self._settings, self._given):
            self._holds_a_level, pilot.centre = True, self._bounds.scaled(self.last)
        unseen &= np.isnan(seen)
        self._unseen = unseen if unseen.any() else None

    def _aim(self, rows: Array, now: int) -> None:
        target, self._holds_a_level = self._pilot.target, True
        if now > self._unbroken_from and not target.is_given:
            self._guard.aim(target.after(now))
        self._guard.aim(rows)
        target.aim(rows, now)

    def _choose(self, sample: Sample, errors: Array, now: int) -> tuple[Array, Mode, str | None]:
        """A row with the input, before the limits are enforced."""
        pilot, model, dynamics = self._pilot, self.model, self._pilot.dynamics
        if self._pi:
            return self._pi.next(errors, pilot.taken), "controlling", self._faults.reason
        if obstacle := self._obstacle(sample):
            self._guard.idle(errors, pilot.taken, now)
            return self._dithered(*obstacle)
        assert model and dynamics and dynamics.law
        if self._guard.allows(errors, pilot.taken, now, model.samples) == self._is_backing_off:
            self._note_guard(now)
        if self._is_backing_off:
            return self._dithered(model.dither, "probing", HARM)
        self._dither.advance(model.dither, dynamics.law.masked)
        if (wanted := pilot.next(self._dither, self._promised)) is None:
            return self._dithered(0.0, "safe", "the solver failed")
        return wanted, "controlling", self._faults.reason or model.remark

    def _obstacle(self, sample: Sample) -> tuple[float, Mode, str | None] | None:
        """What stands in the way of control, as the dither's level, the mode and the reason."""
        model, dynamics, now = self.model, self._pilot.dynamics, self.samples - 1
        if now + 1 < self._probing_steps:
            return self._probing_level, "probing", None
        if self._blind_from is not None and now > self._blind_from + LONGEST_BLIND:
            return 0.0, "safe", self._faults.reason
        if not (model and dynamics):
            if self._probing_steps and model:
                return (
                    0.0,
                    "safe",
                    "probing moved no probe clearly; raise probing_level or probing_steps",
                )
            # A process is only listened to, until the learner has seen how far it is to go.
            opening = 0.0 if self._holds_a_level else OPENING / len(self.last)
            level, remark = (model.dither, model.remark) if model else (opening, None)
            return level, "probing", self._faults.reason or remark
        if self._foresight and sample.future is None:
            return 0.0, "safe", "the oracle was given no future"
        if dynamics.plant:
            is_waiting = self._unseen is not None and self._unseen[list(dynamics.sensors)].any()
            return (0.0, "probing", "waiting for a first reading") if is_waiting else None
        if self._unbroken_from and now < self._unbroken_from + len(dynamics.arx.a):
            return 0.0, "safe", "gathering the recent past after a gap"
        return None

    def _note_faults(self, now: int) -> None:
        self.events.extend(self._faults.update(now))
        is_blind = LIVE not in self._screen.status[: self._probes]
        self._blind_from = (self._blind_from or now) if is_blind else None

    def _note_guard(self, now: int) -> None:
        self._is_backing_off = not self._is_backing_off
        if self._is_backing_off:
            self.events.append(ControlEvent("harm", now, f"the controller backs off: {HARM}"))
        else:
            self.events.append(ControlEvent("resumed", now, "the controller tries again"))

    def _dithered(
        self, level: float, mode: Mode, reason: str | None
    ) -> tuple[Array, Mode, str | None]:
        self._dither.advance(level, UNMASKED)
        return self._dither.onward(1) + (mode != "safe") * self._pilot.centre, mode, reason
