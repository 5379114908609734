"""The controller's two halves on the wire: the estimator studies, and the forecaster steers."""

import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from streamcfsa.control.background import Background
from streamcfsa.control.learning.learner import Learner
from streamcfsa.control.learning.opening import opening_model
from streamcfsa.control.model import ControlModel
from streamcfsa.control.regulating.regulator import Regulator
from streamcfsa.control.response import Response
from streamcfsa.control.sample import Sample, applied_input, target_rows, vector
from streamcfsa.control.settings import limit_arrays
from streamcfsa.control.target import holds_a_level
from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.stream.messages import Control, Input, Start, State

# A forecaster that lags the estimator by more models than this skips the oldest.
MOST_WAITING = 16


class Wiring:
    """Takes from a state what the controller needs."""

    def __init__(self, start: Start) -> None:
        self.limits = [actuator.limits() for actuator in start.actuators]
        self.parts = self.limits, start.control, len(start.probes), len(start.feedforward)
        self._lower, self._upper, _, self.safe = limit_arrays(self.limits)
        self._sensors = np.array(start.probes + start.feedforward)
        self._oracle = start.control.forecast == "oracle"

    def read(self, state: State, last: Array) -> Sample:
        """`last` stands in for the input, if the plant does not say which it took."""
        readings = vector(state.values[self._sensors], len(self._sensors), "probes")
        applied, future = last, None
        if state.applied is not None:
            applied = applied_input(np.array(state.applied), last, self._lower, self._upper)
        if self._oracle and state.future is not None:
            future = vector(state.future.ravel(), 0, "future").reshape(state.future.shape)
        target = None if state.target is None else target_rows(state.target, self.parts[2])
        return Sample(state.seq, readings, applied, future, state.late, target)

    def missed(self, state: State) -> Array | None:
        if not (state.missed and all(len(row) == len(self.limits) for row in state.missed)):
            return None
        return applied_input(np.array(state.missed), self.safe, self._lower, self._upper)


def stored_response(start: Start) -> Response | None:
    if not start.control.response:
        return None
    response = Response.load(start.control.response, len(start.actuators))
    response.check(len(start.probes), len(start.actuators))
    return response


class Study:
    """Identifies the plant from its states, if they say which inputs it took."""

    def __init__(self, start: Start, response: Response | None = None) -> None:
        self._wiring = Wiring(start)
        # The file may be on the forecaster's host alone, and that node reports any trouble with it.
        with suppress(InputError):
            response = response or stored_response(start)
        self.learner = Learner(*self._wiring.parts, response)
        self._last = limit_arrays(self._wiring.limits)[-1]

    def observe(self, state: State) -> None:
        if state.applied is None and state.seq:
            return
        sample, missed = self._wiring.read(state, self._last), self._wiring.missed(state)
        gap, self._last = state.seq - self.learner.samples, sample.applied
        if missed is not None and gap > 0:
            for back, taken in zip(range(gap, 0, -1)[-len(missed) :], missed[-gap:], strict=True):
                self.learner.observe(Sample(state.seq - back, sample.readings * np.nan, taken))
        self.learner.observe(sample)


class Steering:
    """Answers each state with an input, from the models that it is `taught` or else finds itself.

    The estimator cannot teach it if the plant does not echo its inputs.
    """

    def __init__(self, start: Start, taught: bool) -> None:
        self._start, self._wiring = start, Wiring(start)
        response = stored_response(start)
        if not response:
            start.control.check_probing(len(start.actuators))
        self.regulator = Regulator(*self._wiring.parts, start.seed, response)
        # The file may be on this host alone, so its law is made here. That for a loop at rest is
        # ready before the first sample, so that a fast one does not miss its first deadlines.
        self._open(
            response, Sample(0, np.zeros(sum(start.loop_shape[:2])), self.regulator.last), False
        )
        self._is_first = True
        self._given, self._echoes = response, False
        self._study = None if taught else Study(start)
        self._own: Learner | Background | None = None
        self._waiting: deque[ControlModel] = deque(maxlen=MOST_WAITING)
        self._newest = -1
        self.model: int | None = None
        self.mode: str | None = None
        self.reason: str | None = None
        self.events = self.regulator.events
        """The regulator's, and those of the models that it found itself."""

    def receive(self, message: Control) -> None:
        if message.seq > self._newest and not self._own:
            start = self._start
            model = ControlModel.unpack(message.model, *start.loop_shape)
            model.check_suits(start.control)
            if model.samples != message.seq + 1:
                raise InputError("it is not of that sample")
            self._waiting.append(model)
            self._newest = message.seq

    def adopt_up_to(self, seq: int) -> None:
        """Take in the newest model that covers no sample after `seq`."""
        model = None
        while self._waiting and self._waiting[0].samples <= seq + 1:
            model = self._waiting.popleft()
        if model:
            self.regulator.adopt(model)
            self.model = model.samples - 1

    def answer(self, state: State) -> Iterator[Input]:
        """If it is `taught`, call `adopt_up_to` afterwards, while the plant makes its next step."""
        regulator = self.regulator
        if self.model is None:
            self.adopt_up_to(state.seq - 1)
        if gap := state.seq - regulator.samples:
            regulator.skip(gap, self._wiring.missed(state))
        sample = self._wiring.read(state, regulator.last)
        if self._is_first and self.model is None:
            if state.applied is None:
                sample = sample._replace(applied=regulator.presumed_input(sample.readings))
            self._open(self._given, sample, True)
        decision, self._is_first = regulator.step(sample), False
        _, self.mode, self.reason = decision
        values, plan = tuple(decision.input.tolist()), tuple(map(tuple, regulator.plan.tolist()))
        yield Input(state.run, state.seq, values, decision.mode, plan, self.model)
        self._echoes |= state.applied is not None
        if state.seq and not self._echoes and not self._own:
            self._begin_learning()
        self._waiting.extend(self._learn(state, sample))
        if self._study:
            self.adopt_up_to(state.seq)

    def close(self) -> None:
        if isinstance(self._own, Background):
            self._own.stop()

    def _open(self, response: Response | None, first: Sample, has_level: bool) -> None:
        limits, settings, safe = self._wiring.limits, self._start.control, self._wiring.safe
        if not response or holds_a_level(first, safe, settings, response) != has_level:
            return
        if opening := opening_model(limits, settings, response, first):
            self.regulator.adopt(opening)

    def _begin_learning(self) -> None:
        self._own = Learner(*self._wiring.parts, self._given)
        if self._start.mode == "realtime":
            self._own = Background(self._own)
            weakref.finalize(self, self._own.stop)

    def _learn(self, state: State, sample: Sample) -> list[ControlModel]:
        if isinstance(self._own, Background):
            models = self._own.exchange(sample)
        elif self._own:
            self._own.observe(sample)
            models = [model] if (model := self._own.learn()) else []
        elif self._study:
            self._study.observe(state)
            return [model] if (model := self._study.learner.learn()) else []
        else:
            return []
        self.events.extend(event for model in models for event in model.events)
        return models
