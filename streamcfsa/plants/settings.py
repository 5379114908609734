"""A scenario's [plant] and [perturbations] tables.

Positions and widths are shares of the line's length; periods, delays and steps are in samples.
"""

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streamcfsa.control.settings import Limits
from streamcfsa.errors import InputError

# Ten times the widest stream that is benchmarked; one such state is 8 MB.
MOST_CHANNELS = 1_000_001
# Each source and actuator stores a profile as long as the line.
MOST_PARTS = 64
# Far beyond any physical value, and small enough that products of a few cannot overflow.
LARGEST = 1e30

Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Meta(ge=1 / LARGEST, le=LARGEST)]
NotNegative = Annotated[float, Meta(ge=0, le=LARGEST)]
Share = Annotated[float, Meta(ge=0, le=1)]
Period = Annotated[float, Meta(ge=2, le=LARGEST)]
Step = Annotated[int, Meta(ge=0, le=10**15)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a scenario."""


class Initial(Section, frozen=True):
    shape: Literal["rest", "mode", "pluck", "bump"] = "rest"
    amplitude: Number = 1.0
    mode: Annotated[int, Meta(ge=1, le=MOST_CHANNELS)] = 1
    position: Share = 0.3
    width: Share = 0.1


class Source(Section, frozen=True):
    period: Period
    shape: Literal["sine", "harmonics", "pwm", "pulses"] = "sine"
    amplitude: Number = 1.0
    phase: Number = 0.0
    position: Share = 0.0
    width: Share = 0.05
    harmonics: Annotated[tuple[Number, ...], Meta(max_length=1000)] = ()
    duty: Share = 0.5
    carrier: Annotated[int, Meta(ge=1, le=10_000)] = 9

    def __post_init__(self) -> None:
        if (self.shape == "harmonics") != bool(self.harmonics):
            raise InputError('shape = "harmonics" and a list of harmonics go together')


class Actuator(Section, frozen=True):
    lower: Number
    upper: Number
    slew: Number | None = None
    safe: Number = 0.0
    position: Share = 0.5
    width: Share = 0.05
    delay: Annotated[int, Meta(ge=0, le=10_000)] = 0

    def __post_init__(self) -> None:
        self.limits()

    def limits(self) -> Limits:
        slew = math.inf if self.slew is None else self.slew
        return Limits(self.lower, self.upper, slew, self.safe)


class Probe(Section, frozen=True):
    position: Share | None = None
    channel: Annotated[int, Meta(ge=0)] | None = None

    def __post_init__(self) -> None:
        if (self.position is None) == (self.channel is None):
            raise InputError("give either a position or a channel")

    def index(self, channels: int) -> int:
        if self.channel is None:
            return round((self.position or 0.0) * (channels - 1))
        if self.channel >= channels:
            raise InputError(
                f"plant.probes: channel {self.channel} is beyond the plant's {channels} "
                "channels, which count from 0"
            )
        return self.channel


class PlantSettings(Section, frozen=True):
    points: Annotated[int, Meta(ge=3, le=MOST_CHANNELS)] = 201
    dt: Positive = 0.02
    length: Positive = 1.0
    speed: Positive | None = None
    damping: NotNegative | None = None
    resistance: NotNegative | None = None
    inductance: Positive | None = None
    capacitance: Positive | None = None
    initial: Initial = Initial()
    sources: Annotated[tuple[Source, ...], Meta(max_length=MOST_PARTS)] = ()
    actuators: Annotated[tuple[Actuator, ...], Meta(max_length=MOST_PARTS)] = ()
    probes: Annotated[tuple[Probe, ...], Meta(max_length=MOST_PARTS)] = ()
    hold_steps: Step = 3
    factory: str | None = None
    options: dict[str, Any] = {}

    def __post_init__(self) -> None:
        if (self.resistance, self.inductance, self.capacitance) != (None, None, None):
            if self.inductance is None or self.capacitance is None:
                raise InputError("an electrical line needs both inductance and capacitance")
            if (self.speed, self.damping) != (None, None):
                raise InputError(
                    "give speed and damping, or resistance, inductance and capacitance, not both"
                )
        if bool(self.actuators) != bool(self.probes):
            raise InputError("control needs at least one actuator and at least one probe")
        if self.factory is None:
            if self.options:
                raise InputError("options are passed to a factory; name one, or remove them")
            for probe in self.probes:
                probe.index(self.points)
        elif self.sources or self.initial != Initial():
            raise InputError("sources and initial belong to the line; a factory takes options")

    def speed_and_damping(self) -> tuple[float, float]:
        if self.inductance and self.capacitance:
            # The telegrapher's equation with no leakage.
            speed = 1 / math.sqrt(self.inductance * self.capacitance)
            return speed, (self.resistance or 0.0) / self.inductance
        return self.speed or 1.0, self.damping or 0.0


class Kick(Section, frozen=True):
    step: Step
    amplitude: Number = 1.0
    position: Share = 0.5
    width: Share = 0.05


class Change(Section, frozen=True):
    step: Step
    speed: Positive | None = None
    damping: NotNegative | None = None
    frequency: Annotated[float, Meta(ge=1e-3, le=1e3)] = 1.0
    """Multiplies every source's frequency."""
    amplitude: Number = 1.0
    """Multiplies every source's amplitude."""


class Perturbations(Section, frozen=True):
    noise: NotNegative = 0.0
    process_noise: NotNegative = 0.0
    drift: Annotated[float, Meta(ge=-0.01, le=0.01)] = 0.0
    lost_samples: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    lost_inputs: Share = 0.0
    gain_error: Number = 0.0
    gain_error_from: Step = 0
    kicks: tuple[Kick, ...] = ()
    changes: tuple[Change, ...] = ()

    @property
    def need_a_line(self) -> bool:
        return bool(self.process_noise or self.drift or self.kicks or self.changes)
