"""How a recorded run ended. A node that was killed left no word of that in the recording."""

from pathlib import Path

import msgspec
from msgspec.structs import replace

from streamcfsa.experiments.launch.jobs import RECORDING, SUMMARY
from streamcfsa.experiments.summary import Summary, Tally
from streamcfsa.stream.messages import Event, Stop


class _Told(msgspec.Struct, frozen=True):
    """What the supervisor added to a run's summary, in every release."""

    name: str
    error: str | None
    interrupted: bool
    events: tuple[Event, ...]


def as_it_ended(tally: Tally, recording: Path) -> Summary:
    """The recording's summary, with the cause of failure that the terminal gave."""
    summary = tally.summary()
    told = _told(recording.with_name(SUMMARY)) if recording.name == RECORDING else None
    runs = {tally.start.run if tally.start else "", ""}
    if told and told.name == summary.name and all(event.run in runs for event in told.events):
        for event in told.events:
            tally(event)
        interrupted = told.interrupted or summary.interrupted
        return replace(tally.summary(), error=told.error or summary.error, interrupted=interrupted)
    if summary.error or isinstance(tally.nodes.get("plant"), Stop):
        return summary
    gone = (e.text for e in summary.events if e.kind == "gone" and e.text.startswith("the plant"))
    return replace(summary, error=next(gone, None))


def _told(path: Path) -> _Told | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Told)
    except (OSError, msgspec.DecodeError):
        return None
