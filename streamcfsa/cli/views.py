"""`streamcfsa monitor` and `streamcfsa report`."""

from pathlib import Path
from typing import Annotated

from msgspec.structs import replace
from typer import Argument, Option

from streamcfsa.cli.options import STANDARD, Endpoint, Force, Keys, MetricsPort
from streamcfsa.cli.outputs import ending_with_its_reader
from streamcfsa.errors import InputError
from streamcfsa.stream.endpoints import Network, loopback_network

Web = Annotated[bool, Option("--web", help="Serve a live dashboard on this machine.")]


def monitor(
    port: Annotated[
        int | None, Option(min=1, max=65533, help="Follow the run that was given this --port.")
    ] = None,
    web: Web = False,
    metrics_port: MetricsPort = None,
    plant: Endpoint = STANDARD["plant"],
    estimator: Endpoint = STANDARD["estimator"],
    forecaster: Endpoint = STANDARD["forecaster"],
    keys: Keys = None,
) -> None:
    """Watch a running loop, and each run after it, until Ctrl-C. No node waits for a monitor."""
    from streamcfsa.monitor.watching import follow

    network = Network(plant, estimator, forecaster)
    if port and network != Network():
        raise InputError("--port stands for all three endpoints; give either it or them")
    with ending_with_its_reader(not (web or metrics_port)):
        follow(replace(loopback_network(port) if port else network, keys=keys), web, metrics_port)


def report(
    run: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or a recording.")],
    force: Force = False,
) -> None:
    """Draw a recorded run as one self-contained HTML page, beside its recording."""
    from streamcfsa.experiments.wording import printable
    from streamcfsa.monitor.report.page import write_report

    print(printable(f"report: {write_report(run, force)}"))
