"""What the live views know of a run.

Messages are only stored here. Each view draws from a `Moment`, in its own thread and at its own
pace, so a stuck terminal or browser holds up nothing.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from streamcfsa.experiments.summary import Summary, Tally
from streamcfsa.stream.messages import Health, Message, Snapshot, Start, Stop

ROLES = ("plant", "estimator", "forecaster")
# Nodes report five times a second; a busy machine can delay that by a second or so.
QUIET_SECONDS = 3.0
# A slow stream has stopped only once this many samples are overdue.
OVERDUE_SAMPLES = 3
# Five minutes of reports.
KEPT_POINTS = 1500

Phase = Literal["waiting", "running", "stalled", "finished", "interrupted", "failed"]
Condition = Literal["unheard", "up", "silent", "done", "failed"]


class ErrorPoint(NamedTuple):
    seq: int
    forecast: float
    baseline: float


@dataclass(frozen=True)
class NodeState:
    role: str
    condition: Condition
    health: Health | None


@dataclass(frozen=True)
class Moment:
    phase: Phase
    idle_seconds: float
    """Since the newest sample."""
    start: Start | None
    summary: Summary
    nodes: tuple[NodeState, ...]
    errors: tuple[ErrorPoint, ...]
    refits: tuple[int, ...]
    snapshot: Snapshot | None


class Live:
    """A view. It follows the newest run, and any thread may ask for `now`."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._tally = Tally()
        self._heard: dict[str, float] = {}
        self._errors: deque[ErrorPoint] = deque(maxlen=KEPT_POINTS)
        self._refits: deque[int] = deque(maxlen=KEPT_POINTS)
        self._snapshot: Snapshot | None = None
        self._seq, self._moved_at = -1, clock()
        self._pauses: deque[float] = deque([0.0], maxlen=2)

    def __call__(self, message: Message) -> None:
        with self._lock:
            run = self._tally.start and self._tally.start.run
            self._tally(message)
            if isinstance(message, Start) and message.run != run:
                self._errors.clear()
                self._refits.clear()
                self._seq, self._moved_at = -1, self._clock()
            elif isinstance(message, Snapshot):
                self._snapshot = message
            elif isinstance(message, Health):
                self._heard[message.node] = self._clock()
                if message.run == run:
                    self._note(message)

    def _note(self, health: Health) -> None:
        if health.seq > self._seq:
            self._pauses.append(self._clock() - self._moved_at)
            self._seq, self._moved_at = health.seq, self._clock()
        if health.model is not None and not (self._refits and self._refits[-1] == health.model):
            self._refits.append(health.model)
        # A Stop holds the whole run's error, which is no point in time.
        is_news = not (self._errors and self._errors[-1].seq >= health.seq)
        if health.nrmse and is_news and not isinstance(health, Stop):
            summary = self._tally.summary()
            if summary.nrmse is not None and summary.baseline_nrmse is not None:
                self._errors.append(ErrorPoint(health.seq, summary.nrmse, summary.baseline_nrmse))

    def now(self) -> Moment:
        with self._lock:
            start, snapshot, summary = self._tally.start, self._snapshot, self._tally.summary()
            idle = self._clock() - self._moved_at
            return Moment(
                self._phase(summary, idle),
                idle,
                start,
                summary,
                tuple(self._node(role) for role in dict.fromkeys([*ROLES, *summary.counts])),
                tuple(self._errors),
                tuple(self._refits),
                snapshot if start and snapshot and is_drawable(snapshot, start) else None,
            )

    def _phase(self, summary: Summary, idle: float) -> Phase:
        start, plant = self._tally.start, self._tally.nodes.get("plant")
        if start and isinstance(plant, Stop) and plant.run == start.run:
            return "failed" if summary.error else "interrupted" if plant.interrupted else "finished"
        if not (start and summary.samples):
            return "waiting"
        # A stream that names no rate is as slow as its last two pauses both were.
        step = 1 / start.rate if start.rate else min(self._pauses)
        patience = max(QUIET_SECONDS, OVERDUE_SAMPLES * step)
        return "stalled" if idle > patience else "running"

    def _node(self, role: str) -> NodeState:
        start, health = self._tally.start, self._tally.nodes.get(role)
        if isinstance(health, Stop) and start and health.run == start.run:
            return NodeState(role, "failed" if health.error else "done", health)
        if health is None or isinstance(health, Stop):
            return NodeState(role, "unheard", None)
        is_silent = self._clock() - self._heard[role] > QUIET_SECONDS
        return NodeState(role, "silent" if is_silent else "up", health)


def is_drawable(snapshot: Snapshot, start: Start) -> bool:
    """Whether its arrays fit each other and this run; the wire checks each only by itself."""
    s = snapshot
    indices, curves = (s.channels, s.samples, s.targets), (s.forecast, s.lower, s.upper)
    control = s.applied, s.probes, s.probes if s.setpoints is None else s.setpoints
    return (
        s.run == start.run
        and all(index.ndim == 1 and index.size and index.dtype.kind == "i" for index in indices)
        and 0 <= s.channels.min() <= s.channels.max() < start.channels
        and all(part.dtype.kind in "fiu" for part in (s.measured, *control, *curves))
        and all(curve.shape == (len(s.targets), len(s.channels)) for curve in curves)
        and s.measured.shape == (len(s.samples), len(s.channels))
        and s.applied.shape == (len(s.samples), len(start.actuators))
        and s.probes.shape == (len(s.samples), len(start.probes))
        and control[-1].shape == s.probes.shape
    )
