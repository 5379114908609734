"""The figures of a run, gathered from its messages."""

from collections import deque

import msgspec

from streamcfsa.online.status import Alarm, Mode, State, Status
from streamcfsa.stream.messages import (
    Counts,
    Event,
    Health,
    Message,
    Numbers,
    Performance,
    Start,
    Stop,
)

# A summary keeps this many of the newest events and alarms; a recording keeps them all.
KEPT_EVENTS, KEPT_ALARMS = 400, 1000


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """What `--json` prints. docs/running.md defines each field."""

    name: str
    mode: str
    samples: int
    channels: int
    dt: float | None = None
    locked: bool
    state: State
    locked_at: int | None
    period: float | None
    period_seconds: float | None
    frequency_hz: float | None
    transient: int | None
    mismatch: float | None
    confidence: float
    periods: tuple[float, ...] = ()
    modes: tuple[Mode, ...] = ()
    experts: dict[str, float] = {}
    alarms: tuple[Alarm, ...] = ()
    alarm_count: int = 0
    score: float | None = None
    names: dict[int, str] = {}
    """Of the channels that the alarms name."""
    nrmse: float | None
    baseline_nrmse: float | None
    horizons: tuple[int, ...]
    nrmse_by_horizon: Numbers
    baseline_by_horizon: Numbers
    controlled: bool
    attenuation_db: float | None
    at_limits: float | None
    settling_time: int | None = None
    overshoot: float | None = None
    integrated_error: float | None = None
    beyond_limits: float | None = None
    control_mode: str | None
    control_reason: str | None
    fallbacks: int
    rate: float
    latency_ms: float | None
    latency_p99_ms: float | None
    dropped: int
    missed_deadlines: int
    restarts: int
    counts: dict[str, Counts]
    interrupted: bool
    error: str | None
    events: tuple[Event, ...]

    @property
    def alarm(self) -> Alarm | None:
        """The one that is not yet over."""
        return self.alarms[-1] if self.alarms and not self.alarms[-1].is_over else None

    def to_json(self, **more: object) -> str:
        fields = msgspec.structs.asdict(self) | more
        return msgspec.json.format(msgspec.json.encode(fields).decode())


class Tally:
    """A view that keeps the newest word from each node, of the newest run."""

    def __init__(self) -> None:
        self.start: Start | None = None
        self.nodes: dict[str, Health] = {}
        self.events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._alarms: dict[tuple[str, int], Alarm] = {}

    def __call__(self, message: Message) -> None:
        if isinstance(message, Event | Health) and message.alarm:
            self._note(message.run, message.alarm)
        if isinstance(message, Start):
            self.start = message
        elif isinstance(message, Event):
            if message not in self.events:
                self.events.append(message)
        elif isinstance(message, Health):
            known = self.nodes.get(message.node)
            # A Health still on its way must not replace the same process's last word.
            if not (
                isinstance(known, Stop) and (known.pid, known.run) == (message.pid, message.run)
            ):
                self.nodes[message.node] = message
                for event in message.events if isinstance(message, Stop) else ():
                    self(event)

    def _note(self, run: str, alarm: Alarm) -> None:
        """Events are repeated, so an older word of an alarm may follow a newer one."""
        known = self._alarms.setdefault((run, alarm.start), alarm)
        if (alarm.is_over, alarm.end) > (known.is_over, known.end):
            self._alarms[run, alarm.start] = alarm
        if len(self._alarms) > KEPT_ALARMS:
            del self._alarms[next(iter(self._alarms))]

    def summary(self) -> Summary:
        """Recent figures while the nodes run, and the whole run's once they have stopped."""
        start = self.start or Start("none", 1)
        nodes = {role: health for role, health in self.nodes.items() if health.run == start.run}
        plant, estimator, forecaster = (
            nodes.get(role, Health("", "plant")) for role in ("plant", "estimator", "forecaster")
        )
        status = estimator.status or Status()
        seconds = status.period * start.dt if status.period and start.dt else None
        events = sorted((e for e in self.events if e.run in (start.run, "")), key=lambda e: e.seq)
        nearest = start.horizons.index(min(start.horizons))
        errors = (health.error for health in nodes.values() if isinstance(health, Stop))
        alarms = [alarm for (run, _), alarm in sorted(self._alarms.items()) if run == start.run]
        named = {c for alarm in alarms for c in alarm.channels if 0 <= c < len(start.names)}
        return Summary(
            name=start.name,
            mode=start.mode,
            samples=plant.samples or forecaster.seq + 1,
            channels=start.channels if self.start else 0,
            dt=start.dt,
            locked=status.state == "locked",
            state=status.state,
            locked_at=estimator.locked_at,
            period=status.period,
            period_seconds=seconds,
            frequency_hz=1 / seconds if seconds else None,
            transient=status.transient,
            mismatch=status.mismatch,
            confidence=status.confidence,
            periods=_periods(status),
            modes=status.modes,
            experts=status.experts,
            alarms=tuple(alarms),
            alarm_count=max(estimator.alarm_count, len(alarms)),
            score=estimator.score,
            names={channel: start.names[channel] for channel in sorted(named)},
            nrmse=next(iter(forecaster.nrmse[nearest:]), None),
            baseline_nrmse=next(iter(forecaster.baseline[nearest:]), None),
            horizons=start.horizons,
            nrmse_by_horizon=forecaster.nrmse,
            baseline_by_horizon=forecaster.baseline,
            controlled=bool(start.actuators),
            attenuation_db=plant.attenuation_db,
            at_limits=plant.at_limits,
            **msgspec.structs.asdict(plant.performance or forecaster.performance or Performance()),
            control_mode=forecaster.mode,
            control_reason=forecaster.reason,
            fallbacks=plant.counts.fallbacks,
            rate=plant.rate or forecaster.rate,
            latency_ms=plant.latency_ms,
            latency_p99_ms=plant.latency_p99_ms,
            dropped=(
                forecaster.counts.lost + forecaster.counts.skipped
                if plant.dropped is None
                else plant.dropped
            ),
            missed_deadlines=plant.counts.missed_deadlines,
            restarts=sum(event.kind == "restart" for event in events),
            counts={role: health.counts for role, health in sorted(nodes.items())},
            interrupted=isinstance(plant, Stop) and plant.interrupted,
            error=next(filter(None, errors), None),
            events=tuple(events),
        )


def _periods(status: Status) -> tuple[float, ...]:
    """A status of release 0.1 has `period` alone."""
    if not status.periods and status.state == "locked" and status.period:
        return (status.period,)
    return status.periods
