"""Flags that the loop's commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcfsa.cli.outputs import prepare_for_json
from streamcfsa.stream.endpoints import Network

STANDARD = Network().endpoints()
_ENDPOINTS = "Endpoints: a node listens on its own and connects to the others'"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A shipped scenario's name, or a TOML file.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key; may be repeated."),
]
OutFolder = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Keep the recording, summary and report in this folder."),
]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
AsJson = Annotated[
    bool,
    Option("--json", help="Print the summary as one JSON object.", callback=prepare_for_json),
]
Port = Annotated[
    int | None,
    Option(
        min=1,
        max=65533,
        help="Listen on this loopback port and the next two, so that others can subscribe. "
        "7701 is where they look by default.",
    ),
]
MetricsPort = Annotated[
    int | None, Option(min=1, max=65535, help="Serve Prometheus metrics on this loopback port.")
]
Endpoint = Annotated[
    str,
    Option(metavar="ENDPOINT", help="tcp://HOST:PORT or ipc://PATH", rich_help_panel=_ENDPOINTS),
]
RecorderEndpoint = Annotated[
    str | None,
    Option(
        metavar="ENDPOINT",
        help="Give it to both the plant and the recorder, and the plant waits for the recorder.",
        rich_help_panel=_ENDPOINTS,
    ),
]
Keys = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="Encrypt with the keys in this folder, and admit only their holders.",
        rich_help_panel=_ENDPOINTS,
    ),
]
Insecure = Annotated[
    bool,
    Option("--insecure", help="Listen beyond loopback without keys.", rich_help_panel=_ENDPOINTS),
]
