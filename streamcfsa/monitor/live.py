"""What the live views know of a run.

Messages are only stored here. Each view draws from a `Moment`, in its own thread and at its own
pace, so a stuck terminal or browser holds up nothing.
"""

import math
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
# A longer pause between two errors is a gap, as is one whose samples were mostly missed.
GAP_SECONDS = 1.0
# A slow stream has stopped only once this many samples are overdue.
OVERDUE_SAMPLES = 3
# Five minutes of reports.
KEPT_POINTS = 1500

Phase = Literal["waiting", "running", "stalled", "finished", "interrupted", "failed"]
UNDER_WAY: tuple[Phase, ...] = ("running", "stalled")
Condition = Literal["unheard", "up", "silent", "done", "failed", "gone"]


class ErrorPoint(NamedTuple):
    """Both errors are NaN where the forecaster said nothing."""

    seq: int
    forecast: float
    baseline: float


@dataclass(frozen=True)
class NodeState:
    role: str
    condition: Condition
    health: Health | None
    quiet_seconds: float = 0.0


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
    stale_seconds: float | None = None
    """The snapshot's age, if a newer one is overdue."""

    @property
    def is_under_way(self) -> bool:
        return self.phase in UNDER_WAY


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
        self._drawn_at = self._scored_at = clock()
        self._unseen = 0
        self._picks: dict[object, int] = {}
        self._conclusion: Summary | None = None

    def pick(self, page: object, channel: int | None) -> None:
        """Each page may ask for one channel of a wide stream."""
        with self._lock:
            if channel is None:
                self._picks.pop(page, None)
            else:
                self._picks[page] = channel

    def picked(self) -> set[int]:
        with self._lock:
            return set(self._picks.values())

    def conclude(self, summary: Summary) -> None:
        """How the run ended, which a node that was killed could not say."""
        self._conclusion = summary

    def __call__(self, message: Message) -> None:
        with self._lock:
            run = self._tally.start and self._tally.start.run
            self._tally(message)
            if isinstance(message, Start) and message.run != run:
                self._errors.clear()
                self._refits.clear()
                self._seq, self._moved_at = -1, self._clock()
            elif isinstance(message, Snapshot):
                self._snapshot, self._drawn_at = message, self._clock()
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
                point = ErrorPoint(health.seq, summary.nrmse, summary.baseline_nrmse)
                self._score(point, health.counts.lost + health.counts.skipped)

    def _score(self, point: ErrorPoint, unseen: int) -> None:
        last = self._errors[-1].seq if self._errors else point.seq
        is_late = self._clock() - self._scored_at > self._patience(GAP_SECONDS)
        if point.seq > last + 1 and (is_late or 2 * (unseen - self._unseen) > point.seq - last):
            self._errors.append(ErrorPoint(last + 1, math.nan, math.nan))
        self._errors.append(point)
        self._scored_at, self._unseen = self._clock(), unseen

    def now(self) -> Moment:
        with self._lock:
            start, snapshot = self._tally.start, self._snapshot
            summary = self._conclusion or self._tally.summary()
            idle, age = self._clock() - self._moved_at, self._clock() - self._drawn_at
            phase = self._phase(summary, idle)
            snapshot = snapshot if start and snapshot and is_drawable(snapshot, start) else None
            is_stale = snapshot and phase in UNDER_WAY and age > self._patience()
            return Moment(
                phase,
                idle,
                start,
                summary,
                tuple(self._node(role) for role in dict.fromkeys([*ROLES, *summary.counts])),
                tuple(self._errors),
                tuple(self._refits),
                snapshot,
                age if is_stale else None,
            )

    def _phase(self, summary: Summary, idle: float) -> Phase:
        start, plant = self._tally.start, self._tally.nodes.get("plant")
        if self._conclusion or (start and isinstance(plant, Stop) and plant.run == start.run):
            ending: Phase = "interrupted" if summary.interrupted else "finished"
            return "failed" if summary.error else ending
        if not (start and summary.samples):
            return "waiting"
        return "stalled" if idle > self._patience() else "running"

    def _patience(self, least: float = QUIET_SECONDS) -> float:
        # A stream that names no rate is as slow as its last two pauses both were.
        rate = self._tally.start and self._tally.start.rate
        return max(least, OVERDUE_SAMPLES * (1 / rate if rate else min(self._pauses)))

    def _node(self, role: str) -> NodeState:
        start, health = self._tally.start, self._tally.nodes.get(role)
        if isinstance(health, Stop) and start and health.run == start.run:
            return NodeState(role, "failed" if health.error else "done", health)
        if health is None or isinstance(health, Stop):
            return NodeState(role, "unheard", None)
        quiet = self._clock() - self._heard[role]
        if self._conclusion:
            return NodeState(role, "gone", health)
        return NodeState(role, "silent" if quiet > QUIET_SECONDS else "up", health, quiet)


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
