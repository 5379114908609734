"""`streamcfsa run`, and what `replay` and `watch` share with it."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TextIO

from streamcfsa.cli.options import AsJson, Force, OutFolder, Overrides, Port, ScenarioName
from streamcfsa.cli.views import Web
from streamcfsa.errors import InputError, RunError
from streamcfsa.stream.endpoints import Network, loopback_network

if TYPE_CHECKING:
    from streamcfsa.experiments.launch.jobs import Data
    from streamcfsa.experiments.scenario import Scenario
    from streamcfsa.experiments.summary import Summary
    from streamcfsa.monitor.live import Live


class Showing(NamedTuple):
    """Where a run is shown and kept."""

    out: Path | None
    force: bool
    port: int | None
    web: bool
    as_json: bool
    metrics_port: int | None = None
    lines: TextIO | None = None
    """For its events and figures; by default, standard error."""


def run(
    scenario: ScenarioName,
    overrides: Overrides = None,
    out: OutFolder = None,
    force: Force = False,
    port: Port = None,
    web: Web = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario: a plant, an estimator and a forecaster, as three processes."""
    from streamcfsa.experiments.loading import load_scenario

    showing = Showing(out, force, port, web, as_json)
    run_and_show(load_scenario(scenario, overrides or ()), None, showing)


def run_and_show(scenario: "Scenario", data: "Data | None", showing: Showing) -> None:
    from streamcfsa.experiments.running import run_processes
    from streamcfsa.monitor.watching import wanted_kinds

    kinds = wanted_kinds(showing.web)
    show_run(
        lambda live, draft, network: run_processes(
            scenario, live, kinds, draft, data, network, live.picked
        ),
        showing,
        data,
    )


def show_run(
    runner: "Callable[[Live, Path | None, Network | None], Summary]",
    showing: Showing,
    data: "Data | None" = None,
) -> None:
    """The views while `runner` runs, and then its summary, its files and its report."""
    from streamcfsa.experiments.running import close_folder, run_folder
    from streamcfsa.experiments.wording import describe, printable
    from streamcfsa.monitor.live import Live
    from streamcfsa.monitor.terminal import terminal_view
    from streamcfsa.monitor.watching import at_a_terminal, dashboard, metrics

    out, force, port, web, as_json, metrics_port, lines = showing
    live, network = Live(), loopback_network(port) if port else None
    with metrics(live, metrics_port), dashboard(live, linger=True) if web else nullcontext():
        with run_folder(out, force, data) if out else nullcontext() as folder:
            try:
                with terminal_view(live, lines or sys.stderr):
                    summary = runner(live, folder.draft if folder else None, network)
                    live.conclude(summary)
            except InputError:
                if folder and not live.now().summary.samples:
                    folder.discard()
                raise
            if folder:
                close_folder(folder, summary)
            print(summary.to_json() if as_json else describe(summary), flush=True)
            report = _report(folder.draft, as_json) if folder and summary.samples else None
        if web and (summary.error or not at_a_terminal()):
            kept = f"its pictures are in {report}" if report else "--out DIR keeps a report"
            print(printable(f"the dashboard closes with the run; {kept}"), file=sys.stderr)
        if summary.error:
            raise RunError(printable(summary.error))


def _report(out: Path, as_json: bool) -> Path | None:
    from streamcfsa.experiments.wording import printable
    from streamcfsa.monitor.report.page import write_report

    try:
        report = write_report(out)
    except InputError as error:
        # The run itself is over, and its summary stands.
        print(printable(f"no report: {error}"), file=sys.stderr)
        return None
    print(printable(f"report: {report}"), file=sys.stderr if as_json else sys.stdout)
    return report
