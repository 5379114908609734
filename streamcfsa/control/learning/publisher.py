"""Turns the learner's newest estimate into the model that the regulator runs."""

import math

import numpy as np

from streamcfsa.control.learning.assessment import HELPING, assess
from streamcfsa.control.learning.design import Design, design
from streamcfsa.control.learning.estimate import Estimate
from streamcfsa.control.learning.excitation import YOUTH, opening_dither, running_dither
from streamcfsa.control.learning.gauge import in_own_units
from streamcfsa.control.learning.identification import PROVEN
from streamcfsa.control.learning.record import Record
from streamcfsa.control.learning.weighing import reach_of, weigh
from streamcfsa.control.model import OPENING, ControlEvent, ControlModel, Dynamics
from streamcfsa.control.settings import ControlSettings
from streamcfsa.control.spectrum import Lines
from streamcfsa.model.arrays import Array

# The probes' recent error is taken over this many samples.
RECENT = 64
# A model with more than this relative variance has seen little of the inputs at the probes.
FAINT_DOUBT = 0.03
# Dither shows the path while its effect is this share of the prediction error.
FELT = 0.1


class Publisher:
    def __init__(self, record: Record, settings: ControlSettings, centre: Array) -> None:
        """`centre` is the input that stands for no control."""
        self._record, self._settings, self._centre = record, settings, centre
        self._designed: tuple[Estimate, Design] | None = None
        self._opening = 0.0
        self.dynamics: Dynamics | None = None
        """None unless an input has clearly moved a probe, and a stable law was found."""

    def begin(self, episode: int, upset: float) -> None:
        """`upset` is the prediction error that began the episode, if one did."""
        self._episode, self._upset, self._episode_opening = episode, upset, 0.0

    def withdraw(self) -> None:
        self.dynamics = None

    def take(self, estimate: Estimate, lines: Lines, given: bool) -> bool:
        """False if no safe law was found. Then nothing changes."""
        record, settings = self._record, self._settings
        # The baseline has no autoregression to forecast for it.
        used = estimate.uncoloured() if self._settings.forecast == "hold" else estimate
        if self._designed and self._designed[0] is estimate:
            found: Design | None = self._designed[1]
        else:
            weighing = weigh(record, reach_of(used.bare or used.arx, record.probes), settings)
            if not (given or estimate.is_sure):
                weighing = weighing.gently()
            found = design(used, lines, weighing, settings)
        allowed = self.dynamics.authority if self.dynamics else np.inf
        standing = given, self._error_ratio(), self._centre, allowed
        dynamics = found and assess(used, found, record, self._episode, settings, *standing)
        if found and dynamics:
            self._designed, self.dynamics = (estimate, found), dynamics
        return dynamics is not None

    def model(
        self,
        lines: Lines,
        memory: int,
        error: float,
        remark: str | None,
        events: tuple[ControlEvent, ...],
    ) -> ControlModel:
        """`error` is the rms of the prediction errors."""
        record, settings, now = self._record, self._settings, self._record.samples
        size, age = self._recent_error(), now - self._episode
        self._upset, self._opening = self._upset or size, self._opening or size
        if age >= RECENT // 2:
            self._episode_opening = self._episode_opening or size
        loudness = (size / self._opening) ** 2 if self._opening else 0.0
        blind = opening_dither(age, loudness, record.actuators)
        centre = self._centre if record.holds_a_level else None
        if not (self.dynamics and self._designed):
            record.is_excited = True
            return ControlModel(now, None, lines, memory, blind, remark, events, None, centre)
        estimate, found = self._designed
        # The oracle's record has no disturbance in it, and so says nothing of the error.
        left = 0.0 if settings.forecast == "oracle" else size
        # Within a dead zone the first model is faint, and the dither must go on growing.
        most = blind if estimate.doubt > FAINT_DOUBT else OPENING / record.actuators
        dither = running_dither(found.reach, estimate.doubt, error, left, self._upset, age, most)
        felt = found.reach * math.hypot(dither, np.linalg.norm(found.law.masked))
        record.is_excited = felt > FELT * error or age < YOUTH
        units = record.units()
        lines = Lines.none(record.sensors) if settings.forecast == "hold" else lines
        pushes = found.loop.pushes(
            lines, now, settings.reference, record.live, units[: record.probes]
        )
        # An offset that may be noise is left alone, like any such line.
        if settings.forecast != "hold" and memory * np.sum(lines.offset**2) < PROVEN * error**2:
            pushes.lines[-1] = 0
        said = remark, events, pushes, centre
        model = ControlModel(now, self.dynamics, lines, memory, dither, *said)
        return model if record.gauge is None else in_own_units(model, units, record.probes)

    @property
    def estimate(self) -> Estimate | None:
        """That which the published law is for."""
        return self._designed[0] if self.dynamics and self._designed else None

    @property
    def is_exploring(self) -> bool:
        """Whether the law waits for the path to be known better somewhere."""
        return bool(self.dynamics and self._designed and self._designed[1].law.masked.any())

    def is_held_back(self) -> bool:
        """Whether control clearly helps, and only its authority keeps it from doing more."""
        if not self.dynamics or self._error_ratio() > HELPING:
            return False
        inputs = self._record.rows(self._record.samples - RECENT)[:, self._record.sensors :]
        return bool(abs(inputs - self._centre).max() > 0.99 * self.dynamics.authority)

    def is_loud(self) -> bool:
        """Whether the probes are louder than the open loop has been."""
        if not (self.dynamics and self.dynamics.loudness is not None):
            return False
        return bool(self._recent_error() ** 2 > self.dynamics.loudness[0].sum())

    def _error_ratio(self) -> float:
        """The recent error over that with which the run, or else this episode, began."""
        if not self._episode_opening or self._settings.forecast == "oracle":
            return 1.0
        return self._recent_error() / max(self._opening, self._episode_opening)

    def _recent_error(self) -> float:
        first = max(self._episode, self._record.samples - RECENT)
        errors = self._record.errors(first)
        return math.sqrt(np.sum(errors**2) / len(errors))
