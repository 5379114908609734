"""The samples that an experiment works on: a data file's, or a scenario's."""

from pathlib import Path
from typing import Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest.inputs import read_with_inputs
from streamcfsa.experiments.catalog import locate, shipped
from streamcfsa.experiments.launch.jobs import recording_at
from streamcfsa.experiments.loading import load_scenario, resolve
from streamcfsa.experiments.scenario import Scenario
from streamcfsa.files.options import Options, select
from streamcfsa.files.reader import read_table
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.online.settings import Settings


def load_source(
    source: str, overrides: list[str], reading: dict[str, Any], inputs: str | None = None
) -> tuple[Table, Array | None, Settings]:
    """A scenario's measured states, or a data file's samples and any inputs known in advance."""
    is_bare_name = source != "-" and source.replace("-", "_").isidentifier()
    if source in shipped() or source.lower().endswith(".toml"):
        if unused := sorted(reading.keys() - {"channels", "max_mb"}) + ["inputs"] * bool(inputs):
            raise InputError(f"--{unused[0].replace('_', '-')} applies to files, not scenarios")
        scenario = load_scenario(source, overrides)
        return simulate(scenario, Options(**reading)), None, scenario.estimator
    if is_bare_name:
        locate(source)  # suggests a scenario if there is no such file
    settings = estimator_settings(overrides)
    if inputs:
        return *read_with_inputs(str(recording_at(Path(source))), inputs, reading), settings
    return read_data(source, reading), None, settings


def read_data(source: str, reading: dict[str, Any]) -> Table:
    """A data file, or the recording in a run's folder."""
    return read_table(recording_at(Path(source)), **reading)


def simulate(scenario: Scenario, options: Options) -> Table:
    simulation = scenario.simulation()
    about = simulation.about()
    names = about["names"] or tuple(map(str, range(len(simulation.truth))))
    kept = np.arange(len(names))
    if options.channels is not None:
        kept = kept[select(options.channels, names, "--channels")]
    if 8 * scenario.run.steps * len(kept) > 1e6 * options.max_mb:
        raise InputError(
            f"{scenario.run.steps} states of {len(kept)} channels are over the size limit of "
            f"{options.max_mb:g} MB; lower run.steps, choose --channels, or raise --max-mb"
        )
    samples = np.full((scenario.run.steps, len(kept)), np.nan)
    for sample in samples:
        if (measured := simulation.measure()) is not None:
            sample[:] = measured[kept]
        simulation.advance(None)
    assumed = f"{len(samples)} simulated samples of {len(kept)} channels"
    assumed += ", without control" * bool(scenario.plant.actuators)
    return Table(samples, tuple(names[channel] for channel in kept), about["dt"], assumed=assumed)


def estimator_settings(overrides: list[str]) -> Settings:
    for override in overrides:
        if not override.strip().startswith("estimator."):
            raise InputError(f"--set {override!r}: only estimator.* keys apply to a data file")
    return resolve({}, overrides, "--set").estimator
