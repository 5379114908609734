"""One run's description, and the nodes that it calls for.

Each node's libraries are imported only where that node is made, so that processes start quickly.
"""

import os
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.replay.plant import ReplayNode
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.nodes.feeds import DataFeed, Feed, SimulatedFeed
from streamcfsa.nodes.node import Node
from streamcfsa.nodes.plant import PlantNode
from streamcfsa.stream.endpoints import Network

RECORDING, SUMMARY, REPORT, RESPONSE = (
    "recording.mcap",
    "summary.json",
    "report.html",
    "response.npz",
)


def recording_at(path: Path) -> Path:
    """A run's folder stands for its recording. Any other folder may hold snapshots."""
    return path / RECORDING if os.path.lexists(path / RECORDING) else path


class Data(msgspec.Struct, frozen=True):
    """States to replay: a recording or an NPY file, from row `first` on."""

    path: str
    channels: int
    first: int = 0
    dt: float | None = None
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    length: float | None = None


class Job(msgspec.Struct, frozen=True):
    scenario: Scenario
    data: Data | None = None
    out: str | None = None
    """The folder for the recording and the summary."""
    network: Network = Network()
    scratch: str | None = None
    """A folder that lasts as long as the run."""

    @property
    def roles(self) -> list[str]:
        return ["plant", "estimator", "forecaster", *(["recorder"] if self.out else [])]


def make_node(role: str, job: Job) -> Node:
    if role == "plant":
        recorded = bool(job.out or job.network.recorder)
        if job.data:
            return ReplayNode(_replayed(job.scenario, job.data), recorded)
        return PlantNode(simulated_feed(job.scenario), recorded)
    if role == "estimator":
        from streamcfsa.nodes.estimator import EstimatorNode

        restartable = job.scratch and job.scenario.run.mode == "realtime"
        return EstimatorNode(Path(job.scratch or "") if restartable else None)
    if role == "forecaster":
        from streamcfsa.nodes.forecaster import ForecasterNode

        return ForecasterNode(Path(job.out, RESPONSE) if job.out else None)
    from streamcfsa.files.recording_writer import RecordingWriter
    from streamcfsa.nodes.recorder import RecorderNode

    limits = job.scenario.recording
    return RecorderNode(
        RecordingWriter(Path(job.out or "", RECORDING), limits.every, limits.limit_mb)
    )


def simulated_feed(scenario: Scenario) -> Feed:
    foresight = scenario.control.horizon if scenario.control.forecast == "oracle" else 0
    simulation = scenario.simulation(foresight)
    try:
        start = scenario.start(len(simulation.truth), **simulation.about())
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    return SimulatedFeed(start, simulation, scenario.settle, scenario.schedule(start.dt))


def _replayed(scenario: Scenario, data: Data) -> DataFeed:
    about = {"dt": data.dt, "names": data.names, "units": data.units, "length": data.length}
    return DataFeed(scenario.start(data.channels, **about), _rows(data, scenario.run.steps))


def _rows(data: Data, count: int) -> Iterator[tuple[int, np.ndarray]]:
    from streamcfsa.files.recording import Recording, is_recording

    if not is_recording(Path(data.path)):
        return enumerate(np.asarray(np.load(data.path, mmap_mode="r"))[data.first :][:count])
    shifted = ((row - data.first, values) for row, values in Recording(data.path).rows())
    return takewhile(lambda row: row[0] < count, (row for row in shifted if row[0] >= 0))
