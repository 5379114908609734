"""The parts of a saved OnlineCFSA of format 1 that later formats take over."""

import msgspec

from streamcfsa.model.arrays import Array
from streamcfsa.online.saved import format3
from streamcfsa.online.settings import Settings
from streamcfsa.online.status import Event, Status
from streamcfsa.runtime.shapes import Count


class Locking(msgspec.Struct):
    settings: Settings
    status: Status = Status()


class Progress(msgspec.Struct):
    locking: Locking
    limit_mentioned: bool = False
    events: tuple[Event, ...] = ()


class Saved(msgspec.Struct):
    progress: Progress
    samples: Count
    capacity: Count
    is_complex: bool
    rows: Array

    def upgraded(self) -> format3.Saved:
        old, ring = self.progress, (self.samples, self.capacity, self.is_complex, self.rows)
        found = old.locking.settings, old.locking.status, old.events, old.limit_mentioned
        return format3.Saved(format3.Ring(*ring), *found)
