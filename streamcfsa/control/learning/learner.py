"""The slow half of the controller: it keeps the record, and has one of two learners study it.

A loop that holds a level is first taken for a process, with a few lags under a drifting load. Any
other loop, and one that proves to ring or to be shaken, is learned in episodes.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.learning.assessment import drifts
from streamcfsa.control.learning.episodes import LONGEST_GAP, LOOK_EVERY, Episodes
from streamcfsa.control.learning.excitation import YOUTH
from streamcfsa.control.learning.intake import Intake
from streamcfsa.control.learning.memory import Memory
from streamcfsa.control.learning.process.learner import ProcessLearner
from streamcfsa.control.learning.process.study import reduced
from streamcfsa.control.learning.record import LONGEST_RECORD
from streamcfsa.control.model import ControlEvent, ControlModel, Dynamics
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample
from streamcfsa.control.settings import ControlSettings, Limits, limit_arrays
from streamcfsa.control.target import holds_a_level
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

# A mature model that raises no alarm is looked at more rarely.
CALM_LOOK = 48
# The operating point is a mean over this many samples.
POINT_SAMPLES = 256


class Learner:
    """Call `observe` with every sample, and `learn` as often as there is time for."""

    def __init__(
        self,
        limits: Sequence[Limits],
        settings: ControlSettings,
        probes: int,
        references: int = 0,
        response: Response | None = None,
    ) -> None:
        lower, upper, _, self._safe = limit_arrays(limits)
        self._unit, self._settings, self._response = (upper - lower) / 2, settings, response
        self._limits = limits
        self._range = (np.array([lower, upper]) - self._safe) / self._unit
        self._given = response.model(self._unit) if response else None
        self._intake = Intake(probes, references, self._safe, self._unit, settings)
        self._record, self._shape = self._intake.record, (probes, references, len(limits))
        self._events: list[ControlEvent] = []
        self._centre, self._look_at = np.zeros(len(limits)), 0
        self._episodes: Episodes | None = self._new_episodes(0)
        self._process: ProcessLearner | None = None
        self._newest: ControlModel | None = None

    @property
    def samples(self) -> int:
        return self._intake.samples

    @property
    def response(self) -> Response | None:
        if not (self._newest and (dynamics := self._newest.dynamics)):
            return None
        length, point = self._settings.response_length, self._newest.operating_point
        return dynamics.response(self._shape[0], self._limits, length, point)

    def memory(self) -> Memory:
        self._intake.flush()
        record, process = self._record, None if self._episodes else self._process
        log = record.whole(max(record.start, record.samples - LONGEST_RECORD))
        readings, inputs = np.hsplit(log.rows, [record.all_sensors])
        since = self._episodes.since if self._episodes else process.first if process else 0
        centre = process.centre if process else self._centre
        return Memory(
            *(np.where(log.missing, np.nan, readings), inputs.copy(), log.targets.copy()),
            *(log.excited.astype(float), since, centre.copy() if record.holds_a_level else None),
            tuple(process.known_rows if process else ()),
            self._episodes.finding() if self._episodes else None,
        )

    def resume(
        self, memory: Memory, samples: int, target: Array | None, model: ControlModel | None
    ) -> None:
        """Go on from another learner's `memory`, and from the last `model` that it published."""
        record, self._newest = self._record, model
        record.holds_a_level = memory.centre is not None
        self._centre[:] = 0 if memory.centre is None else memory.centre
        self._intake.restore(memory, samples, target)
        record.show(self._intake.live())
        since, finding = max(memory.since, record.start), memory.finding
        if finding or memory.lags:
            self._given, record.gauge = None, finding.gauge if finding else None
        self._episodes = self._new_episodes(since)
        if finding and finding.sensors == record.live:
            with np.errstate(all="ignore"):
                self._episodes.resume(finding)
        if record.holds_a_level and samples > record.start:
            parts = record, self._settings, self._range, list(memory.lags), self._events
            self._process = ProcessLearner(*parts)
            self._process.resume(since, self._centre.copy(), model.lines if model else None)
            self._process.is_suited = not finding

    def observe(self, sample: Sample) -> None:
        is_first = not self.samples
        if (gap := sample.number - self.samples) and (gap > LONGEST_GAP or is_first):
            self._jump(sample.number)
        if is_first and holds_a_level(sample, self._safe, self._settings, self._response):
            self._centre[:] = (sample.applied - self._safe) / self._unit
            self._record.holds_a_level = True
        self._record.holds_a_level |= sample.target is not None
        self._intake.add(sample)

    def skip_to(self, samples: int, held: Array) -> None:
        """The samples up to that count never came."""
        if samples > self.samples:
            self.observe(Sample(samples - 1, np.full(self._record.all_sensors, np.nan), held))

    def learn(self) -> ControlModel | None:
        """Do whatever is due, and return the model if there is a new one."""
        if self._intake.samples < self._look_at or self._settings.forecast == "pi":
            return None
        self._intake.flush()
        now = self._record.samples
        with np.errstate(all="ignore"):
            try:
                if model := self._learn(now):
                    model.check(*self._shape)
                    self._newest, self._events[:] = model, []
            except (np.linalg.LinAlgError, InputError):
                # Only absurd values get here. The regulator keeps the law that it has.
                text = "the controller is relearning, since its fit failed"
                self._events.append(ControlEvent("relearning", now - 1, text))
                self._given, self._process, model = None, None, None
                if self._episodes:
                    self._episodes.start_again()
        is_calm = self._episodes and self._episodes.is_calm
        self._look_at = now + (CALM_LOOK if is_calm else LOOK_EVERY)
        return model

    def _learn(self, now: int) -> ControlModel | None:
        record = self._record
        if (live := self._intake.live()) != record.live:
            is_fewer = set(live) < set(record.live)
            record.show(live)
            if self._episodes:
                self._episodes.change_sensors(is_fewer)
        model = self._as_process(now) if record.holds_a_level else None
        if self._episodes:
            model = self._episodes.learn(now)
        if model and model.dynamics and record.holds_a_level:
            model = replace(model, operating_point=self._operating_point(model.dynamics))
        return model

    def _as_process(self, now: int) -> ControlModel | None:
        """Also hands the loop from one learner to the other."""
        record = self._record
        if self._settings.forecast != "cfsa":
            return None
        if not self._process:
            rows = (reduced(self._given, self._shape[1]) if self._given else None) or []
            self._process = ProcessLearner(record, self._settings, self._range, rows, self._events)
        process = self._process
        if episodes := self._episodes:
            if not process.takes_over(now, self._has_a_rival(episodes), episodes.waviness):
                return None
            self._episodes = record.gauge = None
        model = process.learn(now)
        if process.is_suited:
            return model
        is_opening = now - record.start < YOUTH / 4
        self._centre[:], self._given = process.centre, None
        self._episodes = self._new_episodes(record.start if is_opening else now)
        return None

    def _has_a_rival(self, episodes: Episodes) -> bool:
        """Whether they have a law, and it holds the level, meets a limit or cancels more than it
        leaves.
        """
        if not episodes.has_a_law:
            return bool(self._given)
        record = self._record
        recent = record.whole(max(record.samples - CALM_LOOK, record.start)).rows
        probes, inputs = recent[:, : record.all_probes], recent[-LOOK_EVERY:, record.all_sensors :]
        lower, upper = self._settings.probe_bounds(record.all_probes)
        scatter = np.ptp(probes, axis=0)
        return bool(
            record.counted().sum() > record.actuators
            or (abs(inputs[:, None] - self._range) < 1e-6).any()
            or ((probes - scatter <= lower) | (probes + scatter >= upper)).any()
            or not drifts(record)
            or episodes.waviness(max(record.samples - POINT_SAMPLES, record.start)) > 1
        )

    def _new_episodes(self, first: int) -> Episodes:
        parts = self._record, self._settings, self._given
        return Episodes(*parts, first, self._centre, self._events)

    def _jump(self, sample: int) -> None:
        self._intake.flush()
        if self._episodes:
            with np.errstate(all="ignore"):
                self._episodes.shelve()
        self._intake.restart(sample)
        for learner in self._episodes, self._process:
            if learner:
                learner.jump(sample)

    def _operating_point(self, dynamics: Dynamics) -> Array:
        """The probes' recent mean, and the inputs that the model says would hold them there."""
        record, (probes, references, _) = self._record, self._shape
        arx = (dynamics.plant or dynamics.arx).of_sensors(dynamics.sensors, range(probes))
        first = max(record.samples - POINT_SAMPLES, record.start)
        rows = np.delete(record.whole(first - arx.lags).rows, range(probes, probes + references), 1)
        if valve := dynamics.characteristic:
            rows[:, probes:] = valve.flow(rows[:, probes:])
        levels, inputs = np.split(rows[arx.lags :].mean(axis=0), [probes])
        poles, zeros = arx.at_rest()
        lacking = poles @ levels - zeros @ inputs - arx.disturbance(rows).mean(axis=0)
        inputs += arx.input_for(lacking)
        inputs = valve.input_for(inputs) if valve else inputs
        return np.append(levels, self._safe + self._unit * inputs)
