"""A saved OnlineCFSA of format 2, which knew its seats by their order."""

from typing import Any

import msgspec

from streamcfsa.model.arrays import Array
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


class Saved(msgspec.Struct):
    progress: Progress
    samples: Count
    capacity: Count
    is_complex: bool
    rows: Array

    def upgraded(self) -> format3.Saved:
        old, ring = self.progress, (self.samples, self.capacity, self.is_complex, self.rows)
        found = old.settings, old.status, old.events, old.limit_mentioned
        workings = {"learner": old.learner, "fit": old.fit, "look_at": old.look_at}
        seats = unseat(workings, dict.fromkeys(SEATS, 1))
        return format3.Saved(format3.Ring(*ring), *found, 1, workings, seats)
