"""Recordings and users' data, made ready to go through the nodes in place of a simulation."""

import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.launch.jobs import Data, recording_at
from streamcfsa.experiments.loading import Tables, resolve
from streamcfsa.experiments.scenario import HIGHEST_RATE, LOWEST_RATE, MOST_STEPS, Scenario
from streamcfsa.files.recording import Recording, is_recording
from streamcfsa.plants.settings import MOST_CHANNELS

_SETTABLE = ("estimator", "detector", "forecaster", "recording", "run.mode", "run.rate", "name")


@dataclass(frozen=True)
class Playback:
    """Which rows to send, how fast, and with which settings changed."""

    start: int = 0
    stop: int | None = None
    speed: float | None = None
    overrides: Sequence[str] = ()

    def count(self, rows: int, source: str) -> int:
        count = min(rows, rows if self.stop is None else self.stop) - self.start
        if self.start < 0 or count < 1:
            raise InputError(
                f"{source}: --start and --stop select none of its {rows} samples, "
                "which count from 0"
            )
        if count > MOST_STEPS:
            raise InputError(
                f"{source}: its numbers span {count} samples, over the limit of {MOST_STEPS}; "
                "select a part with --start and --stop"
            )
        return count

    def refuse_all_but(self, keys: Sequence[str]) -> None:
        for override in self.overrides:
            if not override.lstrip().startswith(tuple(keys)):
                raise InputError(f"--set {override}: here only {', '.join(keys)} can be changed")


@contextmanager
def open_replay(
    path: Path, playback: Playback, reading: Mapping[str, Any]
) -> Iterator[tuple[Scenario, Data, str]]:
    """What `run_processes` needs to replay a file, and a line on how the file was read."""
    path = recording_at(path)
    if is_recording(path) and not reading:
        yield _stream_recording(Recording(path), playback)
        return
    with tempfile.TemporaryDirectory(prefix="streamcfsa-") as folder:
        yield _copy_table(path, playback, reading, Path(folder, "samples.npy"))


def _stream_recording(recording: Recording, playback: Playback) -> tuple[Scenario, Data, str]:
    """Speed 1 is the pace at which it was recorded. Its inputs are history: no controller runs."""
    start, extent, source = recording.start, recording.extent(), str(recording.path)
    settings = {
        "name": start.name,
        "estimator": msgspec.to_builtins(start.estimator),
        "detector": msgspec.to_builtins(start.detector),
        "forecaster": {"horizons": start.horizons},
    }
    about = recording.dt, start.names, start.units, start.length
    data = Data(source, start.channels, playback.start, *about)
    scenario = _scenario(settings, playback, extent.rows, extent.rate, data, source)
    return scenario, data, f"{source}: {recording.description}"


def _copy_table(
    path: Path, playback: Playback, reading: Mapping[str, Any], copy: Path
) -> tuple[Scenario, Data, str]:
    """Speed 1 is the pace of the file's own time."""
    from streamcfsa.files.reader import read_table

    table = read_table(path, **reading)
    rows, channels = table.samples.shape
    if channels > MOST_CHANNELS:
        raise InputError(f"{path}: {channels} channels are over the limit of {MOST_CHANNELS}")
    data = Data(str(copy), channels, playback.start, table.dt, tuple(table.names), table.units)
    settings = {"name": os.fsencode(path.name).decode(errors="replace")}
    rate = 1 / table.dt if table.dt else None
    scenario = _scenario(settings, playback, rows, rate, data, str(path))
    try:
        np.save(copy, np.ascontiguousarray(table.samples))
    except OSError as error:
        raise InputError(f"{copy.parent}: no room for a copy of {path}: {error}") from None
    return scenario, data, table.assumed


def _scenario(
    settings: Tables, playback: Playback, rows: int, rate: float | None, data: Data, source: str
) -> Scenario:
    playback.refuse_all_but(_SETTABLE)
    run: Tables = {"steps": playback.count(rows, source)}
    if playback.speed is not None:
        if not 0 < playback.speed < math.inf:
            raise InputError(f"--speed must be above 0, not {playback.speed}")
        if rate is None:
            raise InputError(f"{source} has no time step for --speed to scale; give --dt")
        run["rate"] = min(max(playback.speed * rate, LOWEST_RATE), HIGHEST_RATE)
    scenario = resolve(settings | {"run": run}, playback.overrides, source)
    scenario.start(data.channels)
    return scenario
