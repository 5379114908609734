"""`streamcfsa run`, and what `replay` shares with it."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from streamcfsa.cli.options import AsJson, Force, OutFolder, Overrides, Port, ScenarioName
from streamcfsa.errors import RunError
from streamcfsa.stream.endpoints import loopback_network

if TYPE_CHECKING:
    from streamcfsa.experiments.jobs import Data
    from streamcfsa.experiments.scenario import Scenario


def run(
    scenario: ScenarioName,
    overrides: Overrides = None,
    out: OutFolder = None,
    force: Force = False,
    port: Port = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario: a plant, an estimator and a forecaster, as three processes."""
    from streamcfsa.experiments.loading import load_scenario

    run_and_show(load_scenario(scenario, overrides or ()), None, out, force, port, as_json)


def run_and_show(
    scenario: "Scenario",
    data: "Data | None",
    out: Path | None,
    force: bool,
    port: int | None,
    as_json: bool,
) -> None:
    from streamcfsa.experiments.running import run_folder, run_processes
    from streamcfsa.experiments.wording import ProgressLines, describe, printable

    network = loopback_network(port) if port else None
    with run_folder(out, force, data) if out else nullcontext():
        summary = run_processes(scenario, ProgressLines(), out=out, data=data, network=network)
    print(summary.to_json() if as_json else describe(summary))
    if summary.error:
        raise RunError(printable(summary.error))
