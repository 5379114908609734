"""A node that follows the plant: it checks, orders and queues the states of one run at a time."""

import math
from collections import deque
from collections.abc import Iterator

import msgspec
import numpy as np

from streamcfsa.control.sample import target_rows
from streamcfsa.errors import InputError
from streamcfsa.nodes.node import WINDOW, Node
from streamcfsa.nodes.sequencing import Sequencer
from streamcfsa.nodes.sizes import shortage
from streamcfsa.plants.divergence import runaway
from streamcfsa.stream.messages import (
    LONGEST_BLOCK,
    Ack,
    Block,
    Health,
    Message,
    Seen,
    Start,
    State,
    Stop,
)

# Time for a dead plant to be started again before its consumers give up.
PLANT_PATIENCE_SECONDS = 30.0
# A realtime node skips rather than queue more than this.
BACKLOG_BYTES = 32 * 2**20
BACKLOG_STATES = 20_000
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
        self._refused: str | None = None
        self._last_seen: Seen | None = None

    @property
    def saw_the_end(self) -> bool:
        """Whether the plant ran its course, rather than being interrupted or replaced."""
        return self._plant_stop is not None and not self._plant_stop.interrupted

    def _take(self, message: Message, now: float) -> None:
        if isinstance(message, Start):
            if message.run not in (self.run, self._refused):
                self._restart(message, now)
        elif self.start is None or message.run != self.run:
            # Messages from different nodes can overtake the start of their run.
            self._early[type(message), getattr(message, "node", "")] = message
        elif isinstance(message, State):
            self._admit(self.start, message, now)
        elif isinstance(message, Block):
            self._admit_block(self.start, message, now)
        elif isinstance(message, Stop) and message.node == "plant":
            self._take_stop(message, now)
        elif isinstance(message, Stop):
            self.absent.add(message.node)
        elif not isinstance(message, Health):
            if isinstance(message, Seen):
                self._last_seen = message
            self._hear(message)
        elif message.node == "plant":
            self._enqueue(self.start, self._sequencer.vouch(message.seq, now), now)

    def _restart(self, start: Start, now: float) -> None:
        renewed = self.start is not None
        self._open(start.run)
        self.start = self._refused = self._plant_stop = None
        self._queue.clear()
        self._report_at = math.inf
        self.absent.discard("plant")
        self._give_up_at = math.inf
        if reason := shortage(self.role, start):
            self._refuse(start, reason)
            return
        self.start = start
        self._last_seen = None
        self._lockstep = start.mode == "lockstep"
        self._newest = self._reported = -1
        self._longest_queue = min(BACKLOG_STATES, 1 + BACKLOG_BYTES // (8 * start.channels))
        if self._lockstep:
            # Only a plant that claims lockstep and does not wait can fill this.
            self._longest_queue += WINDOW + 2 * start.block
        self._flat_out = False
        if renewed:
            self.say("run", f"the plant began a new run, so the {self.role} starts afresh")
        self._begin(start)
        self._sequencer = Sequencer(start, now, self.count)
        # A node that resumes from a checkpoint expects no earlier state, and handles none.
        self._sequencer.newest = self._newest
        self.counts.lost = self._newest + 1
        early, self._early = self._early, {}
        for message in early.values():
            if message.run == start.run:
                self._take(message, now)

    def _refuse(self, start: Start, reason: str) -> None:
        """Stop this run only: the plant hears why, and the node waits for the next."""
        self._refused = start.run
        self.say("refused", reason)
        self._outbox.append(Stop(**self._basics(0.0), error=reason, events=tuple(self._events)))
        self._open("")

    def _admit(self, start: Start, state: State, now: float) -> None:
        if fault := _fault(start, state):
            self.count("wrong_shape", f"state {state.seq} {fault}")
            if not self._lockstep:
                return
            # The plant waits for an answer, so the state stays, as a missing one.
            state = State(state.run, state.seq, np.full(start.channels, np.nan))
        elif state.values.dtype.char not in "dD":
            state = msgspec.structs.replace(state, values=state.values + np.float64(0))
        if state.target is not None:
            try:
                target_rows(state.target, len(start.probes))
            except InputError as error:
                self.count("wrong_shape", f"state {state.seq}: {error}; the last target holds")
                state = msgspec.structs.replace(state, target=None)
        # A plant that sends no Health is known to be back by its states.
        self.absent.discard("plant")
        if self._queue and self._lockstep and not start.rate:
            # This plant does not wait for each answer.
            self._flat_out = True
        self._enqueue(start, self._sequencer.take(state, now), now)

    def _admit_block(self, start: Start, block: Block, now: float) -> None:
        rows = block.values
        if rows.ndim != 2 or not 0 < len(rows) <= LONGEST_BLOCK:
            self.count("wrong_shape", f"block {block.seq} has shape {rows.shape}")
            return
        rows = rows if rows.dtype.char in "dD" else rows + np.float64(0)
        states = [State(block.run, seq, row) for seq, row in enumerate(rows, block.seq)]
        # One look clears nearly every block, so that only its first state need be checked in full.
        is_plain = not runaway(rows) and not _fault(start, states[-1])
        for state in states:
            if is_plain and block.seq < state.seq:
                self._enqueue(start, self._sequencer.take(state, now), now)
            else:
                self._admit(start, state, now)

    def _enqueue(self, start: Start, states: list[State], now: float) -> None:
        for state in states:
            if state.seq <= self._newest:
                self._go_back(start, state.seq)
                if state.seq <= self._newest:
                    self.count("stale", f"state {state.seq} is older than the checkpoint")
                    continue
            self.counts.lost += state.seq - self._newest - 1
            self._newest = state.seq
            self._queue.append((state, now))
            if len(self._queue) > self._longest_queue:
                self._skip_to_newest()

    def _go_back(self, start: Start, seq: int) -> None:
        """The stream goes on at `seq`, from before a jump that was believed."""
        self.say("warning", f"state {self._newest} was misnumbered; the stream goes on at {seq}")
        while self._queue and self._queue[-1][0].seq >= seq:
            self._queue.pop()
        self._newest = self._reported = seq - 1
        if self.seq >= seq:
            self.seq = seq - 1
            self._start_afresh(start)
            self._newest = max(self._newest, seq - 1)
            self._sequencer.newest = max(self._sequencer.newest, self._newest)
        self.counts.lost = max(0, seq - self.samples - self.counts.skipped - len(self._queue))

    def _start_afresh(self, start: Start) -> None:
        """Forget what was learned from misnumbered states."""
        self._begin(start)
        if self._last_seen:
            self._hear(self._last_seen)

    def _take_stop(self, stop: Stop, now: float) -> None:
        if self.start and self._plant_stop is None:
            self._enqueue(self.start, self._sequencer.end(stop.seq, now), now)
            self.counts.lost += max(0, stop.seq - self._newest)
            self._newest = max(self._newest, stop.seq)
            self._plant_stop = stop
            self.absent.add("plant")

    def _miss(self, peer: str, text: str, now: float) -> None:
        if peer == "plant" and not self._refused:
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
        if ready:
            return -math.inf
        return min(self._report_at, self._sequencer.due) if self.start else math.inf

    def _work(self, now: float) -> Iterator[Message]:
        if self.start and self._sequencer.due <= now:
            self._enqueue(self.start, self._sequencer.release(now), now)
        if self._queue and self._can_handle(self._queue[0][0]):
            if not self._lockstep and now - self._queue[0][1] > self.backlog_seconds:
                self._skip_to_newest()
            state, _ = self._queue.popleft()
            self.seq = state.seq
            self._tally(now)
            yield from self._handle(state)
        elif self._report_at < math.inf:
            yield from self._report(at_once=True)
        elif self._plant_stop and not self._queue:
            self._end(self._plant_stop, now)

    def _take_following(self, state: State, most: int) -> list[State]:
        """With the state in hand, the waiting ones that form one block, up to `most` in all."""
        states, queue = [state], self._queue
        while queue and len(states) < most:
            waiting, _ = queue[0]
            if waiting.seq != self.seq + 1 or waiting.values.dtype != state.values.dtype:
                break
            states.append(queue.popleft()[0])
            self.seq += 1
            self._tally(self._last_at)
        return states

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
    if cause := runaway(values):
        return f"shows that the plant diverged: {cause}; mark a missing value with NaN"
    if start.steps is not None and state.seq >= start.steps:
        return f"is beyond the run's {start.steps} steps"
    if state.applied is not None and len(state.applied) != len(start.actuators):
        return f"has {len(state.applied)} inputs, but the run has {len(start.actuators)} actuators"
    ahead = (start.control.horizon, len(start.probes))
    if state.future is not None and state.future.shape != ahead:
        return f"has a future of shape {state.future.shape}, not {ahead}"
    return None
