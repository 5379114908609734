"""A scenario's tables, and the plant that they describe. docs/scenarios.md lists every key."""

import secrets
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta

from streamcfsa.control.settings import ControlSettings
from streamcfsa.errors import InputError
from streamcfsa.experiments.signals import read_schedule, read_signals
from streamcfsa.online.settings import DetectorSettings, Settings
from streamcfsa.plants.schedule import Schedule, TargetSettings
from streamcfsa.plants.settings import Perturbations, PlantSettings, Section, Step
from streamcfsa.stream.messages import BlockLength, Horizons, Mode, Range, Start

if TYPE_CHECKING:
    from streamcfsa.plants.simulation import Simulation

# Thirty years at 1 kHz.
MOST_STEPS = 10**12
# Samples a second in a realtime run that names no rate.
DEFAULT_RATE = 500.0
# From a sample in twelve days to far beyond what Python processes can do; the rest are mistakes.
LOWEST_RATE, HIGHEST_RATE = 1e-6, 1e7


class RunSettings(Section, frozen=True):
    steps: Annotated[int, Meta(ge=1, le=MOST_STEPS)] = 2000
    mode: Mode = "lockstep"
    rate: Annotated[float, Meta(ge=LOWEST_RATE, le=HIGHEST_RATE)] | None = None
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    settle: Step | None = None
    """Control is scored from this step on; by default, over the last quarter of the run."""
    block: BlockLength = 1


class ForecasterSettings(Section, frozen=True):
    horizons: Horizons = (1, 10)


class RecordingSettings(Section, frozen=True):
    every: Annotated[int, Meta(ge=1, le=MOST_STEPS)] = 1
    # 1 kHz at the paper's size is 288 GB an hour; by default a recording ends before a disk does.
    limit_mb: Annotated[float, Meta(gt=0)] = 2000.0


class Scenario(Section, frozen=True):
    name: str = ""
    description: str = ""
    run: RunSettings = RunSettings()
    plant: PlantSettings = PlantSettings()
    perturbations: Perturbations = Perturbations()
    estimator: Settings = Settings()
    forecaster: ForecasterSettings = ForecasterSettings()
    control: ControlSettings = ControlSettings()
    recording: RecordingSettings = RecordingSettings()
    target: TargetSettings = TargetSettings()
    detector: DetectorSettings = DetectorSettings()

    def __post_init__(self) -> None:
        self.perturbations.check(self.plant)
        if not self.plant.actuators and self.control != ControlSettings():
            raise InputError("control needs [[plant.actuators]] and [[plant.probes]]")
        self.target.check(len(self.plant.probes))
        self.control.check_loop(len(self.plant.probes), len(self.plant.actuators))
        self.control.check_size(len(self.plant.actuators))
        if self.plant.actuators and not self.control.response:
            self.control.check_probing(len(self.plant.actuators))
        # What the nodes would refuse is refused before any of them starts.
        if self.plant.is_line:
            self.start(self.plant.points)
        elif self.plant.linear:
            _, outputs = self.plant.linear.ports
            self.start(len(outputs), names=outputs)

    @property
    def settle(self) -> int:
        return self.run.steps * 3 // 4 if self.run.settle is None else self.run.settle

    def simulation(self, foresight: int = 0) -> "Simulation":
        from streamcfsa.plants.simulation import Simulation

        signals = read_signals(self.plant)
        return Simulation(self.plant, self.perturbations, self.run.seed, foresight, signals)

    def schedule(self, dt: float | None) -> Schedule | None:
        """`dt` is the plant's time step, for a file that has times of its own."""
        if self.target.file:
            return read_schedule(self.target, len(self.plant.probes), dt)
        return Schedule.of_changes(self.target) if self.target.changes else None

    def start(self, channels: int, **about: Any) -> Start:
        """The message that opens a new run. `about` holds what the source knows of its channels."""
        run, (probes, references) = self.run, self.plant.sensors(channels, about.get("names", ()))
        return Start(
            run=secrets.token_hex(6),
            channels=channels,
            mode=run.mode,
            name=self.name,
            steps=run.steps,
            rate=run.rate or (DEFAULT_RATE if run.mode == "realtime" else None),
            horizons=self.forecaster.horizons,
            estimator=self.estimator,
            actuators=tuple(Range(a.lower, a.upper, a.slew, a.safe) for a in self.plant.actuators),
            probes=tuple(probes),
            feedforward=tuple(references),
            control=self.control,
            seed=run.seed,
            block=run.block,
            detector=self.detector,
            scenario=msgspec.json.decode(msgspec.json.encode(self)),
            **about,
        )
