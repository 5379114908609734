"""A scenario's [plant] and [perturbations] tables.

Positions and widths are shares of the line's length; periods, delays and steps are in samples.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import force_setattr

from streamcfsa.control.settings import Limits
from streamcfsa.errors import InputError
from streamcfsa.plants.ports import find_port
from streamcfsa.plants.systems.settings import FmuSettings, LinearSettings, PathSettings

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
Port = Annotated[int, Meta(ge=0)] | str
"""An input or an output, by its number from 0 or by its name."""

_LINE_KEYS = (
    "points",
    "length",
    "speed",
    "damping",
    "resistance",
    "inductance",
    "capacitance",
    "initial",
)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a scenario."""


class Initial(Section, frozen=True):
    shape: Literal["rest", "mode", "pluck", "bump"] = "rest"
    amplitude: Number = 1.0
    mode: Annotated[int, Meta(ge=1, le=MOST_CHANNELS)] = 1
    position: Share = 0.3
    width: Share = 0.1


class Source(Section, frozen=True):
    period: Period | None = None
    shape: Literal["sine", "harmonics", "pwm", "pulses", "noise", "recording"] = "sine"
    amplitude: Number = 1.0
    phase: Number = 0.0
    position: Share = 0.0
    width: Share = 0.05
    harmonics: Annotated[tuple[Number, ...], Meta(max_length=1000)] = ()
    duty: Share = 0.5
    carrier: Annotated[int, Meta(ge=1, le=10_000)] = 9
    input: Port | None = None
    output: Port | None = None
    band: tuple[Period, Period] | None = None
    """Of noise: its shortest and its longest period."""
    file: str | None = None

    def __post_init__(self) -> None:
        if (self.shape in ("noise", "recording")) != (self.period is None):
            fault = "needs the key `period`" if self.period is None else "has no period"
            raise InputError(f'a source of shape "{self.shape}" {fault}')
        if (self.shape == "recording") != bool(self.file):
            raise InputError('shape = "recording" and a file go together')
        if self.band and not (self.shape == "noise" and 2 < self.band[0] < self.band[1] <= 1e6):
            raise InputError(
                'band belongs to shape = "noise", and holds a period above 2 and then a longer one'
            )
        if None not in (self.input, self.output):
            raise InputError("a source enters at an input or at an output, not at both")
        if (self.shape == "harmonics") != bool(self.harmonics):
            raise InputError('shape = "harmonics" and a list of harmonics go together')


class Actuator(Section, frozen=True):
    lower: Number
    upper: Number
    slew: Number | None = None
    safe: Number | None = None
    position: Share = 0.5
    width: Share = 0.05
    delay: Annotated[int, Meta(ge=0, le=10_000)] = 0
    input: Port | None = None

    def __post_init__(self) -> None:
        force_setattr(self, "safe", self.limits().safe)

    def limits(self) -> Limits:
        slew = math.inf if self.slew is None else self.slew
        return Limits(self.lower, self.upper, slew, self.safe)


class Probe(Section, frozen=True):
    position: Share | None = None
    channel: Port | None = None

    def __post_init__(self) -> None:
        if (self.position is None) == (self.channel is None):
            raise InputError("give either a position or a channel")

    def index(self, channels: int, names: Sequence[str] = (), key: str = "plant.probes") -> int:
        if isinstance(self.channel, str):
            return find_port(self.channel, names[:channels], key, "channel")
        if self.channel is None:
            return round((self.position or 0.0) * (channels - 1))
        if self.channel >= channels:
            raise InputError(
                f"{key}: channel {self.channel} is beyond the plant's {channels} "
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
    linear: LinearSettings | None = None
    fmu: FmuSettings | None = None
    paths: PathSettings | None = None
    feedforward: Annotated[tuple[Probe, ...], Meta(max_length=MOST_PARTS)] = ()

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
        if self.feedforward and not self.actuators:
            raise InputError("reference sensors need actuators and probes")
        if [self.factory, self.linear, self.fmu, self.paths].count(None) < 3:
            raise InputError("give only one of factory, linear, fmu and paths")
        if self.options and self.factory is None:
            raise InputError("options are passed to a factory; name one, or remove them")
        if self.linear or self.fmu or self.paths:
            self._refuse_keys_of_the_line()
        elif any(a.input is not None for a in self.actuators) or any(
            (source.input, source.output) != (None, None) for source in self.sources
        ):
            raise InputError(
                "input and output belong to [plant.linear], [plant.fmu] and [plant.paths]"
            )
        elif self.factory is None:
            self.sensors(self.points)
        elif self.sources or self.initial != Initial():
            raise InputError("sources and initial belong to the line; a factory takes options")
        if self.linear:
            self.wiring(*self.linear.ports)

    @property
    def is_line(self) -> bool:
        return (self.factory, self.linear, self.fmu, self.paths) == (None, None, None, None)

    @property
    def files(self) -> dict[str, str]:
        """Those that hold its paths and its recorded sources, by key."""
        named = {f"plant.sources.{at}.file": source.file for at, source in enumerate(self.sources)}
        if self.paths:
            named |= {f"plant.paths.{k}": v for k, v in msgspec.structs.asdict(self.paths).items()}
        return {key: file for key, file in named.items() if file is not None}

    def sensors(self, channels: int, names: Sequence[str] = ()) -> tuple[list[int], list[int]]:
        """The channels of the probes, and of the reference sensors."""
        return (
            [probe.index(channels, names) for probe in self.probes],
            [sensor.index(channels, names, "plant.feedforward") for sensor in self.feedforward],
        )

    def wiring(self, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[list[int], list[int]]:
        """Where each source and each actuator enters a system. Outputs count on from the inputs."""
        self.sensors(len(outputs), outputs)
        usual = len(inputs) - 1 if self.paths else 0
        sources = [
            find_port(
                usual if source.input is None else source.input,
                inputs,
                f"plant.sources.{at}.input",
                "input",
            )
            if source.output is None
            else len(inputs)
            + find_port(source.output, outputs, f"plant.sources.{at}.output", "output")
            for at, source in enumerate(self.sources)
        ]
        ports = (at if each.input is None else each.input for at, each in enumerate(self.actuators))
        return sources, [
            find_port(port, inputs, f"plant.actuators.{at}.input", "input")
            for at, port in enumerate(ports)
        ]

    def _refuse_keys_of_the_line(self) -> None:
        parts: list[tuple[Section, Sequence[str]]] = [(self, _LINE_KEYS)]
        parts += [(part, ("position", "width")) for part in (*self.sources, *self.actuators)]
        parts += [(probe, ("position",)) for probe in (*self.probes, *self.feedforward)]
        for part, keys in parts:
            for field in msgspec.structs.fields(part):
                if field.name in keys and getattr(part, field.name) != field.default:
                    raise InputError(
                        f"{field.name} belongs to the line; in a linear system or an FMU, sources "
                        "and actuators take an input, and probes a channel"
                    )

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

    def check(self, plant: PlantSettings) -> None:
        """Refuse what would have no effect on this plant."""
        if plant.factory and (self.process_noise or self.drift or self.kicks or self.changes):
            raise InputError(
                "perturbations: process_noise, drift, kicks and changes act on the line, "
                "not on a plant from a factory"
            )
        retuned = any((change.speed, change.damping) != (None, None) for change in self.changes)
        if not plant.is_line and (self.kicks or retuned):
            raise InputError(
                "perturbations: kicks, and changes of speed or damping, act only on the line"
            )
