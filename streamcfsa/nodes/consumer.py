"""A node that follows the plant: it checks, orders and queues the states of one run at a time."""

import math
from collections import deque
from collections.abc import Iterator

import msgspec
import numpy as np

from streamcfsa.nodes.node import WINDOW, Node
from streamcfsa.stream.messages import Ack, Health, Message, Start, State, Stop

# Time for a dead plant to be started again before its consumers give up.
PLANT_PATIENCE_SECONDS = 30.0
# A realtime node skips rather than queue more than this.
BACKLOG_BYTES = 32 * 2**20
BACKLOG_STATES = 20_000
# A longer jump in the sequence is believed only when the next state follows it, since one
# corrupt number would otherwise make every later state look stale.
LONGEST_TRUSTED_GAP = 10_000
# A report costs as much as a small state. When lockstep runs flat out, one in this many states is
# enough to keep the pipeline full, and the rest are covered after this much quiet.
REPORT_EVERY = 8
REPORT_SECONDS = 0.002


class Consumer(Node):
    backlog_seconds = 1.0
    """In realtime, a state that has waited this long is skipped, with all but the newest."""

    def __init__(self) -> None:
        super().__init__()
        self._queue: deque[tuple[State, float]] = deque()
        self._early: dict[tuple[type[Message], str], Message] = {}
        self._plant_stop: Stop | None = None
        self._give_up_at = self._report_at = math.inf

    def _take(self, message: Message, now: float) -> None:
        if isinstance(message, Start):
            if message.run != self.run:
                self._restart(message, now)
        elif self.start is None or message.run != self.run:
            # Messages from different nodes can overtake the start of their run.
            self._early[type(message), getattr(message, "node", "")] = message
        elif isinstance(message, State):
            self._admit(self.start, message, now)
        elif isinstance(message, Stop) and message.node == "plant":
            self._take_stop(message)
        elif isinstance(message, Stop):
            self.absent.add(message.node)
        elif not isinstance(message, Health):
            self._hear(message)

    def _restart(self, start: Start, now: float) -> None:
        renewed = self.start is not None
        self._open(start.run)
        self.start = start
        self._lockstep = start.mode == "lockstep"
        self._newest = self._reported = self._doubted = -1
        self._longest_queue = min(BACKLOG_STATES, 1 + BACKLOG_BYTES // (8 * start.channels))
        if self._lockstep:
            # Only a plant that claims lockstep and does not wait can fill this.
            self._longest_queue += WINDOW
        self._queue.clear()
        self._flat_out = False
        self._report_at = math.inf
        self._plant_stop = None
        self.absent.discard("plant")
        if renewed:
            self.say("run", f"the plant began a new run, so the {self.role} starts afresh")
        self._begin(start)
        early, self._early = self._early, {}
        for message in early.values():
            if message.run == start.run:
                self._take(message, now)

    def _admit(self, start: Start, state: State, now: float) -> None:
        if state.seq <= self._newest:
            self.count("stale", f"state {state.seq} came after state {self._newest}")
            return
        leap = state.seq - self._newest > LONGEST_TRUSTED_GAP
        if leap and not self._lockstep and not 0 < state.seq - self._doubted <= LONGEST_TRUSTED_GAP:
            self._doubted = state.seq
            if self._newest >= 0:
                self.count("malformed", f"state {state.seq} leaps far beyond {self._newest}")
            return
        if fault := _fault(start, state):
            self.count("wrong_shape", f"state {state.seq} {fault}")
            if not self._lockstep:
                return
            # The plant waits for an answer, so the state stays, as a missing one.
            state = State(state.run, state.seq, np.full(start.channels, np.nan))
        elif state.values.dtype.char not in "dD":
            state = msgspec.structs.replace(state, values=state.values + np.float64(0))
        self.counts.lost += state.seq - self._newest - 1
        self._newest = state.seq
        # A plant that sends no Health is known to be back by its states.
        self.absent.discard("plant")
        if self._queue and self._lockstep and not start.rate:
            # This plant does not wait for each answer.
            self._flat_out = True
        self._queue.append((state, now))
        if len(self._queue) > self._longest_queue:
            self._skip_to_newest()

    def _take_stop(self, stop: Stop) -> None:
        if self._plant_stop is None:
            self.counts.lost += max(0, stop.seq - self._newest)
            self._newest = max(self._newest, stop.seq)
            self._plant_stop = stop
            self.absent.add("plant")

    def _miss(self, peer: str, text: str, now: float) -> None:
        if peer == "plant":
            self._give_up_at = now + PLANT_PATIENCE_SECONDS
            text += f"; the {self.role} waits {PLANT_PATIENCE_SECONDS:g} s for it to start again"
            self.say("gone", text)

    def _tick(self, now: float) -> None:
        if "plant" not in self.absent:
            self._give_up_at = math.inf
        elif now > self._give_up_at:
            self.fail("the plant is gone and has not started again")

    def _work_due(self) -> float:
        ready = self._can_handle(self._queue[0][0]) if self._queue else self._plant_stop
        return -math.inf if ready else self._report_at

    def _work(self, now: float) -> Iterator[Message]:
        if self._queue and self._can_handle(self._queue[0][0]):
            if not self._lockstep and now - self._queue[0][1] > self.backlog_seconds:
                self._skip_to_newest()
            state, _ = self._queue.popleft()
            self.seq = state.seq
            self._tally(now)
            yield from self._handle(state)
        elif self._report_at < math.inf:
            yield from self._report(at_once=True)
        elif self._plant_stop:
            self._end(self._plant_stop, now)

    def _skip_to_newest(self) -> None:
        skipped = len(self._queue) - 1
        if skipped and not self.counts.skipped:
            self.say("warning", f"the {self.role} fell behind, and skips states to catch up")
        self.counts.skipped += skipped
        for _ in range(skipped):
            self._queue.popleft()

    def _report(self, at_once: bool = False) -> Iterator[Message]:
        """Report progress now, or leave it to a later state."""
        if at_once or not self._flat_out or self.seq - self._reported >= REPORT_EVERY:
            self._reported, self._report_at = self.seq, math.inf
            yield self._progress()
        else:
            self._report_at = self._last_at + REPORT_SECONDS

    def _progress(self) -> Message:
        return Ack(self.run, self.role, self.seq, self.samples)

    def _end(self, plant: Stop, now: float) -> None:
        self._finish(error=plant.error)
        self.done = True

    def _can_handle(self, state: State) -> bool:
        return True

    def _hear(self, message: Message) -> None:
        """Take a message of this run from a node other than the plant."""

    def _begin(self, start: Start) -> None:
        raise NotImplementedError

    def _handle(self, state: State) -> Iterator[Message]:
        raise NotImplementedError


def _fault(start: Start, state: State) -> str | None:
    values = state.values
    if values.shape != (start.channels,):
        return f"has shape {values.shape}, but the run has {start.channels} channels"
    if not math.isfinite(abs(np.vdot(values, values))) and np.isinf(values).any():
        return "holds an infinity; mark a missing value with NaN"
    if start.steps is not None and state.seq >= start.steps:
        return f"is beyond the run's {start.steps} steps"
    if state.applied is not None and len(state.applied) != len(start.actuators):
        return f"has {len(state.applied)} inputs, but the run has {len(start.actuators)} actuators"
    ahead = (start.control.horizon, len(start.probes))
    if state.future is not None and state.future.shape != ahead:
        return f"has a future of shape {state.future.shape}, not {ahead}"
    return None
