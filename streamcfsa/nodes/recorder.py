"""The recorder node: it writes one run to a file, and lets the run go on if it cannot."""

import math
from collections.abc import Iterator
from typing import ClassVar

from streamcfsa.files.recording_writer import RecordingWriter
from streamcfsa.nodes.consumer import Consumer
from streamcfsa.stream.messages import (
    Ack,
    Block,
    Control,
    Error,
    Event,
    Forecast,
    Health,
    Input,
    Message,
    Model,
    Seen,
    Snapshot,
    Start,
    State,
    Stop,
    Truth,
)

# After the plant stops, the wait for the other nodes' last messages.
LINGER_SECONDS = 3.0
# A report draws the last snapshot; a few earlier ones serve a recording that is cut short.
SNAPSHOT_SECONDS = 5.0


class RecorderNode(Consumer):
    role = "recorder"
    interests: ClassVar = {
        "plant": (Start, State, Block, Truth, Event, Health, Stop),
        "estimator": (Model, Control, Seen, Event, Health, Stop),
        "forecaster": (Forecast, Input, Error, Snapshot, Ack, Event, Health, Stop),
    }
    # Only its memory limits how far a recorder may fall behind.
    backlog_seconds = math.inf

    def __init__(self, writer: RecordingWriter) -> None:
        super().__init__()
        self._writer = writer
        self._leave_at = math.inf
        self._complained = False
        self._snapshot: Snapshot | None = None
        self._snapshot_at = 0.0

    def _take(self, message: Message, now: float) -> None:
        if isinstance(message, Start) and self.start and message.run != self.run:
            self.say("run", "the plant began a new run; a recording holds one, so this one ends")
            self._finish()
            self.done = True
            return
        repeated = isinstance(message, Stop) and message.node in self.absent
        if isinstance(message, Health) and self.start and message.run == self.run and not repeated:
            self._writer.write(message)
        super()._take(message, now)

    def _begin(self, start: Start) -> None:
        self._writer.write(start)
        self._written = {Model: -1, Control: -1}
        self._answered: int | None = None
        self._estimator_ready = self._ready = False

    def _start_afresh(self, start: Start) -> None:
        """The recording goes on, and its reader leaves the misnumbered states out."""

    def _hear(self, message: Message) -> None:
        if isinstance(message, Ack):
            self._answered = message.seq
        elif isinstance(message, Seen):
            self._estimator_ready = True
        elif isinstance(message, Snapshot):
            self._snapshot = message
        elif not isinstance(message, Model | Control):
            self._writer.write(message)
        elif message.seq > self._written[type(message)]:
            self._written[type(message)] = message.seq
            self._writer.write(message)
        if not self._ready and self._estimator_ready and self._answered is not None:
            self._ready = True
            self._outbox.append(Ack(self.run, self.role, -1))

    def _can_handle(self, state: State) -> bool:
        # A state counts as recorded only with its forecast, or forecasts could pile up and be lost.
        if not self._lockstep or "forecaster" in self.absent or self._plant_stop:
            return True
        return self._answered is not None and state.seq <= self._answered

    def _handle(self, state: State) -> Iterator[Message]:
        self._writer.write(state)
        if self._lockstep:
            yield from self._report()

    def _work_due(self) -> float:
        if self._leave_at == math.inf or self.absent >= self.interests.keys():
            return super()._work_due()
        return self._leave_at

    def _end(self, plant: Stop, now: float) -> None:
        self._leave_at = min(self._leave_at, now + LINGER_SECONDS)
        if now >= self._leave_at or self.absent >= self.interests.keys():
            super()._end(plant, now)

    def _tick(self, now: float) -> None:
        super()._tick(now)
        if self._snapshot and now >= self._snapshot_at:
            self._writer.write(self._snapshot)
            self._snapshot, self._snapshot_at = None, now + SNAPSHOT_SECONDS
        self._writer.flush()
        self._complain()

    def _finish(self, interrupted: bool = False, error: str | None = None) -> None:
        if self._snapshot:
            self._writer.write(self._snapshot)
        self._writer.close()
        self._complain()
        super()._finish(interrupted, error)

    def _complain(self) -> None:
        if self._writer.trouble and not self._complained:
            self._complained = True
            self.say("warning", self._writer.trouble)
