"""The plant node: it sends a feed's states, in lockstep with its consumers or by the clock."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from streamcfsa.nodes.feeds import Feed
from streamcfsa.nodes.node import WINDOW, Interests, Node
from streamcfsa.nodes.timing import Answers
from streamcfsa.plants.actuators import Command
from streamcfsa.stream.messages import Ack, Block, Health, Input, Message, State, Stop

# After this long the plant says whom it is waiting for.
ANNOUNCE_SECONDS = 5.0
# At the end of a realtime run, the wait for the last answers; then for the others to stop.
DRAIN_SECONDS = 1.0
FAREWELL_SECONDS = 2.0
# A state makes up for this many before it that were never sent, with their inputs.
MOST_MISSED = 32


class PlantNode(Node):
    """It begins once the estimator, the forecaster and, if `recorded`, a recorder are ready."""

    role = "plant"
    interests: ClassVar[Interests] = {
        "estimator": (Health, Stop),
        "forecaster": (Input, Ack, Health, Stop),
        "recorder": (Ack, Health, Stop),
    }

    def __init__(self, feed: Feed, recorded: bool = False) -> None:
        super().__init__()
        self._feed = feed
        self.start = start = feed.start
        self._open(start.run)
        self._outbox.append(start)
        self._lockstep = start.mode == "lockstep"
        self._steps = math.inf if start.steps is None else start.steps
        self._interval = 1 / start.rate if start.rate else 0.0
        # Under control the next step needs this state's input, so nothing can be in flight.
        self._window = 1 if start.actuators else max(WINDOW, 2 * start.block)
        self._block = start.block
        self._acked: dict[str, int] = {}
        self._awaited = {"forecaster", "recorder"} if recorded else {"forecaster"}
        self._unrecorded: deque[int] | None = deque() if recorded and self._lockstep else None
        self._answers = Answers()
        self._command: Command | None = None
        self._commanded = -1
        self._missed: deque[tuple[Any, ...]] = deque(maxlen=MOST_MISSED)
        self._interrupted = False
        self._origin: float | None = None
        self._announce_at: float | None = None
        self._leave_at = math.inf

    def interrupt(self, now: float) -> None:
        if self._leave_at == math.inf or self.stop is None:
            self._interrupted = True
            self._steps = self.seq + 1
            self._leave_at = min(self._leave_at, now + DRAIN_SECONDS)

    def _take(self, message: Message, now: float) -> None:
        if message.run != self.run:
            return
        if isinstance(message, Ack):
            self._take_ack(message, now)
        elif isinstance(message, Input):
            self._take_input(message)
        elif isinstance(message, Stop):
            self.lose(message.node, f"failed: {message.error}" if message.error else "stopped", now)

    def _take_ack(self, ack: Ack, now: float) -> None:
        if not self._acked.get(ack.node, -2) < ack.seq <= self.seq:
            return
        self._acked[ack.node] = ack.seq
        self._awaited.discard(ack.node)
        if ack.node == "forecaster":
            self._answers.acknowledged(ack.seq, ack.count, now, pipelined=self._lockstep)
        else:
            while self._unrecorded and self._unrecorded[0] <= ack.seq:
                self._unrecorded.popleft()

    def _take_input(self, command: Input) -> None:
        rows, width = (command.values, *command.plan), len(self._feed.start.actuators)
        if wrong := set(map(len, rows)) - {width}:
            self.count("wrong_shape", f"input {command.seq} has {wrong.pop()} values")
            return
        lateness = self.seq - command.seq
        usable = command.seq > self._commanded and 0 <= lateness < len(rows)
        self.counts.stale += bool(lateness) or not usable
        if usable:
            self._commanded = command.seq
            # Of a late input, only the part of its plan that is still to come is of use.
            self._command = ((math.nan,) * width, *rows[lateness:]) if lateness else rows

    def _miss(self, peer: str, text: str, now: float) -> None:
        if self.stop:
            return
        if peer == "recorder":
            self._unrecorded = None
            self._awaited.discard(peer)
        elif self._lockstep:
            self._close(now, f"{text}, and a lockstep run cannot go on without it")
            return
        self.say("gone", f"{text}; the plant goes on")

    def _work_due(self) -> float:
        if self.stop:
            return -math.inf if self.absent >= {"estimator", "forecaster"} else self._leave_at
        if self.seq + 1 >= self._steps:
            return self._leave_at if self._answers.waiting or self._unrecorded else -math.inf
        if self._awaited:
            return math.inf
        if self._lockstep and (
            len(self._answers.waiting) >= self._window
            or len(self._unrecorded or ()) >= max(WINDOW, self._window)
        ):
            return math.inf
        # Times come from the sample's number, never from the previous time, so they cannot drift.
        last = min(self.seq + self._block, self._steps - 1)
        return -math.inf if self._origin is None else self._origin + last * self._interval

    def _work(self, now: float) -> Iterator[Message]:
        if self.stop:
            self.done = True
        elif self.seq + 1 >= self._steps:
            self._close(now)
        else:
            if self._origin is None:
                self._origin = now - (self._block - 1) * self._interval
            yield from (
                self._step(now, self._origin + (self.seq + 2) * self._interval)
                if self._block == 1
                else self._step_a_block(self._origin, now)
            )
            if self.seq + 1 >= self._steps and not self._lockstep:
                self._leave_at = now + DRAIN_SECONDS

    def _step(self, now: float, deadline: float) -> Iterator[Message]:
        late = self.seq - self._commanded if self._commanded >= 0 else 0
        if state := self._sample(now):
            if self._missed or late:
                state = replace(state, missed=tuple(self._missed), late=late)
                self._missed.clear()
            self._await_answer(range(self.seq, self.seq + 1), now, deadline)
            yield state
        if truth := self._feed.score(self.seq):
            self._missed.extend([] if state else [truth.applied])
            yield truth

    def _step_a_block(self, origin: float, now: float) -> Iterator[Block]:
        """A lost sample parts a block in two. Both are to be answered before the next is due."""
        states = [
            self._sample(now) for _ in range(int(min(self._block, self._steps - self.seq - 1)))
        ]
        deadline = origin + (self.seq + self._block) * self._interval
        for _, run in groupby(states, bool):
            if sent := [state for state in run if state]:
                self._await_answer(range(sent[0].seq, sent[-1].seq + 1), now, deadline)
                yield Block(self.run, sent[0].seq, np.array([state.values for state in sent]))

    def _sample(self, now: float) -> State | None:
        command, self._command = self._command, None
        state = self._feed.sample(self.seq + 1, command)
        self.seq += 1
        self._tally(now)
        self.counts.lost += state is None
        return state

    def _await_answer(self, states: range, now: float, deadline: float) -> None:
        self._answers.sent(states[-1], now, deadline, len(states))
        if self._unrecorded is not None:
            self._unrecorded.extend(states)

    def _close(self, now: float, error: str | None = None) -> None:
        if not self._lockstep:
            self._answers.late += len(self._answers.waiting)
        self._answers.waiting.clear()
        self._refresh_counts(now)
        self._finish(self._interrupted, error)
        # Until the others have stopped, each tick repeats the Stop for any that missed it.
        self._leave_at = now + (FAREWELL_SECONDS if self.samples else 0.0)

    def _tick(self, now: float) -> None:
        self._refresh_counts(now)
        if self._announce_at is None:
            self._announce_at = now + ANNOUNCE_SECONDS
        if self._awaited and now > self._announce_at:
            self._announce_at = math.inf
            unheard = sorted((self._awaited | {"estimator"}) - self._heard.keys())
            self.say("waiting", f"waiting for the {' and the '.join(unheard or self._awaited)}")

    def _refresh_counts(self, now: float) -> None:
        answers = self._answers
        self.counts.missed_deadlines = answers.late if self._lockstep else answers.missed(now)
        self.counts.fallbacks = self._feed.fallbacks

    def _figures(self, final: bool) -> dict[str, Any]:
        answers = self._answers
        latencies = answers.whole_run if final else answers.take_recent()
        in_flight = 0 if "forecaster" in self.absent else len(answers.waiting)
        return self._feed.figures(final) | {
            "dropped": max(0, self.samples - answers.answered - in_flight),
            "latency_ms": latencies.milliseconds(0.5),
            "latency_p99_ms": latencies.milliseconds(0.99),
        }
