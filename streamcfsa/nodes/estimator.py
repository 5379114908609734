"""The estimator node: states in; models of the stream, and under control of the plant, out."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.nodes.alarming import Alarming
from streamcfsa.nodes.budget import Budget
from streamcfsa.nodes.consumer import Consumer
from streamcfsa.nodes.scoring import scored_channels
from streamcfsa.online.channels.past import WIDEST_NARROW
from streamcfsa.online.fit import Fit
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.stream.messages import (
    Block,
    Control,
    Health,
    Message,
    Model,
    Seen,
    Start,
    State,
    Stop,
)

if TYPE_CHECKING:
    from streamcfsa.control.response import Response
    from streamcfsa.nodes.control import Study

CHECKPOINT_SECONDS = 1.0
# A large checkpoint is written less often, so that saving takes a few percent of the time.
CHECKPOINT_BYTES_PER_SECOND = 5e6
# A backlog goes to the estimator in blocks of at most this size, which stays in the cache. In
# lockstep they are short, since the forecaster waits for each.
BLOCK_BYTES, LOCKSTEP_STATES = 2**20, 32
# In realtime, states that have waited this long are stored, but not fitted to before later ones.
STALE_SECONDS = 0.1
SUFFIXES = ".checkpoint", ".response"


def fits_after(estimator: Estimator, state: State, *following: State) -> Iterator[Fit]:
    """Feed consecutive states, and any gap before them, to the estimator."""
    if (gap := state.seq - estimator.samples) and (fit := estimator.skip(gap)):
        yield fit
    if following and len(state.values) <= WIDEST_NARROW:
        yield from estimator.update_many(np.array([one.values for one in (state, *following)]))
    else:
        # Gathering wide states would cost more than the calls that it saves.
        yield from filter(None, (estimator.update(one.values) for one in (state, *following)))


def store(estimator: Estimator, states: list[State]) -> None:
    """Keep consecutive states for the next fit, and make none now."""
    if states:
        estimator.history.skip(states[0].seq - estimator.samples)
        if len(states[0].values) <= WIDEST_NARROW:
            estimator.history.extend(np.array([state.values for state in states]))
        else:
            for state in states:
                estimator.history.append(state.values)


def locked_since(earlier: int | None, fit: Fit) -> int | None:
    """The sample at which the present lock began, given that before this fit."""
    if fit.status.state != "locked":
        return None
    return fit.samples - 1 if earlier is None else earlier


class EstimatorNode(Consumer):
    """With `checkpoints`, a folder, it saves itself there and resumes a run that it finds there."""

    role = "estimator"
    interests: ClassVar = {"plant": (Start, State, Block, Health, Stop)}
    # Storing a state is cheap, so only its memory limits how far it may fall behind.
    backlog_seconds = math.inf

    def __init__(self, checkpoints: Path | None = None) -> None:
        super().__init__()
        self._checkpoints = checkpoints
        self._save_at, self._budget = 0.0, Budget()

    def _begin(self, start: Start) -> None:
        self._estimator = self._resume() or Estimator(start.estimator)
        self._saved = self._estimator.samples
        self._newest = self._saved - 1
        self._locked_at: int | None = None
        # Watching every point of a wide field would cost more than learning it.
        self._alarming = Alarming(start, scored_channels(start.channels))
        self._study: Study | None = None
        if start.actuators:
            from streamcfsa.nodes import control

            self._study = control.Study(start, self._resume_response(start))
        # In lockstep the controller must learn at the same samples however the states arrive.
        most = (1 if start.actuators else LOCKSTEP_STATES) if self._lockstep else BLOCK_BYTES
        self._block_states = min(most, BLOCK_BYTES // (8 * start.channels))
        if fit := self._estimator.fit:
            self._locked_at = locked_since(self._locked_at, fit)
            self._outbox.append(self._publish(fit))
        self._outbox.append(Seen(self.run, self._newest))

    def _start_afresh(self, start: Start) -> None:
        # The checkpoint may hold what was learned from the misnumbered states.
        if path := self._checkpoint():
            try:
                for suffix in SUFFIXES:
                    path.with_suffix(suffix).unlink(missing_ok=True)
            except OSError as error:
                self._give_up_checkpoints(error)
        super()._start_afresh(start)

    def _work_due(self) -> float:
        # Being polled again at once tells it how long the last fits took.
        return -math.inf if self._budget.began is not None else super()._work_due()

    def _work(self, now: float) -> Iterator[Message]:
        self._budget.end(now)
        self._is_stale = bool(self._queue) and now - self._queue[0][1] > STALE_SECONDS
        if super()._work_due() <= now:
            yield from super()._work(now)

    def _handle(self, state: State) -> Iterator[Message]:
        block, now = self._take_following(state, self._block_states), self._last_at
        is_behind = not self._lockstep and self._is_stale and bool(self._queue)
        self._budget.began = None if self._lockstep else now
        try:
            for event in self._alarming.take(state.seq, [one.values for one in block]):
                self.announce(event)
            if self._study:
                self._observe(self._study, block)
                if not is_behind and self._budget.allows_control(now):
                    yield from self._identify(self._study)
            if is_behind or not self._budget.allows_models(now):
                store(self._estimator, block)
            elif self._lockstep:
                yield from self._published(list(fits_after(self._estimator, *block)))
            else:
                yield from self._published(self._newest_fit(block))
        except InputError as error:
            self.count("wrong_shape", f"state {state.seq}: {error}")
        if self._lockstep:
            yield from self._report()

    def _newest_fit(self, block: list[State]) -> list[Fit]:
        """One look, at the newest state: the forecaster would only drop any earlier fit."""
        store(self._estimator, block[:-1])
        return list(fits_after(self._estimator, block[-1]))

    def _published(self, fits: list[Fit]) -> Iterator[Model]:
        for fit in fits:
            self._locked_at = locked_since(self._locked_at, fit)
            for event in fit.events:
                self.say(event.kind, event.text, event.sample)
            model = self._publish(fit)
            if not self._lockstep:
                self._budget.spend(sum(a.nbytes for a in model.arrays.values()), self._last_at)
            yield model

    def _observe(self, study: "Study", states: list[State]) -> None:
        for state in states:
            if state.seq >= study.learner.samples:
                study.observe(state)

    def _identify(self, study: "Study") -> Iterator[Control]:
        if model := study.learner.learn():
            yield Control(self.run, model.samples - 1, model.pack())
            for event in model.events:
                self.say(event.kind, event.text, event.sample)

    def _go_back(self, start: Start, seq: int) -> None:
        super()._go_back(start, seq)
        if self._study and self._study.learner.samples > seq:
            self._study = type(self._study)(start, self._study.learner.response)

    def _progress(self) -> Seen:
        return Seen(self.run, self.seq)

    def _publish(self, fit: Fit) -> Model:
        return Model(self.run, fit.samples - 1, *fit.pack())

    def _figures(self, final: bool) -> dict[str, Any]:
        if self.start is None:
            return {}
        fit = self._estimator.fit
        model = fit.samples - 1 if fit else None
        found = {"status": self._estimator.status, "locked_at": self._locked_at, "model": model}
        return found | self._alarming.figures(final)

    def _tick(self, now: float) -> None:
        super()._tick(now)
        if self.samples and now >= self._save_at and self._estimator.samples > self._saved:
            self._save(now)

    def _checkpoint(self) -> Path | None:
        return self._checkpoints and self._checkpoints / f"estimator-{self.run}.checkpoint"

    def _save(self, now: float) -> None:
        if (path := self._checkpoint()) is None:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._estimator.save(path)
            size = path.stat().st_size
            if self._study and (response := self._study.learner.response):
                response.save(path.with_suffix(".response"))
            for suffix in SUFFIXES:
                for older in path.parent.glob(f"estimator-*{suffix}"):
                    if older != path.with_suffix(suffix):
                        older.unlink()
        except (OSError, InputError) as error:
            self._give_up_checkpoints(error)
        else:
            self._saved = self._estimator.samples
            self._save_at = now + CHECKPOINT_SECONDS + size / CHECKPOINT_BYTES_PER_SECOND

    def _give_up_checkpoints(self, error: Exception) -> None:
        self._checkpoints = None
        self.say("warning", f"the estimator goes on without checkpoints: {error}")

    def _resume(self) -> Estimator | None:
        if (path := self._checkpoint()) is None or not path.exists():
            return None
        try:
            estimator = Estimator.load(path)
        except InputError as error:
            self.say("warning", f"the estimator starts afresh: {error}")
            return None
        text = f"the estimator resumed from its checkpoint of {estimator.samples} samples"
        self.say("resumed", text, estimator.samples - 1)
        return estimator

    def _resume_response(self, start: Start) -> "Response | None":
        from streamcfsa.control.response import Response

        if (path := self._checkpoint()) is None or not path.with_suffix(".response").exists():
            return None
        try:
            response = Response.load(path.with_suffix(".response"))
            response.check(len(start.probes), len(start.actuators))
        except InputError as error:
            self.say("warning", f"the estimator identifies the plant afresh: {error}")
            return None
        return response
