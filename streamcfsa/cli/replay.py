"""`streamcfsa replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamcfsa.cli.options import AsJson, Force, OutFolder, Overrides, Port
from streamcfsa.cli.reading import Reading, with_reader_flags
from streamcfsa.cli.run import Showing, run_and_show
from streamcfsa.cli.views import Web
from streamcfsa.errors import InputError, RunError

if TYPE_CHECKING:
    from streamcfsa.experiments.replay.replaying import Playback


@with_reader_flags
def replay(
    file: Annotated[
        Path, Argument(help="A recording, a run's folder, a data file, or - for standard input.")
    ],
    check: Annotated[
        bool,
        Option(
            "--check", help="Recompute a recording's forecasts and inputs; exit 1 if one differs."
        ),
    ] = False,
    speed: Annotated[
        float | None,
        Option(help="A multiple of the original pace; by default, as fast as it goes."),
    ] = None,
    start: Annotated[
        int, Option(min=0, metavar="N", help="The first sample, counting from 0.")
    ] = 0,
    stop: Annotated[
        int | None, Option(min=1, metavar="N", help="The first sample to leave out.")
    ] = None,
    overrides: Overrides = None,
    out: OutFolder = None,
    force: Force = False,
    port: Port = None,
    web: Web = False,
    as_json: AsJson = False,
    *,
    reading: Reading,
) -> None:
    """Send a recording or a data file through the nodes."""
    from streamcfsa.experiments.replay.replaying import Playback, open_replay
    from streamcfsa.experiments.wording import printable

    playback = Playback(start, stop, speed, overrides or ())
    if check:
        if speed or out or port or web or reading:
            raise InputError("--check takes only --start, --stop, --set and --json")
        _check(file, playback, as_json)
        return
    with open_replay(file, playback, reading) as (scenario, data, note):
        print(printable(note), file=sys.stderr)
        run_and_show(scenario, data, Showing(out, force, port, web, as_json))


def _check(file: Path, playback: "Playback", as_json: bool) -> None:
    from streamcfsa.experiments.launch.jobs import recording_at
    from streamcfsa.experiments.replay.checking import check_recording, recorded_summary
    from streamcfsa.files.recording import Recording

    recording = Recording(recording_at(file))
    summary = recorded_summary(recording)
    if recording.warning:
        print(f"warning: {recording.warning}", file=sys.stderr)
    check = check_recording(recording, playback)
    if as_json:
        print(summary.to_json(check=check))
    if check.difference:
        raise RunError(f"{recording.path}: {check.difference}")
    agreed = f"{check.forecasts} forecasts and {check.inputs} inputs match the recording"
    print(agreed, file=sys.stderr if as_json else sys.stdout)
