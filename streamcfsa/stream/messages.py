"""Every message on the wire. docs/wire.md describes them for other programs."""

import math
import re
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from streamcfsa.control.settings import ControlSettings, Limits, safe_input
from streamcfsa.errors import InputError
from streamcfsa.online.settings import DetectorSettings, Settings
from streamcfsa.online.status import Alarm, Status
from streamcfsa.plants.settings import MOST_CHANNELS, MOST_PARTS

# Scoring all of a wider stream would cost as much as stepping the plant.
MOST_SCORED_CHANNELS = 1024
# Forecasts wait in memory until their truth arrives: at most this many values (800 MB).
MOST_WAITING_VALUES = 10**8
# With the widest state, one forecast then stays within the largest frame.
MOST_HORIZONS = 16
# The sockets' queues count messages, so a block is kept to this many states, and values.
LONGEST_BLOCK, MOST_BLOCK_VALUES = 4096, 2**17

Role = Literal["plant", "estimator", "forecaster", "recorder"]
Mode = Literal["lockstep", "realtime"]
Seq = Annotated[int, Meta(ge=0, le=10**15)]
Horizons = Annotated[
    tuple[Annotated[int, Meta(ge=1, le=100_000)], ...], Meta(min_length=1, max_length=MOST_HORIZONS)
]
BlockLength = Annotated[int, Meta(ge=1, le=LONGEST_BLOCK)]
Numbers = tuple[float | None, ...]
"""JSON has no NaN, so a number that is missing is null."""


class Message(msgspec.Struct, frozen=True):
    run: str


M = TypeVar("M", bound=Message)


class Range(msgspec.Struct, frozen=True):
    """One actuator's limits as JSON can hold them: no slew limit is null."""

    lower: float
    upper: float
    slew: float | None = None
    safe: float | None = None

    def __post_init__(self) -> None:
        if self.safe is None:
            msgspec.structs.force_setattr(self, "safe", safe_input(self.lower, self.upper))

    def limits(self) -> Limits:
        slew = math.inf if self.slew is None else self.slew
        return Limits(self.lower, self.upper, slew, self.safe)


class Start(Message, frozen=True):
    """Opens a run, and tells every node all that it needs to know."""

    channels: Annotated[int, Meta(ge=1, le=MOST_CHANNELS)]
    mode: Mode = "realtime"
    name: str = ""
    steps: Seq | None = None
    rate: Annotated[float, Meta(gt=0)] | None = None
    dt: Annotated[float, Meta(gt=0)] | None = None
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    """One a channel, or one for all."""
    length: float | None = None
    """Given when the channels are evenly spaced points of a line, in metres."""
    horizons: Horizons = (1, 10)
    estimator: Settings = Settings()
    actuators: Annotated[tuple[Range, ...], Meta(max_length=MOST_PARTS)] = ()
    probes: Annotated[tuple[Seq, ...], Meta(max_length=MOST_PARTS)] = ()
    """The channels that the controller measures."""
    control: ControlSettings = ControlSettings()
    seed: Annotated[int, Meta(ge=0)] = 0
    scenario: dict[str, Any] = {}
    feedforward: Annotated[tuple[Seq, ...], Meta(max_length=MOST_PARTS)] = ()
    """The channels of the controller's reference sensors."""
    block: BlockLength = 1
    """The most states that one message holds."""
    detector: DetectorSettings = DetectorSettings()

    @property
    def loop_shape(self) -> tuple[int, int, int]:
        return len(self.probes), len(self.feedforward), len(self.actuators)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self.run):
            raise InputError("run must be 1 to 64 letters, digits, dashes or underscores")
        if len(self.names) not in (0, self.channels):
            raise InputError(f"{len(self.names)} names do not fit {self.channels} channels")
        if len(self.units) not in (0, 1, self.channels):
            raise InputError(f"{len(self.units)} units do not fit {self.channels} channels")
        if bool(self.actuators) != bool(self.probes):
            raise InputError("control needs at least one actuator and at least one probe")
        if any(probe >= self.channels for probe in self.probes):
            raise InputError(f"a probe is beyond the {self.channels} channels")
        if any(sensor >= self.channels for sensor in self.feedforward):
            raise InputError(f"a reference sensor is beyond the {self.channels} channels")
        if self.feedforward and not self.actuators:
            raise InputError("reference sensors need actuators and probes")
        if self.block > 1 and self.actuators:
            raise InputError("run.block: under control each state needs its answer; leave it at 1")
        if self.block > (most := max(MOST_BLOCK_VALUES // self.channels, 1)):
            raise InputError(f"run.block: at most {most} states of {self.channels} channels fit")
        self.control.check_size(len(self.actuators))
        for actuator in self.actuators:
            actuator.limits()
        self.control.check_loop(len(self.probes), len(self.actuators))
        check_horizons(self.horizons, self.channels)


def check_horizons(horizons: tuple[int, ...], channels: int) -> None:
    waiting = max(horizons) * (len(horizons) + 1) * min(channels, MOST_SCORED_CHANNELS)
    if waiting > MOST_WAITING_VALUES:
        raise InputError(
            f"forecaster.horizons: scoring {max(horizons)} samples ahead on {channels} channels "
            f"would hold {waiting * 8e-9:.1f} GB; choose fewer or shorter horizons"
        )


class State(Message, frozen=True):
    seq: Seq
    values: np.ndarray
    applied: tuple[float, ...] | None = None
    """The input that the plant took for the step that led here."""
    future: np.ndarray | None = None
    """For the oracle only: the true uncontrolled probes from seq + 1 on."""
    missed: tuple[tuple[float, ...], ...] = ()
    """The inputs that led to the samples just before, if those were never sent; oldest first."""
    late: Annotated[int, Meta(ge=0)] = 0
    """If `applied` came from a plan, by how many samples its message was out of date."""
    target: tuple[float | tuple[float, ...], ...] | None = None
    """As in `Controller.step`: a set-point for each probe, or a row for each sample to come."""


class Block(Message, frozen=True):
    """Consecutive states of a plant without actuators, from sample `seq` on."""

    seq: Seq
    values: np.ndarray
    """(samples, channels)"""

    def state(self, row: int) -> State:
        return State(self.run, self.seq + row, self.values[row])


class Truth(Message, frozen=True):
    """A simulated plant's probes without noise. It is for views; no controller subscribes."""

    seq: Seq
    probes: Numbers
    uncontrolled: Numbers
    reference: Numbers
    applied: Numbers


class Model(Message, frozen=True):
    """A packed Fit, known by `seq`, the last sample that it covers."""

    seq: Seq
    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


class Control(Message, frozen=True):
    """A packed ControlModel, known by `seq`, the last sample that it covers."""

    seq: Seq
    model: dict[str, Any]


class Seen(Message, frozen=True):
    """The estimator has sent every model up to `seq`; −1 says that it is ready."""

    seq: int


class Forecast(Message, frozen=True):
    seq: Seq
    values: np.ndarray
    """Row i is the forecast of sample seq + horizons[i]."""
    model: int | None
    count: int
    """How many forecasts this forecaster made before this one."""


class Input(Message, frozen=True):
    """The input for the step from `seq` to seq + 1."""

    seq: Seq
    values: tuple[float, ...]
    mode: str = "controlling"
    plan: tuple[tuple[float, ...], ...] = ()
    """The inputs for the steps after that, should a newer message be late or lost."""
    model: int | None = None
    """The `seq` of the control model used."""


class Ack(Message, frozen=True):
    """A node is done with the states up to `seq`, `count` in all; −1 says that it is ready."""

    node: Role
    seq: int
    count: int = 0


class Error(Message, frozen=True):
    """By horizon, the rms error of the forecasts of sample `seq`, and of holding the last value."""

    seq: Seq
    forecast: Numbers
    baseline: Numbers


class Snapshot(Message, frozen=True):
    """The recent past and the forecast, thinned for drawing. Of complex values, the real part."""

    channels: np.ndarray
    samples: np.ndarray
    measured: np.ndarray
    """(samples, channels)"""
    targets: np.ndarray
    """The samples forecast; the first is normally the newest one measured."""
    forecast: np.ndarray
    """(targets, channels), like the 95 % interval in `lower` and `upper`."""
    lower: np.ndarray
    upper: np.ndarray
    applied: np.ndarray
    """(samples, actuators)"""
    probes: np.ndarray
    """(samples, probes)"""
    setpoints: np.ndarray | None = None
    """(samples, probes), if the plant has sent a target."""


class Event(Message, frozen=True):
    node: str
    kind: str
    seq: int
    text: str
    alarm: Alarm | None = None
    """With the kind `alarm`, as it began; with `calm`, as it ended."""


class Counts(msgspec.Struct):
    lost: int = 0
    """Samples that the plant never sent, or that never reached this node."""
    skipped: int = 0
    stale: int = 0
    """Repeated, or overtaken by a later message."""
    malformed: int = 0
    oversized: int = 0
    wrong_shape: int = 0
    wrong_version: int = 0
    missed_deadlines: int = 0
    fallbacks: int = 0
    unforecast: int = 0
    """States that got no forecast, since it would have made later answers late."""


class Performance(msgspec.Struct, frozen=True):
    """Of a loop with targets or limits, since the start. docs/running.md defines each figure."""

    settling_time: int | None = None
    overshoot: float | None = None
    integrated_error: float | None = None
    beyond_limits: float | None = None


class Health(Message, frozen=True):
    """A node's recent figures. Each node fills in the ones that it knows."""

    node: Role
    pid: int = 0
    seq: int = -1
    samples: int = 0
    rate: float = 0.0
    counts: Counts = msgspec.field(default_factory=Counts)
    # The plant's:
    dropped: int | None = None
    latency_ms: float | None = None
    latency_p99_ms: float | None = None
    attenuation_db: float | None = None
    at_limits: float | None = None
    # The estimator's:
    status: Status | None = None
    locked_at: int | None = None
    model: int | None = None
    """The `seq` of the newest model, which changes at each refit."""
    # The forecaster's:
    nrmse: Numbers = ()
    baseline: Numbers = ()
    mode: str | None = None
    reason: str | None = None
    # A simulated plant's, of its true probes; and the forecaster's, of the measured ones:
    performance: Performance | None = None
    # The estimator's, from its detector:
    score: float | None = None
    alarm: Alarm | None = None
    """The one that is not yet over."""
    alarm_count: int = 0


class Stop(Health, frozen=True):
    """A node's last message, with its figures for the whole run."""

    seconds: float = 0.0
    interrupted: bool = False
    error: str | None = None
    events: tuple[Event, ...] = ()


TOPICS: dict[type[Message], str] = {
    kind: kind.__name__.lower()
    for kind in (
        *(Start, State, Block, Truth, Model, Control, Seen, Forecast, Input),
        *(Ack, Error, Snapshot, Event, Health, Stop),
    )
}
# Sent again whenever someone subscribes, so that a late or restarted node is current at once.
RETAINED = frozenset({Start, Model, Control, Seen, Ack, Snapshot, Health, Stop})
# So are this many of the newest events: a node may speak before a view has connected to it.
RETAINED_EVENTS = 32
# What a view needs. None of these comes once a sample.
VIEWED: tuple[type[Message], ...] = (Start, Snapshot, Event, Health, Stop)
