"""A saved OnlineCFSA of format 2, which knew its seats by their order."""

from typing import Any

import msgspec

from streamcfsa.online.saved import format3
from streamcfsa.online.saved.seating import unseat
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.shapes import Count

SEATS = "cycles", "modes", "recent", "steps", "levels", "seasonal", "replay", "last"


class Progress(msgspec.Struct):
    settings: Settings
    look_at: Count
    learner: Any = None
    fit: Any = None
    status: Status = Status()
    events: tuple[Event, ...] = ()
    limit_mentioned: bool = False


class Saved(format3.Ring):
    progress: Progress

    def upgraded(self) -> format3.Saved:
        old = self.progress
        found = old.settings, old.status, old.events, old.limit_mentioned
        workings = {"learner": old.learner, "fit": old.fit, "look_at": old.look_at}
        seats = unseat(workings, dict.fromkeys(SEATS, 1))
        return format3.Saved(self, *found, 1, workings, seats)
