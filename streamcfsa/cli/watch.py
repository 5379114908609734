"""`streamcfsa watch` and `streamcfsa detect`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
from typer import Argument, Option

from streamcfsa.cli.options import AsJson, Force, MetricsPort, OutFolder, Overrides, Port
from streamcfsa.cli.outputs import ending_with_its_reader
from streamcfsa.cli.printing import json_text, say
from streamcfsa.cli.reading import Reading, with_reader_flags, with_stream_flags
from streamcfsa.cli.run import Showing, show_run
from streamcfsa.cli.views import Web
from streamcfsa.errors import InputError
from streamcfsa.online.settings import DetectorSettings

if TYPE_CHECKING:
    from streamcfsa.experiments.scenario import Scenario
    from streamcfsa.experiments.summary import Summary
    from streamcfsa.monitor.live import Live
    from streamcfsa.sources.source import About
    from streamcfsa.stream.endpoints import Network

FalseAlarms = Annotated[
    str | None,
    Option(
        metavar="RATE",
        help="The false alarms that you will bear: for each sample, or in time as in 2/day. "
        "By default 1e-5, and at most 1/h.",
    ),
]
_SETTABLE = ("estimator", "forecaster", "recording")


@with_stream_flags
def watch(
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE",
            help="- for standard input, a growing file, serial:PORT, audio: or audio:NAME, "
            "mqtt://HOST/TOPIC, or lsl:NAME.",
        ),
    ],
    reading: Reading,
    false_alarms: FalseAlarms = None,
    baud: Annotated[
        int | None, Option(min=1, max=10**8, help="A serial port's speed; 9600 unless given.")
    ] = None,
    stop: Annotated[
        int | None, Option(min=1, max=10**11, metavar="N", help="End after this many samples.")
    ] = None,
    overrides: Overrides = None,
    out: OutFolder = None,
    force: Force = False,
    port: Port = None,
    web: Web = False,
    metrics_port: MetricsPort = None,
    as_json: AsJson = False,
) -> None:
    """Forecast a live source, and raise an alarm when it breaks its pattern."""
    from streamcfsa.experiments.live.following import follow_source
    from streamcfsa.experiments.loading import resolve
    from streamcfsa.experiments.replay.replaying import Playback
    from streamcfsa.experiments.scenario import MOST_STEPS
    from streamcfsa.files.options import Options
    from streamcfsa.sources.catalog import find_source

    found = find_source(source, Options(**reading), baud)
    Playback(overrides=overrides or ()).refuse_all_but(_SETTABLE)
    tables = {"name": found.name, "run": {"steps": stop or MOST_STEPS}}
    scenario = resolve(tables, overrides or (), found.name)
    _detector(false_alarms, dt=1e-30)  # a mistake shows now, and not at the first sample

    def scenario_for(about: "About") -> "Scenario":
        return msgspec.structs.replace(scenario, detector=_detector(false_alarms, about.dt))

    # Alarms are what it is run for, so they go to standard output unless the summary needs it.
    lines = sys.stderr if as_json else sys.stdout

    def follow(live: "Live", draft: Path | None, network: "Network | None") -> "Summary":
        with ending_with_its_reader(not (out or port or web or metrics_port)):
            return follow_source(found, scenario_for, live, draft, network, live.picked)

    show_run(follow, Showing(out, force, port, web, as_json, metrics_port, lines))


@with_reader_flags
def detect(
    file: Annotated[
        str, Argument(metavar="FILE", help="A data file, a folder or a run; - is standard input.")
    ],
    reading: Reading,
    false_alarms: FalseAlarms = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the alarms to this .csv file.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw them in this .png, .svg or .pdf file.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find where a data file breaks its own pattern."""
    from streamcfsa.files.reader import read_table
    from streamcfsa.files.writer import PICTURES, check_targets
    from streamcfsa.offline.detecting import Detection

    check_targets([(out, [".csv"]), (plot, PICTURES)], [file], force)
    table = read_table(file, **reading)
    say(f"{file}: {table.assumed}")
    found = Detection(table, _detector(false_alarms, table.dt).false_alarms)
    if out:
        found.to_csv(out)
        say(f"wrote the alarms to {out}")
    if plot:
        from streamcfsa.monitor.pictures import save_picture

        save_picture(plot, found.plot)
        say(f"drew {plot}")
    facts: dict[str, object] = {"samples": len(found.scores), "dt": table.dt, "names": table.names}
    facts |= {"score": float(found.scores.max()), "alarms": found.alarms}
    print(json_text(facts) if as_json else found)


def _detector(text: str | None, dt: float | None) -> DetectorSettings:
    from streamcfsa.files.labels import seconds_in

    if text is None:
        return DetectorSettings.for_step(dt)
    count, per, unit = text.partition("/")
    try:
        rate = float(count) / (seconds_in(unit) or 0.0 if per else 1.0)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--false-alarms {text!r}: write it as 1e-6, 1/h or 2/day") from None
    if per and not dt:
        raise InputError(f"--false-alarms {text} needs the time between samples; give --dt")
    return DetectorSettings(rate * dt if per and dt else rate)
