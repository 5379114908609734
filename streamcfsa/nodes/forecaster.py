"""The forecaster node: states and models in; inputs, forecasts and their errors out."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.nodes.answering import Answerer
from streamcfsa.nodes.consumer import BACKLOG_STATES, Consumer
from streamcfsa.nodes.performance import MeasuredLoop
from streamcfsa.nodes.ration import Ration
from streamcfsa.nodes.scoring import Scoreboard
from streamcfsa.nodes.snapshots import Snapshots
from streamcfsa.online.fit import Fit
from streamcfsa.stream.messages import (
    Ack,
    Block,
    Control,
    Error,
    Forecast,
    Health,
    Message,
    Model,
    Seen,
    Snapshot,
    Start,
    State,
    Stop,
)

# More than lockstep can have in flight; in realtime only the newest matters.
MOST_WAITING_MODELS = 128
# How often the learned response is saved, in case the node is killed.
SAVE_SECONDS = 10.0


def pass_over(
    block: Block, answerer: Answerer, scores: Scoreboard, snapshots: Snapshots
) -> Iterator[Error | Snapshot]:
    """Take states that get no forecast. Earlier forecasts of them are still scored."""
    answerer.note(block)
    for seq in scores.awaited(block.seq, block.seq + len(block.values)):
        yield Error(block.run, seq, *scores.score(seq, block.values[seq - block.seq], None))
    if snapshot := snapshots.pass_over(block, answerer.forecaster):
        yield snapshot


class ForecasterNode(Consumer):
    """With `response`, a path, it saves there the response that its controller learns."""

    role = "forecaster"
    interests: ClassVar = {
        "plant": (Start, State, Block, Health, Stop),
        "estimator": (Model, Control, Seen, Health, Stop),
    }
    # A forecast that is late is of little use, and an input of none.
    backlog_seconds = 0.2

    def __init__(self, response: Path | None = None) -> None:
        super().__init__()
        self._response = response
        self._saver, self._save_at = ThreadPoolExecutor(1), 0.0
        self._saving: Future[None] | None = None

    def _begin(self, start: Start) -> None:
        self._answerer = Answerer(start, taught=True)
        self._scores = Scoreboard(start.horizons, start.channels)
        self._snapshots, self._measured = Snapshots(start), MeasuredLoop(start)
        self._ration = Ration(start.rate and start.rate / start.block)
        # In realtime, all the blocks that wait get one forecast, so none need be skipped.
        self._is_in_bulk = start.block > 1 and not self._lockstep
        self.backlog_seconds = math.inf if self._is_in_bulk else type(self).backlog_seconds
        self._fits: deque[Fit] = deque(maxlen=MOST_WAITING_MODELS)
        self._newest_model = -1
        self._seen: int | None = None
        self._locked = False
        self._mode: str | None = None

    def _hear(self, message: Message) -> None:
        if isinstance(message, Seen):
            if self._seen is None and not self.samples:
                self._outbox.append(Ack(self.run, self.role, -1))
            self._seen = message.seq
        elif isinstance(message, Model) and message.seq > self._newest_model:
            self._take_model(message)
        elif isinstance(message, Control) and self._answerer.steering:
            try:
                self._answerer.steering.receive(message)
            except InputError as error:
                self.count("malformed", f"control model {message.seq}: {error}")

    def _take_model(self, model: Model) -> None:
        try:
            fit = Fit.unpack(model.meta, model.arrays)
        except InputError as error:
            self.count("malformed", f"model {model.seq}: {error}")
            return
        if self.start and (fit.channels, fit.samples) == (self.start.channels, model.seq + 1):
            self._fits.append(fit)
            self._newest_model = model.seq
        else:
            self.count("wrong_shape", f"model {model.seq} does not fit this run")

    def _can_handle(self, state: State) -> bool:
        # In lockstep each model takes effect at the sample that produced it, so results repeat.
        if not self._lockstep:
            return True
        return self._seen is not None and state.seq <= self._seen

    def _work_due(self) -> float:
        # Being polled again at once tells it how long the last forecast took.
        is_timing = self.start and self._ration.began is not None
        return -math.inf if is_timing else super()._work_due()

    def _work(self, now: float) -> Iterator[Message]:
        if self.start:
            self._ration.end(now)
        if super()._work_due() <= now:
            yield from super()._work(now)

    def _handle(self, state: State) -> Iterator[Message]:
        if self._is_in_bulk:
            *passed, state = self._take_following(state, BACKLOG_STATES)
            if passed:
                self.counts.unforecast += len(passed)
                block = Block(self.run, passed[0].seq, np.array([one.values for one in passed]))
                yield from pass_over(block, self._answerer, self._scores, self._snapshots)
        fits, forecast = self._fits_due(state.seq), None
        forecasts = self._may_forecast(self._last_at)
        self.counts.unforecast += not forecasts
        try:
            for answer in self._answerer.answer(state, fits, forecasts):
                yield answer
                if isinstance(answer, Forecast):
                    forecast = answer.values
                elif not self._lockstep:
                    # The input is the answer that the plant's deadline is for.
                    yield from self._report()
        except InputError as error:
            if not self.seq:
                raise
            self.count("wrong_shape", f"state {state.seq}: {error}")
            yield from self._report()
            return
        if self._reported < state.seq:
            yield from self._report()
        # Nobody waits for what follows.
        self._answerer.prepare(state.seq)
        self._note_changes(fits)
        yield Error(self.run, state.seq, *self._scores.score(state.seq, state.values, forecast))
        wanted = Snapshot in self.wanted and forecast is not None
        target = self._measured.add(state)
        if snapshot := self._snapshots.add(state, self._answerer.forecaster, wanted, target):
            yield snapshot

    def _may_forecast(self, now: float) -> bool:
        """In realtime a forecast gives way to newer states, which it would only make late."""
        wanted = Forecast in self.wanted
        # A recorder takes both, and its recording is checked forecast by forecast.
        if self._lockstep or (wanted and Error in self.wanted):
            return True
        behind, overrun = bool(self._queue), not self._ration.allows(now)
        if behind and overrun:
            return False
        # A forecast can cost as much as ten inputs, which come first unless it has a reader.
        if (behind or overrun) and self._answerer.steering and not wanted:
            return False
        self._ration.began = now
        return True

    def _fits_due(self, seq: int) -> list[Fit]:
        fits = []
        while self._fits and self._fits[0].samples <= seq + 1:
            fits.append(self._fits.popleft())
        # With only the newest, a forecast's `model` says all that a replay needs to know.
        return fits if self._lockstep else fits[-1:]

    def _note_changes(self, fits: list[Fit]) -> None:
        for fit in fits:
            was_locked, self._locked = self._locked, fit.status.state == "locked"
            if self._locked and not was_locked:
                self._scores.restart(self.seq)
        if not (steering := self._answerer.steering):
            return
        while steering.events:
            event = steering.events.popleft()
            self.say(event.kind, event.text, event.sample)
        if steering.mode != self._mode:
            self._mode = steering.mode
            if self._mode == "controlling":
                self._scores.restart(self.seq)
            reason = f": {steering.reason}" if steering.reason else ""
            self.say("control", f"the controller is {self._mode}{reason}")

    def _save_response(self) -> None:
        """Writing waits for the disk, so a thread does it while the loop runs."""
        self._await_saving()
        steering = self._answerer.steering if self.start else None
        if self._response and steering and (response := steering.regulator.response):
            self._saving = self._saver.submit(response.save, self._response)

    def _await_saving(self) -> None:
        saving, self._saving = self._saving, None
        try:
            if saving:
                saving.result()
        except (OSError, InputError) as error:
            self.say("warning", f"the learned response was not saved: {error}")
            self._response = None

    def _finish(self, interrupted: bool = False, error: str | None = None) -> None:
        if self.stop is None:
            self._save_response()
            self._await_saving()
            if self.start and self._answerer.steering:
                self._answerer.steering.close()
        super()._finish(interrupted, error)

    def _tick(self, now: float) -> None:
        super()._tick(now)
        if self.start:
            self._snapshots.request(self.picked)
            if now >= self._save_at and self._mode == "controlling":
                self._save_at = now + SAVE_SECONDS
                self._save_response()
        orphaned = self._plant_stop and "estimator" in self.absent
        if orphaned and self._queue and not self._can_handle(self._queue[0][0]):
            # The models for these states will never come.
            self.counts.skipped += len(self._queue)
            self._queue.clear()

    def _figures(self, final: bool) -> dict[str, Any]:
        if not self.samples:
            return {}
        nrmse, baseline = self._scores.total() if final else self._scores.take_recent()
        steering = self._answerer.steering
        control = {"mode": steering.mode, "reason": steering.reason} if steering else {}
        performance = self._measured.step_test.figures()
        return {"nrmse": nrmse, "baseline": baseline, "performance": performance} | control
